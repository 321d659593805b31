"""Runs a fit and gathers its result."""

import platform
import time
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from calib.analysis.estimate import Estimate
from calib.analysis.optimum import optimise
from calib.methods.target import Progress, silent
from calib.problem import Problem
from calib.problem.objective import Effort
from calib.report.text import csv_text
from calib.run.folder import Folder, plain
from calib.run.job import Job, worker_count
from calib.run.result import FORMAT, Files, Result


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
    **options: Any,
) -> Result:
    """Fit a Problem, a fit file, or a fit that ships, such as "goiania".

    method    "search" (the default), "lm", "anneal" or "mcmc"
    workers   threads to use; all cores by default. The result does not depend on it
    out       a folder to write the result to, and a long run's checkpoints; `resume` goes on from those
    set       changes to the fit file, such as ["model.sizes.k=5"]
    progress  a function of (what, share done)
    options   a method's table, such as search={"rounds": 20}
    """
    changes = [set] if isinstance(set, str) else set
    job = Job.of(problem, changes, {"method": method, "seed": seed, **options}, progress)
    return run(job, workers, out, resume, progress or silent)


def run(job: Job, workers: int | None, out: str | Path | None, resume: bool, progress: Progress) -> Result:
    effort = Effort(worker_count(workers))
    if out is None:
        return _fit(job, effort, progress)
    with Folder.open(out) as folder:
        folder.check()
        result = _fit(job, effort, progress)
        progress("writing the report", 1.0)
        folder.write(result.files())
    return result


def _fit(job: Job, effort: Effort, progress: Progress) -> Result:
    began = time.perf_counter()
    # The matrices are small, so BLAS's own threads only get in the way of ours, and can change the rounding.
    with threadpool_limits(1):
        optimum = optimise(job.problem, job.settings, job.settings.method, effort, progress)
        return gather(job, Estimate(job.problem, job.settings, optimum), effort, began)


def gather(job: Job, estimate: Estimate, effort: Effort, began: float) -> Result:
    summary = plain(
        {"format": FORMAT, "title": job.title, "model": job.problem.model.name, **estimate.summary()}
    )
    summary |= {
        "evaluations": effort.evaluations,
        "seconds": round(time.perf_counter() - began, 3),
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in ("calib", "numpy", "scipy", "llvmlite", "lmfit")},
        "data_sha256": job.data_hash,
    }
    header = ["series", "start", "end", "observed", "fitted", "residual"]
    header += ["lower", "upper"] * (estimate.fits[0].predictive is not None)
    files = {
        "fit.toml": job.fit_toml.encode(),
        "data.csv": job.data_csv,
        "fitted.csv": csv_text(header, _fitted_rows(estimate)).encode(),
    }

    def report() -> Files:
        from calib.report.fit_page import fit_page
        from calib.report.style import styled

        with styled():
            return fit_page(estimate, summary, job.fit_toml).files()

    return Result(summary, files, report)


def _fitted_rows(estimate: Estimate) -> Iterator[tuple[Any, ...]]:
    for fit in estimate.fits:
        observed, series = fit.observed, fit.observed.series
        starts = observed.begins if observed.summed and not series.dated else series.start
        bands = () if fit.predictive is None else fit.predictive
        for row in zip(starts, series.end, fit.y, fit.curve, fit.y - fit.curve, *bands, strict=True):
            yield series.name, *row
