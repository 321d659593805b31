"""Which parameters are fixed, which are tied to others, and which are fitted within what bounds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from calib.errors import InputError, listing, located, suggest
from calib.models.expr import Expr, call, number, substitute, symbol, symbols
from calib.models.model import Model
from calib.models.scope import FUNCTIONS, Indices, Scope, family
from calib.problem.priors import Prior
from calib.problem.spec import Free
from calib.solve.system import line

# To the scale, back from it, and the range of values that it covers.
SCALES: dict[str, tuple[Any, Any, tuple[float, float]]] = {
    "linear": (np.asarray, np.asarray, (-np.inf, np.inf)),
    "log": (np.log, np.exp, (0.0, np.inf)),
    "logit": (logit, expit, (0.0, 1.0)),
}


@dataclass(frozen=True)
class Unknown:
    """One fitted number. `knot_of` names the parameter whose drift it belongs to."""

    name: str
    start: float
    lower: float
    upper: float
    scale: str
    prior: Prior | None = None
    periodic: bool = False
    knot_of: str | None = None

    def scaled(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return SCALES[self.scale][0](value)

    @property
    def proper(self) -> bool:
        """Whether it has a prior that can be drawn from."""
        return self.prior is not None or bool(np.isfinite(self.scaled([self.lower, self.upper])).all())

    def quantile(self, share: Any) -> Any:
        """Of its prior; with none, of the flat one between its bounds."""
        if self.prior:
            return self.prior.quantile(share, self.lower, self.upper)
        low, high = self.scaled([self.lower, self.upper])
        return np.clip(SCALES[self.scale][1](low + share * (high - low)), self.lower, self.upper)


@dataclass(frozen=True)
class Drifting:
    """`columns` are its knots' places among the unknowns. In a walk they are steps, to be added up."""

    name: str
    link: str
    knots: np.ndarray
    columns: slice
    walk: bool

    def heights(self, values: np.ndarray) -> np.ndarray:
        return np.cumsum(values[..., self.columns], axis=-1) if self.walk else values[..., self.columns]

    def pull_back(self, slopes: np.ndarray) -> np.ndarray:
        """A gradient in the heights, as one in its unknowns."""
        return np.cumsum(slopes[..., ::-1], axis=-1)[..., ::-1] if self.walk else slopes


