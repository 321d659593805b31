import io

import openpyxl
import pytest
from data.samples import held, inmet, said, workbook, zipped
from scipy.stats import binomtest

from calib.data import load, load_places
from calib.data.readers.liraa import risk_band
from calib.errors import InputError

HEADER = ["Bairro", "Imóveis inspecionados", "Imóveis positivos", "Recipientes positivos"]
ONE, TWO = [["Centro", 100, 1, 2], ["Vila", 100, 3, 3]], [["Lago", 300, 21, 30]]


@pytest.fixture
def survey(write):
    sheets = {
        "Geral": [HEADER, *ONE, *TWO, ["TOTAL GERAL", 500, 25, 35]],
        "Estrato_1": [HEADER, *ONE, ["TOTAL", 200, 4, 5]],
        "Estrato_2": [HEADER, *TWO],
    }
    return write(workbook(**sheets), "lira.xlsx")


def test_counts_give_indices_a_band_and_an_exact_interval(survey):
    data = load(survey, date="2026-W32..2026-W33")
    values = {name: series.values[0] for name, series in data.items()}
    exact = binomtest(25, 500).proportion_ci()
    assert values == pytest.approx(
        {"IIP": 5, "IB": 7, "inspected": 500, "positive": 25, "containers": 35}
        | {"IIP_lower": 100 * exact.low, "IIP_upper": 100 * exact.high}
    )
    iip = data["IIP"]
    assert (iip.period, str(iip.start[0]), str(iip.end[0])) == ("survey", "2026-08-09", "2026-08-22")
    assert "Risk band: risk" in said(data)


def test_a_stratum_or_an_area(survey):
    assert {name: data["IIP"].values[0] for name, data in load_places(survey).items()} == {
        "Estrato 1": 2,
        "Estrato 2": 7,
    }
    assert load(survey, place="vila")["IIP"].values[0] == 3
    assert "has no date" in said(load(survey))


def test_bands_are_for_the_rounded_index():
    assert [risk_band(iip) for iip in (0.94, 0.95, 3.94, 3.95)] == ["satisfactory", "alert", "alert", "risk"]


def test_indices_of_several_places_are_not_added(read):
    text = (
        "UF;Código IBGE;Município;IIP;IB;Período de realização / GO;5208707;Goiânia;2,1;2,5;08 a 12/01/2024 / "
        "GO;5201108;Anápolis;Não realizou;0,5%;15/01/2024 a 19/01/2024"
    )
    assert held(read(text, place="Goiânia")["IIP"]) == {"2024-01-08": 2.1}
    with pytest.raises(InputError, match="cannot be added"):
        read(text)


def test_strata_with_only_indices_give_the_stated_total(read):
    text = "Estrato;IIP;IB / 1;2,0;2,0 / 2;4,0;5,0 / Total;2,9;3,3"
    assert read(text)["IIP"].values.tolist() == [2.9]
    assert read(text, place="Estrato 2")["IB"].values.tolist() == [5]
    assert read("Estrato;IIP / 1;2,0 / Total;2,0")["IIP"].values.tolist() == [2]


def test_dated_surveys_add_their_strata(read):
    text = (
        "date,estrato,inspected,positive / 2024-01-08,1,100,1 / 2024-01-08,2,100,3 / 2024-05-06,1,100,0 / "
        "2024-05-06,2,100,1"
    )
    assert held(read(text)["IIP"]) == {"2024-01-08": 2, "2024-05-06": 0.5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bairro,inspected,positive / A,10,11", "no more than were inspected"),
        ("bairro,inspected,positive / A,10,1 / B,10,1 / Total,30,2", "adds up to 20"),
        ("municipio,IIP,IIP / Goiânia,2.0,1.0", "one survey to a row"),
        ("ano,ciclo,IIP / 2024,1,2.0 / 2024,2,1.0", "no dates"),
        ("municipio,IIP / Goiânia,2.0 / Goiânia,1.0", "comes twice"),
    ],
)
def test_a_doubtful_survey_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_utc_day_is_not_the_local_one(write):
    path = write(inmet([("2024/03/10", "0100", "10", "20"), ("2024/03/10", "1500", "2", "30,5")]))
    data = load(path)
    assert (held(data["rain"]), held(data["temperature"])) == ({"2024-03-10": 12}, {"2024-03-10": 25.25})
    assert "Days are UTC" in said(data)
    assert held(load(path, utc_offset=-3)["rain"]) == {"2024-03-09": 10, "2024-03-10": 2}


