"""A file's content, whatever its container: the records of a line list, or sheets of text."""

import re

from calib.data import kinds
from calib.data.kinds import ACCEPTED, TITLE_ROWS, Unrecognised
from calib.data.options import Options
from calib.data.raw import sheets
from calib.data.raw.encoding import NotATable, decode
from calib.data.raw.sheets import Sheet
from calib.data.raw.sources import Source, unpacking
from calib.data.readers import dbase, parquet, station
from calib.data.readers.linelist import stream
from calib.data.readers.linelist.records import Records
from calib.data.text import key, shown
from calib.errors import InputError, suggest

HEAD = 1 << 20  # bytes; a line list that is longer is streamed
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_READ = {
    (b"CDF\x01", b"CDF\x02", b"\x89HDF"): "NetCDF or HDF5",
    (b"GRIB",): "GRIB",
    (b"ARROW1", b"FEA1"): "Feather",
    (b"RDX", b"X\n\0\0\0"): "R data",
    (b"SQLite format",): "SQLite",
    (b"<stata_dta>",): "Stata",
    (b"$FL2",): "SPSS",
    (b"%PDF",): "PDF",
}


def _text(source: Source, head: bytes, options: Options) -> Records | Sheet:
    short = len(head) < HEAD
    start = decode(head, whole=short)
    if not start.strip():
        raise Unrecognised(f"the file is empty. {ACCEPTED}")
    if start.lstrip().startswith("[EE]"):
        raise InputError(f"this is the service's error, not data: {shown(start.strip())}.")
    if re.match(r"\s*(```\w*\s*)?(\[\s*[{\]]|\{\s*[\"}])", start):
        return sheets.from_json(source.name, decode(source.read()))
    looks = [sheets.from_text(source.name, start, one, most=3 * TITLE_ROWS) for one in sheets.SEPARATORS]
    for n, first in enumerate(looks):
        if any(first.rows == earlier.rows for earlier in looks[:n]):
            continue  # all the separators that the file lacks give the same single column
        found = kinds.header(first, options)
        if found and (first.separator != " " or _is_spaced(first, *found)):
            if found[0] == "records" and not short:
                return stream.read(source, first, found[1], options)
            return sheets.from_text(source.name, start if short else decode(source.read()), first.separator)
    if short and kinds.header(sheets.unwrapped(looks[sheets.SEPARATORS.index(",")]), options):
        return sheets.unwrapped(sheets.from_text(source.name, start, ","))
    if start.lstrip().startswith("<"):
        raise Unrecognised("this is a web page, not a table; save the data as CSV.")
    widest = max(looks[:-1], key=lambda look: sum(len(row) for row in look.rows))
    raise kinds.unrecognised([widest], options)


def _is_spaced(sheet: Sheet, kind: str, at: int) -> bool:
    """Any sentence splits at its spaces, so a table that does must also be even."""
    return kind in ("plain", "headerless") and len({len(row) for row in sheet.rows[at:][:5]}) == 1


def _workbook(source: Source, options: Options) -> list[Sheet]:
    with unpacking():
        tabs = list(sheets.from_workbook(source.name, source.read()))
    chosen = [tab for tab in tabs if options.sheet is None or key(tab.tab) == key(options.sheet)]
    if options.sheet and not chosen:
        raise InputError(
            f"there is no sheet {shown(options.sheet)}. {suggest(options.sheet, [t.tab for t in tabs])}"
        )
    return [tab if any(any(row[1:]) for row in tab.rows) else sheets.unwrapped(tab) for tab in chosen]


def _contents(source: Source, options: Options) -> list[Records] | list[Sheet] | list[Records | Sheet]:
    head = (source.pieces or (source,))[0].head(HEAD)
    if head.startswith(parquet.MAGIC):
        return [parquet.read(source, options)]
    if head.startswith(_WORKBOOKS) or sheets.is_bare_workbook(head):
        return _workbook(source, options)
    for magic, name in _NOT_READ.items():
        if head.startswith(magic):
            raise Unrecognised(f"this is a {name} file, which calib does not read. Save the data as CSV.")
    try:
        return [dbase.read(source, options) if dbase.recognises(head) else _text(source, head, options)]
    except NotATable as error:
        raise Unrecognised(f"{error} {ACCEPTED}") from None


def contents(source: Source, options: Options) -> list[Records | Sheet]:
    return [
        station.longest_block(one) if isinstance(one, Sheet) else one for one in _contents(source, options)
    ]
