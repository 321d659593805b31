"""The cores, and how they can be used. It imports nothing slow, so a command can ask before it begins."""

import os
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress

# Windows has no fork, and on macOS the system's libraries do not survive one.
CAN_FORK = sys.platform == "linux"


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fork(job: Callable[[], object]) -> int:
    """The number of a new copy of this process, which does the job and ends. Only where `CAN_FORK`.

    The copy inherits any lock that another thread holds, so the caller must have no threads, or allow for a hang.
    """
    parent = os.getpid()
    try:
        with warnings.catch_warnings(action="ignore"):  # Python's own, about those threads
            copy = os.fork()
        if not copy:
            job()
        return copy
    finally:
        if os.getpid() != parent:
            os._exit(0)  # whatever happened, it must not go on with the caller's program


def reap(wait: Callable[[], object]) -> None:
    """Leave a thread to wait for a process that was killed, since a large one takes a while to end."""

    def waiting() -> None:
        with suppress(OSError):  # the program may have had its children reaped for it
            wait()

    threading.Thread(target=waiting, daemon=True).start()
