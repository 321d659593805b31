"""Spreads rows of a batch over threads, with the same result however many there are."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(workers)


def together(calls: Sequence[Callable[[], None]]) -> None:
    """Run them all at once, the first on this thread."""
    others = [_pool(len(calls), os.getpid()).submit(call) for call in calls[1:]]
    try:
        calls[0]()
    finally:
        wait(others)  # even on Ctrl-C: they are writing into the caller's arrays


def in_pieces(function: Callable[[np.ndarray, int], T], rows: np.ndarray, most: int, workers: int) -> list[T]:
    """`function` of each piece of at most `most` rows. The pieces depend on the batch alone.

    The function is also told how many threads it may use: all of them if its piece is the only one.
    """

    def quietly(piece: np.ndarray, threads: int = 1) -> T:
        with np.errstate(all="ignore"):  # a failed solve is a bad point, not news
            return function(piece, threads)

    count = -(-len(rows) // most)
    if count <= 1:
        return [quietly(rows, workers)]
    pieces = np.array_split(rows, min(len(rows), count + count % 2))
    return list(map(quietly, pieces) if workers == 1 else _pool(workers, os.getpid()).map(quietly, pieces))
