"""Good tables, damaged and disguised: each gives the clean result, or a note or an error that names the cause."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import pytest
from data.samples import held, said
from epiweeks import Week
from hypothesis import given, settings
from hypothesis import strategies as st

from calib.data import load
from calib.errors import InputError

TOWNS = ["Goiânia", "Ceres", "Jataí"]
OTHER_NAMES = {
    "date": ["Data", "ds", "week_start_date", "fecha", "Semana", "quando"],
    "year": ["Ano", "epi_year", "exercicio"],
    "week": ["Semana Epidemiológica", "weekofyear", "SE", "sem_boletim", "k"],
    "cases": ["Casos", "total_cases", "Nº de casos", "ocorrencias"],
    "temperature": ["Temperatura", "T2M", "temp_media", "calor"],
    "place": ["Município", "city", "nome", "onde"],
}


@dataclass
class Case:
    header: list
    rows: list
    clean: dict  # what Goiânia's series hold
    wide: bool = False
    titles: list = field(default_factory=list)
    renamed: dict = field(default_factory=dict)
    causes: list = field(default_factory=list)  # what the notes must mention


@st.composite
def good_tables(draw):
    first = date(2019, 1, 6) + timedelta(7 * draw(st.integers(0, 300)))
    days = [first + timedelta(7 * at) for at in range(draw(st.integers(6, 12)))]
    weeks = [Week.fromdate(day) for day in days]
    labels = [f"{week.year}-W{week.week:02}" for week in weeks]
    towns = TOWNS[: draw(st.integers(1, 3))]
    counts = st.lists(st.integers(0, 900), min_size=len(days), max_size=len(days))
    cases = {town: draw(counts) for town in towns}
    clean = {"cases": dict(zip(labels, cases["Goiânia"], strict=True))}
    layout = draw(st.sampled_from(["dates", "numbers", "wide"]))
    if layout == "wide":
        return Case(["place", *days], [[town, *cases[town]] for town in towns], clean, wide=True)
    heat = [18.5 + count % 11 for count in draw(counts)]
    times = [[day] for day in days] if layout == "dates" else [list(week.weektuple()) for week in weeks]
    header = ["place", *(["date"] if layout == "dates" else ["year", "week"]), "cases", "temperature"]
    rows = [[town, *times[at], cases[town][at], heat[at]] for town in towns for at in range(len(days))]
    return Case(header, rows, clean | {"temperature": dict(zip(labels, heat, strict=True))})


def stray_date(case, draw):
    slip = timedelta(draw(st.sampled_from([-3, -2, -1, 1, 2, 3])))
    row = case.header if case.wide else draw(st.sampled_from(case.rows))
    if dated := [at for at, cell in enumerate(row) if isinstance(cell, date)]:
        at = draw(st.sampled_from(dated))
        row[at] += slip
        case.causes.append(str(row[at]))


def fill_value(case, draw):
    name, fill = draw(st.sampled_from(list(case.clean))), draw(st.sampled_from([-999, -9999, -99.9]))
    at = draw(st.integers(0, len(case.clean[name]) - 1))
    if case.wide:
        case.rows[0][1 + at] = fill
    else:
        case.rows[at][case.header.index(name)] = fill
    del case.clean[name][list(case.clean[name])[at]]
    case.causes.append(f"{fill} as missing")


def renamed_column(case, draw):
    name = draw(st.sampled_from([name for name in case.header if name in OTHER_NAMES]))
    case.header[case.header.index(name)] = case.renamed[name] = draw(st.sampled_from(OTHER_NAMES[name]))


def add_column(case, draw, name, cells):
    at = draw(st.sampled_from([0, 1, len(case.header)])) if name else 0
    for row, cell in zip([case.header, *case.rows], [name, *cells], strict=True):
        row.insert(at, cell)


def extra_column(case, draw):
    name, cell = draw(
        st.sampled_from([("obs", "revisto"), ("fonte", "SES"), ("altitude", 749), ("lat", -16.7)])
    )
    add_column(case, draw, name, [cell] * len(case.rows))


def id_column(case, draw):
    name, first = draw(st.sampled_from([("id", 1), ("ID", 11), ("", 0), ("Unnamed: 0", 0), ("row", 1)]))
    add_column(case, draw, name, range(first, first + len(case.rows)))


def title(case, draw):
    case.titles = draw(
        st.sampled_from([["Boletim semanal"], ["Dengue em Goiás", "", "Gerado em:,2025-02-03"]])
    )


DAMAGES = [stray_date, fill_value, renamed_column, extra_column, id_column, title]


@pytest.mark.slow
@settings(max_examples=150)
@given(case=good_tables(), chosen=st.lists(st.booleans(), min_size=6, max_size=6), more=st.data())
def test_damage_never_changes_a_result_in_silence(tmp_path_factory, case, chosen, more):
    for damage, applies in zip(DAMAGES, chosen, strict=True):
        if applies:
            damage(case, more.draw)
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    lines = [",".join(map(str, row)) for row in [case.header, *case.rows]]
    path.write_text("\n".join([*case.titles, *lines]), encoding="utf-8")
    try:
        data = load(path, place="Goiânia")
    except InputError as error:
        # Only an unknown name for the year or the week may stop it, and the option named must then serve.
        (role,) = case.renamed.keys() & {"year", "week"}
        assert f"'{case.renamed[role]}'" in str(error) and "time_column" in str(error)
        data = load(path, place="Goiânia", time_column={"year": "year", "week": "week"} | case.renamed)
    for name, expected in case.clean.items():
        assert held(data[case.renamed.get(name, name)] if name not in data else data[name]) == expected
    for cause in case.causes:
        assert cause in said(data)
    assert set(data) <= {*case.clean, *case.renamed.values(), "altitude"}
    assert data.place == "Goiânia"
