"""A sheet cut at its header, and its columns as numbers or dates."""

import re
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import TypeVar

import numpy as np

from calib.data.cells import dates
from calib.data.cells.numbers import OTHER, censoring, evidence, includes_limit, is_blank, is_number, number
from calib.data.options import Options
from calib.data.raw.sheets import Sheet
from calib.data.tables import filters, headers
from calib.data.tables.values import without_fills
from calib.data.text import is_total, key, printable, shown, year_in
from calib.errors import InputError
from calib.messages import Message

T = TypeVar("T")
_compiled = cache(re.compile)  # the readers have more patterns than re itself keeps
_ONLY_PLAIN = "A limit such as <5 is read only among the values of a plain table, such as year,week,cases."


class Table:
    """Rows of text under a header, with the titles above them and the footnotes below."""

    def __init__(self, sheet: Sheet, at: int, options: Options, header: Sequence[str] | None = None) -> None:
        """The rows after row `at`, which is the header unless one is given."""
        self.sheet, self.options = sheet, options
        self.notes: list[str] = list(sheet.notes)
        self.column_lines: list[int] = []  # where the table has been turned, its columns were the lines
        self.filtered: set[int] = set()  # the columns that have chosen the rows
        self.ignored: set[int] = set()  # columns of time that `time_column` has replaced
        self.obeyed: set[str] = set()  # options that have had an effect
        self.percent_cells = sheet.percent_cells
        given, first = (list(header), at + 1) if header else headers.whole_header(sheet.rows, at)
        self.header = [" ".join(printable(cell).split()) for cell in given]
        while len(self.header) > 1 and not self.header[-1]:
            self.header.pop()
        self.keys = [key(cell) for cell in self.header]
        self.titles = [" ".join(filter(None, row)) for row in sheet.rows[: max(at, 0)]]
        first, last = self._body(first) if len(self.header) > 1 else (first, len(sheet.rows))
        self.footnotes = [" ".join(filter(None, row)) for row in sheet.rows[last:]]
        if self.footnotes and not re.match("fonte|source|nota|note|pre|periodo", key(self.footnotes[0])):
            self.notes.append(Message("read-text-below", line=sheet.lines[last]))
        # Files that were pasted together repeat the header.
        kept = [row for row in range(first, last) if sheet.rows[row] != given]
        self.rows = [sheet.rows[row] for row in kept]
        self.lines = [sheet.lines[row] for row in kept]
        self._check_rows()

    def _body(self, first: int) -> tuple[int, int]:
        """The rows between a row of units and the footnotes."""
        rows, lines = self.sheet.rows, self.sheet.lines
        if len(rows) - first > 1 and headers.is_units(rows[first]):
            self.notes.append(Message("read-no-figures", line=lines[first]))
            first += 1
        last = headers.footnotes_start(rows, first, len(self.header))
        if (more := headers.data_among(rows, last, len(self.header))) is not None:
            raise InputError(
                f"line {lines[more]} has figures, but the table ended with the footnote on line "
                f"{lines[last]}. Expected one table: save each in its own file, and name them all."
            )
        return first, last

    def _check_rows(self) -> None:
        if not self.rows:
            raise InputError("there is a header but no row under it. Export or download the file again.")
        width = len(self.header)
        for row, line in zip(self.rows, self.lines, strict=True):
            if len(row) < width or any(row[width:]):
                raise InputError(
                    f"line {line} has {len(row)} cells and the header has {width}. The file may be cut "
                    "short, or a cell may hold the separator unquoted. Mend the line or export it again."
                )

    def reshape(self, header: list[str], rows: list[list[str]], lines: list[int], keys: list[str]) -> None:
        """Replace the columns, keeping the titles and the notes."""
        if keys[: len(self.keys)] != self.keys:
            self.filtered, self.ignored, self.percent_cells = set(), set(), set
        self.header, self.rows, self.lines, self.keys = header, rows, lines, keys

    def rewrite(self, at: int, change: Callable[[str], str]) -> None:
        """Pass each cell of a column through `change`. The sheet's own rows stay as they are."""
        changed = {cell: new for cell in set(self.column(at)) if (new := change(cell)) != cell}
        if changed:
            self.rows = [[*row[:at], changed.get(row[at], row[at]), *row[at + 1 :]] for row in self.rows]

    def clear(self, at: int) -> None:
        """Empty a column, but for the word Total."""
        self.header[at] = self.keys[at] = ""
        self.rewrite(at, lambda cell: cell if is_total(cell) else "")

    def find(self, *patterns: str) -> int | None:
        """The first column whose key matches, trying the patterns in order."""
        return find(self.keys, *patterns)

    def named(self, name: str, option: str) -> int:
        """The column that an option names."""
        return filters.named(self.header, name, option)

    def column(self, at: int) -> list[str]:
        return [row[at] for row in self.rows]

    def keep(self, wanted: Sequence[bool]) -> None:
        self.rows = [row for row, stays in zip(self.rows, wanted, strict=True) if stays]
        self.lines = [line for line, stays in zip(self.lines, wanted, strict=True) if stays]
        if not self.rows:
            raise InputError("no row holds data. Export or download the file again.")

    def error(self, row: int, at: int, expected: str) -> InputError:
        line, column = self.lines[row], self.header[at]
        if self.column_lines:
            line, column = self.column_lines[at], self.rows[row][0]
        cell = self.rows[row][at]
        found = f"line {line}, column {shown(column)}: found {shown(cell)}, expected {expected}."
        return InputError(f"{found} {_ONLY_PLAIN}" if censoring(cell)[0] else found)

    def parsed(self, at: int, parse: Callable[[str], T | None], expected: str) -> list[T]:
        """Every cell of a column through `parse`; the first that gives None is an error."""
        cells = self.column(at)
        known = {}
        for cell in dict.fromkeys(cells):
            if (value := parse(cell)) is None:
                raise self.error(cells.index(cell), at, expected)
            known[cell] = value
        return [known[cell] for cell in cells]

    def day_first(self, cells: Sequence[str]) -> bool:
        return dates.day_comes_first(dict.fromkeys(cells), self.options.day_first, self.notes)

    def moments(self, at: int) -> np.ndarray:
        """A column of dates, to the minute."""
        day_first = self.day_first(self.column(at))

        def minutes(cell: str) -> int | None:
            found = dates.moment(cell, day_first)
            return None if found is None else int(np.datetime64(found, "m").astype(np.int64))

        return np.array(self.parsed(at, minutes, "a date such as 2024-01-31 or 31/01/2024"), "datetime64[m]")

    def is_numeric(self, at: int) -> bool:
        """Whether most of the column's distinct values are numbers."""
        cells = [cell for cell in dict.fromkeys(self.column(at)) if not is_blank(cell)][:500]
        numeric = {cell for cell in cells if is_number(censoring(cell)[1])}
        filled = [cell in numeric for cell in self.column(at)[:500] if not is_blank(cell)]
        return 2 * len(numeric) > len(cells) or 2 * sum(filled) > len(filled)

    def note_unused(self, used: set[int | None]) -> None:
        unused = [
            shown(name)
            for at, name in enumerate(self.header)
            if name and at not in used | self.filtered and self.is_numeric(at)
        ]
        if unused:
            self.notes.append(Message("read-unread-columns", names=list(unused)))

    def numbers(
        self, at: int, *, counts: bool = False, decimal: str | None = None, fills: bool = True
    ) -> np.ndarray:
        """A column of numbers, with NaN for blanks and, unless `fills` is false, for fill values."""
        mark = decimal or self.decimal_mark([at], counts)
        expected = f"a {'count' if counts else 'number'} or an empty cell. Correct the cell or empty it"
        values = np.array(
            self.parsed(at, lambda cell: np.nan if is_blank(cell) else number(cell, mark), expected), float
        )
        if fills:
            values = without_fills(values, self.header[at], self.notes)
        if counts and (values < 0).any():
            raise self.error(int((values < 0).argmax()), at, expected)
        return values

    def censored(self, at: int) -> tuple[np.ndarray, np.ndarray]:
        """Take the signs off cells such as <5 and ≥9. Give each row's -1, 1 or 0, and whether it is a ≤ or ≥."""
        cells = self.column(at)
        signs = np.array([censoring(cell)[0] for cell in cells], np.int8)
        if not signs.any():
            return signs, np.zeros(len(cells), bool)
        self.rewrite(at, lambda cell: censoring(cell)[1])
        return signs, np.array([includes_limit(cell) for cell in cells])

    def percentages(self, at: int) -> np.ndarray:
        """A column of numbers per hundred. A spreadsheet stores what it shows as 3.9% as 0.039."""
        values, name = self.numbers(at), shown(self.header[at])
        cells = self.percent_cells()
        stored = np.array([(line, at) in cells for line in self.lines]) & ~np.isnan(values)
        if stored.any():
            self.notes.append(Message("read-percent-cells", name=name))
        bare = ~stored & np.array([not cell.endswith("%") for cell in self.column(at)])
        if (some := values[bare & (values > 0)]).size and some.min() < 0.1 and some.max() < 1:
            self.notes.append(
                Message("read-bare-percent", name=name, value=some.min(), times=100 * some.min())
            )
        return np.where(stored, np.round(100 * values, 12), values)

    @cached_property
    def _proven_marks(self) -> set[str]:
        return set(evidence({cell for row in self.rows[:2000] for cell in row})[0])

    def decimal_mark(self, columns: Sequence[int], counts: bool) -> str:
        """The columns' decimal mark. It is in doubt only where every mark has three digits after it."""
        if self.options.decimal and self.sheet.separator:
            return self.options.decimal
        cells = list(dict.fromkeys(row[at] for row in self.rows for at in columns))
        cells = [cell for cell in cells if not re.fullmatch(r"-9{3,}", cell)]  # a fill value tells nothing
        proof, doubtful = evidence(cells)
        if len(proof) == 2:
            raise InputError(
                f"column {shown(self.header[columns[0]])} has both {shown(proof['.'])} and "
                f"{shown(proof[','])}. Expected one decimal mark throughout; correct the odd cells."
            )
        if proof or not doubtful:
            return next(iter(proof), ".")
        integers = sum(cell.isdigit() for cell in cells)
        return self.options.decimal or self._likelier_mark(
            doubtful, integers, counts, self.header[columns[0]]
        )

    def _likelier_mark(self, doubtful: list[str], integers: int, counts: bool, name: str) -> str:
        mark = "." if "." in doubtful[0] else ","
        usual = "," if self.sheet.separator == ";" else "."
        if counts and (integers or mark != usual or self._proven_marks == {OTHER[mark]}):
            self.notes.append(Message("read-thousands", example=shown(doubtful[0])))
            return OTHER[mark]
        if len(self._proven_marks) == 1:
            return next(iter(self._proven_marks))
        if not counts and mark == usual and integers <= len(doubtful):
            self.notes.append(Message("read-decimals", example=shown(doubtful[0])))
            return mark
        raise InputError(
            f"{shown(doubtful[0])} in column {shown(name)} could be a decimal or "
            'thousands, and no other cell tells. Set decimal (--decimal) to "." or ",".'
        )

    def year(self, of: str) -> int:
        """The year of a table that gives only weeks or months."""
        if self.options.year:
            return self.options.year
        titles = " ".join(re.sub(r"\d+[-/.]\d+[-/.]\d+", "", title) for title in self.titles)
        # The date in a name such as export_2025_06_29 is that of the download, not of the data.
        name = re.sub(r"\d{4}[-_.]\d\d[-_.]\d\d|\d\d[-_.]\d\d[-_.]\d{4}", "", self.sheet.file)
        for where, text in (("sheet's name", self.sheet.tab), ("title", titles), ("file's name", name)):
            if year := year_in(text):
                self.notes.append(Message("read-year-from", year=year, where=where))
                return year
        raise InputError(
            f"the table has {of}s but no year, and neither its title nor its name gives one. "
            "Set year (--year), or name the columns of time with time_column (--time-column; time=NAME for "
            f"plain numeric time). {filters.seen(self.header)}"
        )


def find(keys: Sequence[str], *patterns: str) -> int | None:
    for text in patterns:
        matches = _compiled(text).fullmatch
        for at, name in enumerate(keys):
            if matches(name):
                return at
    return None
