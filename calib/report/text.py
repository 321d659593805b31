"""Numbers and users' text, as they are shown."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from calib.data.text import guarded, number_text

NONE = "–"


def figure(value: float | None, digits: int = 4) -> str:
    """A number to read: thousands are grouped, and only the extremes get an exponent."""
    if value is None or not math.isfinite(value):
        return NONE
    if 10 ** (digits - 1) <= abs(value) < 1e10:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}".replace("e-0", "e-").replace("e+", "e")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Numbers keep every digit, a missing one is empty, and a spreadsheet will not run any text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (header, *rows))
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return guarded(value)
    if isinstance(value, float):
        return number_text(value) if math.isfinite(value) else ""
    return value
