"""Draws that stand for the posterior after a point fit, for the intervals of curves, totals and forecasts.

An epidemic's posterior lies along a thin curved ridge. A draw from the normal approximation leaves it, and running
the model there would miss the very data that were fitted. So each draw is taken back to the ridge: to the values
nearest to it whose curves are what the linear approximation predicts for it. For a model that is linear this changes
nothing. It is a form of randomised maximum likelihood (Oliver, He and Reynolds 1996), which checks itself: a
draw that fits the data much worse than predicted is dropped, and if many are, MCMC is needed.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from calib.inference.check import choose_scheme
from calib.inference.identifiability import Identifiability, identify, short_names
from calib.inference.intervals import SHARES
from calib.inference.marginal import flat_precision
from calib.inference.objective import Objective
from calib.inference.optimum import Optimum
from calib.messages import Message
from calib.methods.jacobian import Block, Jacobian, tamed
from calib.solve.workers import one_blas_thread

_TOLERANCE = 1e-5  # the solver's error, as a share of the peak: far below any noise
_FOR_SLOPES = 1e-2  # and for the slopes that only point the way back to the ridge
_WORK = 2e9  # in units of Solver.work, a few seconds: beyond it, draws are repeated
_LEAST_DISTINCT = 100
_SPARE = 4  # draws made for each one wanted, since those outside the bounds are passed over
_CHEAP_STEPS, _FULL_STEPS = 3, 8  # with the optimum's Jacobian, and with each draw's own
_NEAR = 0.5  # log-likelihood: a draw this close to its target is left there
_MOST_DROPPED = 0.2
_MOST_BENT = 2.0  # the factor by which an interval's width may change
_HELD_NUMBERS = 4_000_000  # in the curvatures held at once: 32 MB


@dataclass(frozen=True)
class Draws:
    """`distinct` is (draw, unknown). `loose` names the parameters that neither the data nor a prior settle."""

    distinct: np.ndarray
    count: int
    warnings: list[str]
    loose: list[str]

    @property
    def values(self) -> np.ndarray:
        """As many as were asked for, by repeating them."""
        return np.resize(self.distinct, (self.count, self.distinct.shape[1]))


def draws_around(optimum: Optimum, count: int, rng: np.random.Generator) -> Draws:
    """For a large problem, only the first hundred or so are different."""
    with one_blas_thread():
        return _draws_around(optimum, count, rng)


def _draws_around(optimum: Optimum, count: int, rng: np.random.Generator) -> Draws:
    problem = optimum.objective.problem
    if not problem.unknowns or not count:
        return Draws(np.empty((count, len(problem.unknowns))), count, [], [])
    found, ridge = identify(optimum), _Ridge(optimum)
    acting = max(len(places) for places, _ in ridge.objective.acting)
    work = (acting + 1) * (problem.runs.work(ridge.objective.scheme) + 20 * problem.runs.records) + len(
        ridge.x
    ) ** 3 / 50
    distinct = min(count, max(_LEAST_DISTINCT, int(_WORK / work / _FULL_STEPS)))
    normal = ridge.normal(distinct, rng)
    x, excess = ridge.projected(normal)
    # Rounding and the likelihood's own skew give an excess that grows with the number of directions.
    kept = excess < 4 + np.sqrt(found.rank)
    warnings: list[str] = []
    if 1 - kept.mean() > _MOST_DROPPED:
        warnings.append(Message("approximation-poor", share=float(1 - kept.mean())))
        kept |= excess <= np.quantile(excess, 0.25, method="lower")
    elif bent := _bent(found, normal[kept], x[kept]):
        warnings.append(Message("approximation-bent", names=short_names(bent, problem.names)))
    space = optimum.objective.space
    # A phase needs no prior: to be anywhere in its turn is a proper one, and the draws go round it.
    unsettled = ~(found.identifiable | space.has_prior | space.periodic)
    loose = [name for name, yes in zip(problem.names, unsettled, strict=True) if yes]
    if loose:
        warnings.append(Message("approximation-loose", names=short_names(loose, problem.names)))
    return Draws(space.values(x[kept]), count, warnings, loose)


def _bent(found: Identifiability, normal: np.ndarray, moved: np.ndarray) -> list[str]:
    """The parameters whose draws spread quite otherwise on the ridge, so that their normal intervals mislead."""
    if len(normal) < _LEAST_DISTINCT / 2:
        return []
    objective = found.optimum.objective
    inside = np.clip(normal, objective.lower, objective.upper)
    before, after = (np.ptp(np.quantile(x, SHARES, axis=0), axis=0) for x in (inside, moved))
    changed = np.isfinite(found.q5) & ((after > _MOST_BENT * before) | (before > _MOST_BENT * after))
    return [
        one.name
        for one, yes in zip(objective.problem.unknowns, changed, strict=True)
        if yes and not one.knot_of
    ]


class _Ridge:
    """Curves are compared on the scale where their noise has an sd of 1, which is nearly linear near the data."""

    def __init__(self, optimum: Optimum) -> None:
        self.optimum, self.x, problem = optimum, optimum.x, optimum.objective.problem
        scheme = choose_scheme(problem, optimum.values[None], _TOLERANCE)
        self.objective = objective = Objective(
            problem, optimum.objective.space, scheme, optimum.objective.workload
        )
        self.rough = objective.accurate_at(self.x[None], _FOR_SLOPES)
        self.free = ~optimum.marginal.held if problem.hierarchical else np.ones(len(self.x), bool)
        with np.errstate(all="ignore"):
            centres, slopes = objective.slopes(self.x[None], precise=True)
            slopes = [np.nan_to_num(part, posinf=0, neginf=0) for part in slopes]
            series = len(centres) // 2
            self.arguments = self._with_sd(centres[:series], centres[series:])
            self.curves, self.jacobian = self._stabilised(centres[:series], slopes[:series])
            # What holds a draw near where it was drawn is all but the curves: the priors, the noise and the bounds.
            others = [0 * part for part in slopes[:series]] + slopes[series:]
            self.metric = np.nan_to_num(
                objective.linearised(self.x[None], centres, others, True)[2].curvature()[0]
            )
        self.metric += np.diag(flat_precision(objective.space, self.x))
        self.precision = self.jacobian.curvature()[0] + self.metric
        self.span = np.diag(self.precision) ** -0.5

    def normal(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the normal approximation; those inside the bounds come first."""
        objective, total = self.objective, count * _SPARE
        if objective.problem.hierarchical:
            marginal = self.optimum.marginal
            x, component = np.empty((total, len(self.x))), np.arange(total) % len(marginal.mixture.chosen)
            for n, (_, mode, root) in enumerate(marginal.conditionals(marginal.mixture.chosen)):
                own = np.tile(mode, (np.sum(component == n), 1))
                z = rng.standard_normal((len(root), len(own)))
                own[:, marginal.inner] += scipy.linalg.solve_triangular(root, z, lower=True, trans="T").T
                x[component == n] = own
            x = rng.permutation(x)
        else:
            bends, axes = np.linalg.eigh(self.precision * np.outer(self.span, self.span))
            z = rng.standard_normal((total, len(self.x)))
            x = self.x + (z / np.sqrt(np.maximum(bends, 1e-14))) @ axes.T * self.span
        outside = ((x < objective.lower) | (x > objective.upper)).any(axis=1)
        return x[np.argsort(outside, kind="stable")[:count]]

    def projected(self, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The draws on the ridge, and by how much each is less likely than the linear approximation said."""
        x, excess = self.objective.in_groups(self._projected, drawn)
        return x, excess

    @np.errstate(all="ignore")
    def _projected(self, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wanted = self.curves + self._change(drawn - self.x)
        # A draw so far out that it cannot be solved starts from nearer the optimum.
        x, misfit = np.tile(self.x, (len(drawn), 1)), np.full(len(drawn), np.inf)
        gaps = np.zeros(wanted.shape)

        def attempt(rows: np.ndarray, trials: np.ndarray) -> np.ndarray:
            trials = np.clip(
                np.where(self.free, trials, drawn[rows]), self.objective.lower, self.objective.upper
            )
            gap, away = self._curves(trials) - wanted[rows], trials - drawn[rows]
            found = ((gap**2).sum(axis=1) + (away @ self.metric * away).sum(axis=1)) / 2
            better = found < misfit[rows]
            x[rows[better]], misfit[rows[better]], gaps[rows[better]] = (
                trials[better],
                found[better],
                gap[better],
            )
            return better

        for share in (1, 1 / 2, 1 / 4, 0):
            if len(rows := np.flatnonzero(misfit > _NEAR)):
                attempt(rows, self.x + share * (drawn[rows] - self.x))
        going, widest = misfit > _NEAR, max(len(block.coordinates) for block in self.jacobian.blocks)
        most = max(1, _HELD_NUMBERS // max(len(self.x) ** 2, 8 * widest * wanted.shape[1]))
        for step in range(_CHEAP_STEPS + _FULL_STEPS):
            before = misfit.copy()
            for rows in np.array_split(np.flatnonzero(going), 1 + going.sum() // most):
                if len(rows):
                    start, moves = (
                        x[rows],
                        self._moves(x[rows], gaps[rows], drawn[rows], step >= _CHEAP_STEPS),
                    )
                    for share in (1, 1 / 2, 1 / 4, 1 / 10):
                        if len(rows):
                            failed = ~attempt(rows, start + share * moves)
                            rows, start, moves = rows[failed], start[failed], moves[failed]
            going &= (misfit > _NEAR) & ((step < _CHEAP_STEPS) | (misfit < before - _NEAR / 5))
        return x, np.nan_to_num(misfit, nan=np.inf)

    def _moves(self, x: np.ndarray, gaps: np.ndarray, drawn: np.ndarray, afresh: bool) -> np.ndarray:
        """Gauss-Newton steps towards each draw's target, with the Jacobian at x if `afresh`."""
        if afresh:
            self.objective.workload.evaluations += x.size
            centres, slopes = self.rough.slopes(x, precise=False)
            jacobian = self._stabilised(centres[: len(centres) // 2], slopes[: len(centres) // 2])[1]
            gradient, precision = jacobian.gradient(gaps[:, None])[:, 0], jacobian.curvature() + self.metric
        else:
            gradient, precision = self.jacobian.gradient(gaps[None])[0], self.precision
        gradient = gradient + (x - drawn) @ self.metric
        scale = self.span * self.free
        matrix = precision * np.outer(scale, scale) + np.diag(np.where(self.free, 1e-12, 1))
        if afresh:
            return -np.linalg.solve(matrix, (gradient * scale)[..., None])[..., 0] * scale
        return -np.linalg.solve(matrix, (gradient * scale).T).T * scale

    def _change(self, moves: np.ndarray) -> np.ndarray:
        """What the linear approximation says that these moves do to the curves."""
        return np.hstack(
            [moves[:, coordinates] @ slopes[0] for coordinates, _, slopes in self.jacobian.blocks]
        )

    def _curves(self, x: np.ndarray) -> np.ndarray:
        self.objective.workload.evaluations += len(x)
        means = self.objective.curves(self.objective.space.values(x))[0]
        return np.hstack([self._scale(n, mean) for n, mean in enumerate(means)])

    def _scale(self, n: int, means: np.ndarray) -> np.ndarray:
        return self.objective.problem.observed[n].noise.stabilised(means, self.arguments[n])

    def _stabilised(self, means: list[np.ndarray], slopes: list[np.ndarray]) -> tuple[np.ndarray, Jacobian]:
        curves, blocks, first = [], [], 0
        for n, (mean, slope) in enumerate(zip(means, slopes, strict=True)):
            curves.append(self._scale(n, mean))
            step = 1e-6 * np.abs(mean) + 1e-12 * self.objective.likelihood.sizes[n]
            weight = (self._scale(n, mean + step) - curves[-1]) / step
            columns = self.objective.acting[self.objective.part_of[n]][1]
            rows = tamed(slope * weight[:, None])
            blocks.append(Block(columns, slice(first, first := first + mean.shape[1]), rows))
        return np.hstack(curves), Jacobian(blocks, (len(means[0]), len(self.x), first))

    def _with_sd(self, means: list[np.ndarray], arguments: list[np.ndarray]) -> list[np.ndarray]:
        """The noise arguments, with the sd that least squares take from the residuals."""
        likelihood = self.objective.likelihood
        squares = sum(np.sum((means[n] - likelihood.data[n]) ** 2) for n in likelihood.pooled)
        sd = np.sqrt(squares / max(likelihood.count - len(self.x), 1)) + 1e-9 * max(likelihood.sizes)
        return [np.full((1, 1), sd) if n in likelihood.pooled else given for n, given in enumerate(arguments)]
