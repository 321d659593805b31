"""Data series tied to the model: those that it is compared with, and those that drive it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib.data import Series
from calib.errors import InputError, located, suggest
from calib.models.expr import ONE, Expr
from calib.models.model import Model
from calib.problem.clock import Clock
from calib.problem.noise import Noise, read_noise
from calib.problem.probe import Request
from calib.problem.spec import Observe
from calib.solve import Track

EDGE_DAYS = 7  # weeks and years do not start together, so an input may fall this short at either end


@dataclass(frozen=True)
class Observed:
    """A series with the model's counterpart: `quantity` summed from `begins` to `ends`, or read at `ends`.

    The noise's argument is an expression in the parameters, or a number for each period, or absent.
    """

    series: Series
    spec: Observe
    quantity: Expr
    reporting: Expr
    begins: np.ndarray
    ends: np.ndarray
    noise: Noise
    argument: Expr | np.ndarray | None

    @property
    def name(self) -> str:
        return self.series.name

    @property
    def summed(self) -> bool:
        return self.spec.sum is not None

    @property
    def least_squares(self) -> bool:
        return self.noise.name == "normal" and self.argument is None

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.series.values)

    def request(self, quantity: Expr) -> Request:
        """For any quantity, in the way that this series is observed."""
        return Request(quantity, self.ends, self.begins if self.summed else None, self.spec.sample)

    def refuse(self, wrong: np.ndarray, reason: str) -> None:
        for index in np.flatnonzero(wrong & self.seen)[:1]:
            value, label = self.series.values[index], self.series.labels[index]
            raise InputError(f"the value at {label} is {value:g}, but {reason}")


def named_series(data: Mapping[str, Series], name: str) -> Series:
    if name not in data:
        raise InputError(
            f"there is no data series '{name}'. {suggest(name, data)} In a fit file it is [data.{name}]."
        )
    return replace(data[name], name=name)


def observe(name: str, spec: Observe, model: Model, data: Mapping[str, Series], clock: Clock) -> Observed:
    series = named_series(data, name)
    with located("sum" if spec.sum else "value"):
        quantity = model.expression(spec.sum or spec.value or "")
    with located("reporting"):
        reporting = ONE if spec.reporting is None else model.expression(spec.reporting)
    with located("noise"):
        noise, text = read_noise(spec.noise)
        argument: Expr | np.ndarray | None = None
        if text and text in data and text not in model.parameters:
            by_label = dict(zip(data[text].labels, data[text].values, strict=True))
            same = list(data[text].labels) == list(series.labels)  # a repeated time has no one label
            argument = (
                data[text].values if same else np.array([by_label.get(at, np.nan) for at in series.labels])
            )
        elif text is not None:
            argument = model.expression(text)

    begins, ends = clock.spans(series)
    if spec.value is not None and series.dated:
        ends = {"start": begins, "middle": (begins + ends) / 2, "end": ends}[spec.at]
    observed = Observed(series, spec, quantity, reporting, begins, ends, noise, argument)
    if ends.min() < 0:
        raise InputError(f"a time is {ends.min():g}, but the model starts at 0. Shift the time column.")
    if observed.summed:
        reason = "a sum up to time 0 covers nothing. Let each time be the end of its period, or use value."
        observed.refuse(ends <= begins, reason)
    observed.refuse(*noise.refuses(series.values))
    return observed


def input_track(series: Series, clock: Clock, until: float) -> tuple[Track, list[str]]:
    """A period's value holds throughout it; numeric times and surveys are joined by lines."""
    begins, ends = clock.spans(series)
    slack = EDGE_DAYS / clock.model.days_per_unit if series.dated else 0.0
    steps = series.period not in ("time", "survey")
    needed = (ends > 0) & (begins < until) if steps else ~np.isnan(series.values)
    present = needed & ~np.isnan(series.values)
    first = (begins if series.dated else ends)[present].min(initial=np.inf)
    last = ends[present].max(initial=-np.inf)
    if first > slack or last < until * (1 - 1e-12) - slack or present.sum() < 2 - steps:
        held = [series.labels[i] for i in np.flatnonzero(~np.isnan(series.values))] or ["nowhere"]
        wanted = clock.when(np.array([0, until]))
        wanted = wanted.astype("datetime64[D]") if series.dated else wanted
        raise InputError(
            f"this input has values from {held[0]} to {held[-1]}, but the model runs from {wanted[0]} to "
            f"{wanted[1]} and needs them at both ends. Add data, or narrow the fit with from and to."
        )
    notes = []
    if first > 0 or last < until * (1 - 1e-12):
        notes.append(
            f"The input {series.name} falls a few days short of the fit; its nearest value is used there."
        )
    if not steps:
        knots, heights = ((begins + ends) / 2 if series.dated else ends)[present], series.values[present]
        if (np.diff(knots) == 0).any():
            raise InputError("this input has two values at one time. Keep one.")
        reach = until + abs(knots).max() + 1
        return Track(np.r_[-reach, knots, 2 * reach], np.r_[heights[0], heights, heights[-1]]), notes
    used = slice(np.flatnonzero(present)[0], np.flatnonzero(present)[-1] + 1)
    filled, gaps = replace(
        series, start=series.start[used], end=series.end[used], values=series.values[used]
    ).filled()
    return Track(begins[used], filled.values, steps=True), notes + gaps
