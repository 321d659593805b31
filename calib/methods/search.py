"""Global search: screen many points, race the best downhill, then shake the winners and race them again."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field as Option

from calib.methods.descent import BOLD, GENTLE, Pace, descend
from calib.methods.target import SAME_COST, Field, Progress, Target
from calib.schema import Table

COARSE, MEDIUM = 1e-2, 1e-4  # solver errors, as shares of the peak, for exploring and for ranking
# A race's heats: which version of the cost (-1 is the true one), and for how many iterations.
_FIRST_RACE = ((0, 10), (1, 10), (-1, 20))
_LATER_RACE = ((1, 4), (-1, 4), (-1, 5), (-1, 10))
_PARENTS, _TURNS, _BOLD_ROUNDS = 12, 2, 3


class SearchOptions(Table):
    screen: int = Option(default=20_000, ge=1, le=1_000_000)
    starts: int = Option(default=128, ge=1, le=4096)
    rounds: int = Option(default=12, ge=0, le=1000)


def pilot(target: Target, rng: np.random.Generator) -> tuple[Target, Field]:
    """A first look, with the target's own robust solver, to pick a cheaper one for the promising points."""
    x = np.vstack([target.start, target.draw(rng, 255)])
    field = Field.ranked(x, target.cost(x))
    return target.accurate_at(field.best(32).x, COARSE) if np.isfinite(field.cost[0]) else target, field


def search(target: Target, options: SearchOptions, rng: np.random.Generator, progress: Progress) -> Field:
    progress("screening", 0.0)
    target, seen = pilot(target, rng)
    x = np.vstack([target.draw(rng, options.screen), seen.x[seen.origin > 0][:32]])
    screened = Field.ranked(x, target.relaxed()[0].cost(x))
    x = np.vstack([target.start, screened.x[: options.starts - 1]])
    field = _race(target, Field.ranked(x, np.zeros(len(x))), _FIRST_RACE)
    if not np.isfinite(field.cost[0]):
        return seen
    shaken: list[np.ndarray] = []  # for each round, the costs of the parents whose families saw its last heat
    for done in range(options.rounds):
        progress(f"round {done + 1} of {options.rounds}", (done + 1) / (options.rounds + 1))
        if field.origins_at_best >= max(8, options.starts // 8):
            break
        field = _varied(field, 48)
        target = target.accurate_at(_parents(field, shaken).x, COARSE)
        field = Field.ranked(field.x, target.cost(field.x), field.origin)
        parents = _parents(field, shaken)
        # Bold steps soon find the optima nearby; gentle ones, after a harder shake, find others that those miss.
        pace, share = (BOLD, 0.03) if done < _BOLD_ROUNDS else (GENTLE, 0.09)
        children = _shaken(target, parents, max(1, options.starts * 3 // 4), share, rng)
        children = _race(target, children, _LATER_RACE, pace)
        shaken.append(parents.cost[np.isin(parents.origin, children.origin)])
        field += children
    return settle(target, field)


def settle(target: Target, field: Field) -> Field:
    """Rank the leaders on an accurate solver, since an optimiser will exploit a coarse one."""
    leaders = _varied(field, 32)
    target = target.accurate_at(leaders.x[:8], MEDIUM)
    leaders = descend(target, leaders, 3)
    return descend(target, leaders.best(max(4, int(np.sum(leaders.cost < leaders.cost[0] + 10)))), 30)


def _race(target: Target, field: Field, heats: Sequence[tuple[int, int]], pace: Pace = BOLD) -> Field:
    """The worse half drops out between heats."""
    versions = [*target.relaxed(), target]
    for heat, (version, iterations) in enumerate(heats):
        field = _better_half(field) if heat else field
        field = descend(versions[version], field, iterations, 0.02, pace)
    return field


def _better_half(field: Field) -> Field:
    """One family gets at most a sixth of the places, while there are others to fill them."""
    count, field = max(2, len(field.x) // 2), field.best(len(field.x))
    better_kin = np.tril(field.origin[:, None] == field.origin, -1).sum(axis=1)
    return field.rows(np.sort(np.argsort(better_kin >= max(1, count // 6), kind="stable")[:count]))


def _varied(field: Field, count: int) -> Field:
    """The best points, but only two from each start, so that one family does not crowd out the rest."""
    field = field.best(len(field.x))
    kept: list[int] = []
    for n, (origin, cost) in enumerate(zip(field.origin, field.cost, strict=True)):
        kin = [field.cost[other] for other in kept if field.origin[other] == origin]
        if len(kept) < count and (not kin or (len(kin) == 1 and cost > kin[0] + 0.05)):
            kept.append(n)
    return field.rows(kept)


def _parents(field: Field, shaken: Sequence[np.ndarray]) -> Field:
    """The best points, but an optimum that has had its turns retires, or its copies would win every race."""
    turns = np.zeros(len(field.x))
    for costs in shaken:
        turns += np.isclose(field.cost[:, None], costs, rtol=0, atol=SAME_COST).any(axis=1)
    fresh = (turns < _TURNS) & np.isfinite(field.cost)
    return (field.rows(fresh) if fresh.any() else field).best(_PARENTS)


def _shaken(target: Target, parents: Field, count: int, share: float, rng: np.random.Generator) -> Field:
    """Copies of the parents with one coordinate, and that share of the rest, drawn afresh."""
    chosen, size = rng.integers(len(parents.x), size=count), parents.x.shape[1]
    redraw = rng.random((count, size)) < share
    redraw[np.arange(count), rng.integers(size, size=count)] = True
    x = np.where(redraw, target.draw(rng, count), parents.x[chosen])
    return Field.ranked(x, np.zeros(count), parents.origin[chosen])
