"""How well curves match the data: a cost, which is minus the log-likelihood, and its derivatives."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from calib.models.calculus import pull_back
from calib.models.expr import ONE, symbol
from calib.observation.censoring import Slopes
from calib.observation.noise import Noise
from calib.observation.observation import Observation
from calib.solve.formulas import Formulas, Untraceable, traced

RELAXED = ("log", "root")


class Likelihood:
    """Takes each series' means as (set, observation), with the missing periods already left out.

    Least-squares series share one variance, which is set to its best value. A `shape` from RELAXED
    swaps the likelihood for least squares on logs or roots, whose basins are wider.
    """

    def __init__(self, observed: Sequence[Observation], shape: str | None = None) -> None:
        self.observed, self.shape = observed, shape
        self.data = [one.series.values[one.seen] for one in observed]
        self._signs = [one.series.signs[one.seen] for one in observed]
        self.sizes = [float(np.abs(y).max(initial=0)) or 1.0 for y in self.data]
        self.pooled = [n for n, one in enumerate(observed) if shape or one.least_squares]
        self._targets = {n: self._shaped(n, self.data[n])[0] for n in self.pooled}
        self.count = sum(len(self.data[n]) for n in self.pooled)
        # Without a floor on the variance, data with no noise would have an infinitely deep optimum.
        self._floor = 1e-13 * sum(float(y @ y) for y in self._targets.values()) or 1e-300

    def cost(self, means: Sequence[np.ndarray], arguments: Sequence[np.ndarray]) -> np.ndarray:
        gaps = [self._gap(n, means[n])[0] for n in self.pooled]
        return self._cost(self._variance(gaps), means, arguments)

    def weighted(
        self, means: Sequence[np.ndarray], arguments: Sequence[np.ndarray], expected: bool = False
    ) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        """The cost; and residuals r and weights w for each series' means, then for each one's noise argument.

        The cost's slope is r * w, and w * w stands for its curvature: with `expected`, the Fisher
        information; a censored cell keeps its own. Any likelihood thus takes the form of least squares.
        An argument has one residual, or one for each observation if it varies.
        """
        gaps = {n: self._gap(n, means[n]) for n in self.pooled}
        variance = self._variance(gap for gap, _ in gaps.values())
        of_means, of_arguments = [], []
        for n, (one, m, a) in enumerate(zip(self.observed, means, arguments, strict=True)):
            if n in gaps:
                weight = variance[:, None] ** -0.5
                of_means.append((gaps[n][0] * weight, gaps[n][1] * weight))
                idle = np.zeros(m.shape) if one.argument_varies else m[:, :0]
                of_arguments.append((idle, idle))
                continue
            y = np.maximum(m, 1e-30) if expected and one.noise.counts else m if expected else self.data[n]
            by_mean, by_argument = one.noise.by_mean(y, m, a), one.noise.by_argument(y, m, a)
            if one.censored:
                cells = self._signs[n] != 0
                own = m[:, cells], np.broadcast_to(a, m.shape)[:, cells]
                by_mean = _replaced(by_mean, cells, one.censored.by_mean(*own))
                by_argument = _replaced(by_argument, cells, one.censored.by_argument(*own))
            if not one.argument_varies:
                by_argument = (
                    by_argument[0].sum(axis=1, keepdims=True),
                    by_argument[1].sum(axis=1, keepdims=True),
                )
            of_means.append(_as_residual(*by_mean))
            of_arguments.append(_as_residual(*by_argument))
        residuals, weights = map(list, zip(*of_means, *of_arguments, strict=True))
        return self._cost(variance, means, arguments), residuals, weights

    def slopes(
        self, means: Sequence[np.ndarray], arguments: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The cost, and the products of what `weighted` gives. For a sampler, so compiled where it can be."""
        formulas = [None if one.censored else compiled_noise(one.noise) for one in self.observed]
        if self.pooled or None in formulas:
            cost, residuals, weights = self.weighted(means, arguments)
            return cost, [residual * weight for residual, weight in zip(residuals, weights, strict=True)]
        cost, by_mean, by_argument = np.zeros(len(means[0])), [], []
        for one, formula, y, m, a in zip(self.observed, formulas, self.data, means, arguments, strict=True):
            found = _terms(formula, y, m, a)
            sums = found.sum(axis=2)
            cost += sums[0]
            by_mean.append(found[1])
            by_argument.append(found[2] if one.argument_varies else sums[2, :, None])
        return or_infinite(cost), by_mean + by_argument

    def quick_cost(self, means: Sequence[np.ndarray], arguments: Sequence[np.ndarray]) -> np.ndarray:
        """For a sampler: `cost`, compiled where it can be. That may fail at an edge, as 0 * log(0) does."""
        formulas = [
            None if one.censored else compiled_noise(one.noise, slopes=False) for one in self.observed
        ]
        if self.pooled or None in formulas:
            return self.cost(means, arguments)
        terms = map(_terms, formulas, self.data, means, arguments)
        return or_infinite(np.sum([found[0].sum(axis=1) for found in terms], axis=0))

    def _variance(self, gaps: Iterable[np.ndarray]) -> np.ndarray:
        squares = sum((np.einsum("ij,ij->i", gap, gap) for gap in gaps), np.array([self._floor]))
        return squares / max(self.count, 1)

    def _cost(
        self, variance: np.ndarray, means: Sequence[np.ndarray], arguments: Sequence[np.ndarray]
    ) -> np.ndarray:
        cost = np.zeros(len(means[0]))
        if self.count:
            cost += self.count / 2 * (np.log(2 * np.pi * variance) + 1)
        for n, one in enumerate(self.observed):
            if n not in self.pooled:
                density = one.noise.log_density(self.data[n], means[n], arguments[n])
                if one.censored:
                    cells = self._signs[n] != 0
                    own = means[n][:, cells], np.broadcast_to(arguments[n], density.shape)[:, cells]
                    density[:, cells] = one.censored.log_probability(*own)
                cost -= density.sum(axis=1)
        return or_infinite(cost)

    def _gap(self, n: int, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the data to the means, and its slope. There is none within a censored cell's range."""
        values, slopes = self._shaped(n, means)
        gap = values - self._targets[n]
        if not self.observed[n].censored:
            return gap, slopes
        outside = ~(self._signs[n] * gap > 0)
        return gap * outside, slopes * outside

    def _shaped(self, n: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Series n's values as they are compared, and the slope of that. Both shapes pass through zero."""
        if self.shape is None:
            return values, np.ones(1)
        knee = 1e-3 * self.sizes[n]
        radius = np.sqrt(values * values + knee * knee)
        if self.shape == "log":
            return np.copysign(np.log((np.abs(values) + radius) / knee), values), 1 / radius
        root = np.sqrt(radius * self.sizes[n])
        return values / root, (1 - 0.5 * (values / radius) ** 2) / root


@cache
def compiled_noise(noise: Noise, slopes: bool = True) -> Formulas | None:
    """From y, the mean and the argument: one observation's cost, and its slopes in the last two."""
    y, m, a = map(symbol, "yma")
    try:
        cost = -traced(noise.log_density, y, m, a)
    except Untraceable:
        return None
    return Formulas([y, m, a], [cost, *pull_back([cost], [ONE], [m, a] if slopes else [])])


def _terms(formulas: Formulas | None, y: np.ndarray, m: np.ndarray, a: np.ndarray) -> np.ndarray:
    """What a compiled noise gives, as (formula, set, observation)."""
    assert formulas
    given = np.empty((3, *m.shape))
    given[0], given[1], given[2] = y, m, a
    found = formulas(given.reshape(3, -1))
    return found.reshape(len(found), *m.shape)


def or_infinite(cost: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(cost), cost, np.inf)


def _replaced(whole: Slopes, cells: np.ndarray, parts: Slopes) -> Slopes:
    slope, curvature = (np.array(one) for one in np.broadcast_arrays(*whole))
    slope[:, cells], curvature[:, cells] = parts
    return slope, curvature


def _as_residual(slope: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weight = np.sqrt(curvature) + 1e-150
    return -slope / weight, weight
