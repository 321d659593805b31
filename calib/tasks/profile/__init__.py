"""Fits if need be, then profiles."""

import json
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib import messages
from calib.errors import InputError
from calib.inference import Problem
from calib.inference.objective import Workload
from calib.methods.target import Progress, silent
from calib.results.folder import Folder
from calib.results.record import json_text, plain
from calib.solve.workers import one_blas_thread
from calib.tasks.fit import run, stored
from calib.tasks.fit.job import Job, worker_count
from calib.tasks.fit.result import Result
from calib.tasks.profile.intervals import Profile, chosen, profiles

_ASIDE = "profile-fit/"


def profile(
    problem: Problem | str | Path,
    parameters: Sequence[str] = (),
    *,
    seed: int | None = None,
    workers: int | None = None,
    out: str | Path | None = None,
    set: Iterable[str] = (),
) -> dict[str, dict[str, Any]]:
    """Find 95% intervals from profile likelihoods.

    Args:
        problem: A `Problem`, a fit file, a PEtab problem's YAML file, or a fit that ships.
        parameters: The names of the free parameters to profile. By default all are, except the knots of drifts.
        seed: The seed of the random numbers. By default it is the fit file's, or 1.
        workers: How many threads to use; one for each core by default. The result does not depend on it.
        out: A folder for the profiles and their fit. A result of the same fit there is used again.
        set: Changes to the fit file, as with `--set`, such as `["model.sizes.k=5"]`.

    Returns:
        What profile.json holds: for each name, the interval's `lower` and `upper` ends. An open end is None.
    """
    names = [parameters] if isinstance(parameters, str) else parameters
    return _as_json(run_profiles(Job.of(problem, set, {"seed": seed}), names, workers, out, silent)[1])


def run_profiles(
    job: Job, names: Sequence[str], workers: int | None, out: str | Path | None, progress: Progress
) -> tuple[Result, list[Profile]]:
    """A result of this same fit in `out` is reused, and kept."""
    indices, point = chosen(job.problem, names), job
    if job.settings.method in ("mcmc", "evaluate"):
        point = replace(job, settings=job.settings.model_copy(update={"method": "search"}))
    with one_blas_thread(), nullcontext() if out is None else Folder.open(out) as folder:
        earlier = None
        if folder:
            folder.check()
            folder.check(["profile.html", "profile.json"])
            earlier = stored(job, [folder.path]) or stored(point, [folder.path, folder.path / _ASIDE])
        result = earlier or run(point, workers, None, False, progress)
        values = np.array([result.values[name] for name in job.problem.names])
        found = profiles(job.problem, values, indices, Workload(worker_count(workers)), progress)
        if folder:
            _write(folder, result, found)
    return result, found


def _write(folder: Folder, result: Result, found: Sequence[Profile]) -> None:
    """The fit replaces another point fit, but goes beside an MCMC run."""
    there, keep = folder.record(), [name for name in folder.owned() if not name.startswith(_ASIDE)]
    if there == result.record:
        prefix, files = "", {}
    elif there and there.method == "mcmc":
        prefix, files = _ASIDE, {_ASIDE + name: content for name, content in result.files().items()}
    else:
        prefix, files, keep = "", result.files(), []
    files |= _page(result, found, f"{prefix}report.html")
    folder.write({**files, "profile.json": json_text(_as_json(found))}, keep)


def page_again(folder: Folder, result: Result) -> dict[str, bytes]:
    """profile.html from the folder's profile.json, if it has one that belongs to this result."""
    if "profile.json" not in folder.owned() or (folder.path / _ASIDE).exists():
        return {}
    unknowns = dict(zip(result.problem.names, result.problem.unknowns, strict=True))
    try:
        found = [
            Profile(
                unknowns[name],
                value=row["value"],
                lower=row["lower"],
                upper=row["upper"],
                values=np.array(row["values"], dtype=float),
                rises=np.nan_to_num(np.array(row["loss"], dtype=float), nan=np.inf),
                note=messages.restored(row.get("message"), row["note"]),
            )
            for name, row in json.loads((folder.path / "profile.json").read_bytes()).items()
        ]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{folder.path / 'profile.json'} is damaged. Run `calib profile` again.") from None
    return _page(result, found, "report.html")


def _page(result: Result, found: Sequence[Profile], fit_report: str) -> dict[str, bytes]:
    from calib.report.style import styled
    from calib.tasks.profile.page import profile_page

    doubts = result.warnings_about("convergence", "search")
    with styled():
        return profile_page(result.record.title, found, doubts, fit_report).files("profile.html")


def _as_json(found: Sequence[Profile]) -> dict[str, dict[str, Any]]:
    rows = {
        one.unknown.name: {
            "lower": one.lower,
            "upper": one.upper,
            "value": one.value,
            "note": one.note,
            "values": one.values,
            "loss": one.rises,
            "message": messages.stored(one.note) if one.note else None,
        }
        for one in found
    }
    return dict(plain(rows))
