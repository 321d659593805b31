"""The posterior of the hyperparameters, with every other unknown integrated out by Laplace's method.

Hyperparameters are those that priors use, such as a pooled spread or a drift's size. The curves are linearised at
one point, so that trying other hyperparameters costs one solve and one Cholesky factor. The scheme is that of
Rue, Martino and Chopin (2009), with the whole integral over the hyperparameters taken by importance sampling.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy  # it imports scipy.linalg on first use, which a plain fit never comes to
from scipy.special import ndtr, stdtrit

from calib.inference.objective import Objective
from calib.inference.problem import Problem
from calib.inference.space import Space
from calib.inference.unbounded import Unbounded

_STEP = 0.05  # for differences, in spans: long, since the cost is itself made of differences
_LONGEST_MOVE = 1.5  # in spans; the linear model cannot be trusted further
_LEAST_BEND = 0.05  # so that a hyperparameter of which nothing is known has an sd of 4.5 spans, not infinity
_NEWTON_STEPS = 3
# The proposal is Student's t with that many degrees: a spread's log has a long tail.
_SAMPLES, _TAILS = 256, 4
_MOST_GAIN = 1e6  # from one Newton step; beyond it, the cost left over is lost in rounding
_CHOSEN = (
    32  # samples of equal weight: to draw from, and to stand for all where each one's covariance is dear
)
_MOST_FOR_ALL = 150  # unknowns
_HELD_NUMBERS = 4_000_000  # in the curvatures held at once: 32 MB
_ON_BOUND = 1e-4  # in spans


def hyperparameters(problem: Problem) -> np.ndarray:
    """A mask. A shared size of the noise is among them, since knots that chase the noise would shrink it."""
    held = np.zeros(len(problem.unknowns), bool)
    if problem.hierarchical:
        for part, columns in zip(problem.parts, problem.runs.columns, strict=True):
            held[columns[part.observer.acting]] = True
        for part, columns in zip(problem.parts, problem.runs.columns, strict=True):
            held[columns[part.observer.in_means]] = False
        parents = {name for unknown in problem.unknowns if unknown.prior for name in unknown.prior.parents}
        for n, unknown in enumerate(problem.unknowns):
            pooled = unknown.experiment or (unknown.prior and unknown.prior.formulas)
            held[n] = unknown.name in parents or (held[n] and not pooled)
    return held


def flat_precision(space: Space, x: np.ndarray) -> np.ndarray:
    """For an unknown with no prior, that of a flat one between its bounds; or a faint one if it has none."""
    return np.where(
        space.has_prior, 0, np.maximum(12 / (space.box[1] - space.box[0]) ** 2, 1e-2 / space.span(x) ** 2)
    )


@dataclass(frozen=True)
class Mixture:
    """The posterior as normal distributions with these `shares`, in the coordinates of a Space.

    Each is centred on a row of `means`, and has no spread in the hyperparameters. `covariance` is the whole
    mixture's. `samples` of the hyperparameters, in their own space, have `weights`; those `chosen` count equally.
    """

    shares: np.ndarray
    means: np.ndarray
    sds: np.ndarray
    covariance: np.ndarray
    samples: np.ndarray
    weights: np.ndarray
    chosen: np.ndarray

    def quantiles(self, shares: Sequence[float]) -> np.ndarray:
        """As (share, coordinate), by bisection."""
        wanted, sds = np.array(shares)[:, None], self.sds + 1e-300
        low, high = (self.means - 6 * sds).min(axis=0) + 0 * wanted, (self.means + 6 * sds).max(axis=0)
        for _ in range(40):
            middle = (low + high) / 2
            with np.errstate(over="ignore"):
                below = self.shares @ ndtr((middle[:, None] - self.means) / sds) < wanted
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2


class Marginal:
    """`outer` is the hyperparameters' space, unbounded so that no spread can reach zero; `centre` is where they are."""

    def __init__(self, objective: Objective, values: np.ndarray) -> None:
        self.objective, space = objective, objective.space
        self.held, self.values = hyperparameters(objective.problem), values
        hyper = [unknown for unknown, held in zip(space.unknowns, self.held, strict=True) if held]
        self.outer = Unbounded(hyper, values[self.held])
        self.centre = self.outer.coordinates(values[self.held])
        self.x = np.clip(space.coordinates(values), space.lower, space.upper)
        with np.errstate(all="ignore"):
            self.slopes = [
                np.nan_to_num(part, posinf=0, neginf=0) for part in objective.slopes(self.x[None], True)[1]
            ]
        # An unknown that a bound holds has a slope that it cannot follow, so it is left where it is.
        room = np.minimum(self.x - space.lower, space.upper - self.x) / space.span(self.x)
        self.inner = np.flatnonzero(~self.held & (room > _ON_BOUND))
        self._flat = flat_precision(space, self.x)[self.inner]

    def cost(self, t: np.ndarray) -> np.ndarray:
        """Minus the log of the marginal posterior, up to a constant, at each row of hyperparameters."""
        return np.array([cost for cost, _, _ in self.conditionals(t)])

    def conditionals(self, t: np.ndarray) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """For each row: the cost, the others' mode, and the Cholesky factor of the precision of the `inner` ones."""
        objective, space, inner = self.objective, self.objective.space, self.inner
        for piece in np.array_split(t, min(len(t), 1 + len(t) * len(self.x) ** 2 // _HELD_NUMBERS)):
            with np.errstate(all="ignore"):
                hyper, values = self.outer.values(piece), np.tile(self.values, (len(piece), 1))
                values[:, self.held] = hyper
                x = np.where(self.held, space.coordinates(values), self.x)
                objective.workload.evaluations += len(x)
                means, arguments = objective.curves(values)
                costs, residuals, jacobian = objective.linearised(x, means + arguments, self.slopes)
                stretch = self.outer.log_prior(piece, hyper) - self.outer.prior.terms(hyper, hyper)
                gradients, curvatures = jacobian.gradient(residuals[:, None])[:, 0], jacobian.curvature()
            for mode, cost, gradient, curvature in zip(
                x, costs - stretch.sum(axis=1), gradients, curvatures, strict=True
            ):
                precision = curvature[np.ix_(inner, inner)] + np.diag(self._flat)
                root, failed = (
                    scipy.linalg.lapack.dpotrf(precision, lower=True, clean=True)
                    if len(inner)
                    else (precision, 0)
                )
                if failed or not np.isfinite(cost + gradient[inner].sum() + np.trace(root)):
                    yield np.inf, mode, np.eye(len(inner))
                    continue
                step = scipy.linalg.cho_solve((root, True), gradient[inner], check_finite=False)
                mode[inner] -= step
                gain = gradient[inner] @ step / 2
                yield cost - gain + np.log(np.diag(root)).sum() if gain < _MOST_GAIN else np.inf, mode, root

    def towards_mode(self, fixed: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """A move of the hyperparameters by Newton's method, and what it gains."""
        t, span, gain = self.centre, self.outer.span(self.centre), 0.0
        for _ in range(_NEWTON_STEPS):
            here, slope, bends, axes = self._quadratic(t, fixed)
            if not np.isfinite(here):
                return t - self.centre, gain or np.nan
            step = -axes @ (slope @ axes / np.maximum(np.abs(bends), _LEAST_BEND))
            step /= max(1.0, np.abs(step).max() / _LONGEST_MOVE)
            tries = t + np.outer([1, 1 / 2, 1 / 4, 1 / 16, 0], step * span)
            costs = self.cost(tries)
            t, gain = tries[np.argmin(costs)], gain + here - costs.min()
            if here - costs.min() < 0.1 or np.abs((t - self.centre) / span).max() >= _LONGEST_MOVE:
                break
        return t - self.centre, gain

    def covariance(self) -> np.ndarray:
        """Of the hyperparameters, by the normal approximation."""
        (_, _, bends, axes), span = self._quadratic(self.centre), self.outer.span(self.centre)
        return (axes / np.maximum(bends, _LEAST_BEND)) @ axes.T * np.outer(span, span)

    @cached_property
    def mixture(self) -> Mixture:
        """The joint posterior, with the uncertainty of the hyperparameters carried into the rest."""
        from scipy.stats import qmc

        _, _, bends, axes = self._quadratic(self.centre)
        half = stdtrit(_TAILS, qmc.Halton(len(self.centre), rng=0).random(_SAMPLES // 2))
        z = np.vstack([0 * half[:1], half, -half])
        t = self.centre + (z / np.sqrt(np.maximum(bends, _LEAST_BEND))) @ axes.T * self.outer.span(
            self.centre
        )
        logs = (_TAILS + 1) / 2 * np.log1p(z**2 / _TAILS).sum(axis=1) - self.cost(t)
        weights = np.nan_to_num(np.exp(logs - logs.max()), nan=1.0)
        weights = np.minimum(
            weights, weights.mean() * np.sqrt(len(weights))
        )  # Ionides (2008): no one may rule
        weights /= weights.sum()
        order, even = np.argsort(z[:, 0]), (np.arange(_CHOSEN) + 0.5) / _CHOSEN
        chosen = t[order[np.searchsorted(np.cumsum(weights[order]), even)]]
        used, shares = t[weights > 0], weights[weights > 0]
        if len(self.x) > _MOST_FOR_ALL:
            used, shares = chosen, np.full(_CHOSEN, 1 / _CHOSEN)

        means, sds = np.zeros((2, len(used), len(self.x)))
        within = np.zeros((len(self.inner), len(self.inner)))
        for n, (_, mode, root) in enumerate(self.conditionals(used)):
            inverse = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
            within += shares[n] * (own := inverse.T @ inverse)
            means[n], sds[n, self.inner] = mode, np.sqrt(np.diag(own))
        covariance = np.atleast_2d(np.cov(means.T, aweights=shares, bias=True))
        covariance[np.ix_(self.inner, self.inner)] += within
        return Mixture(shares, means, sds, covariance, t, weights, chosen)

    def _quadratic(
        self, t: np.ndarray, fixed: np.ndarray | None = None
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The cost at t; and in spans its slope, and its curvature's eigenvalues and eigenvectors."""
        size = len(t)
        steps, pairs = _STEP * np.eye(size), list(combinations(range(size), 2))
        moves = np.vstack([0 * t, steps, -steps, *(steps[a] + steps[b] for a, b in pairs)])
        costs = self.cost(t + moves * self.outer.span(t))
        if not np.isfinite(costs).all():
            return np.inf, 0 * t, np.ones(size), np.eye(size)
        here, up, down = costs[0], costs[1 : 1 + size], costs[1 + size : 1 + 2 * size]
        bend = np.diag(up + down - 2 * here)
        for (a, b), both in zip(pairs, costs[1 + 2 * size :], strict=True):
            bend[a, b] = bend[b, a] = both - up[a] - up[b] + here
        free = np.ones(size) if fixed is None else 1.0 - fixed
        return here, free * (up - down) / (2 * _STEP), *np.linalg.eigh(np.outer(free, free) * bend / _STEP**2)
