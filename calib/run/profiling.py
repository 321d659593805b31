"""Fits if need be, then profiles."""

import tomllib
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from calib.analysis.profile import Profile, chosen, profiles
from calib.errors import InputError
from calib.methods.target import Progress, silent
from calib.problem import Problem
from calib.problem.objective import Effort
from calib.run.fitting import run
from calib.run.folder import Folder, json_text, plain
from calib.run.job import Job, worker_count
from calib.run.result import Result


def profile(
    problem: Problem | str | Path,
    parameters: Sequence[str] = (),
    *,
    seed: int | None = None,
    workers: int | None = None,
    out: str | Path | None = None,
    set: Iterable[str] = (),
) -> dict[str, dict[str, Any]]:
    """95% likelihood intervals, as in profile.json: each name's `lower` and `upper`, None where open."""
    names = [parameters] if isinstance(parameters, str) else parameters
    return _as_json(run_profiles(Job.of(problem, set, {"seed": seed}), names, workers, out, silent)[1])


def run_profiles(
    job: Job, names: Sequence[str], workers: int | None, out: str | Path | None, progress: Progress
) -> tuple[Result, list[Profile]]:
    """A result of this same fit in `out` is reused, and kept."""
    indices = chosen(job.problem, names)
    with threadpool_limits(1), nullcontext() if out is None else Folder.open(out) as folder:
        earlier = _same_fit(folder.path, job) if folder else None
        if folder:
            folder.check()
        if job.settings.method == "mcmc":
            job = replace(job, settings=job.settings.model_copy(update={"method": "search"}))
        result = earlier or run(job, workers, None, False, progress)
        values = np.array([result.values[name] for name in job.problem.parameters.names])
        found = profiles(job.problem, values, indices, Effort(worker_count(workers)), progress)
        if folder:
            from calib.report.profile_page import profile_page
            from calib.report.style import styled

            with styled():
                doubts = [text for text in result.warnings if text.startswith(("Not converged", "Only"))]
                page = profile_page(job.title, found, doubts).files("profile.html")
            files = (
                ({} if earlier else result.files())
                | page
                | {"profile.json": json_text(_as_json(found)).encode()}
            )
            folder.write(files, keep=earlier is not None)
    return result, found


def _same_fit(path: Path, job: Job) -> Result | None:
    with suppress(InputError, ValueError):
        result = Result.load(path)
        if result.data_sha256 == job.data_hash and tomllib.loads(
            result.files()["fit.toml"].decode()
        ) == tomllib.loads(job.fit_toml):
            return result
    return None


def _as_json(found: Sequence[Profile]) -> dict[str, dict[str, Any]]:
    rows = {
        one.unknown.name: {"lower": one.lower, "upper": one.upper, "value": one.value, "note": one.note}
        | {"values": one.values, "loss": one.rises}
        for one in found
    }
    return dict(plain(rows))
