"""A Jacobian as blocks, so that many experiments cost memory and time in proportion to their number."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_SQUARABLE = 1e50  # sums and products of squares of this still fit a float


def tamed(array: np.ndarray) -> np.ndarray:
    """With no NaN, and nothing too large to square. The test is far cheaper than the cure."""
    return (
        array
        if np.vdot(array, array) < _SQUARABLE**2
        else np.clip(np.nan_to_num(array), -_SQUARABLE, _SQUARABLE)
    )


class Block(NamedTuple):
    """The `slopes` of some rows in some coordinates, as (point, coordinate, row). No row is in two blocks."""

    coordinates: Any
    rows: Any
    slopes: np.ndarray


@dataclass(frozen=True)
class Jacobian:
    """J as (point, coordinate, row), zero outside its blocks: J r is the gradient and J J' the curvature."""

    blocks: Sequence[Block]
    shape: tuple[int, int, int]

    @classmethod
    def whole(cls, slopes: np.ndarray) -> Jacobian:
        points, size, rows = slopes.shape
        return cls([Block(np.arange(size), slice(None), slopes)], (points, size, rows))

    @classmethod
    def stacked(cls, pieces: Sequence[Jacobian]) -> Jacobian:
        """The same Jacobian at several sets of points, as one."""
        if len(pieces) == 1:
            return pieces[0]
        blocks = [
            same[0]._replace(slopes=np.concatenate([block.slopes for block in same]))
            for same in zip(*(piece.blocks for piece in pieces), strict=True)
        ]
        return cls(blocks, (sum(piece.shape[0] for piece in pieces), *pieces[0].shape[1:]))

    def at(self, chosen: np.ndarray) -> Jacobian:
        """At the points where `chosen` is true."""
        blocks = [block._replace(slopes=block.slopes[chosen]) for block in self.blocks]
        return Jacobian(blocks, (int(chosen.sum()), *self.shape[1:]))

    @property
    def _is_whole(self) -> bool:
        return self.blocks[0].slopes.shape == self.shape

    def dense(self) -> np.ndarray:
        if self._is_whole:
            return self.blocks[0].slopes
        whole = np.zeros(self.shape)
        for coordinates, rows, slopes in self.blocks:
            whole[:, coordinates[:, None], np.arange(self.shape[2])[rows]] = slopes
        return whole

    def split(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """At its one point, as (row, coordinate): what stands for the rows before `first`, and the rows from there.

        Those before are cut down, block by block, to the fewest that give the same curvature.
        """
        if len(self.blocks) == 1:
            return self.dense()[0].T[:first], self.dense()[0].T[first:]
        _, size, count = self.shape
        before, after = [np.zeros((0, size))], np.zeros((count - first, size))
        for coordinates, rows, (slopes,) in self.blocks:
            if (own := np.arange(count)[rows])[0] >= first:
                after[np.ix_(own - first, coordinates)] = slopes.T
            elif len(coordinates):
                root = np.linalg.qr(slopes.T, mode="r")
                before.append(np.zeros((len(root), size)))
                before[-1][:, coordinates] = root
        return np.vstack(before), after

    def gradient(self, residuals: np.ndarray) -> np.ndarray:
        """J r, from (point, trial, row) to (point, trial, coordinate)."""
        if self._is_whole:
            return residuals @ self.blocks[0].slopes.transpose(0, 2, 1)
        gradient = np.zeros((*residuals.shape[:2], self.shape[1]))
        for coordinates, rows, slopes in self.blocks:
            gradient[..., coordinates] += residuals[..., rows] @ slopes.transpose(0, 2, 1)
        return gradient

    def curvature(self) -> np.ndarray:
        points, size, _ = self.shape
        products = [slopes @ slopes.transpose(0, 2, 1) for _, _, slopes in self.blocks]
        if len(products) == 1 and products[0].shape[1] == size:
            return products[0]
        curvature = np.zeros((points, size, size))
        for block, product in zip(self.blocks, products, strict=True):
            curvature[:, block.coordinates[:, None], block.coordinates] += product
        return curvature

    def squares(self) -> np.ndarray:
        """The curvature's diagonal."""
        squares = np.zeros(self.shape[:2])
        for coordinates, _, slopes in self.blocks:
            squares[:, coordinates] += np.einsum("pcr,pcr->pc", slopes, slopes)
        return squares

    def scaled(self, factors: np.ndarray, then: Callable[[np.ndarray], np.ndarray]) -> Jacobian:
        """With each coordinate's slopes times its factor, as (point, coordinate), and passed through `then`."""
        blocks = [Block(own, rows, then(slopes * factors[:, own, None])) for own, rows, slopes in self.blocks]
        return Jacobian(blocks, self.shape)
