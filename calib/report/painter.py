"""Has a page's figures drawn by a second process.

Importing Matplotlib and drawing are half of a small fit's time, and threads cannot share that work. So a command
starts this module as a program, which gets ready on another core while the fit runs. Whatever it fails to draw is
drawn here instead, so the pictures and any error are the same either way.
"""

from __future__ import annotations

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import IO, TYPE_CHECKING

from calib.language import language, speaking

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Sketch = Callable[[], "Figure"]  # a module's function with its arguments, so that it can be pickled
Pictures = dict[str, bytes]  # by kind: "png" or "svg"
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
        return _drawn(*order)()

    return wait


@contextmanager
def painter(*modules: str) -> Iterator[None]:
    """Inside this, `paint` uses a second process, which first imports these modules."""
    try:
        # -P keeps the user's folder out of its imports. In a session of its own, it is spared their Ctrl-C.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *modules],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError:
        yield
        return

    # A pipe holds little, so each direction has a thread to wait on it.
    sending, taking = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def send(order: bytes) -> Callable[[], Pictures]:
        assert process.stdin and process.stdout
        sending.submit(_write, process.stdin, order)
        return taking.submit(pickle.load, process.stdout).result

    token = _ORDER.set(send)
    try:
        yield
    finally:
        _ORDER.reset(token)
        with suppress(OSError), process, sending, taking:  # closing a pipe that was cut is an error
            process.kill()


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(message)
    pipe.flush()


def _drawn(sketch: Sketch, kinds: tuple[str, ...], lang: str) -> Callable[[], Pictures]:
    from calib.report.pictures import drawn
    from calib.report.style import styled

    with speaking(lang), styled():
        return drawn(sketch(), kinds)


def _serve(modules: list[str]) -> None:
    """Until the command closes the pipe, or dies. Any error ends it, and the command then draws for itself."""
    gc.disable()  # it lives for a page or two
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    for module in modules:
        import_module(module)
    from calib.report.style import panels

    _drawn(lambda: panels()[0], ("png", "svg"), language())()  # the first figure loads fonts and backends

    def answer(finish: Callable[[], Pictures]) -> None:
        try:
            _write(answers, pickle.dumps(finish()))
        except Exception:
            os._exit(1)  # or the command would take the next pictures for these

    with ThreadPoolExecutor(1) as finishing:
        while True:
            finishing.submit(answer, _drawn(*pickle.load(sys.stdin.buffer)))


if __name__ == "__main__":
    _serve(sys.argv[1:])
