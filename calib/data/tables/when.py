"""Which period each row of a long table stands for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from calib.data import calendar
from calib.data.calendar import DAY, FIRST_YEAR, LAST_YEAR, MONDAY, SATURDAY, SUNDAY
from calib.data.cells import dates
from calib.data.cells.numbers import is_number, whole
from calib.data.tables.table import Table, find
from calib.data.text import shown

_OF = r"(de|da|do|dos)?(epi|epid|epidem|epidemiologic[ao]|iso|number|num|no|not|notif\w*|\w*sintomas*|referencia)*"
_ROLES = {
    "year": (rf"(nu|epi|iso)?(year|ano|yr){_OF}",),
    "week": (
        rf"(ano|year)?(nu|no?da|numeroda|epi|epidemiological|iso|mmwr)?(week|semana|sem|se|wk|ew){_OF}(ano)?",
        r"semanaepi\w*",
    ),
    "month": (rf"(ano|year)?(month|mes){_OF}(ano)?",),
    "start": (r"(week|period)?start(date|ing)?|(data|dt|semana)?(de)?(inicio|inicial|ini)(da)?(semana|se)?",),
    "end": (r"(week|period)?end(date|ing)?|(data|dt)?(de)?(fim|final|termino)(da)?(semana|se)?",),
    "date": ("date|data", "datetime|timestamp|datahora|dt|ds|period|periodo", rf"(data|date|dt){_OF}"),
    "day": ("day|dia|days|dias",),
    "time": ("time|tempo", r"(time|tempo)(in|em)?(days?|dias?|d|weeks?|semanas?|h|hours?|min|s|years?)", "t"),
}


@dataclass
class Timing:
    period: str
    start: np.ndarray
    end: np.ndarray


def time_columns(keys: Sequence[str]) -> dict[str, int]:
    found = {role: at for role, patterns in _ROLES.items() if (at := find(keys, *patterns)) is not None}
    if len(found) > 1 and "time" in found and keys[found["time"]] == "t":
        del found["time"]  # beside a calendar, T is a temperature
    if "week" in found and keys[found["week"]] == "se" and found.keys() & {"time", "month"}:
        del found["week"]  # a standard error
    return found


def read_timing(table: Table, roles: dict[str, int]) -> Timing:
    roles = dict(roles)
    # A column called week, month, day or time may hold dates.
    for role in ("week", "month", "day", "time"):
        if role in roles and not is_number(cell := table.rows[0][roles[role]]) and dates.moment(cell):
            roles.setdefault("date", roles.pop(role))
    if "time" in roles and not roles.keys() & {"year", "date"} and not table.options.year:
        roles = {"time": roles["time"]}
    date_at = next((roles[role] for role in ("start", "date", "end") if role in roles), None)
    if date_at is not None and not dates.moment(cell := table.rows[0][date_at]):
        if not dates.moment(cell, day_first=False) and (labelled := _label_role(cell)):
            roles.setdefault(labelled, date_at)
            date_at = None
        elif roles.keys() & {"week", "month"} and not any(map(dates.moment, table.column(date_at))):
            date_at = None
    days = None if date_at is None else calendar.as_days(table.moments(date_at))
    daily = days is not None and calendar.spacing(days) == "day" and len(np.unique(days)) > 1
    if "week" in roles and not daily and (days is None or "year" in roles or _has_year(table, roles["week"])):
        return _regular("week", _weeks(table, roles, days, date_at))
    if days is not None:
        return _dated(table, roles, days)
    if "month" in roles:
        year, month = _numbered(table, roles, "month", dates.month_named, dates.year_and_month)
        _require(table, roles["month"], (month >= 1) & (month <= 12), "a month from 1 to 12")
        start = calendar.month_start(year, month)
        if "day" not in roles:
            return _regular("month", start)
        days = start + (np.array(table.parsed(roles["day"], _small, "a day of the month")) - 1) * DAY
        _require(table, roles["day"], calendar.first_day(days, "month") == start, "a day of that month")
        return _dated(table, {}, days)
    if "year" in roles and "day" in roles:
        start = calendar.month_start(_years(table, roles["year"]))
        days = start + (np.array(table.parsed(roles["day"], _small, "a day of the year")) - 1) * DAY
        _require(table, roles["day"], calendar.first_day(days, "year") == start, "a day of that year")
        return _dated(table, {}, days)
    if "year" in roles and "time" not in roles:
        return _regular("year", calendar.month_start(_years(table, roles["year"])))
    at = roles["time"] if "time" in roles else roles["day"]
    times = table.numbers(at)
    _require(table, at, ~np.isnan(times), "a time")
    return Timing("time", times, times)


def _label_role(cell: str) -> str | None:
    """What a date column holds when it has labels such as 2024-W05, 2024-01 or 2024."""
    if re.search("[WwSs]", cell) and not dates.year_and_month(cell):
        return "week" if dates.year_and_week(cell) else None
    if re.fullmatch(r"\d{4}", cell):
        return "year"
    return "month" if dates.year_and_month(cell) and not cell.isdigit() else None


def _regular(period: str, start: np.ndarray) -> Timing:
    return Timing(period, start, calendar.last_day(start, period))


def _require(table: Table, at: int, holds: np.ndarray, expected: str) -> None:
    if not holds.all():
        raise table.error(int(holds.argmin()), at, expected)


def _small(cell: str) -> int | None:
    value = whole(cell)
    return value if value is not None and value < 10_000 else None


def _years(table: Table, at: int) -> np.ndarray:
    years = np.array(table.parsed(at, _small, "a year such as 2024"))
    _require(table, at, (years >= FIRST_YEAR) & (years <= LAST_YEAR), "a year such as 2024")
    return years


def _has_year(table: Table, at: int) -> bool:
    return dates.year_and_week(table.rows[0][at]) is not None


def _numbered(
    table: Table,
    roles: dict[str, int],
    period: str,
    named: Callable[[str], int | None],
    with_year: Callable[[str], tuple[int, int] | None],
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's year and its week or month, from one column or two."""
    at = roles[period]
    if with_year(table.rows[0][at]):
        year, number = np.array(table.parsed(at, with_year, f"a year and {period} such as 2024-05")).T
        _require(table, at, (year >= FIRST_YEAR) & (year <= LAST_YEAR), "a year such as 2024")
        return year, number
    number = np.array(table.parsed(at, lambda cell: named(cell) or _small(cell), f"the number of a {period}"))
    year = _years(table, roles["year"]) if "year" in roles else np.full(len(number), table.year(period))
    return year, number


