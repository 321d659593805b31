"""Global search: screen many points, descend from the best, then hop from their optima to others nearby.

Descents are cut short by successive halving (Jamieson and Talwalkar 2016). The hops are basin hopping (Wales
and Doye 1997) on a population, whose children are mutated as in a genetic algorithm. A population that
stalls is set aside, and the rounds that are left go to a fresh one, kept apart so that it is not crowded out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from pydantic import Field

from calib.methods.descent import BOLD, GENTLE, Damping, descend
from calib.methods.target import SAME_COST, Candidates, Progress, Target
from calib.schema import Table

COARSE, MEDIUM = 1e-2, 1e-4  # solver errors, as shares of the peak, for exploring and for ranking
# Mutation rates: in thirty coordinates, one or three more than the one that always changes.
NEAR, FAR = 0.03, 0.09
# The rungs of successive halving: which version of the cost (-1 is the true one), and for how many iterations.
# A child starts near an optimum, so it needs fewer, and not the most relaxed cost.
_FIRST_RUNGS = ((0, 10), (1, 10), (-1, 20))
_LATER_RUNGS = ((1, 4), (-1, 4), (-1, 5), (-1, 10))
_GAIN = 0.02  # of log-likelihood in a step: far below SAME_COST, so smaller steps cannot change a ranking
_PILOT_DRAWS, _PILOT_KEPT = 255, 32  # with the start they fill the lanes; the best eighth are promising
_POPULATION = 48  # kept between rounds: enough that fresh parents remain as others retire
_PARENTS = 12  # of a round, which gives each about eight children
_CHILDREN = 3 / 4  # for each start, since their descents have one rung more
_TURNS = 2  # as a parent, after which an optimum's neighbours have mostly been seen
_BOLD_ROUNDS = 3  # bold steps soon find the optima nearby; gentle ones then find others that those miss
_IDLE_ROUNDS = (
    2  # gentle ones without gain, after which more seldom leave the valley that the population is in
)
_FRESH_ROUNDS = 3  # that a fresh population counts as: its first descents cost about that many
# This many starts at the best cost end the search, and one in this many of all.
_LEAST_AGREEING, _ONE_IN = 8, 8
_FAMILY_SHARE = 6  # one start's descendants get at most one in this many of a rung's places
_DISTINCT = 0.05  # of log-likelihood: nearer than this, two points of one start are the same optimum
_LEADERS, _JUDGED = 32, 8  # that are ranked again at the end; and that the accurate solver is chosen for
_SORTING, _FINAL = 3, 30  # iterations: to shed the coarse solver's error, and to converge
# The fewest that converge; and the log-likelihood that one may yet make up.
_CONTENDERS, _WITHIN_REACH = 4, 10.0


class SearchOptions(Table):
    screen: int = Field(default=20_000, ge=1, le=1_000_000)
    starts: int = Field(default=128, ge=1, le=4096)
    rounds: int = Field(default=12, ge=0, le=1000)
    seconds: float | None = Field(default=None, gt=0, le=30 * 86_400)


@dataclass(frozen=True)
class Searched(Candidates):
    """With the number of independent starts that were made."""

    tried: int

    @classmethod
    def of(cls, found: Candidates, tried: int) -> "Searched":
        return cls(found.x, found.cost, found.origin, tried)


def pilot(target: Target, rng: np.random.Generator) -> tuple[Target, Candidates]:
    """A first look, with the target's own robust solver, to pick a cheaper one for the promising points."""
    x = np.vstack([target.start, target.draw(rng, _PILOT_DRAWS)])
    points = Candidates.ranked(x, target.cost(x))
    if not np.isfinite(points.cost[0]):
        return target, points
    return target.accurate_at(points.best(_PILOT_KEPT).x, COARSE), points


