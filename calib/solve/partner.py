"""A forked copy of this process, which takes jobs so that two cores can run Python at once.

Threads must take turns at NumPy's short calls, and each turn puts a core to sleep. A partner is woken once a job.
"""

import gc
import io
import os
import pickle
import signal
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import TypeVar

from calib.cores import CAN_FORK, fork, reap

T = TypeVar("T")
# A fork can inherit a lock that another thread held, and never answer. Its job is about as long as ours,
# so after so many times that, and so many seconds in which it may compile, we do its job too.
_PATIENCE, _GRACE = 3, 10.0
# Seconds that each side watches for the other's message before it sleeps. Most waits are shorter, and a virtual
# core that has slept is slow to get going again.
_WATCHING = 0.01


class Partner:
    """It is forked at its first job. `shared` are objects that it inherits, which must not change meanwhile.

    If it fails in any way, its jobs are done here, where any error is raised as usual.
    """

    def __init__(self, shared: Iterable[object]) -> None:
        self._shared = {id(one): one for one in shared}
        self._pipe: Connection | None = None
        self._process = 0
        self.willing = CAN_FORK

    def share(self, ours: Callable[[], T], theirs: Callable[[], T]) -> list[T]:
        """Both results. `theirs` is pickled, so it must give back all that it makes."""
        _Packer(message := io.BytesIO(), self._shared).dump(theirs)
        try:
            (pipe := self._pipe or self._fork()).send_bytes(message.getbuffer())
        except OSError:
            self.dismiss()
            return [ours(), theirs()]
        self.willing = False  # until it answers, so that no later job can be given this answer
        began = time.monotonic()
        first = ours()
        with suppress(OSError, EOFError):
            if _heard(pipe, _PATIENCE * (time.monotonic() - began) + _GRACE):
                second, self.willing = pipe.recv(), True
                return [first, second]
        self.dismiss()
        return [first, theirs()]

    def dismiss(self) -> None:
        self.willing, process, self._process = False, self._process, 0
        if process:
            with suppress(OSError):  # it may be gone already
                os.kill(process, signal.SIGKILL)
                reap(partial(os.waitpid, process, 0))
        if self._pipe:
            self._pipe.close()

    def _fork(self) -> Connection:
        self._pipe, far = Pipe()
        with far:
            self._process = fork(partial(self._serve, far, self._pipe))
        return self._pipe

    def _serve(self, pipe: Connection, parents_end: Connection) -> None:
        parents_end.close()  # so that it hears when the parent ends
        gc.freeze()  # inherited garbage is the parent's to finalise
        while _heard(pipe, None):
            job = _Unpacker(io.BytesIO(pipe.recv_bytes()), self._shared).load()
            pipe.send(job())


def _heard(pipe: Connection, patience: float | None) -> bool:
    """Whether a message, or the pipe's end, came within that many seconds."""
    until = time.monotonic() + _WATCHING
    while time.monotonic() < until and not pipe.poll():
        os.sched_yield()  # to any other program that wants this core
    return pipe.poll(patience)


class _Packer(pickle.Pickler):
    """Sends a shared object as its number."""

    def __init__(self, file: io.BytesIO, shared: dict[int, object]) -> None:
        super().__init__(file)
        self.shared = shared

    def persistent_id(self, one: object) -> int | None:
        return id(one) if id(one) in self.shared else None


class _Unpacker(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, shared: dict[int, object]) -> None:
        super().__init__(file)
        self.shared = shared

    def persistent_load(self, number: int) -> object:
        return self.shared[number]
