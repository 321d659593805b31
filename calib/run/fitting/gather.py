"""Turns an estimate into a Result, with the files of its folder."""

import platform
import time
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from calib import __version__
from calib.analysis.estimate import Estimate
from calib.analysis.posterior import Sampled
from calib.problem.objective import Effort
from calib.report.text import csv_text
from calib.run.draws import netcdf
from calib.run.folder import plain
from calib.run.job import Job
from calib.run.result import FORMAT, Files, Result


def gather(job: Job, estimate: Estimate, effort: Effort, began: float, brief: bool = False) -> Result:
    """A `brief` report has no figures."""
    summary = plain(
        {"format": FORMAT, "title": job.title, "model": job.problem.model.name, **estimate.summary()}
    )
    summary |= {
        "evaluations": effort.evaluations,
        "seconds": round(time.perf_counter() - began, 3),
        "versions": {"python": platform.python_version(), "calib": __version__}
        | {name: version(name) for name in ("numpy", "scipy", "llvmlite", "lmfit")},
        "data_sha256": job.data_hash,
        "fit_sha256": job.fit_hash,
    }
    header = ["series", "start", "end", "observed", "fitted", "residual"]
    header += ["lower", "upper"] * (estimate.fits[0].predictive is not None)
    files = {
        "fit.toml": job.fit_toml.encode(),
        "data.csv": job.data_csv,
        "fitted.csv": csv_text(header, _fitted_rows(estimate)).encode(),
    }
    if isinstance(estimate, Sampled):
        files["posterior.nc"] = netcdf(estimate)

    def report(figures: bool) -> Files:
        from calib.report.fit_page import fit_page
        from calib.report.style import styled

        with styled():
            return fit_page(estimate, summary, job.fit_toml, brief, figures).files()

    return Result(summary, files, report)


def _fitted_rows(estimate: Estimate) -> Iterator[tuple[Any, ...]]:
    for fit in estimate.fits:
        observed, series = fit.observed, fit.observed.series
        starts = observed.begins if observed.summed and not series.dated else series.start
        bands = () if fit.predictive is None else fit.predictive
        for row in zip(starts, series.end, fit.y, fit.curve, fit.y - fit.curve, *bands, strict=True):
            yield series.name, *row
