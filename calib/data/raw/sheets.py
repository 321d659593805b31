"""Text files, JSON, workbooks and frames, each as rows of text."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache, partial
from itertools import islice
from typing import Any

from calib.data.raw.percentages import column_number, percent_cells
from calib.data.raw.sources import compiled_reader
from calib.data.text import number_text, shown
from calib.errors import InputError

SEPARATORS = ("\t", ";", "|", ",", " ")
MOST_CELLS = 30_000_000
LARGEST_WORKBOOK = 1 << 30  # bytes, unpacked


@dataclass
class Sheet:
    """Rows that are not empty, their cells trimmed, with each row's line number."""

    file: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    tab: str = ""
    percent_cells: Callable[[], set[tuple[int, int]]] = set  # by line and column; found only when asked for

    @property
    def name(self) -> str:
        return f"{self.file}, sheet {shown(self.tab)}" if self.tab else self.file


def _sheet(file: str, rows: Iterable[tuple[int, list[str]]], separator: str = "", tab: str = "") -> Sheet:
    sheet = Sheet(file, [], [], separator, tab)
    for line, row in rows:
        if any(row) and not row[0].startswith("```"):
            sheet.rows.append(row)
            sheet.lines.append(line)
    return sheet


def swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a quoted cell holds what look like further rows, which would be lost without a word."""
    later = (line for cell in row for line in cell.splitlines()[1:])
    return any(line.count(separator) >= max(len(row) - 1, 1) for line in later)


def from_text(file: str, text: str, separator: str, most: int | None = None) -> Sheet:
    """Split text at a separator; `most` limits the rows, for a first look."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)

    def rows() -> Iterator[tuple[int, list[str]]]:
        line = 0
        for row in islice(reader, most):
            first, line = line + 1, reader.line_num
            if line > first and not most and swallows_rows(row, separator):
                raise InputError(f"a quotation mark on line {first} is not closed there. Remove or close it.")
            yield first, [cell.strip() for cell in row]

    try:
        return _sheet(file, rows(), separator)
    except csv.Error:
        if most:
            return Sheet(file, [], [], separator)
        raise InputError(
            f"a quotation mark before line {reader.line_num} is never closed. Mend it."
        ) from None


def unwrapped(sheet: Sheet) -> Sheet:
    """A spreadsheet that expects commas keeps each line of a file with semicolons in one cell, or a few."""
    lines = (",".join(row).rstrip(",") for row in sheet.rows)
    again = from_text(sheet.file, "\n".join(lines), ";" if any(";" in row[0] for row in sheet.rows) else ",")
    again.tab = sheet.tab
    return again


def cell_text(value: Any) -> str:
    """A typed cell as text that cannot be read any other way."""
    if isinstance(value, float):
        text = number_text(value)
        return text + "0" * bool(re.fullmatch(r"-?\d+\.\d{3}", text))
    if isinstance(value, date):
        return value.isoformat(" ") if isinstance(value, datetime) else value.isoformat()
    return "" if value is None else str(value).strip()


def _typed(file: str, rows: Iterable[Iterable[Any]], tab: str = "") -> Sheet:
    return _sheet(file, enumerate(([cell_text(cell) for cell in row] for row in rows), 1), tab=tab)


def from_frame(frame: Any) -> Sheet:
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.index.dtype.kind == "M" or hasattr(frame.index, "to_timestamp"):
        frame = frame.rename_axis("date").reset_index(allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        if str(column.dtype).startswith("period[W"):
            column = column.dt.start_time
        columns.append(column.astype(object).where(column.notna(), None).tolist())
    return _typed("the frame", [frame.columns, *zip(*columns, strict=True)])


def from_json(file: str, text: str) -> Sheet:
    try:
        records = json.loads(text.strip().strip("`").removeprefix("json"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON is damaged or cut short ({error}). Download it again.") from None
    if isinstance(records, dict) and "error_message" in records:
        raise InputError(f"this is the service's error, not data: {shown(records['error_message'])}.")
    if records in ([], {}):
        raise InputError("there are no data: the answer is an empty list. Check the place and the years.")
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError("this JSON is not a list of records, such as InfoDengue gives. Save it as CSV.")
    header = list(dict.fromkeys(name for record in records for name in record))
    _check_cells(len(header) * len(records))
    return _typed(file, [header, *([record.get(name) for name in header] for record in records)])


def _check_cells(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"the table spans {cells:,} cells; the limit is {MOST_CELLS:,}. Save the data as CSV."
        )


def _check_workbook(archive: zipfile.ZipFile) -> None:
    """The reader allocates a sheet's whole rectangle, so one far cell could use all the memory."""
    if sum(member.file_size for member in archive.infolist()) > LARGEST_WORKBOOK:
        raise InputError("the workbook unpacks to more than 1 GB, the limit. Save the data as CSV.")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            height = width = 0
            for cell in re.finditer(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>/]*>', archive.read(name)):
                height, width = max(height, int(cell[2])), max(width, column_number(cell[1]))
            _check_cells(height * width)


def from_workbook(file: str, raw: bytes) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook

    if raw.startswith(b"PK"):
        _check_workbook(zipfile.ZipFile(io.BytesIO(raw)))
    with compiled_reader("the workbook is damaged or locked", "Save it again, or as CSV."):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        tabs = {tab: book.get_sheet_by_name(tab).to_python(skip_empty_area=False) for tab in book.sheet_names}
    for tab, rows in tabs.items():
        sheet = _typed(file, rows, tab)
        sheet.percent_cells = cache(partial(percent_cells, raw, tab))
        yield sheet
