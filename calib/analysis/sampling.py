"""Sets up an MCMC run for a problem."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib.analysis.failure import explain_failure
from calib.analysis.settings import Settings
from calib.errors import InputError
from calib.methods import mcmc
from calib.methods.search import SearchOptions, search
from calib.methods.target import Field, Progress, State
from calib.problem import Problem, accuracy
from calib.problem.density import Posterior, PriorOnly
from calib.problem.objective import Effort
from calib.problem.unbounded import Unbounded

_WORK = 8e10  # the default budget, in units of Solver.work: a few minutes of one core
_MOST_EVALUATIONS = 20_000_000


def sample(
    problem: Problem, settings: Settings, effort: Effort, state: State | None, progress: Progress
) -> Iterator[State]:
    """Yields the state once the chains are placed, and after each stage; goes on from `state` if given."""
    if not problem.unknowns:
        raise InputError("no parameter is free, so there is nothing to sample. Give one a prior or bounds.")
    options = settings.mcmc
    kind = PriorOnly if options.prior_only else Posterior

    def density_around(values: np.ndarray | None) -> Posterior:
        return kind(problem, Unbounded(problem.unknowns, values), accuracy.robust(problem), effort)

    if state is None:
        found = _optima(first := density_around(None), settings, progress)
        values = first.space.values(found.x)
        density = density_around(values[0])
        found = replace(found, x=density.space.coordinates(density.space.wrap(values.copy())))
        density = density.accurate_at(found.x[:4], mcmc.TOLERANCE)
        budget = min(int(_WORK / problem.curves.solver.work(density.scheme)), _MOST_EVALUATIONS)
        state = mcmc.begin(density, found, options, budget, settings.seed)
        state["around"] = values[0]
    else:
        density = density_around(state["around"])
        effort.evaluations = int(state["evaluations"])
    yield state | {"evaluations": np.array(effort.evaluations)}
    for later in mcmc.run(density, state, options, settings.seed, progress):
        yield later | {"evaluations": np.array(effort.evaluations)}


def _optima(density: Posterior, settings: Settings, progress: Progress) -> Field:
    problem = density.problem
    if isinstance(density, PriorOnly):
        x = density.space.coordinates(np.array([[unknown.quantile(0.5) for unknown in problem.unknowns]]))
        return Field.ranked(x, density.cost(x))
    if not any(observed.seen.any() for observed in problem.observed):
        raise InputError("the observed series hold no values. Check from and to, or set fit.mcmc.prior_only.")
    options = SearchOptions(**{"screen": 4000, "starts": 64, "rounds": 2} | settings.search.given())
    found = search(
        density, options, np.random.default_rng(settings.seed), lambda what, _: progress(what, 0.0)
    )
    with np.errstate(all="ignore"):
        solved = problem.predict(density.space.values(found.x[:1]), None)
    if not np.isfinite(found.cost[0]) or all(np.isnan(curve).all() for curve in solved):
        raise explain_failure(problem, everywhere=True)
    return found
