"""What a series' name says about it: its usual name, and whether its values add up."""

import re

from calib.data.text import key, words

_USUAL = {
    "cases": ("cases", "casos"),
    "population": ("population", "populacao", "pop", "habitantes"),
    "temperature": ("temperature", "temperatura", "temperaturec", "temperaturac"),
    "rain": ("rain", "chuva", "precipitacao", "rainmm", "chuvamm", "precipitacaomm"),
}
_RATE = re.compile(r"\b(per|por|rate|taxa|inc|incid\w*|mean|media|avg|share|pct|percent\w*|100k|log)\b")
_COUNT = re.compile(
    r"\b(cases|casos|count|counts|notifi\w+|confirm\w+|prova\w+|probable|descart\w+|discarded|deaths|obitos|"
    r"autoc\w+|imported|importados|frequencia)\b"
)
_RUNNING = re.compile(r"\b(cum|cumul\w+|acum|acumul\w+|accumul\w+|active|ativos)\b")
_RAIN = re.compile(r"(rain|rainfall|chuva|precip\w*)( (tot|total|mm))*")
_LEVEL = re.compile(r"\b(temp\w*|t|tmin|tmax|tmed|tmean|umid\w*|humid\w*|press\w+|population|iip|ib)\b")


def usual_name(name: str) -> str:
    """`cases` for "Casos" or "CASES", and so on; any other name is kept."""
    return next((usual for usual, keys in _USUAL.items() if key(name) in keys), name)


def is_count(name: str) -> bool:
    """Cases or people: whole numbers that add up across places."""
    text = words(name)
    return usual_name(name) == "population" or (bool(_COUNT.search(text)) and not _RATE.search(text))


def over_time(name: str) -> str | None:
    """Whether short periods make a longer one by their "sum" or their "mean", where the name tells."""
    text = words(usual_name(name))
    if _LEVEL.search(text):
        return "mean"
    return "sum" if (is_count(name) and not _RUNNING.search(text)) or _RAIN.fullmatch(text) else None
