"""Spreads kernel calls over threads.

Only kernels run on the other threads: NumPy's short calls hand the GIL back and forth, and each handover
can put a core to sleep for longer than the call takes.
"""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads)


def together(calls: Sequence[Callable[[], None]], threads: int) -> None:
    """Each thread, this one among them, takes the next call as it comes free."""
    waiting = iter(calls)

    def work() -> None:
        for call in waiting:
            call()

    others = [_pool(threads - 1, os.getpid()).submit(work) for _ in range(min(threads, len(calls)) - 1)]
    try:
        work()
    finally:
        # Also on Ctrl-C: they are writing into the caller's arrays. The wait is too short to sleep through.
        for other in others:
            while not (other.cancel() or other.done()):
                time.sleep(0)


@np.errstate(all="ignore")  # a failed solve is a bad point, not news
def in_pieces(function: Callable[[np.ndarray], T], rows: np.ndarray, most: int) -> list[T]:
    """`function` of each piece of at most `most` rows, which bounds the memory that it takes."""
    return [function(piece) for piece in np.array_split(rows, max(1, -(-len(rows) // most)))]
