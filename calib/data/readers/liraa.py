"""LIRAa and LIA larval surveys: counts or indices, by area, stratum or municipality."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.data import calendar
from calib.data.cells.dates import moment
from calib.data.places import Place
from calib.data.readers.reading import Built, Reading, only_one
from calib.data.series import Series
from calib.data.tables.table import Table, find
from calib.data.tables.totals import check_total
from calib.data.tables.when import read_timing, time_columns
from calib.data.tables.where import place_columns, row_places
from calib.data.text import counted, is_total, key, shown, words
from calib.errors import InputError, listing

_N = r"(n|no|num|numero|total|qtd|qtde)?(de)?"
_HOUSES = r"(im\w{0,2}veis|houses|properties)"
_AEGYPTI = r"(para|com|p)?(aedes|ae|a)?(aegypti)?"
_COLUMNS = {
    "inspected": (rf"{_N}{_HOUSES}?(inspecionados|pesquisados|trabalhados|vistoriados|inspected)",
                  rf"{_N}{_HOUSES}(visitados)?"),
    "positive": (rf"{_N}{_HOUSES}((positiv[oe]s?|comfocos?|comlarvas?){_AEGYPTI}|aegypti)",
                 rf"positiv[oe]s?{_HOUSES}?"),
    "containers": (rf"{_N}(recipientes|dep\w{{0,2}}sitos|criadouros)(positivos|comlarvas?){_AEGYPTI}",
                   "(positive)?containers(positive)?|totalaegypti"),
    "IIP": (rf"(iip|(indice(de)?)?infestacaopredial(iip)?|houseindex){_AEGYPTI}",),
    "IB": (rf"(ib|(indice(de)?)?breteau(index|ib)?){_AEGYPTI}",),
}  # fmt: skip
_COUNTS = ("inspected", "positive", "containers")
_INDICES = (("IIP", "positive"), ("IB", "containers"))

Span = tuple[np.datetime64, np.datetime64]


@dataclass
class _Row:
    span: Span | None
    town: Place | None
    stratum: str
    area: str
    figures: dict[str, float]
    sheet: int
    total: bool

    @property
    def places(self) -> list[Place]:
        """From the widest to the finest."""
        state = self.town.state if self.town else ""
        parts = [Place(name, state=state) for name in (self.stratum, self.area) if name]
        return [self.town, *parts] if self.town else parts


def recognises(keys: Sequence[str]) -> bool:
    held = {name for name, patterns in _COLUMNS.items() if find(keys, *patterns) is not None}
    if find(keys, "cases|casos") is not None or "time" in time_columns(keys):
        return False
    return sum(map(bool, keys)) > 1 and ("IIP" in held or {"inspected", "positive"} <= held)


def risk_band(iip: float) -> str:
    """The Ministry's bands, which are for the index rounded to one decimal."""
    tenths = np.floor(iip * 10 + 0.5 + 1e-9)
    return "satisfactory" if tenths < 10 else "alert" if tenths < 40 else "risk"


