"""Has a page's figures drawn by a second process.

Importing Matplotlib and drawing are half of a small fit's time, and threads cannot share that work. So a command
starts a painter, which gets ready on another core while the fit runs. Whatever it fails to draw is
drawn here instead, so the pictures and any error are the same either way.
"""

from __future__ import annotations

import gc
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import IO, TYPE_CHECKING, NamedTuple

from calib.cores import CAN_FORK, fork, reap
from calib.language import language, speaking
from calib.startup import importing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Sketch = Callable[[], "Figure"]  # a module's function with its arguments, so that it can be pickled
Pictures = dict[str, bytes]  # by kind: "png" or "svg"
_MOST_CORES = 4  # a page has about ten figures, and the largest takes a quarter of the time
_ORDER: ContextVar[Callable[[bytes], Callable[[], Pictures]] | None] = ContextVar("order", default=None)


def paint(sketch: Sketch, kinds: tuple[str, ...]) -> Callable[[], Pictures]:
    """Begins the pictures, and gives a call that waits for them."""
    order, answer = (sketch, kinds, language()), None
    if send := _ORDER.get():
        with suppress(pickle.PicklingError, AttributeError, TypeError, RecursionError):
            answer = send(pickle.dumps(order))

    def wait() -> Pictures:
        if answer:
            with suppress(EOFError, OSError, pickle.UnpicklingError):  # the painter has died
                return answer()
        return _drawn(*order)

    return wait


@contextmanager
def painter(cores: int, *modules: str) -> Iterator[Callable[[], object]]:
    """Inside this, `paint` uses a second process, which first imports these modules.

    It gives a call that tells the painter that a core is free, and that figures will soon be wanted.
    """
    # A pipe holds little, so each direction has a thread to wait on it.
    sending, taking = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def send(order: bytes) -> Callable[[], Pictures]:
        sending.submit(_write, process.orders, order)
        return taking.submit(pickle.load, process.answers).result

    try:
        process = (_forked if CAN_FORK else _spawned)(cores, modules)
    except OSError:
        yield lambda: None
        return
    token = _ORDER.set(send)
    try:
        yield lambda: sending.submit(_write, process.orders, pickle.dumps(None))
    finally:
        _ORDER.reset(token)
        # Closing a pipe that was cut is an error.
        with suppress(OSError), process.orders, process.answers, sending, taking:
            _kill(process.pid)
            reap(process.wait)


class _Process(NamedTuple):
    pid: int
    orders: IO[bytes]
    answers: IO[bytes]
    wait: Callable[[], object]


def _forked(cores: int, modules: Sequence[str]) -> _Process:
    """A copy of this process, which saves it the imports that both need."""
    _import(modules)
    (listening, orders), (answers, answering) = os.pipe(), os.pipe()

    def serve() -> None:
        os.setpgid(0, 0)  # in a group of its own, it is spared the user's Ctrl-C
        nowhere = os.open(os.devnull, os.O_RDWR)
        for usual in (0, 1, 2):
            os.dup2(nowhere, usual)
        os.close(orders)
        os.close(answers)
        with open(listening, "rb") as given, open(answering, "wb") as made:
            _serve(cores, given, made)

    copy = fork(serve)  # a command has no threads of its own yet
    os.close(listening)
    os.close(answering)
    os.setpgid(copy, copy)  # here too, since it may be ended before it has run at all
    return _Process(copy, os.fdopen(orders, "wb"), os.fdopen(answers, "rb"), lambda: os.waitpid(copy, 0))


def _spawned(cores: int, modules: Sequence[str]) -> _Process:
    """This module, run as a program."""
    # -P keeps the user's folder out of its imports. In a session of its own, it is spared their Ctrl-C.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(cores), *modules],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    assert process.stdin and process.stdout
    return _Process(process.pid, process.stdin, process.stdout, process.wait)


def _import(modules: Sequence[str]) -> None:
    with importing():
        for module in modules:
            import_module(module)


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(message)
    pipe.flush()


def _kill(painter: int) -> None:
    """With the copies that it made of itself, which are in its process group."""
    if sys.platform == "linux":
        os.killpg(painter, signal.SIGKILL)
    else:
        os.kill(painter, signal.SIGTERM)


def _drawn(sketch: Sketch, kinds: tuple[str, ...], lang: str) -> Pictures:
    from calib.report.pictures import images
    from calib.report.style import styled

    with speaking(lang), styled():
        return images(sketch(), kinds)


def _helpers(cores: int, answers: IO[bytes]) -> Executor:
    """Copies of this process start with its imports done, but only Linux can safely make them."""
    if sys.platform != "linux":
        return ThreadPoolExecutor(1)
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    # They let go of the pipe for answers, so that the command sees it close if the painter dies.
    return ProcessPoolExecutor(min(cores, _MOST_CORES), get_context("fork"), os.close, (answers.fileno(),))


def _rehearsal() -> Figure:
    """The first figure loads fonts, backends and the code for dates, which each helper would otherwise do again."""
    import numpy as np

    from calib.report.style import legend_above, panels, time_axis

    page, (axis,) = panels(height=1, width=2)
    times = np.array(["2000", "2001"], "datetime64[D]")
    axis.fill_between(times, 0, 1, label="band")
    time_axis(axis, times)
    legend_above(axis)
    return page


def _serve(cores: int, orders: IO[bytes], answers: IO[bytes]) -> None:
    """Until the command closes the pipe, or dies. Any error ends it, and the command then draws for itself."""
    gc.disable()  # it lives for a page or two
    # Half of Matplotlib, while the command reads its data. The rest would take a core from the search.
    import_module("matplotlib.backend_bases")
    order = pickle.load(orders)
    _drawn(_rehearsal, ("png", "svg"), language())

    def answer(pictures: Future[Pictures]) -> None:
        try:
            _write(answers, pickle.dumps(pictures.result()))
        except Exception:
            _kill(os.getpid())  # or the command would take the next pictures for these

    with _helpers(cores, answers) as helpers, ThreadPoolExecutor(1) as answering:
        helpers.submit(int)  # the first job is what starts them
        while True:
            if order:  # None only wakes it
                answering.submit(answer, helpers.submit(_drawn, *order))
            order = pickle.load(orders)


if __name__ == "__main__":
    _answers, sys.stdout = sys.stdout.buffer, sys.stderr
    _import(sys.argv[2:])
    _serve(int(sys.argv[1]), sys.stdin.buffer, _answers)
