"""Turns an estimate into a Result, with the files of its folder."""

import platform
import time
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from calib import __version__
from calib.inference.objective import Workload
from calib.report.style import quietly
from calib.report.text import csv_text
from calib.results.fit import FORMAT, FitRecord, Run
from calib.tasks.fit.draws import netcdf
from calib.tasks.fit.estimate import Estimate
from calib.tasks.fit.job import Job
from calib.tasks.fit.posterior import Posterior
from calib.tasks.fit.result import Files, Result

if TYPE_CHECKING:
    from calib.report.page import Page


def gather(job: Job, estimate: Estimate, workload: Workload, began: float, writing: bool = False) -> Result:
    """When `writing`, the whole report will be asked for next, so its first figures are begun here."""
    closer = _begun(estimate) if writing and not estimate.brief else None
    answer = estimate.answer()
    run = Run(
        format=FORMAT,
        title=job.title,
        model=job.problem.model.name,
        evaluations=workload.evaluations,
        seconds=round(time.perf_counter() - began, 3),
        versions={"python": platform.python_version(), "calib": __version__, **_libraries()},
        data_sha256=job.data_hash,
        fit_sha256=job.fit_hash,
    )
    record = FitRecord.of(run, answer)
    header = ["series", "start", "end", "observed", "fitted", "residual"]
    if estimate.fits[0].predictive is not None:
        header += ["lower", "upper"]
    if any(fit.observed.censored for fit in estimate.fits):
        header += ["censored"]
    files = {
        "fit.toml": job.fit_toml.encode(),
        "data.csv": job.data_csv,
        "fitted.csv": csv_text(header, _fitted_rows(estimate, "censored" in header)).encode(),
    }
    if petab := job.file and job.file.petab:
        values = dict(zip(job.problem.names, estimate.values, strict=True))
        curves = {(fit.observed.experiment, fit.observed.series.name): fit.curve for fit in estimate.fits}
        files["petab-parameters.tsv"] = petab.parameter_table(values).encode()
        files["petab-simulations.tsv"] = petab.simulation_table(curves).encode()
    if isinstance(estimate, Posterior):
        files["posterior.nc"] = netcdf(estimate)

    def report(figures: bool) -> Files:
        from calib.tasks.fit.page import fit_page

        with quietly():
            return fit_page(estimate, record, job.fit_toml, figures, closer).files()

    return Result(record.as_json(), files, report)


def _begun(estimate: Estimate) -> "Page":
    from calib.tasks.fit.page import closer_look

    with quietly():
        return closer_look(estimate)


@cache
def _libraries() -> dict[str, str]:
    return {name: version(name) for name in ("numpy", "scipy", "llvmlite", "lmfit")}


def _fitted_rows(estimate: Estimate, censored: bool) -> Iterator[tuple[Any, ...]]:
    for fit in estimate.fits:
        observed, series = fit.observed, fit.observed.series
        starts = observed.begins if observed.summed and not series.dated else series.start
        bands = () if fit.predictive is None else fit.predictive
        signs = [series.signs.tolist()] if censored else []
        for start, end, *row in zip(
            starts, series.end, fit.y, fit.curve, fit.nearest - fit.curve, *bands, *signs, strict=True
        ):
            steady = not series.dated and end == float("inf")  # as a number it would be written as missing
            yield observed.name, *(("inf", "inf") if steady else (start, end)), *row
