"""The warnings and notes that a forecast calls for."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from calib.inference.baselines import A_YEAR, logged, seasonal_regression
from calib.messages import Message
from calib.tasks.forecast.backtest import BASELINES, Backtest
from calib.tasks.forecast.bands import SeriesForecast
from calib.tasks.forecast.history import Known
from calib.tasks.forecast.pool import LEAST_YEARS, Pool
from calib.tasks.forecast.scores import INTERVALS, LEVELS, MEDIAN
from calib.tasks.forecast.timeline import Timeline

# A band runs away if its top is this many times the median and also twice the highest value on record.
# Seasons of dengue do differ tenfold, so a lower limit would blame honest bands.
_RUNAWAY, _BEYOND_RECORD = 25, 2
_ABSURD = 1000  # times the median, whatever the record
# Times the regression's band, on the log scale: more than its own tendency to be narrow explains.
_TOO_WIDE = 1.5
_LEAST_COVERAGE = 0.8  # of the 90% band; above this, a backtest's own noise can explain the shortfall
_ENOUGH_ORIGINS = 30
_LARGE_COUNT = 20  # from here, chance alone will not cut a count to a third
_NOISY_TAIL = 0.1  # of the horizons: losing in no more than the last of them may well be chance
_MOST_NAMED = 3  # series that get the same warning each in its own words


def about_series(series: Sequence[SeriesForecast]) -> list[Message]:
    said = []
    for check in (_runs_away, _late_counts):
        said += _briefly([message for one in series if (message := check(one))])
    return said


def about_history(series: Sequence[SeriesForecast], timeline: Timeline) -> list[Message]:
    """A season's forecast rests on the seasons before it."""
    said = []
    for one in series if timeline.spec.season else ():
        weeks = np.count_nonzero(~np.isnan(one.past.values))
        if one.past.name == timeline.periods.name and weeks < LEAST_YEARS * A_YEAR["week"]:
            said.append(Message("season-short-history", name=one.name, weeks=weeks, years=LEAST_YEARS))
    return _briefly(said)


def about_skill(
    series: Sequence[SeriesForecast], timeline: Timeline, backtest: Backtest | None
) -> list[Message]:
    """How far ahead the forecast is of use: by its backtest, or else by its fit file, or else by its bands."""
    spec = timeline.spec
    if backtest:
        return _about_backtest(backtest, yearly=bool(spec.season or spec.origin_week))
    if spec.useful_horizon:
        steps = max(len(one.coming) for one in series if one.past.name == timeline.periods.name)
        steps -= spec.incomplete
        code = "season-past-useful" if spec.season else "forecast-past-useful"
        return [Message(code, asked=steps, useful=spec.useful_horizon)] if steps > spec.useful_horizon else []
    return _briefly([message for one in series if (message := _wider_than_usual(one, timeline))])


def notes(
    known: Mapping[str, Known], timeline: Timeline, pool: Pool | None, backtest: Backtest | None
) -> list[Message]:
    spec = timeline.spec
    said = [
        Message("forecast-usual-input", name=name, period=own.data[name].labels[-1])
        for own in known.values()
        for name in timeline.problem.model.inputs
        if own.data[name].end[-1] < own.coming.end[-1]
    ]
    if spec.horizon and (steps := timeline.steps(timeline.periods)) > spec.incomplete + spec.horizon:
        said.append(Message("forecast-lengthened", asked=spec.horizon, weeks=steps - spec.incomplete))
    if spec.learns_weights and pool and not pool.record:
        said.append(Message("pool-unlearned", years=LEAST_YEARS + 1))
    if not backtest:
        said.append(Message("forecast-untested", origins=5 if spec.season or spec.origin_week else 40))
    return list(dict.fromkeys(said))


def _briefly(said: list[Message]) -> list[Message]:
    if len(said) <= _MOST_NAMED:
        return said
    return [
        Message("forecast-likewise", first=said[0], names=[message.values["name"] for message in said[1:]])
    ]


def _runs_away(one: SeriesForecast) -> Message | None:
    top = one.quantiles[:, INTERVALS[95][1]]
    times = top / (1 + np.abs(one.quantiles[:, MEDIAN]))
    away = (times > _ABSURD) | ((times > _RUNAWAY) & (top > _BEYOND_RECORD * np.nanmax(one.past.values)))
    if not away.any():
        return None
    return Message(
        "forecast-runs-away", name=one.name, times=times.max(), period=one.coming.labels[away.argmax()]
    )


def _late_counts(one: SeriesForecast) -> Message | None:
    past = one.past
    newest, before = past.values[-1], past.values[-5:-1]
    if past.dated and len(before) and np.all(before >= _LARGE_COUNT) and newest < before.min() / 3:
        return Message(
            "forecast-late-counts", name=one.name, before=before[-1], newest=newest, period=past.labels[-1]
        )
    return None


def _wider_than_usual(one: SeriesForecast, timeline: Timeline) -> Message | None:
    past = timeline.leading[one.experiment]
    if one.past.name != past.name or len(past) < LEAST_YEARS * A_YEAR.get(past.period, np.inf):
        return None
    if (usual := seasonal_regression(past)) is None:
        return None
    lower, upper = INTERVALS[90]
    width = logged(one.quantiles[:, upper]) - logged(one.quantiles[:, lower])
    wide = width > _TOO_WIDE * usual.spread * (ndtri(LEVELS[upper]) - ndtri(LEVELS[lower]))
    if not wide.any():
        return None
    return Message("forecast-too-wide", name=one.name, period=one.coming.labels[wide.argmax()])


def _about_backtest(backtest: Backtest, yearly: bool) -> list[Message]:
    said = []
    rivals, losses = [name for name in backtest.rivals if name in BASELINES], []
    if better := [name for name in rivals if (ratio := backtest.ratio(name)) is None or ratio >= 1]:
        said.append(Message("backtest-no-better", baselines=[backtest.name_of(name) for name in better]))
    for name in rivals:
        if (first := _loses_from(backtest.gains(name))) is not None:
            losses.append((first, name))
    if losses:
        first, name = min(losses)
        said.append(Message("backtest-past-useful", ahead=first + 1, baseline=backtest.name_of(name)))
    if (held := backtest.score("model").coverage[90]) < _LEAST_COVERAGE:
        said.append(Message("backtest-narrow", share=held))
    if (count := len(backtest.origins)) < _ENOUGH_ORIGINS:
        said.append(Message("backtest-few-years" if yearly else "backtest-few-origins", count=count))
    return said


def _loses_from(by_horizon: np.ndarray) -> int | None:
    """The horizon at which to stop, to gain the most over a baseline; None if that is the start or about the end."""
    gains = np.cumsum(by_horizon)
    first = int(np.flatnonzero(gains == gains.max())[-1]) + 1
    return first if gains.max() > 0 and len(gains) - first > _NOISY_TAIL * len(gains) else None