def interval(positive: np.ndarray, inspected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exact (Clopper-Pearson) 95% interval of a share, in percent."""
    from scipy.special import betaincinv

    negative = inspected - positive
    lower = np.where(positive == 0, 0, betaincinv(positive, negative + 1, 0.025))
    upper = np.where(negative == 0, 1, betaincinv(positive + 1, negative, 0.975))
    return 100 * np.where(inspected > 0, lower, np.nan), 100 * np.where(inspected > 0, upper, np.nan)


def _spans(table: Table) -> list[Span | None]:
    roles = time_columns(table.keys)
    options = table.options
    ranged = table.find(r"per\w{0,2}odo(de)?(realizacao|execucao)?")
    if ranged is not None and re.search(r"\d (a|at.|-) \d", table.rows[0][ranged]):
        return list(table.parsed(ranged, _range, "two dates, such as 08/01/2024 a 12/01/2024"))
    if roles and (roles.keys() != {"year"} or not options.date):
        when = read_timing(table, roles)
        cycle_at = table.find("ciclo|cycle|levantamento")
        if cycle_at is not None and when.period == "year" and len(set(table.column(cycle_at))) > 1:
            raise InputError(
                "the cycles have a year but no dates. Add a month column, or start and end dates."
            )
        return list(zip(when.start, when.end, strict=True))
    return [options.date or (calendar.span(options.year) if options.year else None)] * len(table.rows)


def _range(cell: str) -> Span | None:
    """08/01/2024 a 12/01/2024, 08/01 a 12/01/2024 or 08 a 12/01/2024."""
    first, *_, last = re.split(" (?:a|at.|-) ", cell) * 2
    first = "/".join([first, *last.split("/")[first.count("/") + 1 :]])
    start, end = moment(first), moment(last)
    return (np.datetime64(start, "D"), np.datetime64(end, "D")) if start and end and start <= end else None


def _rows(table: Table, sheet: int) -> list[_Row]:
    columns = {name: at for name, patterns in _COLUMNS.items() if (at := table.find(*patterns)) is not None}
    if not {"inspected", "positive"} <= columns.keys():
        columns = {name: at for name, at in columns.items() if name not in _COUNTS}
    where = place_columns(table)
    stratum_at = table.find(rf"{_N}(estrato|stratum)")
    area_at = table.find(r"\w{0,2}rea|bairros?|localidades?|neighbourhood")
    where = [at for at in where if at != area_at]
    labels = [
        at for at in (*where, stratum_at, area_at, *time_columns(table.keys).values(), 0) if at is not None
    ]
    total = [any(is_total(row[at]) for at in labels) for row in table.rows]
    for at in columns.values():
        if table.keys.count(table.keys[at]) > 1:
            raise InputError(
                f"several columns are named {shown(table.header[at])}. Expected one survey to a row, with its date."
            )
        for row in table.rows:
            if re.match("nao (realiz|inform|envi)|sem (inform|dado)", words(row[at])):  # no survey was made
                row[at] = ""
    figures = {
        name: table.numbers(at, counts=True) if name in _COUNTS else table.percentages(at)
        for name, at in columns.items()
    }
    for name in figures.keys() & _COUNTS:
        _check_totals(table.header[columns[name]], figures[name], np.array(total))
    limit = figures.get("inspected", np.inf)
    for name, most, expected in (
        ("IIP", 100, "a percentage, shown as 0 to 100"),
        ("positive", limit, "no more than were inspected"),
    ):
        if name in figures and (wrong := (figures[name] < 0) | (figures[name] > most)).any():
            raise table.error(int(wrong.argmax()), columns[name], expected)
    table.note_unused({*labels, *columns.values()})
    stated = [{name: values[at] for name, values in figures.items()} for at in range(len(total))]
    summary = [figure for figure, is_one in zip(stated, total, strict=True) if is_one]
    stated = [figure for figure, is_one in zip(stated, total, strict=True) if not is_one]
    table.keep([not is_one for is_one in total])
    towns, position = row_places(table, where)
    own_stratum = (
        table.sheet.tab.replace("_", " ") if re.match("estrato|stratum", words(table.sheet.tab)) else ""
    )
    rows = []
    for row, span, at, figure in zip(table.rows, _spans(table), position, stated, strict=True):
        stratum = own_stratum if stratum_at is None else row[stratum_at].removesuffix(".0")
        stratum = f"Estrato {stratum}" if stratum.isdigit() else stratum
        area = "" if area_at is None else row[area_at]
        rows.append(_Row(span, towns[at] if towns else None, stratum, area, figure, sheet, False))
    if len(summary) == 1 and "inspected" not in columns and len({row.span for row in rows}) == 1:
        rows.append(_Row(rows[0].span, None, "", "", summary[0], sheet, True))  # indices cannot be added
    return rows


def _check_totals(column: str, values: np.ndarray, total: np.ndarray) -> None:
    """A total is that of the rows since the last one, of all rows above it, or of the whole sheet."""
    parts = np.where(total, 0, np.nan_to_num(values))
    before = 0.0
    for at in np.flatnonzero(total):
        above = parts[:at].sum()
        if values[at] not in (above, parts.sum()):
            check_total(values[at], above - before, "column", column)
        before = above


def _distinct(rows: list[_Row], notes: list[str]) -> list[_Row]:
    """A summary sheet repeats the areas, or the strata, of the others."""
    by_area = {(row.span, row.town, key(row.stratum)) for row in rows if row.area}
    kept = [
        row
        for row in rows
        if row.area or not row.stratum or (row.span, row.town, key(row.stratum)) not in by_area
    ]
    seen: dict[tuple, list[_Row]] = defaultdict(list)
    for row in sorted(kept, key=lambda row: not row.stratum):
        alike = seen[row.span, row.town, key(row.area or row.stratum), row.total]
        twins = [one for one in alike if one.stratum == row.stratum or not row.stratum]
        if not twins or (row.area and "inspected" in row.figures and twins[0].sheet == row.sheet):
            alike.append(row)
        elif not any(_agree(one.figures, row.figures) for one in twins):
            name = row.area or row.stratum or (row.town.name if row.town else "the survey")
            raise InputError(
                f"{shown(name)} comes twice with different figures. Give each survey its dates, in a column "
                "named 'date', or choose one sheet with sheet (--sheet)."
            )
    distinct = [row for alike in seen.values() for row in alike]
    if len(distinct) < len(rows):
        notes.append(f"Left out {counted(len(rows) - len(distinct), 'row')} that repeat others.")
    return distinct


def _agree(one: dict[str, float], other: dict[str, float]) -> bool:
    return all(np.array_equal(one[name], other[name], equal_nan=True) for name in one.keys() & other.keys())


def _survey(rows: list[_Row], notes: list[str]) -> dict[str, float]:
    if not all("inspected" in row.figures for row in rows):
        return rows[0].figures
    usable = [row.figures for row in rows if not np.isnan(row.figures["inspected"] + row.figures["positive"])]
    if len(usable) < len(rows):
        notes.append(f"Left out {counted(len(rows) - len(usable), 'row')} whose counts are blank.")
    sums = {name: sum(row.get(name, np.nan) for row in usable) if usable else np.nan for name in _COUNTS}
    figures = {name: 100 * sums[count] / (sums["inspected"] or np.nan) for name, count in _INDICES}
    for name, value in figures.items():
        given = rows[0].figures.get(name, np.nan) if len(rows) == 1 else np.nan
        if abs(given - value) > 0.1:
            notes.append(
                f"The stated {name}, {given:g}, is not what the counts give, {value:.2f}; these are used."
            )
        figures[name] = given if np.isnan(value) else value
    return figures | sums


def _series(surveys: dict[Span | None, dict[str, float]], notes: list[str]) -> list[Series]:
    names = ("IIP", "IB", *_COUNTS)
    columns = {name: np.array([one.get(name, np.nan) for one in surveys.values()]) for name in names}
    if not np.isnan(columns["inspected"]).all():
        columns["IIP_lower"], columns["IIP_upper"] = interval(columns["positive"], columns["inspected"])
    if None in surveys:
        if len(surveys) > 1:
            raise InputError("some sheets have dates and some do not. Set date (--date), or choose a sheet.")
        notes.append('The survey has no date, so it is put at time 0; date (--date "2026-W32") gives it one.')
        blank = Series("", "time", np.zeros(1), np.zeros(1), np.zeros(1))
    else:
        start, end = np.array(list(surveys)).T
        blank = Series("", "survey", start, end, np.zeros(len(start)))
    iip = columns["IIP"]
    if len(iip) == 1 and "IIP_lower" in columns and not np.isnan(iip[0]):
        notes.append(
            f"{columns['positive'][0]:,.0f} of {columns['inspected'][0]:,.0f} properties were positive: IIP "
            f"{iip[0]:.2f} (95% interval {columns['IIP_lower'][0]:.2f} to {columns['IIP_upper'][0]:.2f})."
        )
    bands = [risk_band(value) for value in iip if not np.isnan(value)]
    tally = [f"{band} in {counted(bands.count(band), 'survey')}" for band in dict.fromkeys(bands)]
    if bands:
        notes.append(f"Risk band: {listing(tally) + '; the last is ' if len(bands) > 1 else ''}{bands[-1]}.")
    if (wrong := columns["IB"] < iip).any():
        days = listing(np.array(blank.labels)[wrong])
        notes.append(f"IB is below IIP, which is impossible, at {days}; both are kept as given.")
    return [
        replace(blank, name=name, values=values)
        for name, values in columns.items()
        if not np.isnan(values).all()
    ]


def read(tables: list[Table]) -> Reading:
    """All the survey sheets of one file."""
    notes: list[str] = []
    rows = _distinct([row for sheet, table in enumerate(tables) for row in _rows(table, sheet)], notes)
    members: dict[Place, list[int]] = defaultdict(list)
    for at, row in enumerate(rows):
        for place in row.places or [Place("all")] * (not row.total and any(one.places for one in rows)):
            members[place].append(at)
    # The widest places are the ones to add up, or to go through one by one.
    widest = {(row.places or [Place("all")])[0] for row in rows}
    known = [place if place in widest else replace(place, subtotal=True) for place in members]
    groups = list(members.values())

    def build(chosen: Sequence[int]) -> Built:
        own = [rows[at] for at in sorted({at for one in chosen for at in groups[one]})] if chosen else rows
        if len(own) == len(rows) - 1 and any(row.total for row in rows):
            own = [row for row in rows if row.total]
        by_span: dict[Span | None, list[_Row]] = defaultdict(list)
        for row in sorted(own, key=lambda row: str(row.span)):
            by_span[row.span].append(row)
        if not all("inspected" in row.figures for row in own) and len({tuple(row.places) for row in own}) > 1:
            finest = list(dict.fromkeys(row.places[-1] for row in own if row.places))
            only_one(range(max(len(finest), 2)), finest * 2, "without counts, the indices")
        remarks: list[str] = []
        if len({(len(same), same[0].places[0] if same[0].places else None) for same in by_span.values()}) > 1:
            remarks.append("The surveys do not all cover the same areas.")
        return _series({span: _survey(same, remarks) for span, same in by_span.items()}, remarks), remarks

    notes += [note for table in tables for note in table.notes]
    dated = all(row.span == tables[0].options.date for row in rows)
    return Reading(tables[0].sheet.file, "LIRAa", build, known, notes, ("date",) * dated)
