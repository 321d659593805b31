"""A problem as the methods see it: points in; costs, gradients and curvatures out."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from calib.experiment import accuracy
from calib.inference.check import choose_scheme
from calib.inference.problem import Problem
from calib.inference.space import Space
from calib.methods.jacobian import Block, Jacobian
from calib.observation.likelihood import RELAXED, Likelihood, or_infinite
from calib.observation.observer import Expected
from calib.solve import Scheme
from calib.solve.partner import Partner
from calib.solve.workers import side_by_side

T = TypeVar("T")
Linear = tuple[np.ndarray, np.ndarray, Jacobian]
# Steps for differences, in spans: near the square and cube roots of the rounding error, where each is most exact.
_FORWARD_STEP, _CENTRAL_STEP = 1e-7, 1e-5
_PRIOR_STEP = 1e-4  # longer, since a second derivative is taken
_MARKED = 0.03  # of a curve's peak: a change that one would see
# Solves held at once: enough to fill the lanes and the threads, and few enough to stay in the processor's cache.
_LEAST_HELD, _MOST_HELD, _HELD_RECORDS = 64, 4400, 1_000_000
# In units of Solver.work, for one Jacobian of every point: with less, a second group costs more Python than it hides.
_WORTH_TWO_GROUPS = 2_000_000


@dataclass
class Workload:
    """Shared by all the objectives of one run."""

    workers: int = 1
    evaluations: int = 0
    partner: Partner | None = None

    def tallied(self, job: Callable[[], T], workers: int) -> tuple[T, int]:
        """The result of a job on so many workers, and its evaluations, which are left for the caller to add."""
        before = self.workers, self.evaluations
        self.workers, self.evaluations = workers, 0
        try:
            return job(), self.evaluations
        finally:
            self.workers, self.evaluations = before


class Objective:
    """The cost is minus the log-likelihood and the log prior; infinite where the solve fails."""

    def __init__(
        self, problem: Problem, space: Space, scheme: Scheme, workload: Workload | None = None
    ) -> None:
        self.problem, self.space, self.scheme, self.workload = problem, space, scheme, workload or Workload()
        self.likelihood = Likelihood(problem.observed)
        self.lower, self.upper, self.span, self.draw = space.lower, space.upper, space.span, space.draw
        self.start = space.coordinates(problem.start)
        self._seen = [slice(None) if one.seen.all() else one.seen for one in problem.observed]
        self.part_of = [n for n, part in enumerate(problem.parts) for _ in part.observed]
        # For each experiment, the unknowns that act on it: their places among its own values, and in x.
        self.acting = []
        for part, columns in zip(problem.parts, problem.runs.columns, strict=True):
            places = part.observer.acting[columns[part.observer.acting] < len(space.unknowns)]
            places = places[np.argsort(columns[places])]
            self.acting.append((places, columns[places]))
        with_prior = np.flatnonzero(space.has_prior)
        owners = np.array([space.unknowns[n].experiment for n in with_prior.tolist()])
        groups = (np.flatnonzero(owners == owner) for owner in dict.fromkeys(owners))
        self._prior_groups = [(rows, with_prior[rows]) for rows in groups]

    def relaxed(self) -> list[Objective]:
        """Easier versions of this cost, the easiest first."""
        versions = [copy.copy(self) for _ in RELAXED]
        for version, shape in zip(versions, RELAXED, strict=True):
            version.likelihood = Likelihood(self.problem.observed, shape)
        return versions

    def accurate_at(self, x: np.ndarray, tolerance: float) -> Objective:
        """This cost, solved just well enough for most of these points."""
        version = copy.copy(self)
        version.scheme = choose_scheme(self.problem, self.space.values(x), tolerance, share=0.8)
        return version

    def adaptive(self, tolerance: float = 1e-3) -> Objective:
        """This cost on the stiff solver, unless the fit has chosen another."""
        runs, version = self.problem.runs, copy.copy(self)
        if runs.spec.step is None and runs.spec.method in ("auto", "rodas") and runs.can_use("rodas"):
            version.scheme = accuracy.stiff(tolerance)
        return version

    @contextmanager
    def partnered(self) -> Iterator[None]:
        """Meanwhile, a second group may run in another process."""
        self.workload.partner = partner = Partner([*vars(self).values(), *self.problem.observed])
        try:
            yield
        finally:
            self.workload.partner = None
            partner.dismiss()

    def in_groups(self, job: Callable[..., Sequence[np.ndarray]], *arrays: np.ndarray) -> list[np.ndarray]:
        """With two groups, one's NumPy runs beside the other's solves.

        The groups do not depend on the number of workers, so neither does the rounding.
        """
        count = len(arrays[0])
        solves = count * (1 + max(len(places) for places, _ in self.acting))
        groups = 2 if count > 1 and solves * self.problem.runs.work(self.scheme) >= _WORTH_TWO_GROUPS else 1
        done = self._at_once([partial(job, *(one[n::groups] for one in arrays)) for n in range(groups)])
        wholes = [np.empty((count, *part.shape[1:])) for part in done[0]]
        for n, parts in enumerate(done):
            for whole, part in zip(wholes, parts, strict=True):
                whole[n::groups] = part
        return wholes

    def _at_once(self, jobs: Sequence[Callable[[], T]]) -> list[T]:
        workload, half = self.workload, self.workload.workers // 2
        if not (len(jobs) == 2 and half and workload.partner and workload.partner.willing):
            return side_by_side(jobs, workload.workers)
        done = workload.partner.share(*(partial(workload.tallied, job, half) for job in jobs))
        workload.evaluations += sum(evaluations for _, evaluations in done)
        return [result for result, _ in done]

    @np.errstate(all="ignore")
    def with_best_noise(self, x: np.ndarray) -> np.ndarray:
        """Each sd is scaled by the root mean square of its standardised residuals, wherever that lowers the cost.

        That is its best value if it is a plain factor. A descent would take dozens of steps from a random one.
        """
        if not (series_of := self._sds()):
            return x
        values = self.space.values(x)
        means, arguments = self.curves(values)
        before = or_infinite(
            self.likelihood.cost(means, arguments) - self.space.log_prior(x, values).sum(axis=1)
        )
        for column, series in series_of.items():
            noises, data = [self.problem.observed[n].noise for n in series], self.likelihood.data
            residuals = [
                noise.residuals(data[n], means[n], arguments[n])
                for n, noise in zip(series, noises, strict=True)
            ]
            values[:, column] *= np.sqrt(np.mean(np.hstack(residuals) ** 2, axis=1))
        moved = np.clip(self.space.coordinates(values), self.lower, self.upper)
        moved = np.where(np.isfinite(moved), moved, x)
        self.workload.evaluations += len(x)
        return np.where((self.cost(moved) < before)[:, None], moved, x)

    def _sds(self) -> dict[int, list[int]]:
        """The unknowns that act only on the sd of normal or lognormal noise, each with its series."""
        problem, in_means = self.problem, set()
        found: dict[int, list[int]] = {}
        columns = [own for part in problem.parts for own in part.observer.in_noise]
        for part, own in zip(problem.parts, problem.runs.columns, strict=True):
            in_means.update(own[part.observer.in_means].tolist())
        for n, one in enumerate(problem.observed):
            for column in problem.runs.columns[self.part_of[n]][columns[n]].tolist():
                if column < len(self.start) and column not in in_means and not one.noise.counts:
                    found[column] = [*found.get(column, ()), n]
        return found

    def cost(self, x: np.ndarray) -> np.ndarray:
        self.workload.evaluations += len(x)
        return _in_pieces(lambda piece: (self._cost(piece),), x, self._rows)[0]

    def residuals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cost and weighted residuals: the data's, then one for each prior."""
        self.workload.evaluations += len(x)
        cost, residuals = _in_pieces(self._residuals, x, self._rows)
        return cost, residuals

    def linearise(self, x: np.ndarray, precise: bool = False, expected: bool = False) -> Linear:
        """With `expected`, the curvature is the Fisher information."""
        solves = 1 + max(len(places) for places, _ in self.acting) * (1 + precise)
        self.workload.evaluations += len(x) * solves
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
            if unknown.prior and unknown.prior.carry:
                continue  # a knot's prior already says what a large move is
            own = self._of(unknown.experiment)
            room = x[n] - self.lower[n], self.upper[n] - x[n]
            sizes = np.r_[0, usual * 10.0 ** np.arange(-12, 1 if unknown.proper else 13)]
            sizes = sizes[sizes <= max(room)]
            moves = np.outer(sizes if room[1] >= room[0] else -sizes, np.arange(len(x)) == n)
            self.workload.evaluations += len(moves)
            means, arguments = own.curves(space.values(x + moves))
            parts = [
                *zip(means, own.likelihood.sizes, strict=True),
                *((a, 0.0) for a in arguments if len(a) > 1),
            ]
            changes = [
                np.abs(p - p[0]).max(axis=1, initial=0) / np.abs(p[0]).max(initial=least)
                for p, least in parts
            ]
            marked = sizes[1:][~(np.max(changes, axis=0)[1:] < _MARKED)]
            space.typical[n] = (
                min(3 * marked[0], usual if unknown.proper else np.inf) if len(marked) else usual
            )

    def _of(self, experiment: str) -> Objective:
        """With the data of that experiment alone; or with all, for an empty label."""
        if not experiment or len(self.acting) == 1:
            return self
        view = copy.copy(self)
        view.problem = self.problem.only([experiment])
        view.likelihood = Likelihood(view.problem.observed)
        view._seen = [one.seen for one in view.problem.observed]
        return view

    @property
    def _rows(self) -> int:
        """How many solves to hold at once."""
        return max(_LEAST_HELD, min(_MOST_HELD, _HELD_RECORDS // self.problem.runs.records))

    def curves(self, values: np.ndarray) -> Expected:
        """The means and the noise arguments, where there are observations."""
        return self._curves_of(self.problem.runs.own(values))

    def _curves_of(self, own: Sequence[np.ndarray], scheme: Scheme | None = None) -> Expected:
        means, arguments = self.problem.expected_of(own, scheme or self.scheme, self.workload.workers)
        return (
            [mean[:, seen] for mean, seen in zip(means, self._seen, strict=True)],
            [a[:, seen] if a.shape[1] > 1 else a for a, seen in zip(arguments, self._seen, strict=True)],
        )

    def _cost(self, x: np.ndarray) -> np.ndarray:
        values = self.space.values(x)
        prior = self.space.log_prior(x, values).sum(axis=1)
        return or_infinite(self.likelihood.cost(*self.curves(values)) - prior)

    def _offsets(self, x: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two small moves for each coordinate: either side of it, or both inward from a bound."""
        h = np.minimum(sizes, (self.upper - self.lower) / 4)
        near = np.where(x + 2 * h > self.upper, -h, h)
        return near, np.where((x - near < self.lower) | (x - near > self.upper), 2 * near, -near)

    def _priors(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The priors' cost, and a residual and its slope for each; exact for a prior that is normal here."""
        space, chosen = self.space, self.space.has_prior
        if not chosen.any():
            return np.zeros(len(x)), x[:, chosen], x[:, chosen]
        span = self.span(x)
        near, far = self._offsets(x, _PRIOR_STEP * span)
        points = np.stack([x, x + near, x + far])
        values = space.values(points)
        cost, one, two = -space.log_prior(points, values, values[0])
        one, two = (one - cost) / near, (two - cost) / far
        weight = np.sqrt(np.maximum(2 * (two - one) / (far - near), 1e-2 / span**2))
        return (
            cost.sum(axis=1),
            ((far * one - near * two) / (far - near) / weight)[:, chosen],
            weight[:, chosen],
        )

    def _residuals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, arguments = self.curves(self.space.values(x))
        prior, pulls, _ = self._priors(x)
        cost, residuals, _ = self.likelihood.weighted(means, arguments)
        return or_infinite(cost + prior), np.concatenate([*residuals, pulls], axis=1)

    def _moved_one_by_one(self, values: np.ndarray) -> Expected:
        """The curves at values[0], then with each unknown in turn taken from values[1], values[2] and so on.

        An experiment is run again only for the unknowns that act on it.
        """
        moves, sets = len(values) - 1, []
        for own, (places, _) in zip(self.problem.runs.own(values), self.acting, strict=True):
            points = np.repeat(own[0][:, None], 1 + len(places) * moves, axis=1)
            for n in range(moves):
                points[:, 1 + n * len(places) + np.arange(len(places)), places] = own[1 + n][:, places]
            sets.append(points.reshape(len(points) * points.shape[1], own.shape[2]))
        return self._curves_of(sets)

    def slopes(self, x: np.ndarray, precise: bool) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The means and then the noise arguments; and their slopes as (point, acting unknown, observation).

        By differences: each moved parameter takes a lane.
        """
        count = len(x)
        step = _CENTRAL_STEP if precise else _FORWARD_STEP
        offsets = self._offsets(x, step * self.span(x))[: 1 + precise]
        means, arguments = self._moved_one_by_one(self.space.values(x + np.stack([0 * x, *offsets])))
        centres, slopes = [], []
        for flat, part in zip(means + arguments, self.part_of * 2, strict=True):
            columns = self.acting[part][1]
            size, near, far = len(columns), offsets[0][:, columns, None], offsets[-1][:, columns, None]
            if len(flat) == 1:
                centres.append(flat)
                slopes.append(np.zeros((count, size, 1)))
                continue
            table = flat.reshape(count, 1 + size * len(offsets), flat.shape[1])
            slope = (table[:, 1 : 1 + size] - table[:, :1]) / near
            if precise:
                slope = (far * slope - near * (table[:, 1 + size :] - table[:, :1]) / far) / (far - near)
            centres.append(table[:, 0])
            slopes.append(slope)
        return centres, slopes

    def _linearise(self, x: np.ndarray, precise: bool, expected: bool) -> Linear:
        return self.linearised(x, *self.slopes(x, precise), expected)

    def linearised(
        self, x: np.ndarray, centres: list[np.ndarray], slopes: list[np.ndarray], expected: bool = False
    ) -> Linear:
        """What `linearise` gives, from what `slopes` gave."""
        series = len(self.part_of)
        cost, residuals, weights = self.likelihood.weighted(centres[:series], centres[series:], expected)
        weighted = [slope * weight[:, None] for slope, weight in zip(slopes, weights, strict=True)]
        prior, pulls, stiffness = self._priors(x)
        edges = np.cumsum([0, *(residual.shape[1] for residual in residuals)])
        blocks = [
            Block(self.acting[part][1], slice(first, last), rows)
            for part, first, last, rows in zip(self.part_of * 2, edges, edges[1:], weighted, strict=False)
            if first < last
        ]
        blocks += self._prior_blocks(x, stiffness, edges[-1])
        jacobian = Jacobian(blocks, (*x.shape, edges[-1] + pulls.shape[1]))
        if len(self.acting) == 1:  # one product of matrices is faster than several
            wide = [_widened(block, x.shape[1]) for block in blocks]
            jacobian = Jacobian.whole(np.concatenate(wide, axis=2) if len(wide) > 1 else wide[0])
        return or_infinite(cost + prior), np.hstack([*residuals, pulls]), jacobian

    def _prior_blocks(self, x: np.ndarray, stiffness: np.ndarray, first: int) -> list[Block]:
        """One for the shared unknowns' priors, and one for each experiment's. Their rows start at `first`."""
        space, blocks = self.space, []
        carry = space.prior.carry(space.values(x)) if space.prior.carries else None
        for rows, columns in self._prior_groups:
            slopes = np.eye(len(rows)).T * stiffness[:, None, rows]
            if carry is not None:
                slopes -= np.eye(len(rows), k=1) * (stiffness[:, rows] * carry[:, columns])[:, None]
            blocks.append(Block(columns, first + rows, slopes))
        return blocks


def _widened(block: Block, size: int) -> np.ndarray:
    """Its slopes in every coordinate."""
    if len(block.coordinates) == size:
        return block.slopes
    slopes = np.zeros_like(block.slopes, shape=(len(block.slopes), size, block.slopes.shape[2]))
    slopes[:, block.coordinates] = block.slopes
    return slopes


@np.errstate(all="ignore")  # a failed solve is a bad point, not news
def _in_pieces(function: Callable[[np.ndarray], Sequence[Any]], rows: np.ndarray, most: int) -> Sequence[Any]:
    """`function` of at most `most` rows at a time, which bounds the memory that it takes."""
    if len(rows) <= most:
        return function(rows)
    pieces = map(function, np.array_split(rows, -(-len(rows) // most)))
    return [
        Jacobian.stacked(parts) if isinstance(parts[0], Jacobian) else np.concatenate(parts)
        for parts in zip(*pieces, strict=True)
    ]
