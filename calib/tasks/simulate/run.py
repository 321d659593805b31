"""What one experiment does through time, for many sets of values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from calib.experiment import accuracy
from calib.experiment.events import Firing
from calib.experiment.experiment import Experiment
from calib.experiment.failure import why_unsolved
from calib.experiment.run import Request, Simulator
from calib.experiment.together import Simulators
from calib.models import Model
from calib.models.expr import Expr, evaluate, evaluator, symbol
from calib.models.next_generation import basic, effective
from calib.models.values import starts
from calib.observation.counting import counting
from calib.observation.observation import Observation
from calib.solve import Track

TOLERANCE = 1e-6  # the solver's error, as a share of each curve's peak
R0, EFFECTIVE = "R0", "R effective"
_TRIED = 16  # sets on which the scheme is chosen: one block of lanes
_HELD_NUMBERS = 2_000_000  # in the next-generation matrices held at once


@dataclass(frozen=True)
class Run:
    """`paths` and `numbers` (R0 and the effective one) are (set, time); `observed` are (set, period).

    `states`, as (state, time), and `events` are those of the first set.
    """

    paths: dict[str, np.ndarray]
    numbers: dict[str, np.ndarray]
    observed: list[np.ndarray]
    states: np.ndarray
    cautions: list[str]
    events: list[Firing]

    @property
    def solved(self) -> bool:
        return all(np.isfinite(curve).all() for curve in (*self.observed, self.states))


@np.errstate(all="ignore")
def run(
    experiment: Experiment,
    observed: Sequence[Observation],
    values: np.ndarray,
    times: np.ndarray,
    show: Mapping[str, Expr],
    at: Mapping[str, Expr],
) -> Run:
    """For `values` as (set, free). R0 is taken with the states in `at`."""
    model, ways = experiment.model, [counting(one, experiment) for one in observed]
    requests = [*(Request(symbol(name), times) for name in model.states), *(way.request for way in ways)]
    simulator = Simulator(experiment, requests)
    answers = _solve(Simulators([simulator]), values)
    states, sums = answers[: len(model.states)], answers[len(model.states) :]
    known = _known(experiment, values, times) | dict(zip(model.states, states, strict=True))
    shape = len(values), len(times)
    first = {name: np.broadcast_to(value, shape)[0] for name, value in known.items()}
    numbers, doubts = _numbers(model, known, shape, at) if model.infected else ({}, [])
    solved = all(np.isfinite(answer[0]).all() for answer in answers)
    return Run(
        {text: np.broadcast_to(evaluate(quantity, known), shape) for text, quantity in show.items()},
        numbers,
        [way(values, answer) for way, answer in zip(ways, sums, strict=True)],
        np.array([path[0] for path in states]),
        [*model.cautions(first), *(doubts if solved else why_unsolved(simulator, values[0]))],
        simulator.firings(values[0]) if show and model.schedule.events else [],
    )


@np.errstate(all="ignore")
def at_start(experiment: Experiment, values: np.ndarray) -> dict[str, Any]:
    """Every symbol at t = 0, for one set of values."""
    known = {name: np.squeeze(value) for name, value in _known(experiment, values[None], np.zeros(1)).items()}
    return known | starts(experiment.model, known)


def _known(experiment: Experiment, values: np.ndarray, times: np.ndarray) -> dict[str, Any]:
    """The time, and each parameter and input as this experiment has it, to be broadcast as (set, time)."""
    usual = experiment.environment(values[:, None]) | {"t": times}
    usual |= {name: _height(track, times) for name, track in experiment.inputs.items()}
    for drift in experiment.drifts:
        base = usual[drift.name]
        shift = np.array([np.interp(times, drift.knots, heights) for heights in drift.heights(values)])
        usual[drift.name] = expit(logit(base) + shift) if drift.link == "logit" else base * np.exp(shift)
    names = ["t", *experiment.model.parameters, *experiment.model.inputs]
    return dict(zip(names, evaluator(experiment.meant(list(map(symbol, names))))(usual), strict=True))


def _numbers(
    model: Model, known: dict[str, Any], shape: tuple[int, int], at: Mapping[str, Expr]
) -> tuple[dict[str, np.ndarray], list[str]]:
    """R0 and the effective number, with what is to be said of them at the first set of values."""
    numbers, said = {R0: np.empty(shape), EFFECTIVE: np.empty(shape)}, list[str]()
    batch = max(1, _HELD_NUMBERS // (shape[1] * len(model.states) ** 2))
    for rows in (slice(1), *(slice(first, first + batch) for first in range(1, shape[0], batch))):
        part = {name: value[rows] if np.ndim(value) == 2 else value for name, value in known.items()}
        leading = rows.start is None
        for name, found in (
            (R0, basic(model, part, at, growth=leading)),
            (EFFECTIVE, effective(model, part)),
        ):
            numbers[name][rows] = found.value
            if leading:
                said += [warning for warning in found.warnings if warning not in said]
    return numbers, said


def _solve(runs: Simulators, values: np.ndarray) -> list[np.ndarray]:
    """On a scheme that suits the first few sets; any other set that half the step would change is done again."""
    scheme = accuracy.choose(runs, values[:_TRIED], TOLERANCE)
    answers = runs(values, scheme)
    if len(values) > _TRIED and scheme.step and runs.spec.step is None:
        finer = runs(values, replace(scheme, split=2))
        if (hard := accuracy.errors(answers, finer) > 10 * TOLERANCE).any():
            again = runs(values[hard], accuracy.choose(runs, values[hard], TOLERANCE))
            for answer, better in zip(answers, again, strict=True):
                answer[hard] = better
    return answers


def _height(track: Track, times: np.ndarray) -> np.ndarray:
    """At a period's edge, an input has the value of the period that begins there."""
    assert track.heights is not None
    if track.steps:
        return track.heights[np.maximum(np.searchsorted(track.knots, times * (1 + 1e-12), "right") - 1, 0)]
    return np.interp(times, track.knots, track.heights)
