"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Fit = Annotated[str, typer.Argument(metavar="FIT", help="A fit file, or the name of one that ships.")]
FitOrResult = Annotated[
    str, typer.Argument(metavar="FIT", help="A fit file, the name of one that ships, or a result folder.")
]
Method = Annotated[str | None, typer.Option(metavar="M", help="search, lm, anneal or mcmc.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. [default: reports/NAME]")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The same seed gives the same result.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="How many cores to use. [default: all]")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the fit file. May be repeated."),
]
NOT_CONVERGED, INTERRUPTED = 3, 130
