"""Weather stations: INMET's yearly archives, BDMEP old and new, the portal's export, and hourly tables."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calib.data import calendar
from calib.data.cells.dates import zone
from calib.data.cells.numbers import whole
from calib.data.options import Options
from calib.data.places import Place, labelled, select
from calib.data.readers.reading import Built, Reading, only_one
from calib.data.series import Series, regular
from calib.data.tables.table import Table, find
from calib.data.tables.totals import drop_totals
from calib.data.tables.when import read_timing
from calib.data.text import counted, key, shown
from calib.errors import InputError, listing

_DATE = ("data(yyyymmdd|medicao)?|date|dtmedicao", "datetime|timestamp|datahora|time")
_HOUR = "(hora|hour|horario|hr)(utc|medicao|local)?|time"
_DAILY_MEAN = r"temperaturamedia(compensada|diaria|mensal)\w*|tempcomp(ensada)?media"
_INSTANT = r"temperaturadoarbulboseco\w*|tempbulboseco|temp?ins\w*|temphorac|temperaturainst\w*"
_RAIN = r"precipita\w{0,4}ototal\w*"
# Names that mean a station only beside a time of day.
_ANY_TEMPERATURE = r"(air)?(temp|temperature|temperatura|t)(doar|air|mean|media|med|2m)?(o?c|degc)?"
_ANY_RAIN = r"(rain|rainfall|chuva|prec|precip|precipitation|precipitacao)(diaria)?(mm)?"
_PLAUSIBLE = {"temperature": (-60, 60), "rain": (0, 3000)}


@dataclass
class Observations:
    """One file's readings at one station."""

    file: str
    place: Place | None
    hourly: bool
    weekly: bool
    utc: bool
    times: np.ndarray
    columns: dict[str, np.ndarray]
    notes: list[str]


