"""The ticks of an axis of dates."""

import re
from datetime import date
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.dates import DAILY, HOURLY, MONTHLY, AutoDateLocator, ConciseDateFormatter

from calib.language import language, month_name


def date_ticks(axis: Axis, times: np.ndarray, most: int) -> None:
    locator = AutoDateLocator(minticks=2 + most // 5, maxticks=most)
    for frequency, whole in ((MONTHLY, 12), (DAILY, 31), (HOURLY, 24)):  # or so few may find no interval
        locator.intervald[frequency] = [*locator.intervald[frequency], whole]
    axis.set_major_locator(locator)
    axis.set_major_formatter(_Dates(locator, show_offset=bool(np.ptp(times) < np.timedelta64(300, "D"))))


class _Dates(ConciseDateFormatter):
    """With the months' names in the language that the figure was made in, whatever the system's locale."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        months = () if language() == "en" else range(1, 13)
        self._names = {date(2000, month, 1).strftime("%b"): month_name(month) for month in months}

    def format_ticks(self, values: Any) -> list[str]:
        return [self._renamed(label) for label in super().format_ticks(values)]

    def get_offset(self) -> str:
        return self._renamed(super().get_offset())

    def _renamed(self, label: str) -> str:
        return re.sub(r"[^\W\d]+", lambda word: self._names.get(word[0], word[0]), label)
