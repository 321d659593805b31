"""A noise model's own argument, such as its sd, ready to compute for one experiment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calib.errors import InputError, listing
from calib.experiment.experiment import Experiment
from calib.experiment.run import Request
from calib.models.calculus import derivative
from calib.models.expr import evaluator, number, substitute, symbol, symbols
from calib.observation.observation import MEAN, Observation


class NoiseArgument:
    """`columns` are the free values that it uses, and `requests` ask the run for its states, inputs and drifts.

    It `varies` if it differs both from set to set and from period to period. If it is the same for every set, `fixed`
    holds it, as (1, period) or (1, 1).
    """

    def __init__(self, observed: Observation, experiment: Experiment) -> None:
        (formula,) = substitute(experiment.meant([observed.argument or number(np.nan)]), experiment.fixed)
        names, drifting = symbols(formula), [drift.name for drift in experiment.drifts]
        self._data = {name: values[None] for name, values in observed.data.items()}
        self.columns = {
            name: experiment.free.index(name)
            for name in names
            if name in experiment.free and name not in drifting
        }
        self._levels = [name for name in names if name not in (*self.columns, *self._data, MEAN)]
        self.requests = [Request(symbol(name), observed.ends) for name in self._levels]
        self.follows_run = bool(self._levels) or MEAN in names
        self.varies = self.follows_run or bool(self.columns and self._data)
        self._value = evaluator([formula])
        self._slopes = evaluator(derivative([formula], n)[0] for n in (MEAN, *self._levels, *self.columns))
        self._with_slopes = evaluator([formula, *(derivative([formula], n)[0] for n in self.columns)])
        self.fixed = None
        if not (self.columns or self.follows_run):
            self.fixed = np.atleast_2d(self._value(self._data)[0])
        self._refuse(observed)

    def __call__(self, values: np.ndarray, mean: np.ndarray, levels: Sequence[np.ndarray]) -> np.ndarray:
        """(set, period) if it varies, or else (set, 1) or (1, period); NaN where the noise has no argument."""
        return self._value(self._known(values, mean, levels))[0] if self.fixed is None else self.fixed

    def with_slopes(self, values: np.ndarray) -> tuple[Any, list[Any]]:
        """For one that uses only its `columns`, from (free, set): it and its slopes in those, each by set."""
        value, *slopes = self._with_slopes({name: values[column] for name, column in self.columns.items()})
        return value, slopes

    def pull_back(
        self,
        values: np.ndarray,
        mean: np.ndarray | None,
        levels: Sequence[np.ndarray],
        slope: np.ndarray,
        seen: np.ndarray,
        gradient: np.ndarray,
    ) -> list[np.ndarray]:
        """Add to `gradient` what a cost's `slope` in this argument, where `seen`, means for the free values.

        Returns what it means for the mean and for each of the levels, if it follows the run.
        """
        if self.fixed is not None:
            return []
        own = self._slopes(self._known(values, mean, levels))
        if not self.varies:
            for column, inner in zip(self.columns.values(), own[1:], strict=True):
                gradient[:, column, None] += slope * inner
            return []
        parts = np.zeros((len(own), len(values), len(seen)))
        for part, inner in zip(parts, own, strict=True):
            part[:, seen] = slope * np.broadcast_to(inner, part.shape)[:, seen]
        first = 1 + len(self._levels)
        gradient[:, list(self.columns.values())] += parts[first:].sum(axis=2).T
        return list(parts[:first]) if self.follows_run else []

    def _known(self, values: np.ndarray, mean: Any, levels: Sequence[np.ndarray]) -> dict[str, Any]:
        free = {name: values[:, column, None] for name, column in self.columns.items()}
        return free | self._data | {MEAN: mean} | dict(zip(self._levels, levels, strict=True))

    def _refuse(self, observed: Observation) -> None:
        noise, values = observed.noise, observed.series.values
        if self.fixed is None:
            if noise.of_a_share:
                names = listing([*self.columns, *self._levels] or ["mean"])
                raise InputError(
                    f"{noise.argument} depends on {names}, which is fitted or changes with the run. "
                    "Give a number or a data series."
                )
            for name, column in observed.data.items():
                observed.refuse(np.isnan(column), f"{name.partition(':')[2]} has no value there.")
        elif observed.argument is not None:
            (fixed,), signs = self.fixed, observed.series.signs
            observed.refuse(~(fixed > 0), f"its {noise.argument} is missing or not above 0.")
            if noise.of_a_share:
                too_many = np.where(signs > 0, values >= fixed, (values > fixed) & (signs == 0))
                observed.refuse(too_many, "that is more than n. Give the positives among n.")