def test_a_lone_hour_is_shifted_too(write):
    path = write(inmet([("2024/03/10", "0100", "10", "20")]))
    assert held(load(path, utc_offset=-3)["rain"]) == {"2024-03-09": 10}


def test_missing_hours_are_not_zero(write):
    rows = [
        ("2018-01-01", "00:00", "-9999", ",9"),
        ("2018-01-01", "01:00", "", "-9999"),
        ("2018-01-02", "00:00", "0", ""),
    ]
    data = load(write(inmet(rows)))
    assert (held(data["rain"]), held(data["temperature"])) == ({"2018-01-02": 0}, {"2018-01-01": 0.9})


def test_a_local_day_spans_two_yearly_files(write):
    old = write(inmet([("2023/12/31", "2200", "1", "20"), ("2023/12/31", "2300", "1", "20")]), "a.csv")
    new = write(inmet([("2024/01/01", "0000", "4", "26"), ("2024/01/01", "0100", "0", "26")]), "b.csv")
    assert held(load([old, new, new], utc_offset=-3)["rain"]) == {"2023-12-31": 6}
    with pytest.raises(InputError, match="two readings of temperature"):
        load([new, write(inmet([("2024/01/01", "0000", "4", "27"), ("2024/01/01", "0100", "0", "26")]))])


def test_a_station_is_picked_from_the_yearly_archive(write):
    members = {
        f"2024/INMET_CO_GO_{code}_{name}_01-01-2024_A_31-12-2024.CSV": inmet(
            [("2024/01/01", "0000", rain, "20")], code, name
        )
        for code, name, rain in (("A002", "GOIANIA", "1"), ("A003", "MORRINHOS", "2"))
    }
    path = write(zipped(members), "2024.zip")
    assert [load(path, place=place)["rain"].values[0] for place in ("a002", "Morrinhos", 5208707)] == [
        1,
        2,
        1,
    ]
    with pytest.raises(InputError, match="Choose one with place"):
        load(path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Nome: X / Codigo Estacao: 83423 /  / Data Medicao;TEMPERATURA MAXIMA MEDIA, MENSAL(°C);"
         "TEMPERATURA MEDIA COMPENSADA, MENSAL(°C); / 2020-01-31;30;25,5; / 2020-02-29;31;null; / 2020-03-31;31;24;",
         {"2020-01": 25.5, "2020-03": 24}),
        ("Estação : X - TO (OMM: 83033) / Estacao;Data;Hora;TempMaxima;TempMinima; / "
         "83033;24/11/1993;0000;30;; / 83033;24/11/1993;1200;;20;", {"1993-11-24": 25}),
        ("Estacao;Data;Hora;VelocidadeVentoInsolacao;Temp Comp Media; / 83033;24/11/1993;0000;1;8;27.08; / </pre>",
         {"1993-11-24": 27.08}),
        ('"Data";"Hora (UTC)";"Temp. Max. (C)";"Temp. Ins. (C)" / "18/01/2024";"0000";"30";"24,1" / '
         '"18/01/2024";"0100";"30";"24,3"',
         {"2024-01-18": 24.2}),
        ("datetime,temp / 2024-01-18 00:00,20 / 2024-01-18 12:00,30", {"2024-01-18": 25}),
        ("data;temperatura / 18/01/2024;20,5 / 19/01/2024;-9999", {"2024-01-18": 20.5}),
    ],
)  # fmt: skip
def test_the_other_exports(read, text, expected):
    assert held(read(text)["temperature"]) == pytest.approx(expected)


