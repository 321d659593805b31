"""Which lines of a fit file to change when its residuals are correlated."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from calib.errors import InputError
from calib.inference import Free, Problem
from calib.inference.parts import Part
from calib.messages import Message
from calib.models import family
from calib.models.expr import Expr, evaluator, symbols
from calib.observation.observation import Observation


def drift_advice(problem: Problem, observed: Observation) -> Message:
    """Drift on transmission and on the reporting factor, where the fit does not have it yet."""
    part = next(part for part in problem.parts if part.label == observed.experiment)
    reporting = _factors(part, [part.parameters.untie(observed.reporting)], [])
    drifting = {family(drift.name) for drift in part.experiment.drifts}
    lines = []
    for choices in (_transmission(part), reporting):
        if choices and not drifting & set(map(family, choices)):
            lines.append(_line(problem, choices[0]))
    if lines:
        return Message("drift-lines", lines=list(dict.fromkeys(lines)))
    return Message("drift-closer" if drifting else "drift-somewhere")


def _transmission(part: Part) -> list[str]:
    """The parameters that scale new infections and no other move of the infected."""
    model, untie = part.experiment.model, part.parameters.untie
    with suppress(InputError):
        if model.infected:
            infections, moves = model.transmission.F.values(), model.transmission.V.values()
            return _factors(part, list(map(untie, infections)), list(map(untie, moves)))
    return []


def _factors(part: Part, rates: list[Expr], others: list[Expr]) -> list[str]:
    """The fitted parameters that some of these rates are in proportion to, and the others do not use."""
    names = [
        name for name in symbols(*rates) if name in part.experiment.free and name not in symbols(*others)
    ]
    # Any values will do that are unlike each other, so that nothing cancels by chance.
    known = {name: 0.3 + 0.4 / (2 + n) for n, name in enumerate(symbols(*rates))}
    rates_at = evaluator(rates)
    with np.errstate(all="ignore"):
        usual = np.array(rates_at(known), dtype=float)
        doubled = {name: rates_at(known | {name: 2 * known[name]}) for name in names}
        found = [name for name in names if np.isclose(doubled[name] / usual, 2).any()]
    return sorted(found, key=list(part.experiment.free).index)


def _line(problem: Problem, name: str) -> str:
    """The parameter's own line, with the drift added."""
    key = (
        name if name in problem.given else next((k for k in problem.given if family(k) == family(name)), name)
    )
    entry = problem.given.get(key)
    keys: dict[str, Any] = entry.given() if isinstance(entry, Free) else {}
    written = ", ".join(f"{own} = {_toml(value)}" for own, value in (keys | {"drift": True}).items())
    return f"{json.dumps(key) if '[' in key else key} = {{ {written} }}"


def _toml(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
