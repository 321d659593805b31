"""A problem as the samplers see it."""

from __future__ import annotations

import copy

import numpy as np

from calib.problem import accuracy
from calib.problem.likelihood import or_infinite
from calib.problem.objective import Linear, Objective

_ADJOINT_PAYS = 8  # with fewer unknowns, differences are as fast and need no compiling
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
        self.effort.evaluations += count * (size + 1)  # by either way, so that a budget means one thing
        offset = 1e-7 * self.span(x)
        points = np.array([x, x + offset])
        values = self.space.values(points)
        here, moved = -self.space.log_prior(points, values)
        rough = self._rough or self
        if size < _ADJOINT_PAYS or not self.problem.curves.solver.can_pull_back(rough.scheme):
            cost, change = rough._by_differences(values)
        else:
            cost, change = rough._by_adjoint(values)
            # A slope can be infinite where differences are not, as that of x^0.5 at 0.
            if (lost := np.isfinite(cost) > np.isfinite(change.sum(axis=1))).any():
                change[lost] = rough._by_differences(values[:, lost])[1]
        return cost + here.sum(axis=1), (change + moved - here) / offset

    def _by_adjoint(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The data's cost at values[0], and its change as each unknown in turn is taken from values[1]."""
        cost, residuals, weights = self.likelihood.weighted(*self._curves(values[0]))
        slopes = [residual * weight for residual, weight in zip(residuals, weights, strict=True)]
        by_mean = [np.zeros((len(cost), len(one.ends))) for one in self.problem.observed]
        for whole, seen, slope in zip(by_mean, self._seen, slopes, strict=False):
            whole[:, seen] = slope
        gradient = self.problem.pull_back(
            values[0], self.scheme, by_mean, slopes[len(by_mean) :], self.effort.workers
        )
        return cost, gradient * (values[1] - values[0])

    def _by_differences(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, with a lane for each unknown."""
        _, count, size = values.shape
        means, arguments = self._moved_one_by_one(values)
        tables = [
            flat.reshape(count, size + 1, flat.shape[1]) if len(flat) > 1 else flat[None]
            for flat in means + arguments
        ]
        centres = [table[:, 0] for table in tables]
        cost, residuals, weights = self.likelihood.weighted(centres[: len(means)], centres[len(means) :])
        change = np.zeros((count, size))
        for table, residual, weight in zip(tables, residuals, weights, strict=True):
            if table.shape[1] > 1 and residual.size:
                change += ((table[:, 1:] - table[:, :1]) @ (residual * weight)[..., None])[..., 0]
        return cost, change


class PriorOnly(Posterior):
    """The same without the data, and so without a solve."""

    def accurate_at(self, x: np.ndarray, tolerance: float) -> Posterior:
        return self

    @np.errstate(all="ignore")
    def gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost, pulls, stiffness = self._priors(x)
        return cost, pulls * stiffness

    def _cost(self, x: np.ndarray) -> np.ndarray:
        return or_infinite(-self.space.log_prior(x, self.space.values(x)).sum(axis=1))

    def _linearise(self, x: np.ndarray, precise: bool, expected: bool) -> Linear:
        cost, pulls, stiffness = self._priors(x)
        return cost, pulls, np.eye(x.shape[1]) * stiffness[:, None]