def test_hours_to_weeks(write):
    rows = [(f"2024/01/{day:02}", hour, "1", str(day)) for day in range(7, 16) for hour in ("0000", "1200")]
    data = load(write(inmet(rows)), period="week")
    assert (held(data["rain"]), held(data["temperature"])) == ({"2024-W02": 14}, {"2024-W02": 10})


@pytest.mark.parametrize(
    "text",
    [
        "datetime,rain / 2024-03-10T01:00:00-03:00,10 / 2024-03-10T15:00:00-03:00,2",
        "datetime,rain / 2024-03-10T04:00:00Z,4 / 2024-03-10T05:00:00Z,6 / 2024-03-11T02:00:00+00:00,2",
        "data;hora local;chuva / 2024-03-10;01:00;10 / 2024-03-10;15:00;2",
    ],
)
def test_local_hours_are_not_shifted_twice(read, text):
    assert held(read(text, utc_offset=-3)["rain"]) == {"2024-03-10": 12}


def test_cases_beside_a_stations_column_are_kept(read):
    data = read("data;casos;precipitacao_total / 2024-01-07;5;10 / 2024-01-14;6;20")
    assert held(data["cases"]) == {"2024-W02": 5, "2024-W03": 6}
    assert held(data["precipitacao_total"]) == {"2024-W02": 10, "2024-W03": 20}


@pytest.mark.parametrize("beside", ["IB", "casos"])
@pytest.mark.parametrize(
    ("stored", "style"),
    [(0.039, "0.0%"), (0.039, "0.00%"), (3.9, '0.0"%"'), (3.9, r"0.0\%"), ("3.9%", "0%"), (3.9, "0.0")],
)
def test_an_index_is_read_as_the_workbook_shows_it(write, stored, style, beside):
    rows = [["Levantamento"], [], ["data", beside, "IIP"], ["2024-01-08", 5, stored], ["2024-05-20", 4, 0.5]]
    book = openpyxl.load_workbook(io.BytesIO(workbook(Capa=[], Dados=rows)))
    book["Dados"]["C4"].number_format = book["Capa"]["C5"].number_format = style
    book.save(path := write(b"", "lira.xlsx"))
    assert load(path)["IIP"].values.tolist() == [3.9, 0.5]


def test_an_index_that_looks_like_a_share_is_noted(read):
    assert "If it stands for 3.9%" in said(read("municipio,IIP / Goiânia,0.039"))
    assert "If it stands for 3.9%" in said(read("estrato,IIP / 1,3.9% / Total,0.039"))
    assert "If it stands" not in said(read("municipio,IIP / Goiânia,0.4"))


@pytest.mark.parametrize("days", [("07", "14"), ("13", "20")])
@pytest.mark.parametrize("other", ["vento", "TEMPERATURA DO AR - BULBO SECO, HORARIA (°C)"])
def test_weeks_under_a_stations_names_are_weeks(read, days, other):
    data = read(f"data;precipitacao_total;{other} / 2024-01-{days[0]};10;25 / 2024-01-{days[1]};20;26")
    assert held(data["rain"]) == {"2024-W02": 10, "2024-W03": 20}
    assert "read as a whole week" in said(data)


def test_a_stations_weeks_and_days_are_kept_apart(write, read):
    weeks = write("data;precipitacao_total\n2024-01-07;10\n2024-01-14;20\n", "weeks.csv")
    days = write("data;precipitacao_total\n2024-01-21;1\n2024-01-22;2\n", "days.csv")
    with pytest.raises(InputError, match="one calendar"):
        load([weeks, days])
    data = read("data;hora;precipitacao_total / 2024-01-07;1200;10 / 2024-01-14;1200;20")
    assert held(data["rain"]) == {"2024-01-07": 10, "2024-01-14": 20}
    assert "read as one day" in said(data)


def test_days_under_an_hourly_name_are_not_shifted(read):
    data = read("data;temp bulbo seco / 2024-01-07;25 / 2024-01-08;26", utc_offset=-3)
    assert held(data["temperature"]) == {"2024-01-07": 25, "2024-01-08": 26}
