"""A change of coordinates, learnt from draws, that makes a posterior look like a standard normal.

Epidemic posteriors lie along thin curved ridges. A shear subtracts from one coordinate a smooth function of
the others; it can be undone exactly and keeps volumes, so it straightens a ridge at no cost in correctness.
A linear map then removes the correlations. The idea is that of Parno and Marzouk (2018).
"""

from dataclasses import dataclass

import numpy as np

_MOST_SHEARS, _MOST_TERMS = 12, 14
_REACH = 4.0  # in sds; terms level off to straight lines beyond it, where there were no draws to learn from


def _terms(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> tuple[np.ndarray, ...]:
    """A product of three coordinates, each possibly the constant 1, and its slope in each."""
    squashed = np.tanh(second / _REACH), np.tanh(third / _REACH)
    b, c = _REACH * squashed[0], _REACH * squashed[1]
    return first * b * c, b * c, first * c * (1 - squashed[0] ** 2), first * b * (1 - squashed[1] ** 2)


@dataclass(frozen=True)
class Transport:
    """x = centre + scale * unshear(offset + root z).

    Each row of `terms` is (shear, target coordinate, three factors), where factor -1 is the constant 1.
    """

    centre: np.ndarray
    scale: np.ndarray
    offset: np.ndarray
    root: np.ndarray
    terms: np.ndarray
    weights: np.ndarray

    def __post_init__(self) -> None:
        groups = [self.terms[:, 0] == shear for shear in np.unique(self.terms[:, 0])]
        size = len(self.centre) + 1
        shears = [
            (
                self.terms[g][0, 1],
                self.terms[g][:, 2:].T,
                self.weights[g],
                np.eye(size)[self.terms[g][:, 2:].T.ravel()],
            )
            for g in groups
        ]
        object.__setattr__(self, "_shears", shears)

    @classmethod
    def linear(cls, centre: np.ndarray, covariance: np.ndarray) -> "Transport":
        scale = np.sqrt(np.diag(covariance))
        root = _root(covariance / np.outer(scale, scale))
        return cls(centre, scale, 0 * centre, root, np.zeros((0, 5), int), np.zeros(0))

    @classmethod
    def learn(cls, x: np.ndarray, group: np.ndarray, earlier: np.ndarray, bend: bool) -> "Transport":
        """From draws x, centred within each `group`. A little of an `earlier` covariance guards against too few."""
        centre, scale = x.mean(axis=0), np.sqrt(np.diag(earlier)) * 1e-3 + x.std(axis=0)
        y = np.column_stack([(x - centre) / scale, np.ones(len(x))])
        terms, weights = _straighten(y) if bend else ([], [])
        y = y[:, :-1]
        offset = y.mean(axis=0)
        for label in np.unique(group):
            y[group == label] -= y[group == label].mean(axis=0)
        covariance = (y.T @ y + (0 if terms else 10) * earlier / np.outer(scale, scale)) / len(y)
        return cls(
            centre, scale, offset, _root(covariance), np.array(terms, int).reshape(-1, 5), np.array(weights)
        )

    def to_normal(self, x: np.ndarray) -> np.ndarray:
        y = np.column_stack([(x - self.centre) / self.scale, np.ones(len(x))])
        for target, factors, weights, _ in vars(self)["_shears"]:
            y[:, target] -= _terms(*(y[:, f] for f in factors))[0] @ weights
        return np.linalg.solve(self.root, (y[:, :-1] - self.offset).T).T

    def from_normal(self, z: np.ndarray) -> tuple[np.ndarray, list[tuple[int, np.ndarray]]]:
        """The points, and the slopes that `pull_back` needs."""
        y = np.ones((len(z), z.shape[1] + 1))
        y[:, :-1] = self.offset + z @ self.root.T
        slopes = []
        for target, factors, weights, gather in reversed(vars(self)["_shears"]):
            value, *parts = _terms(*(y[:, f] for f in factors))
            y[:, target] += value @ weights
            slopes.append((target, (np.hstack([part * weights for part in parts]) @ gather)[:, :-1]))
        return self.centre + self.scale * y[:, :-1], slopes

    def pull_back(self, gradient: np.ndarray, slopes: list[tuple[int, np.ndarray]]) -> np.ndarray:
        """A gradient in x, as a gradient in z."""
        gradient = gradient * self.scale
        for target, slope in reversed(slopes):
            gradient = gradient + gradient[:, target, None] * slope
        return gradient @ self.root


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
        tied = np.argsort(left.std(axis=0) / (y[:, :size].std(axis=0) + 1e-12))[:30]
        pool = [[a, b, -1] for n, a in enumerate(tied) for b in tied[: n + 1]]
        pool += [
            [a, b, c]
            for n, a in enumerate(tied[:6])
            for m, b in enumerate(tied[: n + 1])
            for c in tied[: m + 1]
        ]
        pool += [[a, a, a] for a in tied[6:]]
        factors = np.array(pool)
        columns = _terms(*(y[:, f] for f in factors.T))[0]
        cross, gram = y.T @ columns, columns.T @ columns
        fits = [_choose_terms(target, factors, y.T @ y, cross, gram) for target in tied]
        kept, target, chosen, coefficients = min(fits, key=lambda fit: fit[0])
        if kept > 0.8:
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
    gram = gram - cross[others].T @ solved[:, 1:]
    usable = ~(factors == target).any(axis=1)
    overlap, norms, chosen, rows = full.copy(), np.diag(gram).copy(), [], np.zeros((0, len(gram)))
    for _ in range(_MOST_TERMS):
        gains = np.where(usable & (norms > 1e-6 * np.diag(gram)), overlap**2 / (np.abs(norms) + 1e-300), 0)
        if not gains[best := int(np.argmax(gains))] > 0.03 * left > 0:
            break
        row = (gram[best] - rows[:, best] @ rows) / np.sqrt(norms[best])
        overlap, norms, left = (
            overlap - row * overlap[best] / np.sqrt(norms[best]),
            norms - row**2,
            left - gains[best],
        )
        chosen.append(best)
        rows = np.vstack([rows, row])
    kept = left / start if chosen else 1.0
    return kept, target, chosen, np.linalg.solve(gram[chosen][:, chosen], full[chosen])
