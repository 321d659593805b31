"""Runs an optimiser on a problem. With many experiments, it works on a few of them at a time."""

from dataclasses import dataclass, replace

import numpy as np

from calib.experiment import accuracy
from calib.inference.check import choose_scheme
from calib.inference.objective import Objective, Workload
from calib.inference.problem import Problem
from calib.inference.settings import OPTIMISERS, Settings
from calib.inference.space import Space
from calib.methods.descent import descend
from calib.methods.search import MEDIUM, Searched, SearchOptions
from calib.methods.target import SAME_COST, Candidates, Progress, silent
from calib.solve import Scheme

_KEPT = 32  # of an optimiser's points
_GROUP = 3  # experiments searched together: a search's cost grows much faster than its number of unknowns
_GROUPS = 3  # as many as it takes to call an optimum confirmed
_MOST_SWEEPS = 3
# An experiment's own parameters are few, and this is repeated for each.
_OWN_SEARCH = Settings(search=SearchOptions(screen=500, starts=8, rounds=0))
_ITERATIONS = 60


@dataclass(frozen=True)
class Explored:
    """`rivals` are the best points, as values. `tried` counts the independent starts; 0 for a local method."""

    rivals: Candidates
    tried: int


def explore(
    problem: Problem, settings: Settings, method: str, workload: Workload, progress: Progress
) -> Explored:
    if not problem.unknowns:
        return Explored(Candidates.ranked(np.empty((1, 0)), np.zeros(1)), 0)
    rng, starts = np.random.default_rng(settings.seed), OPTIMISERS[method].starts
    if starts and needs_stages(problem):
        return Explored(_in_stages(problem, settings, method, workload, rng, progress), _GROUPS)
    tried = starts(getattr(settings, method, None)) if starts else 0
    found = _run(problem, settings, method, workload, rng, progress)
    return Explored(found.best(_KEPT), found.tried if isinstance(found, Searched) else tried)


def needs_stages(problem: Problem) -> bool:
    return len({unknown.experiment for unknown in problem.unknowns} - {""}) > _GROUP


def descended(problem: Problem, points: Candidates, workload: Workload) -> tuple[Candidates, Scheme]:
    """Each of these values taken to the optimum nearby, and the scheme that was used."""
    scheme = choose_scheme(problem, points.x[:1], MEDIUM / 10)
    objective = Objective(problem, space := Space(problem.unknowns, wide=True), scheme, workload)
    x = np.clip(space.coordinates(points.x), space.lower, space.upper)
    found = descend(objective, replace(points, x=x), _ITERATIONS)
    return replace(found, x=space.values(found.x)), scheme


def _run(
    problem: Problem,
    settings: Settings,
    method: str,
    workload: Workload,
    rng: np.random.Generator,
    progress: Progress = silent,
) -> Candidates:
    optimiser = OPTIMISERS[method]
    space = Space(problem.unknowns, wide=optimiser.starts is not None)
    objective = Objective(problem, space, accuracy.robust(problem.runs), workload)
    if not optimiser.starts:
        if not np.isfinite(objective.cost(objective.start[None])[0]):  # the rough scheme may be at fault
            objective = objective.accurate_at(objective.start[None], MEDIUM)
        objective.focus(objective.start)
    with objective.partnered():
        found = optimiser.run(objective, getattr(settings, method, None), rng, progress)
    return replace(found, x=space.values(found.x))


def _in_stages(
    problem: Problem,
    settings: Settings,
    method: str,
    workload: Workload,
    rng: np.random.Generator,
    progress: Progress,
) -> Candidates:
    """Search a few experiments for the shared values, then each of the rest for its own, then descend in all.

    Several such groups are the independent starts. The time grows in proportion to the number of experiments.
    """
    owner = np.array([unknown.experiment for unknown in problem.unknowns])
    labels, shared = [part.label for part in problem.parts], owner == ""
    order, values, starts = rng.permutation(labels), problem.start, []
    brief = settings.with_brief_search().with_share_of_time(1 / (_GROUPS + 1))  # one share is for the sweeps
    for n in range(_GROUPS):
        progress(f"searching group {n + 1} of {_GROUPS}", n / (_GROUPS + 1))
        group = list(np.roll(order, -n * _GROUP)[:_GROUP])
        values, free = values.copy(), shared | np.isin(owner, group)
        if free.any():
            view = problem.only(group).holding(values, ~free)
            values[free] = _run(view, brief, method, workload, rng).x[0]
        if n == 0:
            values = _sweep(problem, values, workload, rng)[0]
        elif (
            shared.any()
        ):  # the others' own values, from the group before, must first follow the new shared ones
            values[~shared] = _descended(problem.holding(values, shared), values[~shared], workload).x[0]
        starts.append(_descended(problem, values, workload))
        values = min(starts, key=lambda start: start.cost[0]).x[0]
    found = Candidates.ranked(
        np.vstack([one.x for one in starts]), np.concatenate([one.cost for one in starts])
    )
    for _ in range(_MOST_SWEEPS):
        progress("searching each experiment again", _GROUPS / (_GROUPS + 1))
        values, changed = _sweep(problem, found.x[0], workload, rng)
        if not changed.any():
            break
        x = np.where(changed, values, found.x)  # the other starts' own values came from the same first sweep
        found = descended(problem, replace(found, x=x), workload)[0]
    return found


def _descended(problem: Problem, values: np.ndarray, workload: Workload) -> Candidates:
    return descended(problem, Candidates.ranked(values[None], np.zeros(1)), workload)[0]


def _sweep(
    problem: Problem, values: np.ndarray, workload: Workload, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Search for each experiment's own values. Gives all the values, and which are clearly better than they were."""
    values, owner = values.copy(), np.array([unknown.experiment for unknown in problem.unknowns])
    changed = np.zeros(len(values), bool)
    for label in dict.fromkeys(owner[owner != ""]):
        own = owner == label
        view = problem.only([label]).holding(values, ~own)
        found = _run(view, _OWN_SEARCH, "search", workload, rng).x[0]
        space, pair = Space(view.unknowns), np.array([found, values[own]])
        objective = Objective(view, space, choose_scheme(view, pair[:1], MEDIUM / 10), workload)
        new, old = objective.cost(np.clip(space.coordinates(pair), space.lower, space.upper))
        if new < old - SAME_COST:
            values[own], changed[own] = found, True
    return values, changed
