"""Levenberg-Marquardt from one start, by lmfit (MINPACK; Moré 1978), with the Jacobian from the lanes."""

from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
from pydantic import Field

from calib.methods.target import SAME_COST, Candidates, Progress, Target
from calib.schema import Table

_SOLVER_ERROR = 1e-8  # as a share of the peak: it must not swamp the differences that the Jacobian is made of
# Relative; tight, since the sum of squares holds a large constant.
_COST_TOLERANCE, _STEP_TOLERANCE = 1e-11, 1e-10
_FIRST_STEP = 1.0  # in spans; MINPACK's own 100 leaps across the bounds
_TRIALS_EACH = 40  # for each parameter; after that, the polish gets there faster
_FAILED = 1e100  # a residual that makes MINPACK step back, and whose square is still finite
_LOWEST_COST = 100  # for each row, how far the cost may fall below its start's
_FIRST_CALLS = 2  # SciPy evaluates the start this often before MINPACK begins


class _OutOfTrials(Exception):
    """Ends the descent. At its own limit lmfit evaluates a point from memory that MINPACK has freed."""


class LmOptions(Table):
    iterations: int = Field(default=1000, ge=1)


def levenberg_marquardt(
    target: Target, options: LmOptions, rng: np.random.Generator, progress: Progress
) -> Candidates:
    import lmfit

    progress("Levenberg-Marquardt", 0.0)
    start = _inside(target, target.start)
    (cost,), (first,) = target.residuals(start[None])
    if not np.isfinite(cost):
        return Candidates.ranked(start[None], np.array([np.inf]))
    target = target.accurate_at(start[None], _SOLVER_ERROR)
    # lmfit's bounds transform adds 1 to a distance, so it is given coordinates of about that size.
    span = np.minimum(target.span(start), np.minimum(start - target.lower, target.upper - start))
    parameters = lmfit.Parameters()
    for n, (value, low, high) in enumerate(
        zip(start / span, target.lower / span, target.upper / span, strict=True)
    ):
        parameters.add(f"x{n}", value, min=low, max=high)
    # Where columns are nearly dependent, SciPy's MINPACK (seen in 1.17) lets stray memory change its step.
    # A last column of zeros stops that, so that a run can be repeated.
    parameters.add("spare", 0.0)
    floor = min(cost, 0) - first @ first - _LOWEST_COST * len(first)

    best, calls = [(cost, start[None])], count(1)
    most_calls = _FIRST_CALLS + min(options.iterations, _TRIALS_EACH * (len(start) + 1))

    def point(given: Any) -> np.ndarray:
        x = np.array(list(given.valuesdict().values()))[:-1]
        return np.clip(x * span, target.lower, target.upper)[None]

    def residuals(given: Any) -> np.ndarray:
        """One more row makes the sum of squares follow the cost, whatever the likelihood."""
        if next(calls) > most_calls:
            raise _OutOfTrials
        (cost,), (rows,) = target.residuals(point(given))
        if not np.isfinite(cost + rows @ rows):
            return np.full(len(rows) + len(start) + 1, _FAILED)
        best[0] = min(best[0], (cost, point(given)), key=lambda found: found[0])
        squares = 2 * max(cost - floor, 1)
        rows = rows * min(1, np.sqrt(squares / (rows @ rows + 1e-300)))
        return np.r_[rows, np.sqrt(max(squares - rows @ rows, 0)), np.zeros(len(start))]

    def jacobian(given: Any) -> np.ndarray:
        slopes = np.nan_to_num(
            target.linearise(point(given), precise=True)[2].dense()[0].T * span, posinf=0, neginf=0
        )
        return np.pad(slopes, [(0, len(start) + 1), (0, 1)])

    with np.errstate(all="ignore"), suppress(_OutOfTrials):
        lmfit.minimize(
            residuals,
            parameters,
            "leastsq",
            Dfun=jacobian,
            ftol=_COST_TOLERANCE,
            xtol=_STEP_TOLERANCE,
            factor=_FIRST_STEP,
            max_nfev=2 * most_calls,
        )
    return Candidates.ranked(best[0][1], np.array([best[0][0]]))


def _inside(target: Target, x: np.ndarray) -> np.ndarray:
    """A start on a bound moves in by whichever distance costs least: lmfit cannot leave a bound."""
    inward = (x <= target.lower).astype(float) - (x >= target.upper)
    if not inward.any():
        return x
    # Some may have no effect until others have moved, so their spans say nothing: all use the least.
    reach = np.minimum(target.span(x), (target.upper - target.lower) / 2)[inward != 0].min()
    tries = x + np.outer(10.0 ** -np.arange(0, 12, 0.5), inward * reach)
    costs = target.cost(tries)
    return tries[np.argmax(costs <= costs.min() + SAME_COST)]
