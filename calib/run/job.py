"""A problem with its settings, from a fit file or from Python."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from calib.analysis.settings import Settings
from calib.errors import InputError, located
from calib.methods.target import Progress
from calib.problem import Problem
from calib.problem.fitfile import FitFile, tables_of
from calib.solve.workers import all_cores


@dataclass(frozen=True)
class Job:
    name: str
    problem: Problem
    settings: Settings
    file: FitFile | None = None

    @classmethod
    def of(
        cls,
        source: Problem | str | Path,
        changes: Iterable[str] = (),
        options: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> "Job":
        """`changes` are as for --set. `options` are keys of [fit]; those that are not None override the file's."""
        if isinstance(source, Problem):
            if list(changes):
                raise InputError("set changes a fit file, but a Problem was given. Use problem.replace(...).")
            return cls("fit", source, settings_from({}, options))
        file = FitFile.read(source, changes)
        settings = settings_from(file.spec.fit, options)
        with located(file.path.name):
            data = file.data(progress)
        return cls(file.name, file.problem(data), settings, file)

    @property
    def title(self) -> str:
        return self.problem.title or self.name

    @cached_property
    def data_csv(self) -> bytes:
        return self.problem.used_data.to_csv().encode()

    @property
    def data_hash(self) -> str:
        return hashlib.sha256(self.data_csv).hexdigest()

    @cached_property
    def fit_toml(self) -> str:
        """The fit as it is run, standing alone beside `data_csv`."""
        method = self.settings.method
        fit = self.settings.given() | {"method": method, "seed": self.settings.seed}
        others = (
            self.file.spec.model_dump(include={"simulate", "forecast", "batch"}, exclude_defaults=True)
            if self.file
            else {}
        )
        return tomli_w.dumps(tables_of(self.problem) | {"fit": fit} | others)


def settings_from(table: Mapping[str, Any], options: Mapping[str, Any] | None) -> Settings:
    merged = dict(table)
    for key, value in (options or {}).items():
        if value is not None:
            old = merged.get(key)
            merged[key] = {**old, **value} if isinstance(old, dict) and isinstance(value, Mapping) else value
    with located("[fit]"):
        return Settings(**merged)


def worker_count(workers: int | None) -> int:
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= 1024):
        raise InputError(f"workers is {workers}. Expected 1 to 1024, or leave it out to use every core.")
    return workers or all_cores()
