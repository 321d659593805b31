"""The forecasts that a model must beat. Each gives quantiles as (period ahead, level), NaN where it has none."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from calib.data import Series, calendar
from calib.inference.baselines import A_YEAR, logged, seasonal_regression, unlogged
from calib.tasks.forecast.scores import LEVELS


def baselines(past: Series, coming: Series) -> dict[str, np.ndarray]:
    """All but the last value need days, weeks or months."""
    made = {"last": repeated(past.values, len(coming))}
    if past.period in A_YEAR:
        made["seasonal"] = repeated(past.values, len(coming), A_YEAR[past.period])
        made["climatology"] = climatology(past, coming)
        made["regression"] = regression(past, coming)
    return made


def repeated(past: np.ndarray, horizon: int, season: int = 1) -> np.ndarray:
    """The newest value a whole number of seasons before each period. A season of 1 is the last value.

    The spread is that of the same rule's errors in `past`, on log(1 + y), made symmetric.
    """
    logs, quantiles = logged(past), np.full((horizon, len(LEVELS)), np.nan)

    @cache
    def spread(lag: int) -> np.ndarray | float:
        errors = logs[lag:] - logs[:-lag]
        errors = errors[~np.isnan(errors)]
        return np.quantile(np.r_[errors, -errors], LEVELS) if len(errors) else np.nan

    for ahead in range(1, horizon + 1):
        same_time = np.arange(len(logs) - 1 + ahead, -1, -season)
        same_time = same_time[same_time < len(logs)]
        for source in same_time[~np.isnan(logs[same_time])][:1]:
            quantiles[ahead - 1] = logs[source] + spread(len(logs) - 1 + ahead - source)
    return unlogged(quantiles)


def climatology(past: Series, coming: Series, levels: np.ndarray = LEVELS) -> np.ndarray:
    """The quantiles of the same day, week or month in two earlier years or more."""
    quantiles, earlier = np.full((len(coming), len(levels)), np.nan), _time_of_year(past)
    for n, time in enumerate(_time_of_year(coming)):
        alike = past.values[(earlier == time) & ~np.isnan(past.values)]
        if len(alike) >= 2:
            quantiles[n] = np.quantile(alike, levels)
    return quantiles


def regression(past: Series, coming: Series, levels: np.ndarray = LEVELS) -> np.ndarray:
    """The seasonal regression, with normal errors on log(1 + y)."""
    if (fitted := seasonal_regression(past)) is None:
        return np.full((len(coming), len(levels)), np.nan)
    mean, sd = fitted.ahead(coming)
    return unlogged(mean[:, None] + sd[:, None] * ndtri(levels))


def _time_of_year(series: Series) -> np.ndarray:
    """A week 53 counts as week 52, and a day 366 as day 365."""
    if series.period == "month":
        return series.start.astype("datetime64[M]").astype(int) % 12
    if series.period == "week":
        return np.minimum(calendar.week_number(series.start)[1], A_YEAR["week"])
    return np.minimum(
        (series.start - calendar.first_day(series.start, "year")).astype(int) + 1, A_YEAR["day"]
    )
