"""A forecast's data, and what each experiment knew of them at an origin."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calib.data import Dataset, Series
from calib.data.text import counted
from calib.errors import InputError, suggest
from calib.inference import Problem, split
from calib.inference.baselines import A_YEAR
from calib.inference.parts import inside
from calib.tasks.fit.job import Job
from calib.tasks.forecast.history import Known, joined, known_by
from calib.tasks.forecast.season import next_season
from calib.tasks.forecast.spec import ForecastSpec


@dataclass(frozen=True)
class Timeline:
    """By experiment: `data`, which still have their gaps, and the `leading` series without its incomplete periods."""

    problem: Problem
    spec: ForecastSpec
    data: split.Split
    gaps: dict[str, int]
    leading: dict[str, Series]

    @classmethod
    def of(cls, job: Job, spec: ForecastSpec) -> "Timeline":
        if spec.horizon is None and spec.season is None:
            raise InputError("no horizon is given. Say how many periods to forecast, as in --horizon 12.")
        problem = job.problem
        name = spec.series or next(iter(problem.observe))
        if name not in problem.observe:
            raise InputError(f"series = '{name}' is not observed. {suggest(name, problem.observe)}")
        unfilled, gaps = _with_gaps(job)
        data, leading = {}, {}
        for label, used in _used(problem).items():
            data[label] = Dataset(replace(unfilled[label][key], name=key) for key in used)
            # An experiment that lacks this series is led by the first that it has.
            own = next(key for key in (name, *problem.observe) if key in used)
            with inside(label):
                leading[label] = _complete(data[label][own], spec)
                _check(leading[label], spec)
        return cls(problem, spec, data, gaps, leading)

    @cached_property
    def periods(self) -> Series:
        """Those of all the experiments, on which origins are counted."""
        name = self.spec.series or next(iter(self.problem.observe))
        first = next(one for one in self.leading.values() if one.name == name)
        alike = [one for one in self.leading.values() if (one.name, one.period) == (name, first.period)]
        start, end = (np.concatenate([getattr(one, edge) for one in alike]) for edge in ("start", "end"))
        once = np.unique(end, return_index=True)[1]
        return Series(first.name, first.period, start[once], end[once], np.zeros(len(once)))

    def steps(self, past: Series) -> int:
        """How many periods are forecast after `past`: the horizon, and at least to the end of the next season."""
        spec = self.spec
        asked = spec.incomplete + (spec.horizon or 0)
        return max(asked, next_season(past, spec.season).stop) if spec.season else asked

    def now(self) -> dict[str, Known]:
        """Today's forecast may use inputs that reach past the last count, such as a weather forecast."""
        known = {}
        for label, used in _used(self.problem).items():
            past = self.leading[label]
            observed = Dataset(one for name, one in self.data[label].items() if name in self.problem.observe)
            with inside(label):
                cut = known_by(observed, past.end[-1], self.gaps)
            known[label] = Known(
                Dataset((dict(used) | dict(cut)).values()), past, past.following(self.steps(past))
            )
        return known

    def at(self, last: Any) -> dict[str, Known]:
        """Every experiment is cut at the same moment, or shared parameters would carry one's future to another."""
        known = {}
        for label, series in self.leading.items():
            past = series.part(series.end <= last)
            if np.count_nonzero(~np.isnan(past.values)) < 2:
                continue
            later = self.after(label, past)
            with inside(label):
                data = known_by(self.data[label], past.end[-1], self.gaps)
            known[label] = Known(
                data, past, replace(later, values=np.full(len(later), np.nan), censored=None)
            )
        if not known:
            raise InputError(
                f"{self.periods.name} has under two values up to {last}, so no forecast can start there."
            )
        return known

    def after(self, label: str, past: Series) -> Series:
        """What happened in the periods after `past`. Those past the data, or censored, are missing."""
        series, steps = self.leading[label], self.steps(past)
        whole = joined(series, series.following(steps))
        later = whole.part(whole.end > past.end[-1]).part(slice(steps))
        return replace(later, values=np.where(later.signs, np.nan, later.values))


def _used(problem: Problem) -> split.Split:
    return split.parted(problem.used_data) if problem.experiments else {"": problem.used_data}


def _with_gaps(job: Job) -> tuple[split.Split, dict[str, int]]:
    """The data before `longest_gap` filled them, and that key of each series that has it."""
    tables = {name: dict(table) for name, table in job.file.spec.data.items()} if job.file else {}
    gaps = {name: table.pop("longest_gap") for name, table in tables.items() if "longest_gap" in table}
    if not job.file or not gaps:
        return job.problem.datasets, {}
    data = replace(job.file, spec=job.file.spec.model_copy(update={"data": tables})).data()
    return {"": data} if isinstance(data, Dataset) else data, gaps


def _complete(series: Series, spec: ForecastSpec) -> Series:
    held = int(np.flatnonzero(~np.isnan(series.values)).max(initial=-1)) + 1
    if held - spec.incomplete < 2:
        raise InputError(
            f"{series.name} has {counted(held, 'period')} and incomplete = {spec.incomplete} are left out, "
            "but a forecast needs at least 2."
        )
    return series.part(slice(held - spec.incomplete))


def _check(series: Series, spec: ForecastSpec) -> None:
    """Whether the leading series suits the options."""
    if spec.window and not series.dated:
        raise InputError("window moves the model's start, which a time column fixes at 0. Remove window.")
    for key in ("season", "origin_week"):
        if getattr(spec, key) and series.period != "week":
            raise InputError(
                f"{key} is a week of the year, but {series.name} is not weekly. Give weekly counts, or remove {key}."
            )
    if spec.learns_weights and series.period not in A_YEAR:
        raise InputError(f"pool needs days, weeks or months, which {series.name} does not have. Remove pool.")
    if (spec.backtest or spec.pool) and (series.values < 0).any():
        raise InputError(f"{series.name} has negative values, but the baselines work on log(1 + value).")
    if spec.backtest and len(np.unique(series.end)) < len(series):
        raise InputError(
            f"{series.name} repeats a time, but a backtest needs one value for each. Average them."
        )