def search(target: Target, options: SearchOptions, rng: np.random.Generator, progress: Progress) -> Searched:
    progress("screening", 0.0)
    target, seen = pilot(target, rng)
    x = np.vstack([target.draw(rng, options.screen), seen.x[seen.origin > 0][:_PILOT_KEPT]])
    waiting = np.vstack([target.start, _screened(target.relaxed()[0], x).x])
    points = _started(target, waiting, 0, tried := min(options.starts, len(waiting)))
    if not np.isfinite(points.cost[0]):
        return Searched.of(seen, tried)
    population, earlier, done = _Population(target, points), [], 0
    while done < options.rounds:
        progress(f"round {done + 1} of {options.rounds}", (done + 1) / (options.rounds + 1))
        if population.points.origins_at_best >= max(_LEAST_AGREEING, options.starts // _ONE_IN):
            break
        if population.stalled and options.rounds - done >= _FRESH_ROUNDS + _BOLD_ROUNDS:
            more = min(tried + max(1, options.starts // 2), len(waiting))
            if more > tried and np.isfinite((fresh := _started(target, waiting, tried, more)).cost[0]):
                earlier.append(population.points)
                population = _Population(target, fresh)
            tried, done = more, done + _FRESH_ROUNDS
        population.hop(max(1, int(options.starts * _CHILDREN)), rng)
        target, done = population.target, done + 1
    points = population.points
    for old in earlier:
        points += Candidates.ranked(old.x, target.cost(old.x), old.origin)
    return Searched.of(refine(target, points), tried)


def _screened(target: Target, x: np.ndarray) -> Candidates:
    (cost,) = target.in_groups(partial(_costs, target), x)
    return Candidates.ranked(x, cost)


def _costs(target: Target, x: np.ndarray) -> tuple[np.ndarray]:
    return (target.cost(x),)


def _started(target: Target, waiting: np.ndarray, first: int, last: int) -> Candidates:
    """The optima that these rows lead to."""
    starts = Candidates(waiting[first:last], np.zeros(last - first), np.arange(first, last))
    return _successive_halving(target, starts, _FIRST_RUNGS)


@dataclass
class _Population:
    """Optima that compete to be parents. Each round adds an entry to both lists."""

    target: Target
    points: Candidates
    hopped: list[np.ndarray] = field(default_factory=list)  # costs of the parents whose children lasted
    gains: list[float] = field(default_factory=list)  # of the best cost

    def hop(self, count: int, rng: np.random.Generator) -> None:
        points = diverse(self.points, _POPULATION)
        self.target = target = self.target.accurate_at(parents_of(points, self.hopped).x, COARSE)
        points = Candidates.ranked(points.x, target.cost(points.x), points.origin)
        parents = parents_of(points, self.hopped)
        damping_rule, rate = (BOLD, NEAR) if len(self.hopped) < _BOLD_ROUNDS else (GENTLE, FAR)
        children = mutated(target, parents, count, rate, rng)
        children = _successive_halving(target, children, _LATER_RUNGS, damping_rule)
        self.points = points + children
        self.hopped.append(parents.cost[np.isin(parents.origin, children.origin)])
        self.gains.append(float(points.cost[0]) - float(self.points.cost[0]))

    @property
    def stalled(self) -> bool:
        gentle = self.gains[_BOLD_ROUNDS:]
        return len(gentle) >= _IDLE_ROUNDS and sum(gentle[-_IDLE_ROUNDS:]) < SAME_COST


def refine(target: Target, points: Candidates) -> Candidates:
    """Rank the leaders on an accurate solver, since an optimiser will exploit a coarse one."""
    leaders = diverse(points, _LEADERS)
    target = target.accurate_at(leaders.x[:_JUDGED], MEDIUM)
    leaders = descend(target, leaders, _SORTING)
    close = int(np.sum(leaders.cost < leaders.cost[0] + _WITHIN_REACH))
    return descend(target, leaders.best(max(_CONTENDERS, close)), _FINAL)


def _successive_halving(
    target: Target, points: Candidates, rungs: Sequence[tuple[int, int]], damping_rule: Damping = BOLD
) -> Candidates:
    """The worse half drops out between rungs."""
    versions = [*target.relaxed(), target]
    for rung, (version, iterations) in enumerate(rungs):
        points = better_half(points) if rung else points
        points = descend(versions[version], points, iterations, _GAIN, damping_rule)
    return points


def better_half(points: Candidates) -> Candidates:
    """One start's descendants get only their share of the places, while there are others to fill them."""
    count, points = max(2, len(points.x) // 2), points.best(len(points.x))
    better_kin = np.tril(points.origin[:, None] == points.origin, -1).sum(axis=1)
    crowded = better_kin >= max(1, count // _FAMILY_SHARE)
    return points.rows(np.sort(np.argsort(crowded, kind="stable")[:count]))


def diverse(points: Candidates, count: int) -> Candidates:
    """The best points, but only two from each start, so that one start's descendants do not crowd out the rest."""
    points = points.best(len(points.x))
    kept: list[int] = []
    for n, (origin, cost) in enumerate(zip(points.origin, points.cost, strict=True)):
        kin = [points.cost[other] for other in kept if points.origin[other] == origin]
        if len(kept) < count and (not kin or (len(kin) == 1 and cost > kin[0] + _DISTINCT)):
            kept.append(n)
    return points.rows(kept)


def parents_of(points: Candidates, hopped: Sequence[np.ndarray], count: int = _PARENTS) -> Candidates:
    """The best points, but an optimum that has had its turns retires, or its children would win every round."""
    turns = np.zeros(len(points.x))
    for costs in hopped:
        turns += np.isclose(points.cost[:, None], costs, rtol=0, atol=SAME_COST).any(axis=1)
    fresh = (turns < _TURNS) & np.isfinite(points.cost)
    return (points.rows(fresh) if fresh.any() else points).best(min(count, _PARENTS))


def mutated(
    target: Target, parents: Candidates, count: int, rate: float, rng: np.random.Generator
) -> Candidates:
    """Copies of the parents with one coordinate drawn afresh, and each of the others at that rate."""
    chosen, size = rng.integers(len(parents.x), size=count), parents.x.shape[1]
    redraw = rng.random((count, size)) < rate
    redraw[np.arange(count), rng.integers(size, size=count)] = True
    x = np.where(redraw, target.draw(rng, count), parents.x[chosen])
    return Candidates.ranked(x, np.zeros(count), parents.origin[chosen])
