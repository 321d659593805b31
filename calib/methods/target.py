"""What an optimiser asks of the thing that it minimises, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from calib.methods.jacobian import Jacobian

Progress = Callable[[str, float], None]
State = dict[str, np.ndarray]  # all that a sampler needs to go on
SAME_COST = 0.5  # optima within this much log-likelihood count as equally good


def silent(what: str, done: float) -> None:
    """The Progress that shows nothing."""


class Target(Protocol):
    """A cost in units of log-likelihood, over a box. Points are rows; a point that fails costs infinity."""

    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray

    def span(self, x: np.ndarray) -> np.ndarray:
        """What counts as a large move in each coordinate."""

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Points spread over everything plausible."""

    def cost(self, x: np.ndarray) -> np.ndarray: ...

    def residuals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost, and residuals r as (point, row)."""

    def linearise(self, x: np.ndarray, precise: bool = False) -> tuple[np.ndarray, np.ndarray, Jacobian]:
        """The cost, r, and the Jacobian of r."""

    def relaxed(self) -> Sequence[Target]:
        """Easier versions of the cost, the easiest first."""

    def accurate_at(self, x: np.ndarray, tolerance: float) -> Target:
        """The cost, computed just well enough near these points."""

    def adaptive(self, tolerance: float = ...) -> Target:
        """The cost, on a solver that chooses its own steps and so serves any point, if there is one."""

    def in_groups(self, job: Callable[..., Sequence[np.ndarray]], *arrays: np.ndarray) -> list[np.ndarray]:
        """`job(*arrays)`, done on groups of their rows. What it takes and gives has a row for each point.

        The groups may run side by side, even in another process: so `job` must be picklable, and change nothing.
        """

    def with_best_noise(self, x: np.ndarray) -> np.ndarray:
        """The points, with the coordinates that only set the size of the noise moved to suit the residuals."""


def reflect(target: Target, x: np.ndarray) -> np.ndarray:
    """Points outside the box, mirrored into it."""
    inside = np.clip(x, target.lower, target.upper)
    return np.clip(2 * inside - x, target.lower, target.upper)


@dataclass(frozen=True)
class Candidates:
    """Points with their costs, best first. `origin` numbers the independent start that each came from."""

    x: np.ndarray
    cost: np.ndarray
    origin: np.ndarray

    @classmethod
    def ranked(cls, x: np.ndarray, cost: np.ndarray, origin: np.ndarray | None = None) -> Candidates:
        order = np.argsort(cost, kind="stable")
        return cls(x[order], cost[order], (np.arange(len(x)) if origin is None else origin)[order])

    def best(self, count: int) -> Candidates:
        """At most that many of the points that did not fail, but at least one point."""
        return self.rows(slice(max(1, min(count, int(np.isfinite(self.cost).sum())))))

    def rows(self, chosen: slice | list[int] | np.ndarray) -> Candidates:
        return Candidates(self.x[chosen], self.cost[chosen], self.origin[chosen])

    def __add__(self, other: Candidates) -> Candidates:
        return Candidates.ranked(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def origins_at_best(self) -> int:
        return len(set(self.origin[self.cost <= self.cost[0] + SAME_COST]))


class Density(Protocol):
    """A cost with no bounds, which is minus the log of a density to sample.

    A sampler moves in whatever coordinates suit it best, and its draws are kept in the `outward` ones.
    """

    def cost(self, x: np.ndarray) -> np.ndarray: ...

    def gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost and its gradient, both possibly rougher than `cost`."""

    def outward(self, x: np.ndarray) -> np.ndarray: ...

    def inward(self, x: np.ndarray) -> np.ndarray: ...
