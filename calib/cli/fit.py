"""calib fit"""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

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
    with _painter(workers) as wake_painter:
        _fit_all(fits, out, changes or [], {"method": method, "seed": seed}, workers, resume, wake_painter)


def _fit_all(
    fits: list[str],
    out: Path | None,
    changes: list[str],
    options: dict[str, Any],
    workers: int | None,
    resume: bool,
    wake_painter: Callable[[], object],
) -> None:
    with importing():
        from calib.messages import tr
        from calib.tasks.fit import run
        from calib.tasks.fit.job import Job

    with progress_bar() as progress:
        jobs = [Job.of(source, changes, options, progress) for source in fits]
    if len({job.name for job in jobs}) < len(jobs):
        raise InputError(
            "two of these fits have the same name, so they would share a folder. Run them apart."
        )
    converged = True
    for job in jobs:
        folder = out if out and len(jobs) == 1 else (out or Path("reports")) / job.name
        with progress_bar() as bar:
            result = run(job, workers, folder, resume, partial(_advance, bar, wake_painter))
        if job is not jobs[0]:
            print()
        print(result, tr("Report: {path}", path=str((result.folder or folder) / "report.html")), sep="\n\n")
        if result.record.status == "interrupted":
            raise typer.Exit(INTERRUPTED)
        converged &= result.record.status != "not converged"
    if not converged:
        raise typer.Exit(NOT_CONVERGED)


def _advance(
    bar: Callable[[str, float], None], wake_painter: Callable[[], object], what: str, done: float
) -> None:
    if done >= 1:  # the stages that are left use one core
        wake_painter()
    bar(what, done)


def _painter(workers: int | None) -> AbstractContextManager[Callable[[], object]]:
    """One is started only if it has a core to run on and an import to save."""
    cores = min(all_cores(), workers or all_cores())
    if cores < 2 or "matplotlib" in sys.modules:
        return nullcontext(lambda: None)
    from calib.report.painter import painter

    return painter(cores, "calib.tasks.fit.page")
