"""What the fit implies about things that were not observed: the states, and each patch's share."""

from dataclasses import dataclass

import numpy as np

from calib.models.expr import symbol
from calib.problem import Problem
from calib.problem.probe import Request
from calib.solve import Scheme


@dataclass(frozen=True)
class Hidden:
    """`shares` maps an observed series to the terms that add up to it. `moving` holds drifting parameters."""

    times: np.ndarray
    states: dict[str, np.ndarray]
    moving: dict[str, np.ndarray]
    shares: dict[str, dict[int, np.ndarray]]


def hidden(problem: Problem, values: np.ndarray, scheme: Scheme | None = None) -> Hidden:
    """For `values` as (set, unknown); every array is (set, time)."""
    times = np.linspace(0, problem.until, 241)
    moving = [drift.name for drift in problem.parameters.drifts]
    requests = [Request(symbol(name), times) for name in (*problem.model.states, *moving)]
    parts = {
        observed: problem.model.parts(observed_spec.sum) if observed_spec.sum else {}
        for observed, observed_spec in problem.observe.items()
    }
    parts = {name: terms for name, terms in parts.items() if len(terms) > 1}
    for one in problem.observed:
        requests += [one.request(one.reporting * term) for term in parts.get(one.name, {}).values()]
    probe = problem.probe(requests)
    with np.errstate(all="ignore"):
        answers = iter(probe(values, scheme) if scheme else probe.reference(values))
    return Hidden(
        times,
        {name: next(answers) for name in problem.model.states},
        {name: next(answers) for name in moving},
        {name: {index: next(answers) for index in terms} for name, terms in parts.items()},
    )
