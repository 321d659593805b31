"""A model, data and parameters put together."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calib.data import Dataset, Series, load
from calib.errors import InputError, listing, located, suggest
from calib.models import Model, family
from calib.models.expr import Expr, symbol, symbols
from calib.models.scope import SUMMARIES
from calib.problem.clock import Clock
from calib.problem.noise import read_noise
from calib.problem.noise_argument import NoiseArgument
from calib.problem.observed import Observed, input_track, named_series, observe
from calib.problem.parameters import Parameters
from calib.problem.probe import Probe, Request
from calib.problem.spec import Free, Observe, SolverSpec
from calib.schema import Table, quantity
from calib.solve import Scheme

MOST_UNKNOWNS = 1000
MOST_PERIODS = 200_000


class Problem:
    """What is to be fitted. The keywords are the tables of a fit file.

    A parameter is fixed by a number or an expression, and fitted by `Free`; others keep the model's values.
    """

    def __init__(
        self,
        model: Model | str,
        data: Any,
        observe: Mapping[str, Observe | Mapping[str, Any]],
        parameters: Mapping[str, float | str | Free | Mapping[str, Any]] | None = None,
        derived: Mapping[str, str] | None = None,
        solver: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        self.title = title
        self.given = {key: _parameter(key, entry) for key, entry in (parameters or {}).items()}
        self.observe = {name: _table(Observe, f"observe.{name}", entry) for name, entry in observe.items()}
        self.solver = _table(SolverSpec, "solver", solver or {})
        self.derived_text = dict(derived or {})
        self.data: Dataset = _dataset(data)
        self.model = (model if isinstance(model, Model) else Model.load(model)).with_parameters(self.given)
        self.notes = list(self.data.notes)
        self._read_series()

        summaries = _summaries(self.data)
        scope = self.model.scope.with_numbers(summaries)
        self.parameters = Parameters(
            self.model, scope, self.given, self._roles(), lambda every: self.clock.knots(every, self.until)
        )
        self.unknowns = self.parameters.unknowns
        if len(self.unknowns) > MOST_UNKNOWNS:
            raise InputError(
                f"{len(self.unknowns)} parameters are free; the limit is {MOST_UNKNOWNS}. Fix some."
            )
        self.derived = {name: self._derive(name, text) for name, text in self.derived_text.items()}
        self.curves = self.probe([one.request(one.reporting * one.quantity) for one in self.observed])
        self._arguments = [self._noise_argument(observed) for observed in self.observed]
        self._check_names_are_used()

    @property
    def start(self) -> np.ndarray:
        return np.array([unknown.start for unknown in self.unknowns])

    @property
    def used_data(self) -> Dataset:
        """Only the series that the fit reads."""
        text = " ".join(map(str, [*self.given.values(), *(spec.noise for spec in self.observe.values())]))
        named = [name for name in self.data if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]
        names = dict.fromkeys([*self.observe, *self.model.inputs, *named])
        return Dataset(named_series(self.data, name) for name in names)

    def replace(self, **changes: Any) -> Problem:
        """A new problem with some of the constructor's arguments changed."""
        arguments: dict[str, Any] = {
            "model": self.model,
            "data": self.data,
            "observe": self.observe,
            "parameters": self.given,
            "derived": self.derived_text,
            "solver": self.solver.given(),
            "title": self.title,
        }
        return Problem(**arguments | changes)

    def probe(self, requests: Sequence[Request]) -> Probe:
        return Probe(self.model, self.parameters, self.inputs, requests)

    def predict(self, values: np.ndarray, scheme: Scheme | None, threads: int = 1) -> list[np.ndarray]:
        """Each observed series as (set, period); with no scheme, from the independent solver."""
        curves = self.curves(values, scheme, threads) if scheme else self.curves.reference(values)
        return [
            curve * argument(values) if observed.noise.name == "binomial" else curve
            for curve, observed, argument in zip(curves, self.observed, self._arguments, strict=True)
        ]

    def noise_arguments(self, values: np.ndarray) -> list[np.ndarray]:
        """For each observed series, (set, 1) or (1, period); NaN where the noise has no argument."""
        return [argument(values) for argument in self._arguments]

    def pull_back(
        self,
        values: np.ndarray,
        scheme: Scheme,
        by_mean: Sequence[np.ndarray],
        by_argument: Sequence[np.ndarray],
        threads: int = 1,
    ) -> np.ndarray:
        """From a cost's slopes in each series' means and noise argument, its gradient as (set, unknown)."""
        weights = [
            slope * argument(values) if observed.noise.name == "binomial" else slope
            for slope, observed, argument in zip(by_mean, self.observed, self._arguments, strict=True)
        ]
        gradient = self.curves.pull_back(values, scheme, weights, threads)
        for slope, argument in zip(by_argument, self._arguments, strict=True):
            argument.pull_back(values, slope, gradient)
        return gradient

    def __repr__(self) -> str:
        points = sum(int(observed.seen.sum()) for observed in self.observed)
        return f"<Problem: {self.model.name}, {len(self.unknowns)} free parameters, {points} observations>"

    def _read_series(self) -> None:
        if not self.observe:
            raise InputError(
                'nothing is observed. Add a table such as [observe.cases] with sum = "infections".'
            )
        series = []
        for name in self.observe:
            with located(f"observe.{name}"):
                series.append(named_series(self.data, name))
        if (periods := sum(len(one.values) for one in series)) > MOST_PERIODS:
            raise InputError(
                f"the data have {periods:,} periods; the limit is {MOST_PERIODS:,}. Use from and to."
            )
        self.clock = Clock.starting_with(self.model, series)
        self.observed: list[Observed] = []
        for name, spec in self.observe.items():
            with located(f"observe.{name}"):
                self.observed.append(observe(name, spec, self.model, self.data, self.clock))
        self.until = max(float(observed.ends.max()) for observed in self.observed)
        self.inputs = {}
        for name in self.model.inputs:
            with located(f"input {name}"):
                self.inputs[name], notes = input_track(named_series(self.data, name), self.clock, self.until)
                self.notes += notes
        self.cautions = self.model.cautions({name: track.heights for name, track in self.inputs.items()})

    def _roles(self) -> dict[str, str]:
        """Parameters that are a reporting share or a noise's size, and so cannot be negative."""
        roles = {str(read_noise(spec.noise)[1]): "noise" for spec in self.observe.values()}
        return roles | {str(spec.reporting).strip(): "reporting" for spec in self.observe.values()}

    def _derive(self, name: str, text: str) -> Expr:
        with located(f"derived.{name}"):
            if name in self.model.parameters:
                raise InputError("a parameter already has this name. Choose another.")
            earlier = {other: str(self.derived_text[other]) for other in self.derived_text if other != name}
            scope = self.model.scope.with_numbers({})
            scope.pending = {other: (written, {}) for other, written in earlier.items()}
            return self._of_parameters(scope.read(quantity(text)))

    def _of_parameters(self, expression: Expr) -> Expr:
        expression = self.parameters.untie(expression)
        if moving := [name for name in symbols(expression) if name not in self.model.parameters]:
            raise InputError(f"it changes with {listing(moving)}, but may use only parameters.")
        return expression

    def _noise_argument(self, observed: Observed) -> NoiseArgument:
        with located(f"observe.{observed.name}: noise"):
            given = observed.argument
            return NoiseArgument(
                observed, self._of_parameters(given) if isinstance(given, Expr) else given, self.parameters
            )

    def _check_names_are_used(self) -> None:
        """A name that the fit adds and nothing uses is a typing mistake."""
        used = set(self.parameters.mentioned)
        used.update(symbols(*self.model.equations.values(), *self.model.initial.values()))
        used.update(symbols(*self.model.definitions.values(), *self.derived.values()))
        for observed in self.observed:
            argument = observed.argument if isinstance(observed.argument, Expr) else symbol("t")
            used.update(symbols(observed.quantity, observed.reporting, argument))
        used.add("population")  # a fit may always state it: reports and batches read it
        self.idle = [name for name in self.parameters.fixed if name not in used]
        for name in self.model.added:
            if not any(family(other) == family(name) for other in used):
                known = dict.fromkeys(family(other) for other in self.model.parameters if other != name)
                raise InputError(
                    f"parameters.{name}: the model has no such parameter and nothing uses it. {suggest(name, known)}"
                )


def _table(kind: type[Table], key: str, entry: Any) -> Any:
    with located(key):
        if not isinstance(entry, kind | Mapping):
            raise InputError(f"it is {entry!r}; expected a table.")
        return kind(**entry) if isinstance(entry, Mapping) else entry


def _parameter(key: str, entry: Any) -> float | str | Free:
    if isinstance(entry, Free | Mapping):
        return _table(Free, f"parameters.{key}", entry)
    with located(f"parameters.{key}"):
        return quantity(entry)


def _dataset(data: Any) -> Dataset:
    if isinstance(data, Dataset):
        return data
    if isinstance(data, Mapping) and all(isinstance(series, Series) for series in data.values()):
        return Dataset(named_series(data, name) for name in data)
    return load(data)


def _summaries(data: Dataset) -> dict[str, float]:
    """`mean(IIP)`, `first(IIP)` and `last(IIP)`; a series of one value also goes by its bare name."""
    numbers = {}
    for name, series in data.items():
        if len(values := series.values[~np.isnan(series.values)]):
            for summary, value in zip(SUMMARIES, (values.mean(), values[0], values[-1]), strict=True):
                numbers[f"{summary}({name})"] = float(value)
            if len(values) == 1:
                numbers[name] = float(values[0])
    return numbers
