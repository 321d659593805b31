"""Global search: screen many points, run the best downhill together, then shake and rerun the winners."""

import numpy as np
from pydantic import Field as Option

from calib.methods.descent import descend
from calib.methods.target import Field, Progress, Target
from calib.schema import Table

COARSE, MEDIUM = 1e-2, 1e-4  # solver errors, as shares of the peak, for exploring and for ranking


class SearchOptions(Table):
    screen: int = Option(default=20_000, ge=1, le=2_000_000)
    starts: int = Option(default=128, ge=1, le=10_000)
    rounds: int = Option(default=8, ge=0, le=1000)


def pilot(target: Target, rng: np.random.Generator) -> tuple[Target, Field]:
    """A first look, with the target's own robust solver, to pick a cheaper one for the promising points."""
    x = np.vstack([target.start, target.draw(rng, 255)])
    field = Field.ranked(x, target.cost(x))
    return target.accurate_at(field.best(32).x, COARSE) if np.isfinite(field.cost[0]) else target, field


def search(target: Target, options: SearchOptions, rng: np.random.Generator, progress: Progress) -> Field:
    progress("screening", 0.0)
    target, seen = pilot(target, rng)
    x = np.vstack([seen.best(32).x, target.draw(rng, options.screen)])
    screened = Field.ranked(x, target.relaxed()[0].cost(x)).best(options.starts - 1)
    if not np.isfinite(screened.cost[0]):
        return seen
    x = np.vstack([screened.x, target.start])
    field = _race(target, Field.ranked(x, np.zeros(len(x))))
    for done in range(options.rounds):
        progress(f"round {done + 1} of {options.rounds}", (done + 1) / (options.rounds + 1))
        if field.origins_at_best >= max(8, options.starts // 8):
            break
        parents = _distinct(field).best(12)
        target = target.accurate_at(parents.x, COARSE)
        field = Field.ranked(field.x, target.cost(field.x), field.origin).best(len(field.x))
        field += _race(target, _shaken(target, parents, 64, rng))
    return settle(target, field)


def settle(target: Target, field: Field) -> Field:
    """Rank the leaders on an accurate solver, since an optimiser will exploit a coarse one."""
    leaders = _distinct(field, apart=0).best(32)
    target = target.accurate_at(leaders.best(8).x, MEDIUM)
    return descend(target, leaders, 30)


def _race(target: Target, field: Field) -> Field:
    """Down each version of the cost in turn, dropping the worse half between them."""
    for version in target.relaxed():
        field = descend(version, field, 10, gain=0.02)
        field = field.best(len(field.x) // 2)
    return descend(target, field, 20, gain=0.01)


def _distinct(field: Field, apart: float = 0.05) -> Field:
    """Without the points that repeat a better one from the same start."""
    field = field.best(len(field.x))
    same = (np.abs(field.cost[:, None] - field.cost) <= apart) & (field.origin[:, None] == field.origin)
    keep = ~np.tril(same, -1).any(axis=1)
    keep &= np.tril(field.origin[:, None] == field.origin, -1).sum(axis=1, where=keep) < 2
    return Field(field.x[keep], field.cost[keep], field.origin[keep])


def _shaken(target: Target, parents: Field, count: int, rng: np.random.Generator) -> Field:
    """Copies of the parents with a few coordinates drawn afresh."""
    many = count * 1
    chosen = rng.integers(len(parents.x), size=many)
    redraw = rng.random((many, parents.x.shape[1])) < 0.15
    redraw[np.arange(many), rng.integers(parents.x.shape[1], size=many)] = True
    x = np.where(redraw, target.draw(rng, many), parents.x[chosen])
    return Field.ranked(x, target.relaxed()[0].cost(x), parents.origin[chosen]).best(count)
