"""Writes a stored result's report again, without fitting."""

import tomllib
from dataclasses import replace

import numpy as np

from calib.errors import InputError, located
from calib.inference.check import ALLOWED, Check
from calib.inference.optimum import optimum_at
from calib.report.style import quietly
from calib.results.fit import FitRecord
from calib.solve.workers import one_blas_thread
from calib.tasks.fit.estimate import Estimate
from calib.tasks.fit.job import settings_from
from calib.tasks.fit.page import fit_page
from calib.tasks.fit.posterior import Unsampled, posterior_from_chains
from calib.tasks.fit.result import Result

_MOST_CHANGE = 0.01  # of the peak; a curve that moves more is not the one that was stored
# Of a record that 0.2.0 wrote, these stay. The rest is worked out again, since it lacks codes and intervals.
_AS_STORED = ("status", "notes", "solver", "starts", "sampler")


def report_of(result: Result, pictures: bool = True) -> tuple[FitRecord, dict[str, bytes]]:
    """The record that is shown; and report.html with its figures, in the present language."""
    fit_file = result.files()["fit.toml"].decode(errors="replace")
    with one_blas_thread(), located(str(result.folder or "the result")):
        try:
            estimate = _estimate(result, fit_file)
            _check_curves(result, estimate)
        except (KeyError, IndexError, TypeError, UnicodeError, tomllib.TOMLDecodeError):
            raise InputError("its files do not agree with each other. Fit it again.") from None
        record = result.record
        if record.quality.effective is None:
            record = FitRecord.of(record, estimate.answer()).model_copy(
                update={key: getattr(record, key) for key in _AS_STORED}
            )
        with quietly():
            return record, fit_page(estimate, record, fit_file, pictures).files()


def _estimate(result: Result, fit_file: str) -> Estimate:
    problem, record = result.problem, result.record
    if problem.names != [name for name, row in record.parameters.items() if row.free]:
        raise InputError(
            "fit.toml frees other parameters than result.json holds. Undo the edit, or fit it again."
        )
    settings = settings_from(tomllib.loads(fit_file.lstrip("\ufeff")).get("fit", {}), None)
    if record.sampler:
        divergent = result.groups()["sample_stats"]["diverging"].to_numpy()
        stop = None if record.status == "interrupted" else record.sampler.stopped_by
        return posterior_from_chains(problem, settings, result.chains(), divergent, stop)
    values = np.array([result.values[name] for name in problem.names], dtype=float)
    if record.status == "interrupted":
        return Unsampled.at(problem, settings, values)
    optimum = optimum_at(problem, values)
    error = np.inf if record.solver.error is None else record.solver.error
    stationary = record.status == "converged" or error > ALLOWED
    starts = record.starts.as_json() if record.starts else None
    return Estimate(
        problem, settings, replace(optimum, stationary=stationary, check=Check(error), starts=starts)
    )


def _check_curves(result: Result, estimate: Estimate) -> None:
    table = result.fitted
    for fit in estimate.fits:
        rows = table[table["series"] == fit.observed.name]
        stored, seen = rows["fitted"].to_numpy(), rows["observed"].to_numpy()
        peak = np.abs(stored[np.isfinite(stored)]).max(initial=0)
        same = len(rows) == len(fit.y) and np.allclose(seen, fit.y, equal_nan=True)
        if not same or (np.abs(fit.curve - stored) > _MOST_CHANGE * peak).any():
            raise InputError(
                f"fit.toml and data.csv no longer give the {fit.observed.name} of fitted.csv. They were edited, or "
                "this version corrects the model. Fit it again, with `calib fit` on its fit.toml."
            )
