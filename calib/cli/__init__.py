"""The command line. Commands import the heavy libraries only when they run."""

import _thread
import atexit
import gc
import os
import signal
import sys
import threading
from types import FrameType
from typing import Annotated

import typer

from calib import __version__
from calib.cli import (
    batch,
    compare,
    data,
    fetch,
    fit,
    forecast,
    models,
    new,
    profile,
    report,
    reproduce,
    simulate,
)
from calib.errors import InputError
from calib.startup import free_memory_rarely

_IMPORT_WAIT = 0.05  # seconds until a Ctrl-C is tried again; too short to notice

app = typer.Typer(
    help="Fit epidemic ODE models to Brazilian surveillance data.\n\nExample: calib fit goiania",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    fit.fit,
    report.report,
    new.new,
    data.data,
    models.models,
    simulate.simulate,
    profile.profile,
    compare.compare,
    forecast.forecast,
    batch.batch,
    reproduce.reproduce,
):
    app.command()(command)
app.add_typer(fetch.app, name="fetch")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"calib {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


class _Stop(KeyboardInterrupt):
    """Python remembers a plain KeyboardInterrupt that passed through `exec`, as one does in many imports.

    It then kills itself at the end, though the interrupt was handled, and our exit status is lost.
    """


def _stop(number: int, frame: FrameType | None) -> None:
    """An import is let finish: a compiled library that was cut short cannot be imported again for the result."""
    while frame and frame.f_code is not main.__code__:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            later = threading.Timer(_IMPORT_WAIT, _thread.interrupt_main, [number])
            later.daemon = True
            later.start()
            return
        frame = frame.f_back
    raise _Stop


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot take every character
    # A scheduler's stop is a Ctrl-C. A job that was told to ignore either one goes on ignoring it.
    stops = [one for one in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(one) != signal.SIG_IGN]
    usual = {one: signal.signal(one, _stop) for one in stops}
    if "numpy" not in sys.modules:
        # OpenBLAS would start a thread for each core, to spin there in our way. Our matrices are too small for them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it searches every installed package
    free_memory_rarely()
    atexit.register(gc.freeze)  # nor need it look for garbage in a process that is ending
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        where = f" {error.filename}" if error.filename else " a file"
        print(
            f"error: cannot use{where}: {error.strerror or error}. "
            "Check the path, its permissions and the free disk space.",
            file=sys.stderr,
        )
        sys.exit(2)
    finally:
        for one, handler in usual.items():
            signal.signal(one, handler)
