"""Which places of a batch are done, and the summary of them."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from calib.errors import InputError
from calib.methods.target import Progress
from calib.report.style import styled
from calib.report.text import csv_text
from calib.results.fit import FitRecord
from calib.results.folder import Folder
from calib.tasks.batch.cluster import Outcome
from calib.tasks.batch.forecasts import is_forecast_in, with_forecast
from calib.tasks.batch.page import batch_page, batch_text
from calib.tasks.batch.places import Places
from calib.tasks.batch.row import COLUMNS, FAILED, NOT_RUN, Row
from calib.tasks.fit.job import Job

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Batch:
    """The places, the closest fit first. `kept` of them come from an earlier run."""

    title: str
    places: list[Row]
    kept: int

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Those of summary.csv."""
        return [row.cells() for row in self.places]

    @property
    def converged(self) -> bool:
        return all(row.status == "converged" for row in self.places)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(chain(COLUMNS, *self.rows)))

    def table(self) -> pd.DataFrame:
        """summary.csv as a frame."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=self.columns)

    def __repr__(self) -> str:
        return batch_text(self.title, self.places, self.kept)


class Ledger:
    """Each place's row. A place's folder is the only record that it is done, so a killed run loses nothing."""

    def __init__(self, source: Places, folder: Folder, title: str) -> None:
        self.source, self.folder, self.title = source, folder, title
        self.rows: dict[str, Row] = {}
        self.kept = self.fitted = 0

    def survey(self, chosen: list[str], progress: Progress) -> list[str]:
        """The chosen places still to fit. Others that were done with this same fit stay in the summary."""
        wanted, errors = set(chosen), []
        missing: list[str] = []
        for n, place in enumerate(self.source.names):
            path = self.folder.path / self.source.folders[place]
            if place in wanted:
                self.rows[place] = self._row(place, NOT_RUN)
            if not path.exists() and (missing or place not in wanted):
                if place in wanted:
                    missing.append(place)
                continue
            progress("checking what is done", n / len(self.source.names))
            try:
                job = self.source.job(place)
                if place in wanted:
                    self.rows[place] = self._row(place, NOT_RUN, job)
                with Folder.open(path) as own:
                    own.check()
                    whole = all((path / name).is_file() for name in own.owned())
                    done = is_forecast_in(job, own) if self.source.forecasts else job.is_done_in(own)
                    record = own.record() if whole and done else None
            except InputError as error:
                if place in wanted:
                    self.rows[place] = replace(self._row(place, FAILED), error=str(error))
                    errors.append(error)
                continue
            if record:
                self.rows[place] = self._finished(self._row(place, NOT_RUN, job), record)
                self.kept += 1
            elif place in wanted:
                missing.append(place)
        if len(errors) == len(wanted):
            raise errors[0]  # the fault is then the fit file's, not a place's
        return missing

    def jobs(self, places: list[str]) -> Iterator[tuple[str, Job]]:
        for place in places:
            try:
                job = self.source.job(place)
            except InputError as error:
                self.record(place, str(error))
            else:
                self.rows[place] = self._row(place, NOT_RUN, job)
                yield place, job

    def record(self, place: str, outcome: Outcome) -> None:
        if not isinstance(outcome, str):
            try:
                with Folder.open(self.folder.path / self.source.folders[place]) as own:
                    own.write(outcome)
            except InputError as error:
                outcome = str(error)
        if isinstance(outcome, str):
            self.rows[place] = replace(self.rows[place], status=FAILED, error=outcome)
        else:
            record = FitRecord.model_validate(json.loads(outcome["result.json"]))
            self.rows[place] = self._finished(self.rows[place], record)
            self.fitted += 1

    def write(self) -> Batch:
        def rank(row: Row) -> tuple[Any, ...]:
            return row.status != "converged", row.r2 is None, -(row.r2 or 0), row.place

        made = Batch(self.title, sorted(self.rows.values(), key=rank), self.kept)
        header = made.columns
        with styled():
            files = batch_page(self.title, made.places).files("index.html")
        table = csv_text(header, ([row.get(name) for name in header] for row in made.rows))
        self.folder.write({**files, "summary.csv": table}, keep=self.folder.owned())
        return made

    def _finished(self, row: Row, record: FitRecord) -> Row:
        name = self.source.folders[row.place]
        row = row.fitted(record, name)
        return with_forecast(row, self.folder.path / name) if self.source.forecasts else row

    def _row(self, place: str, status: str, job: Job | None = None) -> Row:
        total = float(np.nansum(job.problem.observed[0].series.values)) if job else None
        known = self.rows.get(place)
        population = known.population if known else self.source.population(place)
        return Row(place, status, population=population, total=total)
