"""Comparing, showing and writing the words in users' files."""

import math
import re
import unicodedata
from functools import lru_cache

from calib.messages import Message

# Control and direction characters could move a terminal's cursor or reorder what it shows.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_GUARDED = ("=", "+", "-", "@", "'", "\t", "\r", "\n", " ")


def printable(text: str) -> str:
    return _UNSAFE.sub(" ", text) if _UNSAFE.search(text) else text  # a Message stays one


def shown(text: object) -> str:
    """A cell or an option, quoted and cut short, for a message."""
    text = printable(str(text))
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def guarded(text: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.startswith(_GUARDED) else text


def unguarded(cell: str) -> str:
    return cell[1:] if guarded(cell[1:]) == cell else cell


def number_text(value: float) -> str:
    """The shortest text that reads back as the same float; empty for a missing one."""
    return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")


def folded(text: str) -> str:
    """In lower case, and without accents."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()


@lru_cache(maxsize=1 << 15)
def words(text: str) -> str:
    """Lower-case words without accents or punctuation: "Alta Floresta D'Oeste" is "alta floresta d oeste"."""
    return re.sub(r"[\W_]+", " ", folded(text)).strip()


def key(text: str) -> str:
    """What is left of a name when case, accents, spaces and punctuation do not count."""
    return words(text).replace(" ", "")


def counted(number: float, noun: str) -> str:
    return Message("read-counted", count=number, noun=noun if number == 1 else f"{noun}s")


def is_total(label: str) -> bool:
    return bool(re.match(r"(sub ?|grand )?tota(l|ls|is)\b|(soma|sum)$", words(label)))


def year_in(text: str) -> int | None:
    """The one year that a title or a file's name mentions, as in "casos_2024" or "dengue24"."""
    years = {int(year) for year in re.findall(r"(?<!\d)(?:19[89]|20[0-9])\d(?!\d)", text)}
    short = re.findall(r"(?:dengue|dengbr|zika|zikabr|chik|chikbr|chikungunya)([0-3]\d)(?!\d)", text.lower())
    years = years or {2000 + int(year) for year in short}
    return years.pop() if len(years) == 1 else None
