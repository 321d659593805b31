"""A problem as the samplers see it."""

from __future__ import annotations

import copy

import numpy as np

from calib.problem import accuracy
from calib.problem.objective import Linear, Objective

_ROUGH = 30  # how much less accurate than the cost its gradient may be


class Posterior(Objective):
    """On an Unbounded space, the cost is minus the log of the density to sample."""

    _rough: Posterior | None = None

    def accurate_at(self, x: np.ndarray, tolerance: float) -> Posterior:
        version, rough, values = copy.copy(self), copy.copy(self), self.space.values(x)
        version.scheme = accuracy.choose(self.problem, values, tolerance, share=0.9)
        rough.scheme = accuracy.choose(self.problem, values, min(tolerance * _ROUGH, 1e-2), share=0.9)
        version._rough, rough._rough = rough, None
        return version

    @np.errstate(all="ignore")
    def gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What `linearise` gives, without forming the Jacobian: this is a sampler's inner loop."""
        count, size = x.shape
        self.effort.evaluations += count * (size + 1)
        offset = 1e-7 * self.span(x)
        points = np.stack([x, x + offset])
        values = self.space.values(points)
        here, moved = -self.space.log_prior(points, values)
        means, arguments = (self._rough or self)._moved_one_by_one(values)
        tables = [
            flat.reshape(count, size + 1, flat.shape[1]) if len(flat) > 1 else flat[None]
            for flat in means + arguments
        ]
        centres = [table[:, 0] for table in tables]
        halves = centres[: len(means)], centres[len(means) :]
        change = moved - here
        for table, (residual, weight) in zip(tables, self.likelihood.weighted(*halves), strict=True):
            if table.shape[1] > 1 and residual.size:
                change += ((table[:, 1:] - table[:, :1]) @ (residual * weight)[..., None])[..., 0]
        return self.likelihood.cost(*halves) + here.sum(axis=1), change / offset


class PriorOnly(Posterior):
    """The same without the data, and so without a solve."""

    def accurate_at(self, x: np.ndarray, tolerance: float) -> Posterior:
        return self

    @np.errstate(all="ignore")
    def gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost, pulls, stiffness = self._priors(x)
        return cost, pulls * stiffness

    def _cost(self, x: np.ndarray) -> np.ndarray:
        cost = -self.space.log_prior(x, self.space.values(x)).sum(axis=1)
        return np.where(np.isfinite(cost), cost, np.inf)

    def _linearise(self, x: np.ndarray, precise: bool, expected: bool) -> Linear:
        cost, pulls, stiffness = self._priors(x)
        return cost, pulls, np.eye(x.shape[1]) * stiffness[:, None]
