"""R0 and the effective reproduction number through a fit's run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.errors import InputError, suggest
from calib.inference import Problem
from calib.inference.optimum import Optimum
from calib.inference.parts import Part
from calib.messages import Message
from calib.models.next_generation import NextGeneration, basic, effective, person_to_person
from calib.results.fit import Numbers, Reproduction
from calib.solve import Scheme
from calib.tasks.fit.hidden import paths, times_of
from calib.tasks.fit.sample import Sample

_WORK = 8e5  # sets × times × states in all, which takes about a second
_LEAST_SETS = 100  # fewer give no usable 90% interval
_HELD_NUMBERS = 2_000_000  # in the matrices at once
_MANY_EXPERIMENTS, _THEIR_TIMES = 6, 61


@dataclass(frozen=True)
class Reproducing:
    """One experiment's numbers as (set, time), from person to person and as the matrix's spectral radius."""

    part: Part
    sample: Sample
    times: np.ndarray
    r0: np.ndarray
    effective: np.ndarray
    r0_radius: np.ndarray
    effective_radius: np.ndarray
    convention: Message
    doubts: list[Message]

    @property
    def mean_r0(self) -> np.ndarray:
        """For each set, over the run."""
        return self.r0.mean(axis=1)

    def record(self) -> Reproduction:
        clock, band = self.part.experiment.clock, self.sample.band
        radius = None
        if self.convention.code != "r0-direct":
            radius = Numbers(r0=band(self.r0_radius), effective=band(self.effective_radius))
        return Reproduction(
            experiment=self.part.label,
            times=self.times.round(6).tolist(),
            dates=None
            if clock.origin is None
            else clock.when(self.times).astype("datetime64[D]").astype(str).tolist(),
            mean_r0=self.sample.interval(self.mean_r0),
            r0=band(self.r0),
            effective=band(self.effective),
            spectral_radius=radius,
            notes=[self.convention, *self.doubts],
        )


def reproducing(problem: Problem, sample: Sample, scheme: Scheme) -> list[Reproducing]:
    """Nothing where the model does not name its infected states, or has no new infections among them."""
    if not problem.model.infected:
        return []
    many = len(problem.parts) > _MANY_EXPERIMENTS
    grids = [times_of(part, _THEIR_TIMES) if many else times_of(part) for part in problem.parts]
    sample = sample.thinned(max(_LEAST_SETS, int(_WORK / sum(map(len, grids)) / len(problem.model.states))))
    try:
        return [
            _of_part(part, sample, times, paths(part, own, scheme, times))
            for part, own, times in zip(problem.parts, problem.runs.own(sample.values), grids, strict=True)
        ]
    except InputError:
        return []


def r0_at(optimum: Optimum, t: Any, label: str | None) -> NextGeneration:
    problem = optimum.objective.problem
    labels = [part.label for part in problem.parts]
    if label is None and len(labels) > 1:
        raise InputError(f'this fit has several experiments. Choose one, as in experiment="{labels[0]}".')
    if label is not None and label not in labels:
        raise InputError(f"there is no experiment '{label}'. {suggest(label, filter(None, labels))}")
    n = 0 if label is None else labels.index(label)
    part, times = problem.parts[n], np.asarray(t)
    if (
        times.dtype.kind not in "iuf"
        or not times.size
        or not ((times >= 0) & (times <= part.experiment.until)).all()
    ):
        raise InputError(f"t is {t!r}. Expected the model's time, from 0 to {part.experiment.until:g}.")
    distinct, places = np.unique(times.astype(float), return_inverse=True)
    known = paths(part, problem.runs.own(optimum.values[None])[n], optimum.scheme, distinct)
    at = {
        name: np.broadcast_to(value, (1, len(distinct)))[0, places].reshape(times.shape)
        for name, value in known.items()
    }
    return basic(part.experiment.model, at, {})


def _of_part(part: Part, sample: Sample, times: np.ndarray, known: Mapping[str, Any]) -> Reproducing:
    model, sets = part.experiment.model, len(sample.values)
    known = {
        name: value
        for name, value in known.items()
        if name not in part.experiment.free or name in model.parameters
    }
    numbers, doubts = np.empty((4, sets, len(times))), list[Message]()
    batch = max(1, _HELD_NUMBERS // (len(times) * len(model.states) ** 2))
    for rows in (slice(1), *(slice(first, first + batch) for first in range(1, sets, batch))):
        some = {name: value[rows] if np.ndim(value) == 2 else value for name, value in known.items()}
        for n, found in enumerate(
            (basic(model, some, {}, growth=rows.start is None), effective(model, some))
        ):
            personal = person_to_person(model, found)
            numbers[n, rows], numbers[n + 2, rows] = personal.value, found.value
            if rows.start is None:  # what goes wrong only for a stray draw is no news
                doubts += [warning for warning in found.warnings if warning not in doubts]
    r0, now, r0_radius, now_radius = numbers
    return Reproducing(part, sample, times, r0, now, r0_radius, now_radius, personal.convention, doubts)
