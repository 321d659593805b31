"""Runs a fit and gathers its result."""

import time
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from calib.errors import InputError, located
from calib.inference import Problem
from calib.inference.objective import Workload
from calib.inference.point_fit import optimise
from calib.language import speaking
from calib.methods.target import Progress, silent
from calib.results.folder import Folder
from calib.solve.workers import one_blas_thread
from calib.tasks.fit.chains import run_chains
from calib.tasks.fit.checkpoint import NAME as CHECKPOINT
from calib.tasks.fit.estimate import DRAWS, Estimate
from calib.tasks.fit.evaluation import Evaluation
from calib.tasks.fit.gather import gather
from calib.tasks.fit.job import Job, worker_count
from calib.tasks.fit.result import Result, rescued


def fit(
    problem: Problem | str | Path,
    method: str | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    set: Iterable[str] = (),
    progress: Progress | None = None,
    lang: str | None = None,
    **options: Any,
) -> Result:
    """Fit a model to data.

    Args:
        problem: A `Problem`, a fit file, a PEtab problem's YAML file, or a fit that ships, such as `"goiania"`.
        method: `"search"`, `"lm"`, `"anneal"`, `"mcmc"`, or `"evaluate"` for the report at the starting values.
            By default it is the fit file's method, or `"search"`.
        seed: The seed of the random numbers. By default it is the fit file's, or 1.
        workers: How many threads to use; one for each core by default. The result does not depend on it.
        out: A folder for the result and for the checkpoints of MCMC. By default nothing is written.
        resume: Whether to go on from the checkpoint in `out`.
        set: Changes to the fit file, as with `--set`, such as `["model.sizes.k=5"]`.
        progress: A function that is called with what is being done, and the share of it that is done.
        lang: `"en"` or `"pt"`, for the report in `out`. By default it is that of `CALIB_LANG`, or English.
        **options: A method's table of options, such as `search={"rounds": 20}` or `mcmc={"ess": 2000}`.

    Returns:
        The result, also when the fit did not converge, so check its `converged`.
    """
    job = Job.of(problem, set, {"method": method, "seed": seed, **options}, progress)
    with speaking(lang):
        return run(job, workers, out, resume, progress or silent)


def run(
    job: Job,
    workers: int | None,
    out: str | Path | None,
    resume: bool,
    progress: Progress,
    brief: bool = False,
    draw_count: int = DRAWS,
    short: bool = False,
) -> Result:
    """A `brief` point fit has no bands, infections or reproduction numbers, and its report no figures.

    Otherwise they come from `draw_count` draws. A `short` one's report has only the main figures.
    """
    workload, began = Workload(worker_count(workers)), time.perf_counter()
    if resume and out is None:
        raise InputError("resume goes on from the checkpoint in an output folder. Give that folder as out.")
    if resume and job.settings.method != "mcmc" and (Path(out or "") / CHECKPOINT).exists():
        raise InputError(
            f"{out} holds an MCMC run, but the method is {job.settings.method}. Add --method mcmc."
        )
    with one_blas_thread(), nullcontext() if out is None else Folder.open(out) as folder:
        if folder:
            folder.check()
        if job.settings.method == "mcmc":
            return run_chains(job, workload, folder, resume, progress)
        with located(job.source):
            if job.settings.method == "evaluate":
                estimate: Estimate = Evaluation.of(job.problem, job.settings, workload, brief)
            else:
                optimum = optimise(job.problem, job.settings, job.settings.method, workload, progress)
                estimate = Estimate(
                    job.problem, job.settings, optimum, brief=brief, short=short, draw_count=draw_count
                )
        result = gather(job, estimate, workload, began, writing=folder is not None)
        if folder:
            progress("writing the report", 1.0)
            with rescued(result):
                folder.write(result.files())
            result.folder = folder.path
        return result


def stored(job: Job, folders: Iterable[Path]) -> Result | None:
    """The result of this very fit, if one of these folders holds it already."""
    for path in folders:
        if job.is_done_in(Folder(path)):
            with suppress(InputError):
                return Result.load(path)
    return None