class Parameters:
    """Every parameter of a problem, as a fixed number, an unknown, or an expression in those."""

    def __init__(
        self,
        model: Model,
        scope: Scope,
        given: Mapping[str, float | str | Free],
        roles: Mapping[str, str],
        knots: Callable[[float | str], np.ndarray],
    ) -> None:
        self._model, self._scope, self._roles = model, scope, roles
        self.entries = _by_name(model, given)
        self.mentioned: set[str] = set()
        self.written: dict[str, Expr | None] = {}
        for name, parameter in model.parameters.items():
            entry, at = self.entries.get(name, (None, {}))
            with located(f"parameters.{name}"):
                if entry is None and parameter.default is None:
                    raise InputError(
                        f"it has no value. Give one, as in {name} = 1, or fit it: {name} = {{}}."
                    )
                if not isinstance(entry, Free):
                    self.written[name] = parameter.default if entry is None else scope.read(entry, at)

        self.fixed: dict[str, float] = {}
        self.tied: dict[str, Expr] = {}
        for name in self.written:
            with located(f"parameters.{name}"):
                self._settle(name, ())

        self.unknowns: list[Unknown] = []
        self.drifts: list[Drifting] = []
        free = {name: entry for name, entry in self.entries.items() if isinstance(entry[0], Free)}
        for name, (entry, at) in free.items():
            with located(f"parameters.{name}"):
                self.unknowns.append(self._unknown(name, entry, at))
        for unknown, (entry, at) in zip(self.unknowns[:], free.values(), strict=True):
            if entry.drift:
                with located(f"parameters.{unknown.name}.drift"):
                    self._add_drift(unknown, entry, at, knots(entry.drift.every))
        self.names = [unknown.name for unknown in self.unknowns]

    def resolve(self, expressions: list[Expr]) -> list[Expr]:
        """In terms of unknowns, non-zero fixed parameters, inputs' and drifts' lines, states and time."""
        moving: dict[str, Expr | float] = {name: line(name) for name in self._model.inputs}
        for drift in self.drifts:
            base, shift = symbol(drift.name), line(f"{drift.name}.drift")
            logistic = FUNCTIONS["logistic"](FUNCTIONS["logit"](base) + shift)
            moving[drift.name] = logistic if drift.link == "logit" else base * call("exp", shift)
        # Other fixed values stay variables, so that one kernel serves every place and population.
        zeros = {name: 0.0 for name, value in self.fixed.items() if value == 0}
        return substitute(substitute(expressions, self.tied), moving | zeros)

    def environment(self, values: np.ndarray) -> dict[str, Any]:
        """Fixed parameters and unknowns by name, from `values` of shape (..., unknown)."""
        return self.fixed | dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))

    def constant(self, text: float | str, at: Indices) -> float:
        value = self._fold(self._scope.read(text, at))
        if value.op != "number":
            raise InputError(
                f'"{text}" depends on {listing(symbols(value))}, but must be a fixed number. '
                "Use only parameters that are not fitted."
            )
        if np.isnan(value.value):
            raise InputError(f'"{text}" is not a number. Check its logs, roots and divisions.')
        return float(value.value)

    def untie(self, expression: Expr) -> Expr:
        self.mentioned.update(symbols(expression))
        return substitute([expression], self.tied)[0]

    def _fold(self, expression: Expr) -> Expr:
        return substitute([self.untie(expression)], self.fixed)[0]

    def _settle(self, name: str, path: tuple[str, ...]) -> None:
        written = self.written.get(name)
        if written is None or name in self.fixed or name in self.tied:
            return
        if name in path or len(path) > 100:
            raise InputError(f"it is defined by itself ({' -> '.join([*path, name])}). Give one a number.")
        for other in symbols(written):
            if other in self._model.states:
                raise InputError(f"it uses the state {other}. Put such an expression under [model.define].")
            self._settle(other, (*path, name))
        if (value := self._fold(written)).op != "number":
            self.tied[name] = self.untie(written)
        elif np.isfinite(value.value):
            self.fixed[name] = value.value
        else:
            raise InputError(f"its value is {value.value}. Expected a finite number.")

    def _unknown(self, name: str, entry: Free, at: Indices) -> Unknown:
        stated = {}
        for key in ("start", "min", "max"):
            if (text := getattr(entry, key)) is not None:
                with located(key):
                    stated[key] = self.constant(text, at)
        prior = Prior.read(entry.prior, lambda text: self.constant(text, at)) if entry.prior else None
        scale = entry.scale or (prior.scale if prior else "linear")
        lower, upper = self._bounds(name, stated, prior, scale)
        if entry.periodic and (scale != "linear" or not np.isfinite(upper - lower)):
            raise InputError("periodic needs a linear scale, with min and max one whole turn apart.")
        unknown = Unknown(name, np.nan, lower, upper, scale, prior, entry.periodic)
        middle = float(unknown.quantile(0.5)) if unknown.proper else None
        start = stated["start"] if "start" in stated else self._default_start(unknown, middle)
        if not lower <= start <= upper or not np.isfinite(unknown.scaled(start)):
            raise InputError(
                f"start = {start:g} is not inside {lower:g} to {upper:g} on a {scale} scale. "
                "Move the start or the bounds, or leave the start out."
            )
        return replace(unknown, start=start)

    def _bounds(
        self, name: str, stated: dict[str, float], prior: Prior | None, scale: str
    ) -> tuple[float, float]:
        own, role = self._model.parameters[name], self._roles.get(name)
        floor = own.min if own.min is not None else 0.0 if role else -np.inf
        ceiling = own.max if own.max is not None else 1.0 if role == "reporting" and not prior else np.inf
        lower, upper = stated.get("min", floor), stated.get("max", ceiling)
        if not lower < upper:
            fix = "To fix a parameter, give it a plain number." if lower == upper else "Swap or correct them."
            raise InputError(f"min = {lower:g} and max = {upper:g}, but min must be below max. {fix}")
        least, most = SCALES[scale][2]
        if stated.get("min", least) < least and not prior:
            raise InputError(
                f'min = {lower:g} does not exist on a {scale} scale. Raise it, or use scale = "linear".'
            )
        if prior:
            least, most = max(least, prior.support[0]), min(most, prior.support[1])
        if not max(lower, least) < min(upper, most):
            raise InputError(
                f"the bounds {lower:g} to {upper:g} are outside {least:g} to {most:g}, the range of its "
                "prior and scale. Change one or the other."
            )
        return max(lower, least), min(upper, most)

    def _default_start(self, unknown: Unknown, middle: float | None) -> float:
        default = self._fold(self._model.parameters[unknown.name].default or number(np.nan))
        lower, upper = unknown.lower, unknown.upper
        choices = [default.value] if default.op == "number" and not unknown.prior else []
        choices += [] if middle is None else [middle]
        choices += [1.0, (lower + upper) / 2, lower + abs(lower), upper - abs(upper), upper - 1, lower + 1]
        return next((choice for choice in choices if lower < choice < upper), lower)

    def _add_drift(self, unknown: Unknown, entry: Free, at: Indices, knots: np.ndarray) -> None:
        assert entry.drift
        name, sd = unknown.name, self.constant(entry.drift.sd, at)
        if not 0 < sd < np.inf or unknown.upper <= 0 or unknown.start <= 0:
            raise InputError(f"it needs a positive parameter and sd; they are {unknown.start:g} and {sd:g}.")
        share = (
            unknown.scale == "logit"
            or (unknown.prior is not None and unknown.prior.family.support == (0, 1))
            or (
                unknown.upper <= 1
                and (self._model.parameters[name].max == 1 or self._roles.get(name) == "reporting")
            )
        )
        columns = slice(len(self.unknowns), len(self.unknowns) + len(knots))
        self.drifts.append(Drifting(name, "logit" if share else "log", knots, columns, entry.drift.walk))
        prior = Prior("normal", (0.0, sd))
        self.unknowns += [
            Unknown(f"{name}.drift[{n + 1}]", 0.0, -np.inf, np.inf, "linear", prior, knot_of=name)
            for n in range(len(knots))
        ]


def _by_name(model: Model, given: Mapping[str, Any]) -> dict[str, tuple[Any, Indices]]:
    """`beta` covers every `beta[i,j]`; a key with indices overrides it, and `beta[1,2]` overrides both."""
    found: list[tuple[float, str, Any, Indices]] = []
    for key, entry in given.items():
        with located(f"parameters.{key}"):
            kin = [name for name in model.parameters if family(name) == family(key)]
            names = model.scope.expand(key) if "[" in key else {name: {} for name in kin}
            if not names.keys() & kin:
                raise InputError(f"the model has no such parameter. {suggest(key, kin)}")
            found += [(len(at) if "[" in key else np.inf, name, entry, at) for name, at in names.items()]
    latest = {name: (entry, at) for _, name, entry, at in sorted(found, key=lambda item: -item[0])}
    return {name: latest[name] for name in model.parameters if name in latest}