def _weeks(table: Table, roles: dict[str, int], days: np.ndarray | None, date_at: int | None) -> np.ndarray:
    year, week = _numbered(table, roles, "week", dates.week_named, dates.year_and_week)
    iso = "iso" in table.keys[roles["week"]]
    if days is not None and date_at != roles.get("end"):
        iso = iso or bool((days == calendar.week_start(year, week, MONDAY)).all())
    starts_on = MONDAY if iso else SUNDAY
    if not (exists := (week >= 1) & (week <= calendar.weeks_in(year, starts_on))).all():
        wrong = year[exists.argmin()]
        most = calendar.weeks_in(wrong, starts_on)
        raise table.error(
            int(exists.argmin()), roles["week"], f"a week from 1 to {most}, as {wrong} has {most}"
        )
    start = calendar.week_start(year, week, starts_on)
    if days is not None and date_at is not None:
        inside = calendar.first_day(days, "week", starts_on) == start
        first = start[inside.argmin()]
        expected = f"a day of that row's week, {first} to {first + 6 * DAY}. Correct it"
        _require(table, date_at, inside, expected)
    if iso:
        table.notes.append("The weeks are ISO weeks, Monday to Sunday, not epidemiological weeks.")
    return start


def _dated(table: Table, roles: dict[str, int], days: np.ndarray) -> Timing:
    period = calendar.spacing(days)
    if "start" in roles and "end" in roles:
        end = calendar.as_days(table.moments(roles["end"]))
        _require(table, roles["end"], end >= days, "a day on or after the start")
        whole_periods = period != "survey" and np.array_equal(calendar.last_day(days, period), end)
        aligned = period in ("week", "survey") or np.array_equal(calendar.first_day(days, period), days)
        return Timing(period if whole_periods and aligned else "survey", days, end)
    if period == "survey":
        return Timing(period, days, days)
    if period != "week":
        return _regular(period, calendar.first_day(days, period))
    ends = "end" in roles and "date" not in roles
    if ends or ("start" not in roles and calendar.weekday(days[0]) == SATURDAY):
        table.notes.append(f"Each date, such as {shown(days[0])}, was read as the last day of its week.")
        days = days - 6 * DAY
    if calendar.weekday(days[0]) != SUNDAY:
        name = days[0].item().strftime("%A")
        table.notes.append(f"The weeks begin on {name}, so they are not epidemiological weeks.")
    return _regular("week", days)
