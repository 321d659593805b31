"""What posterior draws imply for the data: bands and pointwise likelihoods."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib.inference import Problem
from calib.inference.quality import Fitted, fitted_series
from calib.solve import Scheme

INTERVAL = (0.05, 0.5, 0.95)


def curves_and_noise(
    problem: Problem, values: np.ndarray, scheme: Scheme, rng: np.random.Generator, repeats: int = 1
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each series, its curve and its noise's argument for each draw, that many times over.

    The least-squares sd is integrated out while sampling, under a prior flat in its log; here it is drawn back.
    """
    count = len(values) * repeats
    curves, arguments = (
        [np.tile(part, (repeats, 1)) if len(part) == len(values) else part for part in parts]
        for parts in problem.expected(values, scheme)
    )
    pooled = [
        (o.series.values - c)[:, o.seen]
        for o, c in zip(problem.observed, curves, strict=True)
        if o.least_squares
    ]
    gaps = np.hstack([np.zeros((count, 0)), *pooled])
    sd = np.sqrt((gaps**2).sum(axis=1) / rng.chisquare(max(gaps.shape[1], 1), count))[:, None]
    return [
        (c, sd if o.least_squares else a) for o, c, a in zip(problem.observed, curves, arguments, strict=True)
    ]


def quantiles(draws: np.ndarray, shares: Sequence[float], method: Any = "linear") -> np.ndarray:
    """Over the first axis. NumPy sorts with vector instructions, so sorting first makes this three times as fast."""
    return np.asarray(
        np.quantile(np.sort(draws, axis=0), shares, axis=0, overwrite_input=True, method=method)
    )


@np.errstate(all="ignore")
def banded_fits(
    problem: Problem, values: np.ndarray, scheme: Scheme, prior_only: bool, repeats: int = 1
) -> list[Fitted]:
    """The median curves with their bands. Draws whose solve fails, as a prior's may, are left out."""
    rng = np.random.default_rng(0)
    pairs = curves_and_noise(problem, values, scheme, rng, repeats)
    medians, bands = [], []
    for observed, (curves, argument) in zip(problem.observed, pairs, strict=True):
        argument = np.broadcast_to(argument, curves.shape)
        good = np.isfinite(curves[:, observed.seen]).all(axis=1)
        curves, argument = (curves[good], argument[good]) if good.any() else (curves, argument)
        low, middle, high = quantiles(curves, INTERVAL)
        # A prior says nothing of the least-squares sd, so its band is the curve's alone.
        noisy = (
            curves if prior_only and observed.least_squares else observed.noise.draw(curves, argument, rng)
        )
        medians.append(middle)
        bands.append((np.array([low, high]), quantiles(noisy, INTERVAL[::2], "inverted_cdf")))
    fits = fitted_series(problem, medians, np.median(values, axis=0), scheme)
    return [replace(fit, credible=c, predictive=p) for fit, (c, p) in zip(fits, bands, strict=True)]


@np.errstate(all="ignore")
def pointwise(problem: Problem, values: np.ndarray, scheme: Scheme) -> list[np.ndarray]:
    """For each series, the log-likelihood as (draw, observation)."""
    rng, pieces = np.random.default_rng(0), []
    for piece in np.array_split(values, 1 + len(values) // 2000):
        pairs = zip(problem.observed, curves_and_noise(problem, piece, scheme, rng), strict=True)
        pieces.append([o.log_density(c, a)[:, o.seen].astype("f4") for o, (c, a) in pairs])
    return [np.concatenate(series) for series in zip(*pieces, strict=True)]
