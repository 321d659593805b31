"""calib fit"""

import re
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from calib.cli.options import INTERRUPTED, NOT_CONVERGED, Changes, Lang, Method, Out, Seed, Workers
from calib.cli.progress import progress_bar
from calib.cores import all_cores
from calib.errors import InputError
from calib.startup import importing


def fit(
    fits: Annotated[
        list[str],
        typer.Argument(metavar="FIT...", help="Fit files, PEtab YAML files, or names of fits that ship."),
    ],
    out: Out = None,
    method: Method = None,
    seed: Seed = None,
    changes: Changes = None,
    workers: Workers = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with an MCMC run that was stopped.")
    ] = False,
    lang: Lang = None,
) -> None:
    """Fit a model to data, and write a result folder with a report.

    With several fits, --out holds a folder for each. The exit status is 3 if any did not converge.

    Example: calib fit goiania --set model.sizes.k=5 --seed 2
    """
    with importing():
        from calib.messages import tr
        from calib.tasks.fit import run
        from calib.tasks.fit.job import Job

    with progress_bar() as progress:
        jobs = [Job.of(source, changes or [], {"method": method, "seed": seed}, progress) for source in fits]
    if len({job.name for job in jobs}) < len(jobs):
        raise InputError(
            "two of these fits have the same name, so they would share a folder. Run them apart."
        )
    converged = True
    for job in jobs:
        folder = out if out and len(jobs) == 1 else (out or Path("reports")) / job.name
        with progress_bar() as progress:
            result = run(job, workers, folder, resume, progress)
        if job is not jobs[0]:
            print()
        print(result, tr("Report: {path}", path=str((result.folder or folder) / "report.html")), sep="\n\n")
        if result.record.status == "interrupted":
            raise typer.Exit(INTERRUPTED)
        converged &= result.record.status != "not converged"
    if not converged:
        raise typer.Exit(NOT_CONVERGED)


def painter_for(arguments: list[str]) -> AbstractContextManager[None]:
    """A painter, if these are a fit's arguments and it has a core and an import to save.

    A small fit waits for the painter's imports, so it is started before Typer has read the arguments.
    """
    if arguments[:1] != ["fit"] or "--help" in arguments or "matplotlib" in sys.modules:
        return nullcontext()
    from calib.report.painter import painter

    asked = re.findall(r"--workers[ =](\d{1,9})", " ".join(arguments))
    cores = min([all_cores(), *map(int, asked[-1:])])
    return painter(cores, "calib.tasks.fit.page") if cores > 1 else nullcontext()
