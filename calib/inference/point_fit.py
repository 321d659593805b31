"""A point fit from start to end: explore, integrate out what must be, polish."""

from dataclasses import replace

import numpy as np

from calib.errors import InputError
from calib.inference.explore import Explored, descended, explore
from calib.inference.failure import explain_failure
from calib.inference.marginal import Marginal, hyperparameters
from calib.inference.objective import Objective, Workload
from calib.inference.optimum import Optimum, polish
from calib.inference.problem import Problem
from calib.inference.settings import OPTIMISERS, Settings
from calib.inference.space import Space
from calib.methods import descent
from calib.methods.target import SAME_COST, Candidates, Progress, silent

_FALLBACKS = 8  # rivals to try when the best point cannot be solved accurately
_LEAST_TO_POLISH = 10.0  # seconds, even if the search has used all of its budget
_MOST_ROUNDS = 40  # of refitting; about six are usual
_SETTLED = 5e-3  # log-likelihood still to gain from the hyperparameters: a tenth of a standard error away
_STARTS = 24  # with a prior on every knot and pooled value there are few optima, but each start costs more
_RIVALS = 4  # of the optima that they find, how many are followed to the final hyperparameters


def optimise(
    problem: Problem, settings: Settings, method: str, workload: Workload, progress: Progress = silent
) -> Optimum:
    _require_data(problem)
    began, seconds = descent.clock(), (method == "search" and settings.search.seconds) or np.inf
    found, settled = best_values(problem, settings, method, workload, progress)
    deadline = max(began + seconds, descent.clock() + _LEAST_TO_POLISH)
    progress("polishing and checking", 1.0)
    held, rivals = hyperparameters(problem), found.rivals
    # A point that only a coarse step could solve is no answer; fall back on the next.
    for values in rivals.x[np.isfinite(rivals.cost)][:_FALLBACKS]:
        if optimum := polish(
            problem.holding(values, held), values[~held], workload, settings.lm.iterations, deadline
        ):
            break
    else:
        raise explain_failure(problem, everywhere=OPTIMISERS[method].starts is not None)
    if held.any():
        values[~held] = optimum.values
        whole = Objective(problem, Space(problem.unknowns), optimum.scheme, workload)
        whole.space.typical[~held] = optimum.objective.space.typical
        optimum = replace(optimum, values=values, objective=whole, stationary=optimum.stationary and settled)
    starts = found.tried and {"tried": found.tried, "at_best": rivals.origins_at_best, "within": SAME_COST}
    return replace(optimum, starts=starts or None)


def rough_optimum(problem: Problem, settings: Settings, workload: Workload) -> np.ndarray:
    """The values that a fit would polish and check. For MCMC they are the search's."""
    if settings.method == "evaluate" or not problem.unknowns:
        return problem.start
    _require_data(problem)
    method = settings.method if settings.method in OPTIMISERS else "search"
    best = best_values(problem, settings, method, workload, silent)[0].rivals.best(1)
    if not np.isfinite(best.cost).any():
        raise explain_failure(problem, everywhere=OPTIMISERS[method].starts is not None)
    return best.x[0] if problem.hierarchical else descended(problem, best, workload)[0].x[0]


def _require_data(problem: Problem) -> None:
    if not any(observed.seen.any() for observed in problem.observed):
        raise InputError("the observed series hold no values, so there is nothing to fit. Check from and to.")


def best_values(
    problem: Problem, settings: Settings, method: str, workload: Workload, progress: Progress
) -> tuple[Explored, bool]:
    """The best points before the polish, and whether any hyperparameters settled.

    The joint mode of pooled values and their spread has no spread at all, and so too for a drift's knots and
    their size. So the hyperparameters are set to the mode of their own posterior, with all else integrated out,
    and the other unknowns to their mode given those.
    """
    if not problem.hierarchical:
        return explore(problem, settings, method, workload, progress), True
    held, values = hyperparameters(problem), problem.start
    found = explore(
        problem.holding(values, held), settings.with_brief_search(starts=_STARTS), method, workload, progress
    )
    rivals, settled = found.rivals, False
    for _ in range(2 if np.isfinite(rivals.cost[0]) else 0):
        values[~held], leader = rivals.x[0], rivals.origin[0]
        values, settled, _ = settle(problem, values, workload, progress)
        rivals = _followed(problem.holding(values, held), rivals, values[~held], workload)
        # Under the new hyperparameters, another start may do better than the leader.
        if rivals.cost[rivals.origin == leader].min() < rivals.cost[0] + SAME_COST:
            break
    whole = np.tile(values, (len(rivals.x), 1))
    whole[:, ~held] = rivals.x
    return replace(found, rivals=replace(rivals, x=whole)), settled


def _followed(problem: Problem, rivals: Candidates, leader: np.ndarray, workload: Workload) -> Candidates:
    """The rivals at their optima in this changed problem. Those that had one cost are one optimum, and move as one."""
    optimum = np.cumsum(np.diff(rivals.cost, prepend=rivals.cost[0]) > SAME_COST / 10)
    firsts = np.unique(optimum, return_index=True)[1][:_RIVALS]
    points = Candidates.ranked(np.vstack([leader, rivals.x[firsts[1:]]]), np.zeros(len(firsts)))
    found = descended(problem, points, workload)[0]
    rows = np.argsort(found.origin)[optimum[optimum < _RIVALS]]
    return Candidates.ranked(found.x[rows], found.cost[rows], rivals.origin[optimum < _RIVALS])


def settle(
    problem: Problem,
    values: np.ndarray,
    workload: Workload,
    progress: Progress,
    fixed: np.ndarray | None = None,
) -> tuple[np.ndarray, bool, Marginal]:
    """In turn: fit the rest, and move the hyperparameters on the model linearised there (as mgcv and nlme do).

    Gives the values, whether they settled, and the last linearisation. Hyperparameters that are `fixed` stay.
    """
    held, values = hyperparameters(problem), values.copy()
    stride, last = 1.0, np.zeros(held.sum())
    for done in range(_MOST_ROUNDS):
        progress("learning the spreads", done / _MOST_ROUNDS)
        start = Candidates.ranked(values[None, ~held], np.zeros(1))
        found, scheme = descended(problem.holding(values, held), start, workload)
        values[~held] = found.x[0]
        marginal = Marginal(Objective(problem, Space(problem.unknowns), scheme, workload), values)
        move, gain = marginal.towards_mode(fixed)
        if not np.isfinite(gain):
            break
        # A move that turns back has overshot, because the linear model changed under it.
        stride = stride / 2 if move @ last < 0 else min(1.0, 1.5 * stride)
        if gain < _SETTLED:
            return values, True, marginal
        values[held], last = marginal.outer.values(marginal.centre + stride * move), move
    return values, False, marginal
