"""Spreads kernel calls over threads.

Only kernels run on the other threads: NumPy's short calls hand the GIL back and forth, and each handover
can put a core to sleep for longer than the call takes.
"""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(all_cores())


def together(call: Callable[[], bool], threads: int) -> None:
    """Run `call` on that many threads until it says that all is done.

    A thread that wakes too late finds nothing left, and nobody waits for it; so `call` must keep its arrays alive.
    """
    for _ in range(threads - 1):
        _pool(os.getpid()).submit(call)
    while not call():
        time.sleep(0)  # another thread is on its last block
