"""A problem with its settings, from a fit file or from Python."""

import hashlib
import json
import os
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from calib.cores import all_cores
from calib.errors import InputError, located
from calib.files import read_toml
from calib.inference import Problem
from calib.inference.fitfile import FitFile, tables_of
from calib.inference.settings import Settings
from calib.methods.target import Progress
from calib.models.spec import without_descriptions
from calib.results.folder import Folder

_OTHER_TABLES = {"simulate", "forecast", "batch"}  # they have no bearing on a fit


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
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"a {type(source).__name__} cannot be fitted. Give a Problem, or the path or name of a fit file."
            )
        file = FitFile.read(source, changes)
        settings = settings_from(file.spec.fit, options)
        with located(file.path.name):
            data = file.data(progress)
        return cls(file.name, file.problem(data), settings, file)

    @property
    def title(self) -> str:
        return self.problem.title or self.name

    @property
    def source(self) -> str:
        """What an error is said to be in."""
        return self.file.path.name if self.file else "fit"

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
        others = self.file.spec.model_dump(include=_OTHER_TABLES, exclude_defaults=True) if self.file else {}
        return tomli_w.dumps(tables_of(self.problem) | {"fit": fit} | others)

    @cached_property
    def fit_hash(self) -> str:
        return _hash_of(tomllib.loads(self.fit_toml))

    def is_done_in(self, folder: Folder) -> bool:
        """Whether the folder holds a finished result of this very fit, on these data."""
        if not (record := folder.record()):
            return False
        with suppress(InputError):
            return (
                record.data_sha256 == self.data_hash
                and record.status != "interrupted"
                # fit.toml may have been edited since the run. Older results have only that file to go by.
                and record.fit_sha256 in (None, self.fit_hash)
                and _hash_of(read_toml(folder.path / "fit.toml")) == self.fit_hash
            )
        return False


def _hash_of(tables: Mapping[str, Any]) -> str:
    own = {key: table for key, table in tables.items() if key not in _OTHER_TABLES}
    if isinstance(model := own.get("model"), dict):
        own["model"] = model = without_descriptions(model)
        if isinstance(parameters := model.get("parameters"), dict):  # k = 1 is short for k = { value = 1 }
            model["parameters"] = {
                key: p if isinstance(p, dict) else {"value": p} for key, p in parameters.items()
            }
    return hashlib.sha256(json.dumps(own, sort_keys=True, default=str).encode()).hexdigest()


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
