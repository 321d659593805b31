"""The forecasts that a run calls for: one from the newest data, and one at each past origin."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from calib.data import calendar
from calib.errors import InputError, listing
from calib.messages import Message
from calib.methods.target import Progress
from calib.tasks.fit.job import Job
from calib.tasks.forecast import checks
from calib.tasks.forecast.backtest import Backtest
from calib.tasks.forecast.forecaster import Forecaster
from calib.tasks.forecast.origins import spread_origins, yearly_origins
from calib.tasks.forecast.result import Forecast
from calib.tasks.forecast.spec import ForecastSpec
from calib.tasks.forecast.timeline import Timeline


@dataclass(frozen=True)
class Plan:
    """`origins` say how many periods each past one knew."""

    forecaster: Forecaster
    origins: list[int]

    @classmethod
    def of(cls, job: Job, spec: ForecastSpec, workers: int | None) -> "Plan":
        timeline = Timeline.of(job, spec)
        periods, week, origins = timeline.periods, spec.origin_week, []
        if spec.season and not week:
            week = min(int(calendar.week_number(periods.start[-1])[1]), 52)
        if spec.backtest and week:
            origins = yearly_origins(periods, spec.backtest, week, timeline.steps, spec.history)
        elif spec.backtest:
            origins = spread_origins(periods, spec.backtest, timeline.steps(periods), spec.history)
        return cls(Forecaster(job, timeline, workers), origins)

    def run(self, folders: Sequence[Path], progress: Progress) -> Forecast:
        forecaster, timeline = self.forecaster, self.forecaster.timeline
        made = forecaster.now(folders, progress)
        backtest, troubles = self._backtest(progress) if self.origins else (None, [])
        pool = forecaster.pool_at(made, timeline.periods.end[-1], progress)
        series = forecaster.issued(made, pool)
        warnings = [
            *made.fit.warnings_about("convergence", "fit"),
            *made.warnings,
            *checks.about_series(series),
            *checks.about_history(series, timeline),
            *troubles,
            *checks.about_skill(series, timeline, backtest),
        ]
        return Forecast(
            title=forecaster.job.title,
            spec=timeline.spec,
            fit=made.fit,
            series=series,
            seasons=[season for one in series if (season := forecaster.season(one))],
            pool=pool,
            data=timeline.data,
            backtest=backtest,
            converged=made.fit.converged and not troubles,
            warnings=warnings,
            notes=checks.notes(made.known, timeline, pool, backtest),
        )

    def _backtest(self, progress: Progress) -> tuple[Backtest, list[Message]]:
        forecaster, periods = self.forecaster, self.forecaster.timeline.periods
        found, unsettled, failures = [], [], {}
        for done, count in enumerate(self.origins):
            label, last = periods.labels[count - 1], periods.end[count - 1]
            progress(f"backtest: origin {done + 1} of {len(self.origins)}, {label}", done / len(self.origins))
            try:
                made = forecaster.at(last)
            except InputError as error:
                failures[label] = str(error)
                continue
            series = forecaster.issued(made, forecaster.pool_at(made, last))
            found += forecaster.beside_outcomes(made.known, made.series, series, last)
            if not made.fit.converged:
                unsettled.append(label)
        troubles = []
        if failures:
            reason = next(iter(failures.values()))
            if not found:
                raise InputError(f"At {listing(failures, 5)} no forecast could be made: {reason}")
            troubles.append(Message("backtest-failed", origins=list(failures), reason=reason))
        if unsettled:
            troubles.append(Message("backtest-not-converged", origins=unsettled))
        backtest = Backtest(found, forecaster.timeline.spec.score)
        if not found or not backtest.scored.any():
            raise InputError(f"{periods.name} has no value after any origin to score. Ask for more origins.")
        return backtest, troubles
