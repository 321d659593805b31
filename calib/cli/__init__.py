"""The command line. Commands import the heavy libraries only when they run."""

import sys

import typer

from calib.cli import fetch
from calib.cli.data import data
from calib.cli.fit import fit
from calib.cli.models import models
from calib.errors import InputError

app = typer.Typer(
    help="Fit epidemic ODE models to Brazilian surveillance data.\n\nExample: calib fit goiania",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (fit, data, models):
    app.command()(command)
app.add_typer(fetch.app, name="fetch")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot take every character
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
