"""Files as people downloaded them, against answers worked out independently."""

import re

import pytest
from data.samples import held

from calib.data import load, load_places
from calib.errors import InputError

BRAZIL = "tabnet/sinannet_cnv_denguebbr190704187_181_28_134.csv"
SC, MG, YEARS = (
    "tabnet/sinannet_denguebsc_2020.csv",
    "tabnet/mg_regiao_municipio_2020.csv",
    "tabnet/A095000189_28_143_208.csv",
)
OLD, RECIFE, ZIKA = (
    "sinan/dengue_2004_goiania_old_layout.csv",
    "sinan/dengue_2024_recife.csv",
    "sinan/ZIKABR21_subset.dbc",
)
MINISTRY, SP, RS = (
    "panels/semana_epidemiologica_2025_06_29.yaml",
    "panels/dengue24_se.csv",
    "panels/rs_dengue_resid_excerpt.csv",
)

# file, options, periods, total, peak, its period
CASES = [
    (BRAZIL, {}, 53, 1_663_284, 90_863, "2025-W12"),
    ("tabnet/volta_redonda_ano_x_semana.csv", {}, 208, 24_968, 2063, "2024-W12"),
    (SC, {}, 51, 10_974, 1038, "2020-W19"),
    (SC, {"place": "Joinville"}, 51, 8706, 849, "2020-W19"),
    (MG, {}, 53, 148_092, 8439, "2020-W11"),
    (MG, {"place": "Belo Horizonte"}, 53, 19_946, 1377, "2020-W11"),
    (MG, {"place": 3106200}, 53, 19_946, 1377, "2020-W11"),
    (MG, {"place": 31016}, 53, 24_678, None, None),
    (MG, {"place": "Minas Gerais"}, 53, 148_092, None, None),
    (YEARS, {}, 2, 1_812_908, 1_543_665, "2019"),
    (YEARS, {"place": "Goiânia"}, 2, 31_470 + 33_448, 33_448, "2019"),
    (OLD, {}, None, 3462, 228, "2004-W05"),
    (OLD, {"start": 2004, "end": 2004, "place": 520870}, 52, 3392, 228, "2004-W05"),
    (OLD, {"count": "notified"}, None, 4558, None, None),
    (RECIFE, {}, 48, 4527, 206, "2024-W14"),
    (RECIFE, {"place": "Recife"}, 48, 3260, 154, "2024-W09"),
    (ZIKA, {}, 57, 1709, 104, "2021-W22"),
    (ZIKA, {"place": 251250}, 57, 484, 44, "2021-W25"),
    (ZIKA, {"count": "confirmed"}, 57, 1523, None, None),
    (MINISTRY, {}, 77, 8_110_077, None, None),
    (MINISTRY, {"end": 2024}, 52, 6_593_261, None, None),
    (MINISTRY, {"place": "Goiás"}, 77, 418_771, 18_430, "2024-W11"),
    (SP, {}, 18, 1_028_456, None, None),
    (SP, {"place": "São Paulo"}, 18, 319_752, 40_233, "2024-W15"),
    (SP, {"place": 3550308}, 18, 319_752, 40_233, "2024-W15"),
    (RS, {}, 105, 691, 93, "2020-W15"),
    (RS, {"count": "notified"}, 105, 1110, None, None),
    (RS, {"count": "confirmed"}, 105, 556, None, None),
    (RS, {"place": "Porto Alegre"}, 105, 146, 13, "2021-W17"),
    ("infodengue/Fortaleza-dengue.csv", {"place": 2304400}, 575, 271_916, 4081, "2015-W19"),
    ("infodengue/alertcity.json", {"place": 3520509}, 23, 5920, 619, "2024-W15"),
]
# file, days, missing, mean, hottest, its day, rain
WEATHER = [
    ("INMET_CO_GO_A002_GOIANIA_01-01-2026_A_31-05-2026.CSV", 151, 0, 24.068, 28.88, "2026-02-15", 946.2),
    ("INMET_NE_SE_A409_ARACAJU_01-01-2018_A_31-12-2018.CSV", 365, 0, 26.794, 28.57, "2018-03-21", 539.6),
    ("INMET_NE_SE_A409_ARACAJU_01-01-2019_A_31-12-2019.CSV", 365, 0, 27.069, 29.52, "2019-03-20", 1451.2),
    ("dados_A001_D_2000-05-06_2024-03-14.csv", 8714, 340, 21.398, 28.76, "2008-10-28", 32_334.0),
    ("palmas.txt", 8804, 203, 26.945, 35.04, "2017-10-25", 41_778.5),
    ("generatedBy_react-csv.csv", 153, 0, 24.290, 28.15, "2024-03-16", 449.4),
]


@pytest.mark.parametrize(("file", "options", "periods", "total", "peak", "at"), CASES)
def test_cases(shared, file, options, periods, total, peak, at):
    found = load(shared / "formats" / file, **options).summary()["series"]["cases"]
    assert found["total"] == total
    assert periods is None or (found["periods"], found["missing"]) == (periods, 0)
    assert peak is None or (found["peak"], found["peak_period"]) == (peak, at)


