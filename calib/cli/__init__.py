"""The command line. Commands import the heavy libraries only when they run."""

import signal
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from calib.cli import fetch
from calib.errors import InputError

app = typer.Typer(
    help="Fit epidemic ODE models to Brazilian surveillance data.\n\nExample: calib fit goiania",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for name in (
    "fit",
    "new",
    "data",
    "models",
    "simulate",
    "profile",
    "compare",
    "forecast",
    "batch",
    "reproduce",
):
    if find_spec(f"calib.cli.{name}"):
        app.command()(getattr(import_module(f"calib.cli.{name}"), name))
app.add_typer(fetch.app, name="fetch")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot take every character
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's stop is a Ctrl-C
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
        signal.signal(signal.SIGTERM, usual)
