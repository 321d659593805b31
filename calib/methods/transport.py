"""A change of coordinates, learnt from draws, that makes a posterior look like a standard normal.

Epidemic posteriors lie along thin curved ridges. A shear subtracts from one coordinate a smooth function of
the others; it can be undone exactly and keeps volumes, so it straightens a ridge at no cost in correctness.
A linear map then removes the correlations. The idea is that of Parno and Marzouk (2018).

That map gives the draws and the gradients one covariance, as a standard normal's have. For a normal posterior this
is exact even from chains that have hardly moved; for any other it is halfway between the ridge's width and its
thickness. It is the choice that leaves the least Fisher divergence, as in nutpie.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from calib.solve.shears import Shears, levelled

_MOST_SHEARS, _MOST_TERMS = 12, 14  # beyond these, learning them takes longer than they save
# Coordinates that may enter products of two, and of three: the terms number their powers.
_SQUARED, _CUBED = 30, 6
_WORTH_A_SHEAR = 0.8  # the most of a coordinate's variance that a shear may leave; less gain is mostly chance
_WORTH_A_TERM = 0.03  # the least of what is left that a term must remove, for the same reason
_EARLIER_WEIGHT = 10  # in draws: what an earlier covariance counts for
# The gradients may change a scale about threefold either way, so that a few taken at a cliff cannot stall the chains.
_STEEPNESS = 1e-2, 1e2


def _products(y: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """As (term, point): a coordinate times two more, levelled off. Any of them may be the constant."""
    rows = np.ascontiguousarray(y.T)
    level, products = levelled(rows), np.empty((len(factors), len(y)))
    for product, (a, b, c) in zip(products, factors, strict=True):
        np.multiply(rows[a] * level[b], level[c], out=product)
    return products


@dataclass(frozen=True)
class Transport:
    """x = centre + scale * unshear(offset + root z).

    Each row of `terms` is (shear, target coordinate, three factors), where factor -1 is the constant 1.
    `widths` are the draws' sds in z, which are over 1 where the posterior is not normal.
    """

    centre: np.ndarray
    scale: np.ndarray
    offset: np.ndarray
    root: np.ndarray
    terms: np.ndarray
    weights: np.ndarray
    widths: np.ndarray = field(default_factory=lambda: np.ones(1))

    @cached_property
    def _shears(self) -> list[tuple[int, slice]]:
        """Each one's target and its rows of `terms`."""
        _, firsts, counts = np.unique(self.terms[:, 0], return_index=True, return_counts=True)
        return [(int(self.terms[n, 1]), slice(n, n + count)) for n, count in zip(firsts, counts, strict=True)]

    @cached_property
    def _compiled(self) -> Shears:
        return Shears(self.terms[:, 1:] % (len(self.centre) + 1), self.weights)

    @classmethod
    def linear(cls, centre: np.ndarray, covariance: np.ndarray) -> "Transport":
        scale = np.sqrt(np.diag(covariance))
        root = _root(covariance / np.outer(scale, scale))
        return cls(centre, scale, 0 * centre, root, np.zeros((0, 5), int), np.zeros(0))

    @classmethod
    def learn(
        cls, x: np.ndarray, gradients: np.ndarray, group: np.ndarray, earlier: np.ndarray, bend: bool
    ) -> "Transport":
        """From draws x and the cost's gradients there, both centred within each `group`.

        A little of an `earlier` covariance guards against too few.
        """
        centre, scale = x.mean(axis=0), np.sqrt(np.diag(earlier)) * 1e-3 + x.std(axis=0)
        y = np.column_stack([(x - centre) / scale, np.ones(len(x))])
        terms, weights = _straighten(y) if bend else ([], [])
        y, offset = y[:, :-1], y[:, :-1].mean(axis=0)
        sheared = cls(
            centre,
            scale,
            0 * offset,
            np.eye(len(scale)),
            np.array(terms, int).reshape(-1, 5),
            np.array(weights),
        )
        slopes = sheared.pull_back(gradients, sheared.from_normal(y)[1])
        for label in np.unique(group):
            y[group == label] -= y[group == label].mean(axis=0)
            slopes[group == label] -= slopes[group == label].mean(axis=0)
        covariance = (y.T @ y + (0 if terms else _EARLIER_WEIGHT) * earlier / np.outer(scale, scale)) / len(y)
        root = _root(covariance)
        slopes = slopes @ root
        steepness, directions = np.linalg.eigh(slopes.T @ slopes / len(y))
        shrinkage = np.clip(steepness, *_STEEPNESS) ** 0.25
        return replace(
            sheared, offset=offset, root=root @ directions / shrinkage, widths=np.maximum(shrinkage, 1)
        )

    def to_normal(self, x: np.ndarray) -> np.ndarray:
        y = np.column_stack([(x - self.centre) / self.scale, np.ones(len(x))])
        for target, rows in self._shears:
            y[:, target] -= self.weights[rows] @ _products(y, self.terms[rows, 2:])
        return np.linalg.solve(self.root, (y[:, :-1] - self.offset).T).T

    def from_normal(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points; and the terms' factors, which `pull_back` needs."""
        y = np.ones((z.shape[1] + 1, len(z)))
        y[:-1] = (self.offset + z @ self.root.T).T
        y, factors = self._compiled.add(y)
        return self.centre + self.scale * y[:-1].T, factors

    def pull_back(self, gradient: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """A gradient in x, as a gradient in z."""
        slopes = np.zeros((gradient.shape[1] + 1, len(gradient)))
        slopes[:-1] = (gradient * self.scale).T
        return self._compiled.pull_back(slopes, factors)[:-1].T @ self.root


def _root(covariance: np.ndarray) -> np.ndarray:
    sizes, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(np.maximum(sizes, 1e-14 * sizes.max() + 1e-300))


def _straighten(y: np.ndarray) -> tuple[list[list[int]], list[float]]:
    """Shear y in place, each time the coordinate that curved terms predict best, while they clearly help."""
    terms: list[list[int]] = []
    weights: list[float] = []
    size = y.shape[1] - 1
    for shear in range(_MOST_SHEARS if size > 1 else 0):
        inverse = np.linalg.pinv(y.T @ y)
        left = y @ inverse[:, :size] / np.diag(inverse)[:size]  # what a linear fit on the others leaves
        # The coordinates that are tied most tightly to others are those along which a ridge can curve.
        tied = np.argsort(left.std(axis=0) / (y[:, :size].std(axis=0) + 1e-12))[:_SQUARED]
        pool = [[a, b, -1] for n, a in enumerate(tied) for b in tied[: n + 1]]
        pool += [
            [a, b, c]
            for n, a in enumerate(tied[:_CUBED])
            for m, b in enumerate(tied[: n + 1])
            for c in tied[: m + 1]
        ]
        pool += [[a, a, a] for a in tied[_CUBED:]]
        factors = np.array(pool)
        columns = _products(y, factors).T
        linear, cross, gram = y.T @ y, y.T @ columns, columns.T @ columns
        fits = [_choose_terms(target, factors, linear, cross, gram) for target in tied]
        kept, target, chosen, coefficients = min(fits, key=lambda fit: fit[0])
        if kept > _WORTH_A_SHEAR:
            break
        y[:, target] -= columns[:, chosen] @ coefficients
        terms += [[shear, target, *factors[n]] for n in chosen]
        weights += list(coefficients)
    return terms, weights


def _choose_terms(
    target: int, factors: np.ndarray, linear: np.ndarray, cross: np.ndarray, gram: np.ndarray
) -> tuple[float, int, list[int], np.ndarray]:
    """Forward selection. Gives the share of the variance that is kept, the target, the terms and their weights."""
    others = np.arange(len(linear)) != target
    solved = np.linalg.pinv(linear[others][:, others]) @ np.column_stack(
        [linear[others, target], cross[others]]
    )
    start = left = linear[target, target] - linear[target, others] @ solved[:, 0]
    full = cross[target] - cross[others].T @ solved[:, 0]
    cross, solved = cross[others], solved[:, 1:]

    def curved(terms: int | list[int]) -> np.ndarray:
        """These terms' rows of `gram`, less what a straight line explains. Only a few are ever needed."""
        return gram[terms] - cross.T[terms] @ solved

    usable = ~(factors == target).any(axis=1)
    norms = np.diag(gram) - (cross * solved).sum(axis=0)
    overlap, least, chosen, rows = full, 1e-6 * norms, [], np.zeros((0, len(gram)))
    for _ in range(_MOST_TERMS):
        gains = np.where(usable & (norms > least), overlap**2 / (np.abs(norms) + 1e-300), 0)
        if not gains[best := int(np.argmax(gains))] > _WORTH_A_TERM * left > 0:
            break
        row = (curved(best) - rows[:, best] @ rows) / np.sqrt(norms[best])
        overlap, norms, left = (
            overlap - row * overlap[best] / np.sqrt(norms[best]),
            norms - row**2,
            left - gains[best],
        )
        chosen.append(best)
        rows = np.vstack([rows, row])
    kept = left / start if chosen else 1.0
    return kept, target, chosen, np.linalg.solve(curved(chosen)[:, chosen], full[chosen])
