"""A problem as the samplers see it."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from calib.inference.check import choose_scheme
from calib.inference.objective import Linear, Objective
from calib.inference.unbounded import Unbounded
from calib.inference.wired import Wired
from calib.methods.jacobian import Jacobian
from calib.observation.likelihood import or_infinite
from calib.solve import Scheme
from calib.solve.formulas import LANES

_ADJOINT_PAYS = 8  # with fewer unknowns, differences are as fast and need no compiling
_STEP = 1e-7  # for differences, in spans
_ROUGH = 30  # how much less accurate than the cost its gradient may be


class LogPosterior(Objective):
    """On an Unbounded space, the cost is minus the log of the density to sample."""

    space: Unbounded
    _gradient_for: tuple[np.ndarray, float] | None = None  # values, and the tolerance there
    _backwards: bool | None = None  # whether the adjoint gives its gradient, once that is known

    @cached_property
    def _wired(self) -> dict[tuple[Scheme, int], Wired | None]:
        """By the scheme and the number of points, rounded up."""
        return {}

    def accurate_at(self, x: np.ndarray, tolerance: float) -> LogPosterior:
        version, values = copy.copy(self), self.space.values(x)
        version.scheme = choose_scheme(self.problem, values, tolerance, share=0.9)
        version._gradient_for = values, min(tolerance * _ROUGH, 1e-2)
        vars(version).pop("_rough", None)
        return version

    @cached_property
    def _rough(self) -> LogPosterior | None:
        """The version that gives gradients. An ensemble never asks for one."""
        if not self._gradient_for:
            return None
        rough = copy.copy(self)
        rough.scheme = choose_scheme(self.problem, *self._gradient_for, share=0.9)
        rough._gradient_for = rough._backwards = None
        return rough

    def outward(self, x: np.ndarray) -> np.ndarray:
        """A sampler moves in this density's own coordinates."""
        return x

    inward = outward

    def _cost(self, x: np.ndarray) -> np.ndarray:
        """On a sampler's few points, NumPy's calls would take several times as long as the solves."""
        if not (compiled := self.space.compiled):
            return super()._cost(x)
        found = compiled(x.T)
        cost = self.likelihood.quick_cost(*self.curves(found[: x.shape[1]].T)) + found[-1]
        if (lost := ~np.isfinite(cost)).any():
            cost[lost] = super()._cost(x[lost])
        return cost

    @np.errstate(all="ignore")
    def gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What `linearise` gives, without forming the Jacobian: this is a sampler's inner loop."""
        size = max(len(places) for places, _ in self.acting)
        self.workload.evaluations += len(x) * (size + 1)  # by either way, so that a budget means one thing
        if not (wired := self._wired_for(len(x))):
            return self._in_general(x, size)
        cost, gradient = wired.gradient(x)
        if not (known := np.isfinite(cost + gradient.sum(axis=1))).all():
            cost[~known], gradient[~known] = self._in_general(x[~known], size)
        return cost, gradient

    def _wired_for(self, points: int) -> Wired | None:
        rough, room = self._rough or self, points + -points % LANES
        if (key := (rough.scheme, room)) not in self._wired:
            problem, prior = self.problem, self.space.compiled
            suits = prior and len(problem.unknowns) >= _ADJOINT_PAYS and Wired.suits(problem, rough.scheme)
            self._wired[key] = Wired(problem, prior, rough.scheme, room) if prior and suits else None
        return self._wired[key]

    def _in_general(self, x: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        offset = _STEP * self.span(x)
        values, prior, gradient = self._of_prior(x, offset)
        cost, change = self._of_data(values, size)
        return cost + prior, gradient + change / offset

    def _of_prior(self, x: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values at x and at x + offset; and the prior's cost and its gradient."""
        if compiled := self.space.compiled:
            found = compiled(x.T)
            values, slopes, gradient = found[:-1].reshape(3, x.shape[1], len(x)).transpose(0, 2, 1)
            return np.array([values, values + slopes * offset]), found[-1], gradient
        points = np.array([x, x + offset])
        values = self.space.values(points)
        here, moved = -self.space.log_prior(points, values, values[0])
        change = moved - here
        if self.space.prior.carries or len(self.space.prior.parents):
            change += self._through_children(x, values, here, moved)
        return values, here.sum(axis=1), change / offset

    def _of_data(self, values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The data's cost at values[0], and its change as each unknown in turn is taken from values[1]."""
        rough = self._rough or self
        if rough._backwards is None:
            rough._backwards = size >= _ADJOINT_PAYS and self.problem.runs.can_pull_back(rough.scheme)
        if not rough._backwards:
            return rough._by_differences(values)
        cost, change = rough._by_adjoint(values)
        # A slope can be infinite where differences are not, as that of x^0.5 at 0.
        if (lost := np.isfinite(cost) > np.isfinite(change.sum(axis=1))).any():
            change[lost] = rough._by_differences(values[:, lost])[1]
        return cost, change

    def _through_children(
        self, x: np.ndarray, values: np.ndarray, here: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        """The change in the other unknowns' priors as each unknown is moved."""
        prior, change = self.space.prior, np.zeros(x.shape)
        if prior.carries:  # a knot moves the centre of the next one's prior
            steps = values[1] - values[0]
            slopes = np.where(steps != 0, (moved - here) / steps, 0) * prior.carry(values[0])
            change[:, :-1] -= slopes[:, 1:] * steps[:, :-1]
        given = np.repeat(values[:1], len(prior.parents) + 1, axis=0)
        given[1 + np.arange(len(prior.parents)), :, prior.parents] = values[1][:, prior.parents].T
        terms = prior.terms(values[0], given)
        change[:, prior.parents] -= (terms[1:] - terms[0]).sum(axis=2).T
        return change

    def _by_adjoint(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        problem, series = self.problem, len(self.part_of)
        own = problem.runs.own(values[0])
        # Alike experiments are solved in one call but pulled back one by one, so a tape would be of no use to them.
        scheme = replace(self.scheme, taped=len(own) == 1)
        cost, slopes = self.likelihood.slopes(*self._curves_of(own, scheme))
        by_mean = [np.zeros((len(cost), len(one.ends))) for one in problem.observed]
        for whole, seen, slope in zip(by_mean, self._seen, slopes, strict=False):
            whole[:, seen] = slope
        gradient, first = np.zeros(values[0].shape), 0
        for part, sets, (places, columns) in zip(problem.parts, own, self.acting, strict=True):
            rows = slice(first, first := first + len(part.observed))
            found = part.observer.pull_back(
                sets, scheme, by_mean[rows], slopes[series:][rows], self.workload.workers
            )
            gradient[:, columns] += found[:, places]
        return cost, gradient * (values[1] - values[0])

    def _by_differences(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With a lane for each unknown."""
        _, count, size = values.shape
        means, arguments = self._moved_one_by_one(values)
        tables = [
            flat.reshape(count, len(flat) // count, flat.shape[1]) if len(flat) > 1 else flat[None]
            for flat in means + arguments
        ]
        centres = [table[:, 0] for table in tables]
        cost, slopes = self.likelihood.slopes(centres[: len(means)], centres[len(means) :])
        change = np.zeros((count, size))
        for table, slope, part in zip(tables, slopes, self.part_of * 2, strict=True):
            if table.shape[1] > 1 and slope.size:
                moves = (table[:, 1:] - table[:, :1]) @ slope[..., None]
                change[:, self.acting[part][1]] += moves[..., 0]
        return cost, change


class LogPrior(LogPosterior):
    """The same without the data, and so without a solve."""

    def accurate_at(self, x: np.ndarray, tolerance: float) -> LogPosterior:
        return self

    def _wired_for(self, points: int) -> None:
        return None

    def _of_data(self, values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(values.shape[1]), np.zeros(values.shape[1:])

    def _cost(self, x: np.ndarray) -> np.ndarray:
        return or_infinite(-self.space.log_prior(x, self.space.values(x)).sum(axis=1))

    def _linearise(self, x: np.ndarray, precise: bool, expected: bool) -> Linear:
        cost, pulls, stiffness = self._priors(x)
        return cost, pulls, Jacobian(self._prior_blocks(x, stiffness, 0), (*x.shape, x.shape[1]))
