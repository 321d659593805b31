"""Pools the model with two baselines, by weights that are given, or were learned at earlier origins.

At each period, the pool's quantiles are a weighted mean of the parts', on log(1 + value).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from calib.data import Series
from calib.inference.baselines import logged, unlogged
from calib.tasks.forecast.backtest import Backtest, PastForecast
from calib.tasks.forecast.bands import SeriesForecast
from calib.tasks.forecast.baselines import climatology, regression
from calib.tasks.forecast.scores import interval_score

PARTS = ("unpooled", "climatology", "regression")
YEARS = 4  # how many earlier origins teach the weights; each costs a fit
LEAST_YEARS = 3  # of data before such an origin, or climatology would have next to nothing to go on
# A Dirichlet prior. A few seasons say little, so the weights start from its mean of 70%, 5% and 25%.
_PRIOR = np.array([3.5, 0.25, 1.25])
_CANDIDATES = 400  # sets of weights, drawn from that prior
_EVIDENCE = 10.0  # how many independent outcomes one origin is worth, since its errors last for months
_SMOOTHING = 0.7  # in the log of the horizon: those within a factor of about two share their evidence


@dataclass(frozen=True)
class Pool:
    """`weights` are (period ahead, part). `record` is how the parts did at the earlier origins, if any."""

    weights: np.ndarray
    record: Backtest | None

    @classmethod
    def given(cls, weights: Mapping[str, float], steps: int) -> "Pool":
        """With these weights for the baselines at every horizon."""
        others = [weights.get(part, 0.0) for part in PARTS[1:]]
        return cls(np.tile([1 - sum(others), *others], (steps, 1)), None)

    @classmethod
    def learned(cls, earlier: Sequence[PastForecast], steps: int, scale: str) -> "Pool":
        """The weights' posterior mean, where a set is likelier the lower it would have scored.

        They are learned on the log scale whatever the `scale` of the record, or the largest season would decide.
        """
        usable = [past for past in earlier if _complete(past).any()]
        prior = _PRIOR / _PRIOR.sum()
        if not usable:
            return cls(np.tile(prior, (steps, 1)), None)
        candidates = np.random.default_rng(0).dirichlet(_PRIOR, _CANDIDATES)
        losses, counts = np.zeros((_CANDIDATES, steps)), np.zeros(steps)
        for past in usable:
            known = np.flatnonzero(_complete(past)[:steps])
            parts = logged(np.array([past.quantiles[part][known] for part in PARTS]))
            pooled = np.tensordot(candidates, parts, axes=1)
            losses[:, known] += interval_score(logged(past.outcome.values[known]), pooled, "raw")
            counts[known] += 1
        ahead = np.log(np.arange(1, steps + 1))
        near = np.exp(-(((ahead[:, None] - ahead) / _SMOOTHING) ** 2) / 2)
        origins = counts @ near / near.sum(axis=0)
        # The quantile loss is minus the log of an asymmetric Laplace density. This has its scale integrated out.
        chances = softmax(-_EVIDENCE * origins * np.log(losses @ near + 1e-12), axis=0)
        return cls(chances.T @ candidates, Backtest(usable, scale))

    def applied(self, model: SeriesForecast, past: Series) -> SeriesForecast:
        """Each path keeps its rank among the model's in every period, and so its shape through time."""
        count, steps = model.paths.shape
        levels = (np.arange(count) + 0.5) / count
        # Ties among small counts must not go the same way in every period, or whole paths would be high or low.
        order = np.lexsort((np.random.default_rng(0).random((steps, count)), model.paths.T))
        own = np.take_along_axis(model.paths.T, order, axis=1)
        others = [
            part(past, model.coming, levels) if weights.any() else np.full(own.shape, np.nan)
            for part, weights in zip((climatology, regression), self.weights.T[1:], strict=True)
        ]
        parts = logged(np.array([own, *others]))
        weights = np.where(np.isnan(parts), 0, self.weights.T[:, :steps, None])
        pooled = unlogged(np.nansum(weights * parts, axis=0) / weights.sum(axis=0))
        paths = np.empty((steps, count))
        np.put_along_axis(paths, order, np.round(pooled) if model.counts else pooled, axis=1)
        return replace(model, paths=paths.T)


def _complete(past: PastForecast) -> np.ndarray:
    """The periods that have an outcome, and a forecast from every part."""
    made = [np.isfinite(past.quantiles[part]).all(axis=1) for part in PARTS]
    return np.all([~np.isnan(past.outcome.values), *made], axis=0)
