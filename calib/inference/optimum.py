"""Polishes an optimiser's answer on a fine step, and checks it with the independent solver."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calib.experiment import accuracy
from calib.inference import Problem
from calib.inference.check import ALLOWED, Check, check, choose_scheme
from calib.inference.marginal import Marginal
from calib.inference.objective import Objective, Workload
from calib.inference.space import Space
from calib.methods import descent
from calib.methods.descent import FLAT, finish
from calib.solve import Scheme

FINE = 1e-7  # the solver error aimed at in the polish, as a share of the peak
_BLOCK = 25  # iterations between two tests for a stationary point


@dataclass(frozen=True)
class Optimum:
    values: np.ndarray
    objective: Objective
    stationary: bool
    check: Check
    starts: dict[str, Any] | None = None

    @property
    def x(self) -> np.ndarray:
        return np.clip(
            self.objective.space.coordinates(self.values), self.objective.lower, self.objective.upper
        )

    @property
    def scheme(self) -> Scheme:
        return self.objective.scheme

    @cached_property
    def marginal(self) -> Marginal:
        """For a hierarchical problem."""
        return Marginal(self.objective, self.values)


def polish(
    problem: Problem, values: np.ndarray, workload: Workload, iterations: int = 1000, deadline: float = np.inf
) -> Optimum | None:
    """Descend on ever finer solvers until the point is stationary and the check passes. None if it fails.

    Past the `deadline` it no longer descends, but still finds a solver that passes.
    """
    if not _solved(problem, values):
        return None
    found, schemes = None, []
    for attempt in range(4):
        tolerance = FINE / 10**attempt
        scheme = choose_scheme(problem, values[None], tolerance)
        # Stuck twice on a fixed step: it may be leaning on that step's limit of stability.
        if attempt >= 2 and problem.solver.method == "auto" and accuracy.robust(problem.runs).step is None:
            stiff = accuracy.stiff(min(tolerance, scheme.tolerance or tolerance))
            astray = found is not None and found.check.worst > ALLOWED  # perhaps in a deep trough
            scheme = replace(stiff, depth=accuracy.DEEP if astray else scheme.depth)
        if scheme in schemes:
            continue
        schemes.append(scheme)
        objective, stationary = Objective(problem, Space(problem.unknowns), scheme, workload), True
        if problem.unknowns:
            values, stationary = _descend(
                objective, values, iterations if attempt < 2 else iterations // 10, deadline
            )
        if not (checked := check(problem, values[None], scheme)):
            break
        if not np.isfinite(objective.cost(objective.space.coordinates(values)[None])[0]):
            continue
        found = Optimum(values, objective, stationary, checked)
        if checked.worst <= ALLOWED / 10 and (stationary or iterations < 1000 or descent.clock() > deadline):
            break
    return found


def optimum_at(problem: Problem, values: np.ndarray, workload: Workload | None = None) -> Optimum:
    """These values as they are, on a fine solver. Measuring its error is slow, so that is left infinite."""
    scheme = choose_scheme(problem, values[None], FINE)
    objective = Objective(problem, Space(problem.unknowns), scheme, workload)
    optimum = Optimum(values, objective, True, Check(np.inf))
    objective.focus(optimum.x)
    return optimum


def accurate_at(problem: Problem, values: np.ndarray, workload: Workload) -> Optimum | None:
    """These values as they are, on ever finer solvers until the check passes. None if they cannot be solved."""
    found = polish(problem.holding(values, np.ones(len(values), bool)), values[:0], workload)
    if found is None:
        return None
    return replace(
        found, values=values, objective=Objective(problem, Space(problem.unknowns), found.scheme, workload)
    )


@np.errstate(all="ignore")
def _solved(problem: Problem, values: np.ndarray) -> bool:
    """The independent solver is slow, so it is asked only if the stiff one cannot say yes."""
    quick = accuracy.robust(problem.runs)
    for scheme in (None,) if quick.step else (quick, None):
        curves = zip(problem.predict(values[None], scheme), problem.observed, strict=True)
        if all(np.isfinite(curve[0, observed.seen]).all() for curve, observed in curves):
            return True
    return False


def _descend(own: Objective, values: np.ndarray, iterations: int, deadline: float) -> tuple[np.ndarray, bool]:
    """Logs cross long valleys fastest; the parameters' own scales reach a bound at zero, and leave it."""
    wide = Objective(own.problem, Space(own.problem.unknowns, wide=True), own.scheme, own.workload)
    promise = np.inf
    for done in range(0, iterations, _BLOCK):
        gained = 0.0
        for objective in (wide, own) if wide.space.widened.any() else (own,):
            x = np.clip(objective.space.coordinates(values), objective.lower, objective.upper)
            objective.focus(x)
            x, gain, promise = finish(objective, x, min(_BLOCK, iterations - done), deadline)
            values, gained = objective.space.values(x), gained + gain
        if gained < (FLAT / 10 if promise < FLAT else 1e-7) or descent.clock() > deadline:
            break
    return values, promise < FLAT and gained < 10 * FLAT