def recognises(keys: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    if (at := find(keys, *_DATE)) is None or find(keys, "cases|casos") is not None:
        return False
    if find(keys, _DAILY_MEAN, _INSTANT, _RAIN) is not None or {"estacao", "hora"} <= set(keys):
        return True
    clocks = {found[0] for row in below if len(row) > at and (found := re.search(r"[ T]\d\d?:\d\d", row[at]))}
    timed = len(clocks) > 1 or find(keys, _HOUR) not in (None, at)
    return timed and find(keys, _ANY_TEMPERATURE, _ANY_RAIN) is not None


def mended_header(header: list[str]) -> list[str]:
    """The old BDMEP leaves out the separator after VelocidadeVento, which would shift every later column."""
    return [name for cell in header for name in re.split("(?<=^VelocidadeVento)(?=Insol|Nebul)", cell)]


def _station(titles: list[str]) -> Place | None:
    said = {key(name): value.strip(" ;,") for name, _, value in (line.partition(":") for line in titles)}
    name = next((value for title, value in said.items() if re.fullmatch(r"esta\w{0,4}o|nome", title)), "")
    code = next((value for title, value in said.items() if title.startswith("codigo")), "")
    if old := re.fullmatch(r"(.*?) ?\(OMM: ?(\d+)\)", name):
        name, code = old.groups()
    found = labelled(name)
    return Place(found.name, code.upper(), said.get("uf", found.state)) if name else None


def _minutes(table: Table, at: int) -> np.ndarray:
    """0100 UTC, 01:00, or the 100 that a spreadsheet makes of it."""
    in_hours = all((whole(cell) or 0) <= 24 for cell in set(table.column(at)))

    def minutes(cell: str) -> int | None:
        cell = cell.upper().removesuffix("UTC").strip()
        if clock := re.fullmatch(r"(\d\d?):(\d\d)(:\d\d)?", cell):
            hour, minute = int(clock[1]), int(clock[2])
        elif (figure := whole(cell)) is None:
            return None
        else:
            hour, minute = (figure, 0) if in_hours and figure <= 24 else divmod(figure, 100)
        return hour * 60 + minute if hour <= 24 and minute < 60 else None

    return np.array(table.parsed(at, minutes, "an hour such as 0100 or 01:00"), "timedelta64[m]")


def _values(table: Table, at: int, name: str) -> np.ndarray:
    values = table.numbers(at)
    values[values == -9999] = np.nan
    low, high = _PLAUSIBLE[name]
    if (wrong := (values < low) | (values > high)).any():
        if wrong.sum() > (~np.isnan(values)).sum() / 2:
            unit = "°C" if name == "temperature" else "mm"
            raise table.error(int(wrong.argmax()), at, f"{low} to {high} {unit}. Convert the column")
        table.notes.append(f"Left out {counted(wrong.sum(), 'reading')} of {name} outside {low} to {high}.")
    return np.where(wrong, np.nan, values)


def observations(table: Table) -> Iterator[Observations]:
    date_at = table.find(*_DATE) or 0
    drop_totals(table, {"date": date_at})
    times = table.moments(date_at)
    hour_at = table.find(_HOUR)
    if hour_at not in (None, date_at):
        times = calendar.as_days(times) + _minutes(table, hour_at or 0)
    temperature_at = table.find(_DAILY_MEAN, _INSTANT, _ANY_TEMPERATURE)
    found = {"temperature": temperature_at, "rain": table.find(_RAIN, _ANY_RAIN)}
    columns = {name: _values(table, at, name) for name, at in found.items() if at is not None}
    high, low = (table.find(rf"temp(eratura)?{end}ima(diaria\w*|media\w*)?") for end in ("max", "min"))
    if temperature_at is None and high is not None and low is not None:
        days, slot = np.unique(calendar.as_days(times), return_inverse=True)
        ends = [
            _reduce(slot, len(days), _values(table, at, "temperature"), mean=True)[0] for at in (high, low)
        ]
        columns = {"temperature": np.mean(ends, axis=0)[slot], **columns}
        table.notes.append("There is no mean temperature, so it is the midpoint of the maximum and minimum.")
    if "temperature" not in columns:
        table.notes.append("No column was recognised as the air temperature.")
    if not columns:
        raise InputError(f"the station file has neither temperature nor rain, only {listing(table.header)}.")
    daily = table.find(_DAILY_MEAN) is not None or ("estacao" in table.keys and table.find(_INSTANT) is None)
    several = len(np.unique(calendar.as_days(times))) < len(np.unique(times))
    # A table that was gathered into days or weeks may keep the names of its hourly columns.
    timed = hour_at not in (None, date_at) or bool((times != calendar.as_days(times)).any())
    weekly = not timed and calendar.spacing(times) == "week"
    clocked = timed or ":" in table.rows[0][date_at]
    hourly = not (daily or weekly) and (several or (clocked and table.find(_INSTANT) is not None))
    if weekly:
        table.notes.append("The dates are a week apart, so each row was read as a whole week.")
        times = read_timing(table, {"date": date_at}).start.astype(times.dtype)
    place = _station(table.titles)
    local = hour_at is not None and table.keys[hour_at].endswith("local")
    utc = not local and (
        place is not None or "utc" in " ".join(table.keys) or table.rows[0][date_at].endswith("Z")
    )
    if hourly and (offset := table.options.utc_offset) is not None:
        # Hours that are already local must shift no further.
        ahead = round(60 * offset) if local else table.parsed(date_at, zone, "a time")
        times = times + (round(60 * offset) - np.array(ahead)).astype("timedelta64[m]")
    station_at = table.find("estacao|station|(cd|cod|codigo)estacao")
    names = np.array(table.column(station_at) if station_at is not None and not place else [""] * len(times))
    for name in map(str, np.unique(names)):
        own = {series: values[names == name] for series, values in columns.items()}
        where = Place(name, name.upper()) if name else place
        yield Observations(
            table.sheet.name, where, hourly, weekly, utc, times[names == name], own, table.notes
        )


def _reduce(slot: np.ndarray, size: int, values: np.ndarray, mean: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each slot's mean or sum of the valid values, and how many there are."""
    valid = np.bincount(slot, ~np.isnan(values), size)
    total = np.bincount(slot, np.nan_to_num(values), size)
    return np.where(valid > 0, total / (np.maximum(valid, 1) if mean else 1), np.nan), valid


def _once(name: str, files: list[Observations]) -> tuple[np.ndarray, np.ndarray]:
    """The readings of all files, each once. Hours are joined first, as a local day can span two files."""
    files = [file for file in files if name in file.columns]
    times = np.concatenate([file.times for file in files])
    values = np.concatenate([file.columns[name] for file in files])
    order = np.lexsort((values, times))
    times, values = times[order], values[order]
    again = np.r_[False, times[1:] == times[:-1]]
    if (clash := again[1:] & (np.abs(np.diff(values)) > 1e-9)).any():
        at = clash.argmax()
        raise InputError(
            f"there are two readings of {name} for {times[at]}: {values[at]:g} and {values[at + 1]:g}. "
            "Overlapping rows and files must agree; leave one out."
        )
    return times[~again], values[~again]


def _series(files: list[Observations], offset: float | None) -> Built:
    hourly = files[0].hourly
    notes = [note for file in files for note in file.notes]
    if hourly and offset is not None:
        notes.append(f"Days are local days, at UTC{offset:+g}.")
    elif hourly and files[0].utc:
        notes.append("Days are UTC days; utc_offset (--utc-offset -3) makes them local.")
    series: list[Series] = []
    for name in dict.fromkeys(name for file in files for name in file.columns):
        times, values = _once(name, files)
        days, slot = np.unique(calendar.as_days(times), return_inverse=True)
        daily, valid = _reduce(slot, len(days), values, mean=name == "temperature")
        if files[0].weekly:
            series.append(regular(name, "week", days, daily))
            continue
        spacing = "day" if hourly else calendar.spacing(days)
        period = "month" if spacing == "month" else "day"
        if spacing != period:
            notes.append("Each row was read as one day, though the dates are further apart.")
        series.append(regular(name, period, calendar.first_day(days, period), daily))
        if hourly:
            full = np.bincount(slot).max()
            note = f"Each day's {name} is the {'sum' if name == 'rain' else 'mean'} of its valid readings"
            if partial := ((valid > 0) & (valid < full)).sum():
                note += f"; {counted(partial, 'day')} had fewer than {full}"
            if lost := np.isnan(values).sum():
                note += f"; {lost:,} of {len(values):,} readings are missing"
            notes.append(note + ".")
    return series, notes


def _reading(files: list[Observations], options: Options) -> Reading:
    stations = defaultdict(list)
    for file in files:
        stations[file.place and (file.place.code or key(file.place.name))].append(file)
    groups = list(stations.values())
    known = [place for group in groups if (place := group[0].place)]

    def build(chosen: Sequence[int]) -> Built:
        only_one(chosen, known, "the weather")
        return _series(groups[chosen[0] if chosen else 0], options.utc_offset)

    name = listing(dict.fromkeys(file.file for file in files), 2)
    return Reading(name, "weather station", build, known, obeyed=("utc_offset",) * files[0].hourly)


def read(every: list[Observations], options: Options) -> list[Reading]:
    kinds = defaultdict(list)
    for file in every:
        kinds[file.hourly, file.weekly, file.place is None].append(file)
    return [_reading(files, options) for files in kinds.values()]


def members_for(place: str, names: Sequence[str]) -> list[int] | None:
    """Which members of INMET's yearly archive may be this station or place; None for any other archive."""
    found = [re.fullmatch(r"INMET_[A-Z]+_([A-Z]{2})_(\w\d+)_(.+?)_\d\d-.*", name, re.I) for name in names]
    if not all(found):
        return None
    stations = [Place(match[3], match[2].upper(), match[1].upper()) for match in found if match]
    distinct = list(dict.fromkeys(stations))
    chosen = [distinct[at] for at in select(place, distinct)[0]]
    if len(chosen) > 1:
        raise InputError(
            f"{shown(place)} has {len(chosen)} stations: {listing([p.full_name for p in chosen], 30)}."
        )
    return [at for at, station in enumerate(stations) if station in chosen]
