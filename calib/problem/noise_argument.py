"""A noise model's own argument, such as its sd: fixed, or a function of the unknowns."""

import numpy as np

from calib.errors import InputError
from calib.models.calculus import derivative
from calib.models.expr import Expr, evaluate, evaluator, substitute, symbols
from calib.problem.observed import Observed
from calib.problem.parameters import Parameters


class NoiseArgument:
    def __init__(self, observed: Observed, given: Expr | np.ndarray | None, parameters: Parameters) -> None:
        self._columns: dict[str, int] = {}
        if isinstance(given, Expr):
            (given,) = substitute([given], parameters.fixed)
            self._columns = {name: parameters.names.index(name) for name in symbols(given)}
            self._value = evaluator([given])
            self._slopes = evaluator(derivative([given], name)[0] for name in self._columns)
            self._refuse_fitted(observed, parameters)
            given = None if self._columns else evaluate(given, {})
        self._fixed = np.atleast_2d(np.nan if given is None else given)
        if given is not None:
            observed.refuse(
                ~(self._fixed[0] > 0), f"its {observed.noise.argument} is missing or not above 0."
            )
        if observed.noise.name == "binomial":
            observed.refuse(
                observed.series.values > self._fixed[0], "that is more than n. Give the positives among n."
            )

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(set, 1) or (1, period); NaN where the noise has no argument."""
        return self._value(self._known(values))[0] if self._columns else self._fixed

    def pull_back(self, values: np.ndarray, slope: np.ndarray, gradient: np.ndarray) -> None:
        """Add to `gradient` what a cost's `slope` in this argument means for the unknowns."""
        if self._columns:
            for column, part in zip(self._columns.values(), self._slopes(self._known(values)), strict=True):
                gradient[:, column, None] += slope * part

    def _known(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[:, column, None] for name, column in self._columns.items()}

    def _refuse_fitted(self, observed: Observed, parameters: Parameters) -> None:
        for drift in parameters.drifts:
            if drift.name in self._columns:
                raise InputError(f"{drift.name} drifts, but the noise's argument cannot. Remove its drift.")
        if self._columns and observed.noise.name == "binomial":
            raise InputError(
                f"n depends on {next(iter(self._columns))}, which is fitted. Give a number or a data series."
            )
