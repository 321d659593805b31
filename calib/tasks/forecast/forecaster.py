"""Makes the forecast of one origin from what was known there: the model's, and its pool with the baselines."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.errors import InputError
from calib.inference.baselines import A_YEAR
from calib.inference.fitfile import FitFile, FitSpec
from calib.inference.objective import Workload
from calib.inference.point_fit import rough_optimum
from calib.messages import Message
from calib.methods.target import Progress, silent
from calib.solve.workers import one_blas_thread
from calib.tasks.fit import run, stored
from calib.tasks.fit.estimate import FEW_DRAWS
from calib.tasks.fit.job import Job, worker_count
from calib.tasks.fit.result import Result
from calib.tasks.forecast import pool
from calib.tasks.forecast.backtest import PastForecast
from calib.tasks.forecast.bands import PATHS, SeriesForecast, predictions
from calib.tasks.forecast.baselines import baselines
from calib.tasks.forecast.history import Known, carried_on, fitted_part
from calib.tasks.forecast.origins import years_before
from calib.tasks.forecast.season import Season, next_season
from calib.tasks.forecast.timeline import Timeline

_LESSON_PATHS = 1500  # the weights rest on scores over many periods and levels, in which chance averages out


@dataclass(frozen=True)
class ModelForecast:
    """The model's own, with the leading series first. `warnings` are about its bands."""

    known: Mapping[str, Known]
    fit: Result
    series: list[SeriesForecast]
    warnings: list[Message]


@dataclass
class Forecaster:
    """It remembers the past origins that teach a pool, since a yearly backtest meets each several times."""

    job: Job
    timeline: Timeline
    workers: int | None
    _remembered: dict[Any, list[PastForecast]] = field(default_factory=dict)

    def now(self, folders: Sequence[Path], progress: Progress) -> ModelForecast:
        """A fit that one of the `folders` holds is not repeated."""
        return self._from(self.timeline.now(), folders, progress, brief=False)

    def at(self, last: Any) -> ModelForecast:
        """From the periods that had ended by `last`."""
        return self._from(self.timeline.at(last), (), silent, brief=True)

    def pool_at(self, made: ModelForecast, last: Any, progress: Progress = silent) -> pool.Pool | None:
        """Weights that are not given come from the same time in earlier years, with outcomes only up to `last`."""
        if not (wanted := self.timeline.spec.pool):
            return None
        steps = max(len(known.coming) for known in made.known.values())
        if not self.timeline.spec.learns_weights:
            # A baseline needs dates and a year or two of them. Without those, the model stands alone.
            found = [baselines(known.past, known.coming) for known in made.known.values()]
            usable = {
                part: weight
                for part, weight in wanted.items()
                if weight and any(np.isfinite(own.get(part, np.nan)).any() for own in found)
            }
            return pool.Pool.given(usable, steps) if usable else None
        periods, earlier = self.timeline.periods, []
        for years in range(pool.YEARS, 0, -1):
            then = years_before(periods.part(periods.end <= last), years)
            if len(then) < pool.LEAST_YEARS * A_YEAR[then.period]:
                continue
            progress(f"learning the weights: {then.labels[-1]}", 1 - years / pool.YEARS)
            if then.end[-1] not in self._remembered:
                with suppress(InputError):  # the other years still teach, and the page says which did
                    self._remembered[then.end[-1]] = self._lesson(then.end[-1])
            earlier += [_up_to(past, last) for past in self._remembered.get(then.end[-1], ())]
        return pool.Pool.learned(earlier, steps, self.timeline.spec.score)

    def issued(self, made: ModelForecast, weights: pool.Pool | None) -> list[SeriesForecast]:
        """Only the series that is scored is pooled, since the weights were learned on that."""
        return [
            weights.applied(one, made.known[one.experiment].past) if weights and self._is_scored(one) else one
            for one in made.series
        ]

    def beside_outcomes(
        self,
        history: Mapping[str, Known],
        alone: Sequence[SeriesForecast],
        issued: Sequence[SeriesForecast],
        last: Any,
    ) -> list[PastForecast]:
        """Those `issued` go by "model". With a pool, the model's own go by "unpooled"."""
        periods, found = self.timeline.periods, []
        origin = periods.part(periods.end <= last).labels[-1]
        for own, one in zip(alone, issued, strict=True):
            if self._is_scored(one):
                known = history[one.experiment]
                quantiles = {"model": one.quantiles, **baselines(known.past, known.coming)}
                if self.timeline.spec.pool:
                    quantiles["unpooled"] = own.quantiles
                outcome = self.timeline.after(one.experiment, known.past)
                season = self.season(replace(one, coming=outcome))
                found.append(PastForecast(one.experiment, origin, outcome, quantiles, season))
        return found

    def season(self, one: SeriesForecast) -> Season | None:
        first_week = self.timeline.spec.season
        if first_week is None or not self._is_scored(one):
            return None
        weeks = next_season(one.past, first_week)
        return Season.of(one.name, one.coming.part(weeks), one.paths[:, weeks])

    def _lesson(self, last: Any) -> list[PastForecast]:
        """A forecast that only teaches the weights. It takes a point fit that is neither polished nor checked."""
        known, settings = self.timeline.at(last), self.job.settings
        past = fitted_part(self.job.problem, known, self.timeline.spec.window)
        with one_blas_thread():
            point = rough_optimum(past, settings, Workload(worker_count(self.workers)))
            series = predictions(point, past, carried_on(past, known), settings.seed, _LESSON_PATHS)[0]
        return self.beside_outcomes(known, series, series, last)

    def _is_scored(self, one: SeriesForecast) -> bool:
        return one.past.name == self.timeline.periods.name

    def _file(self) -> FitFile | None:
        """So that the fit.toml of a season's or a pool's result makes the same kind of forecast again."""
        file, spec = self.job.file, self.timeline.spec
        if not file or not (spec.season or spec.pool):
            return None
        table = spec.model_dump(exclude={"incomplete", "backtest"}, exclude_defaults=True)
        return replace(file, spec=FitSpec(model=file.spec.model, forecast=table))

    def _from(
        self, known: Mapping[str, Known], folders: Sequence[Path], progress: Progress, brief: bool
    ) -> ModelForecast:
        past = fitted_part(self.job.problem, known, self.timeline.spec.window)
        whole, job = carried_on(past, known), Job(self.job.name, past, self.job.settings, self._file())
        fit = stored(job, folders) or run(job, self.workers, None, False, progress, brief, FEW_DRAWS)
        if fit.record.status == "interrupted":
            raise KeyboardInterrupt
        seed = job.settings.seed
        values = (
            fit.draws(PATHS, seed) if fit.sampled else np.array([fit.values[name] for name in past.names])
        )
        with one_blas_thread():
            found, warnings = predictions(values, past, whole, seed)
        return ModelForecast(known, fit, sorted(found, key=lambda one: not self._is_scored(one)), warnings)


def _up_to(past: PastForecast, last: Any) -> PastForecast:
    outcome = past.outcome
    return replace(
        past, outcome=replace(outcome, values=np.where(outcome.end <= last, outcome.values, np.nan))
    )