@pytest.mark.parametrize(("file", "days", "missing", "mean", "hottest", "at", "rain"), WEATHER)
def test_weather(shared, file, days, missing, mean, hottest, at, rain):
    found = load(shared / "formats/inmet" / file).summary()["series"]
    heat = found["temperature"]
    assert (heat["periods"], heat["missing"], heat["peak_period"]) == (days, missing, at)
    assert (round(heat["mean"], 3), round(heat["peak"], 2), round(found["rain"]["total"], 1)) == (
        mean,
        hottest,
        rain,
    )


def test_surveys(shared):
    workbook = shared / "formats/liraa/LIRA_COMPLETO_latest.xlsx"
    town = load(workbook)
    assert [round(town[name].values[0], 2) for name in ("positive", "inspected", "IIP", "IB")] == [
        24,
        1726,
        1.39,
        1.39,
    ]
    assert [round(one["IIP"].values[0], 2) for one in load_places(workbook).values()] == [
        0.88,
        1.29,
        2.42,
        0.93,
    ]
    cycles = load(shared / "formats/liraa/goiania_ciclos.csv")
    iip = cycles["IIP"]
    assert (len(iip), round(iip.values.mean(), 3), held(iip)["2022-01-10"], iip.values[-1]) == (
        18,
        1.767,
        4.3,
        0.8,
    )
    assert len(held(cycles["IB"])) == 17
    assert any("IB is below IIP" in note and "2023-01" in note for note in cycles.notes)


def test_the_damaged_export_is_refused_with_the_cause(shared):
    with pytest.raises(InputError, match="do not add up to their totals"):
        load(shared / "formats/tabnet/uf_x_mes_damaged.csv", year=2024)


@pytest.mark.slow
def test_every_series_has_its_listed_total_and_peak(shared):
    listed = re.findall(
        r"^\| `(\S+)` \|.*\| ([\d,]+) \| ([\d,]+) in (\S+) \|$",
        (shared / "series/SOURCES.md").read_text("utf-8"),
        re.M,
    )
    assert len(listed) == 14
    for file, total, peak, at in listed:
        found = load(shared / "series" / file).summary()["series"]["cases"]
        assert (f"{found['total']:,}", f"{found['peak']:,}", found["peak_period"]) == (total, peak, at)


@pytest.mark.parametrize("problem", ["boarding_school", "boehm", "misra1a", "pinene", "rat42"])
def test_published_problems_keep_every_digit(shared, problem):
    path = shared / "problems" / problem / "data.csv"
    header, *rows = (line.split(",") for line in path.read_text().split())
    data = load(path)
    for at, name in enumerate(header[1:], 1):
        assert data[name].values.tolist() == [float(row[at]) for row in rows]
        assert data[name].start.tolist() == [float(row[0]) for row in rows]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "options", "series", "figure", "expected"),
    [
        # The last of the 53 rows that are dated 2012, of 30 December, holds 534 and is the week 2013-W01.
        ("rio_mosqlimate_weekly.csv", {"start": 2012, "end": "2013-W01"}, "y", "total", 189_427),
        ("rio_mosqlimate_weekly.csv", {"start": 2012, "end": 2012}, "y", "total", 189_427 - 534),
        ("rio_mosqlimate_weekly.csv", {}, "y", "period", "week"),
        ("sidra_population.xlsx", {"place": "Goiânia"}, "population", "mean", 1_396_895.666667),
        ("nasa_power_manaus_daily.csv", {}, "temperature", "mean", 27.092383),
        ("malaria_panel.xlsx", {"place": "Manaus"}, "cases", "total", 41_366),
        ("sidra_tabela6579.csv", {"place": "Goiânia"}, "population", "mean", 1_495_705),
        ("tabwin_bare.xls", {"place": 350950}, "cases", "total", 18_891),
        ("dengue_by_state.parquet", {"place": "GO"}, "cases", "total", 1_433_404),
    ],
)
def test_a_wider_circle_of_files_under_a_name_that_tells_nothing(
    shared, write, file, options, series, figure, expected
):
    path = write((shared / "formats/more" / file).read_bytes(), "download")
    assert load(path, **options).summary()["series"][series][figure] == pytest.approx(expected, abs=1e-6)


def test_every_small_file_gives_its_listed_answer(shared):
    folder = shared / "small/files"
    rows = [line.split("\t") for line in (folder / "cases.tsv").read_text("utf-8").splitlines()[1:]]
    assert len(rows) > 20
    for file, option, name, answer, _ in rows:
        given, _, value = option.partition("=")
        options = (
            {given.replace("to", "end"): float(value) if given == "utc_offset" else value} if option else {}
        )
        if file == "liraa_cycles.csv":
            options["cycle_dates"] = "2024-01-08,2024-04-08,2024-10-07"
            answer = "2024-01-08..2024-01-08=3.1;2024-04-08..2024-04-08=1.2;2024-10-07..2024-10-07=0.4"
        series = load(folder / file, **options)[name]
        spans = [f"{start}..{end}" for start, end in zip(series.start, series.end, strict=True)]
        labels = spans if series.period == "survey" else series.labels
        found = ";".join(f"{label}={value:.10g}" for label, value in zip(labels, series.values, strict=True))
        assert (file, series.name, found.replace("nan", "missing")) == (file, name, answer)
