"""Whole paths of the coming periods, from parameter uncertainty, future drift and the noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.data import Series
from calib.errors import InputError
from calib.experiment import accuracy
from calib.inference import Problem
from calib.inference.approximation import draws_around
from calib.inference.optimum import optimum_at
from calib.inference.quality import fitted_series
from calib.inference.unknown import completed
from calib.messages import Message, as_message
from calib.observation.observation import Observation, labelled
from calib.tasks.forecast.scores import quantiles_of

PATHS = 4000  # so that a hundred lie beyond each outer quantile
# Draws around a point fit cost more, the more unknowns it has. Those of a large one are used several times,
# each time with new drift and noise.
_LEAST_DRAWS, _DRAWN_VALUES = 100, 10_000
_CURVE_DRAWS = 400  # of a posterior, for the fitted curve
_HELD_NUMBERS = 4_000_000  # in the curves held at once: 32 MB
_TOLERANCE = 1e-5  # the solver's error, as a share of the peak
_LEAST_SOLVED = 0.95  # with more paths lost, the outer quantiles would mean little


@dataclass(frozen=True)
class SeriesForecast:
    """One series: what was fitted, its curve there, and the periods after as (path, period)."""

    experiment: str
    past: Series
    curve: np.ndarray
    coming: Series
    paths: np.ndarray
    summed: bool
    counts: bool

    @property
    def name(self) -> str:
        return labelled(self.past.name, self.experiment)

    @cached_property
    def quantiles(self) -> np.ndarray:
        """As (period, level)."""
        return quantiles_of(self.paths)


@np.errstate(all="ignore")
def predictions(
    found: np.ndarray, past: Problem, whole: Problem, seed: int, count: int = PATHS
) -> tuple[list[SeriesForecast], list[Message]]:
    """`found` is the optimum of `past`, or its posterior's draws as rows; and `whole` is `past` carried on.

    The warnings are those of the normal approximation.
    """
    rng, warnings, sampled = np.random.default_rng(seed), [], found.ndim == 2
    if sampled:
        values, point = found, np.median(found, axis=0)
    else:
        point, usual = found, min(PATHS, max(_LEAST_DRAWS, _DRAWN_VALUES // max(1, len(found))))
        drawn = draws_around(optimum_at(past, point), usual * count // PATHS, rng)
        values, warnings = drawn.values, [as_message(text) for text in drawn.warnings]
    draws = completed(whole.unknowns, past.environment(values[np.arange(count) % len(values)]), count, rng)
    scheme = accuracy.choose(whole.runs, draws[:32], _TOLERANCE, share=0.9)
    if sampled:
        centres = [np.nanmedian(curves, axis=0) for curves in past.predict(values[:_CURVE_DRAWS], scheme)]
    else:
        centres = [curves[0] for curves in past.predict(point[None], scheme)]
    fits = fitted_series(past, centres, point, scheme)

    paths: list[list[np.ndarray]] = [[] for _ in fits]
    periods = sum(len(observed.series) for observed in whole.observed)
    for piece in np.array_split(draws, 1 + count * periods // _HELD_NUMBERS):
        for own, fitted, means, argument in zip(paths, fits, *whole.expected(piece, scheme), strict=True):
            observed, known = fitted.observed, len(fitted.curve)
            argument = np.broadcast_to(
                fitted.argument[0] if observed.least_squares else argument, means.shape
            )
            own.append(observed.noise.draw(means[:, known:], argument[:, known:], rng))
    series = [
        _forecast_of(longer, fitted.curve, np.vstack(own))
        for longer, fitted, own in zip(whole.observed, fits, paths, strict=True)
        if len(longer.series) > len(fitted.curve)
    ]
    return series, warnings


def _forecast_of(observed: Observation, curve: np.ndarray, paths: np.ndarray) -> SeriesForecast:
    series, solved = observed.series, np.isfinite(paths).all(axis=1)
    if solved.mean() < _LEAST_SOLVED:
        raise InputError(
            f"the model cannot be solved up to {series.labels[-1]}. Shorten the horizon, or check "
            "that its equations hold beyond the data."
        )
    paths = paths[solved]
    if np.nanmin(series.values) >= 0:
        paths = np.maximum(paths, 0)  # normal noise knows no floor, but this series seems to have one
    past, coming = series.part(slice(len(curve))), series.part(slice(len(curve), None))
    return SeriesForecast(
        observed.experiment, past, curve, coming, paths, observed.summed, observed.noise.counts
    )
