"""A problem as the methods see it: points in; costs, gradients and curvatures out."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from calib.problem import accuracy
from calib.problem.likelihood import RELAXED, Likelihood, or_infinite
from calib.problem.problem import Problem
from calib.problem.space import Space
from calib.solve import Scheme

Linear = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass
class Effort:
    """Shared by all the objectives of one run."""

    workers: int = 1
    evaluations: int = 0


class Objective:
    """The cost is minus the log-likelihood and the log prior; infinite where the solve fails."""

    def __init__(self, problem: Problem, space: Space, scheme: Scheme, effort: Effort | None = None) -> None:
        self.problem, self.space, self.scheme, self.effort = problem, space, scheme, effort or Effort()
        self.likelihood = Likelihood(problem.observed)
        self.lower, self.upper, self.span, self.draw = space.lower, space.upper, space.span, space.draw
        self.start = space.coordinates(problem.start)
        self._seen = [slice(None) if one.seen.all() else one.seen for one in problem.observed]

    def relaxed(self) -> list[Objective]:
        """Easier versions of this cost, the easiest first."""
        versions = [copy.copy(self) for _ in RELAXED]
        for version, shape in zip(versions, RELAXED, strict=True):
            version.likelihood = Likelihood(self.problem.observed, shape)
        return versions

    def accurate_at(self, x: np.ndarray, tolerance: float) -> Objective:
        """This cost, solved just well enough for most of these points."""
        version = copy.copy(self)
        version.scheme = accuracy.choose(self.problem, self.space.values(x), tolerance, share=0.8)
        return version

    def cost(self, x: np.ndarray) -> np.ndarray:
        self.effort.evaluations += len(x)
        return _in_pieces(lambda piece: (self._cost(piece),), x, self._rows)[0]

    def residuals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cost and weighted residuals: the data's, then one for each prior."""
        self.effort.evaluations += len(x)
        cost, residuals = _in_pieces(self._residuals, x, self._rows)
        return cost, residuals

    def linearise(self, x: np.ndarray, precise: bool = False, expected: bool = False) -> Linear:
        """With `expected`, the curvature is the Fisher information."""
        solves = 1 + x.shape[1] * (1 + precise)
        self.effort.evaluations += len(x) * solves
        most = max(1, self._rows // solves)
        cost, residuals, jacobian = _in_pieces(
            lambda piece: self._linearise(piece, precise, expected), x, most
        )
        return cost, residuals, jacobian

    @np.errstate(all="ignore")
    def focus(self, x: np.ndarray) -> None:
        """Set each linear coordinate's span to the move that changes the curves markedly near x.

        Neither bounds nor a start say that: a rate of 1e-9 may lie between 0 and 1, and a count of 5e6 start at 0.
        """
        space = self.space
        for n in np.flatnonzero(space.linear).tolist():
            unknown, usual = space.unknowns[n], space.usual[n]
            room = x[n] - self.lower[n], self.upper[n] - x[n]
            sizes = np.r_[0, usual * 10.0 ** np.arange(-12, 1 if unknown.proper else 13)]
            sizes = sizes[sizes <= max(room)]
            moves = np.outer(sizes if room[1] >= room[0] else -sizes, np.arange(len(x)) == n)
            self.effort.evaluations += len(moves)
            means, arguments = self._curves(space.values(x + moves))
            parts = [
                *zip(means, self.likelihood.sizes, strict=True),
                *((a, 0.0) for a in arguments if len(a) > 1),
            ]
            changes = [
                np.abs(p - p[0]).max(axis=1, initial=0) / np.abs(p[0]).max(initial=least)
                for p, least in parts
            ]
            marked = sizes[1:][~(np.max(changes, axis=0)[1:] < 0.03)]
            space.typical[n] = (
                min(3 * marked[0], usual if unknown.proper else np.inf) if len(marked) else usual
            )

    @property
    def _rows(self) -> int:
        """How many solves to hold at once."""
        return max(64, min(4400, 1_000_000 // len(self.problem.curves.timeline.records)))

    def _curves(self, values: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        means = self.problem.predict(values, self.scheme, self.effort.workers)
        arguments = self.problem.noise_arguments(values)
        return (
            [mean[:, seen] for mean, seen in zip(means, self._seen, strict=True)],
            [a[:, seen] if a.shape[1] > 1 else a for a, seen in zip(arguments, self._seen, strict=True)],
        )

    def _cost(self, x: np.ndarray) -> np.ndarray:
        values = self.space.values(x)
        prior = self.space.log_prior(x, values).sum(axis=1)
        return or_infinite(self.likelihood.cost(*self._curves(values)) - prior)

    def _offsets(self, x: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
        """Two small moves for each coordinate: either side of it, or both inward from a bound."""
        h = np.minimum(size * self.span(x), (self.upper - self.lower) / 4)
        near = np.where(x + 2 * h > self.upper, -h, h)
        return near, np.where((x - near < self.lower) | (x - near > self.upper), 2 * near, -near)

    def _priors(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The priors' cost, and a residual and its slope for each; exact for a prior that is normal here."""
        space, chosen = self.space, self.space.has_prior
        if not chosen.any():
            return np.zeros(len(x)), x[:, chosen], x[:, chosen]
        near, far = self._offsets(x, 1e-4)
        points = np.stack([x, x + near, x + far])
        cost, one, two = -space.log_prior(points, space.values(points))
        one, two = (one - cost) / near, (two - cost) / far
        weight = np.sqrt(np.maximum(2 * (two - one) / (far - near), 1e-2 / self.span(x) ** 2))
        return (
            cost.sum(axis=1),
            ((far * one - near * two) / (far - near) / weight)[:, chosen],
            weight[:, chosen],
        )

    def _residuals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, arguments = self._curves(self.space.values(x))
        prior, pulls, _ = self._priors(x)
        cost, residuals, _ = self.likelihood.weighted(means, arguments)
        return or_infinite(cost + prior), np.concatenate([*residuals, pulls], axis=1)

    def _moved_one_by_one(self, values: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The curves at values[0], then with each unknown in turn taken from values[1], values[2] and so on."""
        moves, size = len(values) - 1, values.shape[2]
        points = np.repeat(values[0][:, None], 1 + size * moves, axis=1)
        for n in range(moves):
            points[:, 1 + n * size + np.arange(size), np.arange(size)] = values[1 + n]
        return self._curves(points.reshape(-1, size))

    def _linearise(self, x: np.ndarray, precise: bool, expected: bool) -> Linear:
        """By differences: each moved parameter takes a lane."""
        count, size = x.shape
        offsets = self._offsets(x, 1e-5 if precise else 1e-7)[: 1 + precise]
        means, arguments = self._moved_one_by_one(self.space.values(x + np.stack([0 * x, *offsets])))
        near, far = offsets[0][..., None], offsets[-1][..., None]

        def split(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if len(flat) == 1:
                return flat, np.zeros((count, size, 1))
            table = flat.reshape(count, 1 + size * len(offsets), flat.shape[1])
            slope = (table[:, 1 : 1 + size] - table[:, :1]) / near
            if precise:
                slope = (far * slope - near * (table[:, 1 + size :] - table[:, :1]) / far) / (far - near)
            return table[:, 0], slope

        centres, by_mean = zip(*map(split, means), strict=True)
        levels, by_argument = zip(*map(split, arguments), strict=True)
        cost, residuals, weights = self.likelihood.weighted(centres, levels, expected)
        rows = [
            slope * weight[:, None] for slope, weight in zip([*by_mean, *by_argument], weights, strict=True)
        ]
        prior, pulls, stiffness = self._priors(x)
        rows.append(np.eye(size)[:, self.space.has_prior] * stiffness[:, None])
        return or_infinite(cost + prior), np.hstack([*residuals, pulls]), np.concatenate(rows, axis=2)


@np.errstate(all="ignore")  # a failed solve is a bad point, not news
def _in_pieces(
    function: Callable[[np.ndarray], Sequence[np.ndarray]], rows: np.ndarray, most: int
) -> Sequence[np.ndarray]:
    """`function` of at most `most` rows at a time, which bounds the memory that it takes."""
    if len(rows) <= most:
        return function(rows)
    pieces = map(function, np.array_split(rows, -(-len(rows) // most)))
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
