"""Uses several cores: a kernel's blocks are spread over threads, and one job's kernel runs beside another's NumPy.

Only one thread runs Python at a time. NumPy's short calls would otherwise hand the GIL back and forth, and each
handover can put a core to sleep for longer than the call takes.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from calib.cores import all_cores

T = TypeVar("T")


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(all_cores())


@dataclass
class _Turns:
    """Shared by jobs that run side by side. Whoever holds the lock may run Python."""

    jobs: int
    cancelled: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)


_TURNS: ContextVar[_Turns | None] = ContextVar("turns", default=None)


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them is slow, and only an import can add one; so it is keyed by the number of modules."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small, so BLAS's own threads only get in the way of ours, and can change the rounding.

    A library that has one already is left alone: after a fork, any setting makes OpenBLAS start threads that spin.
    """
    libraries = _libraries(len(sys.modules))
    threaded = [one["filepath"] for one in libraries.info() if one["num_threads"] != 1]
    with libraries.select(filepath=threaded).limit(limits=1):
        yield


def together(call: Callable[[], bool], threads: int) -> None:
    """Run `call` on that many threads until it says that all is done.

    A thread that wakes too late finds nothing left, and nobody waits for it; so `call` must keep its arrays alive.
    """
    if turns := _TURNS.get():
        if turns.cancelled:
            raise CancelledError
        threads -= turns.jobs - 1  # each of the other jobs has a core too
    for _ in range(threads - 1):
        _pool(os.getpid()).submit(call)
    with giving_way():
        while not call():
            time.sleep(0)  # another thread is on its last block


@contextmanager
def giving_way() -> Iterator[None]:
    """For a long call of compiled code: meanwhile, a job that runs beside this one may have its turn."""
    if turns := _TURNS.get():
        turns.lock.release()
    try:
        yield
    finally:
        if turns:
            turns.lock.acquire()


def side_by_side(jobs: Sequence[Callable[[], T]], threads: int) -> list[T]:
    """Each job's result. With several threads the jobs take turns, each giving way whenever it calls a kernel."""
    if threads == 1 or len(jobs) == 1 or _TURNS.get():
        return [job() for job in jobs]
    turns = _Turns(len(jobs))

    def in_turn(job: Callable[[], T]) -> T:
        _TURNS.set(turns)
        with turns.lock:
            try:
                return job()
            finally:
                turns.jobs -= 1

    # The caller only waits, so that Ctrl-C finds it holding nothing.
    with ThreadPoolExecutor(len(jobs)) as pool:
        try:
            futures = [pool.submit(copy_context().run, in_turn, job) for job in jobs]
            return [future.result() for future in futures]
        finally:
            turns.cancelled = True
