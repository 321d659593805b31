"""Telling a file's format from its content, and handing it to its reader."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from calib.data import sheets
from calib.data.options import Options
from calib.data.readers import plain, tidy
from calib.data.reading import Reading
from calib.data.sources import sources
from calib.data.table import Table
from calib.data.text import key
from calib.errors import InputError, located


def _read(sheet: sheets.Sheet, options: Options) -> Reading | None:
    for reader in (tidy, plain):
        for at, row in enumerate(sheet.rows[:60]):
            if reader.recognises([key(cell) for cell in row]):
                return reader.read(Table(sheet, at, options))
    return None


def readings(items: list[Any], options: Options) -> Iterator[Reading]:
    for item in items:
        is_path = isinstance(item, str | os.PathLike)
        with located(str(item) if is_path else "the frame"):
            if is_path:
                text = sheets.decode(sources(Path(item))[0].read())
                tried = (sheets.from_text(Path(item).name, text, mark) for mark in sheets.SEPARATORS)
            found = next(
                filter(None, (_read(s, options) for s in (tried if is_path else [sheets.from_frame(item)]))),
                None,
            )
            if found is None:
                raise InputError("no header was found. Expected a date, year or time column and numbers.")
        yield found
