"""Levenberg-Marquardt for many points in lock-step, inside a box.

Damping is the same in every coordinate, measured in spans, which suits models with many weakly determined
directions (Transtrum and Sethna 2012). A Jacobian costs one solve for each coordinate, so each is used well:
for several dampings, and for corrections that bend the step along a curved valley.
"""

import math
from functools import partial
from time import monotonic
from typing import NamedTuple

import numpy as np

from calib.methods.jacobian import Jacobian, tamed
from calib.methods.target import Candidates, Target
from calib.solve.roots import inverse_roots

clock = monotonic  # what deadlines are read on; a benchmark on a busy machine may count CPU time instead

_LONGEST_STEP = 1.0  # in spans: a linear model is not to be trusted further
_FAINT, _LOST = 5.0, 1e-4  # effects of a span on the residuals: one worth magnifying, and mere rounding
_MOST_ALONE = 64  # coordinates tried one at a time; each try runs every experiment
FLAT = 1e-3  # a point is stationary when no coordinate promises more log-likelihood than this
_FIRST_DAMPING = 10.0  # like a prior of a third of a span, so the first step is a cautious one
_AFTER_A_FAILURE = 30  # times the largest damping tried, so that the next trials are mostly new ones
_DAMPING_RANGE = 1e-10, 1e30  # from Gauss-Newton's step to none at all
_PATIENCE = 3  # iterations without gain: one or two may only be finding the right damping
_POLISH_GAIN = 1e-9  # about the rounding error of a log-likelihood
_WORTH_MOVING = FLAT / 100  # a coordinate that promises less stays out of the joint move
_EXTRAPOLATIONS = 2.0 ** np.arange(10)  # multiples of the way just come, to cross a long valley
_TIE = 1e-7  # of log-likelihood: a move that gains less is the solver's noise
_TINY = 1e-300  # keeps a division finite
_RIDGE = 1e-13  # of the diagonal: keeps it regular where the damping is lost in rounding


class Damping(NamedTuple):
    """What a point's damping is multiplied by for its trials, and how often each trial is corrected."""

    factors: np.ndarray
    corrections: int
    magnify: bool = False  # let tiny parameters grow back
    precise: bool = False  # derivatives


# Bold trials span four decades, mostly below the last damping, and may leap to another basin. Gentle ones stay
# near it and follow the valley. Precise ones are closely spaced, since only one point is left to pay for.
BOLD = Damping(10.0 ** np.array([-3.5, -2.4, -1.4, -0.5, 0.5]), 2, magnify=True)
GENTLE = Damping(10.0 ** np.array([-0.7, 0.3]), 5)
PRECISE = Damping(10.0 ** np.arange(-2, 2, 0.5), 5, precise=True)


def descend(
    target: Target,
    points: Candidates,
    iterations: int,
    gain: float = FLAT,
    damping_rule: Damping = BOLD,
    held: np.ndarray | None = None,
    deadline: float = math.inf,
) -> Candidates:
    """Improve each point until its steps gain less than `gain`, or for that many iterations.

    `held` marks, for each point, the coordinates that must not move. Past the `deadline`, no further
    iteration begins.
    """
    free = np.ones(points.x.shape, bool) if held is None else ~held
    if clock() > deadline:
        return Candidates.ranked(points.x, target.cost(points.x), points.origin)
    job = partial(_iterate, target, iterations, gain, damping_rule, deadline)
    x, cost = target.in_groups(job, points.x, free)
    return Candidates.ranked(x, cost, points.origin)


def _iterate(
    target: Target,
    iterations: int,
    gain: float,
    damping_rule: Damping,
    deadline: float,
    x: np.ndarray,
    free: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The improved points, and the costs there."""
    x = x.copy()
    cost, damping, idle = np.full(len(x), np.inf), np.full(len(x), _FIRST_DAMPING), np.zeros(len(x), int)
    moved, stayed = np.arange(len(x)), np.arange(0)
    kept: list[tuple[np.ndarray, Jacobian]] = []  # a point whose trials all failed keeps its Jacobian
    for _ in range(iterations):
        if len(moved):
            cost[moved], residuals, jacobian = target.linearise(x[moved], damping_rule.precise)
            kept.append((residuals, jacobian))
        going = np.r_[stayed, moved]
        residuals = np.concatenate([part[0] for part in kept])
        jacobian = Jacobian.stacked([part[1] for part in kept])
        dampings = damping[going, None] * damping_rule.factors
        trials, costs = _try(target, x[going], residuals, jacobian, free[going], dampings, damping_rule)
        pick = np.arange(len(going)), costs.argmin(axis=1)
        better = costs[pick] < cost[going]
        idle[going] = np.where(costs[pick] < cost[going] - gain, 0, idle[going] + 1)
        damping[going] = np.clip(
            np.where(better, dampings[pick], dampings[:, -1] * _AFTER_A_FAILURE), *_DAMPING_RANGE
        )
        x[going[better]], cost[going[better]] = trials[pick][better], costs[pick][better]
        if not (alive := idle[going] < _PATIENCE).any() or clock() > deadline:
            break
        moved, stayed = going[alive & better], going[same := alive & ~better]
        kept = [(residuals[same], jacobian.at(same))] if same.any() else []
    return x, cost


def finish(
    target: Target, x: np.ndarray, iterations: int, deadline: float = math.inf
) -> tuple[np.ndarray, float, float]:
    """Descend from one point with precise derivatives. Gives the point, the gain, and what is still promised.

    The promise is the most that moving any one coordinate is predicted to gain. Where residuals are large,
    steps zigzag and crawl, so this ends by trying each coordinate alone, and more of the way just come.
    """
    before = Candidates.ranked(x[None], target.cost(x[None]))
    (y,) = descend(target, before, iterations, _POLISH_GAIN, PRECISE, deadline=deadline).x
    moves, gains = _single_moves(target, y)
    alone = np.diag(moves)[np.sort(np.argsort(-gains)[:_MOST_ALONE])]
    ways = np.vstack([np.zeros_like(y), alone, moves * (gains > _WORTH_MOVING) / 2])
    tries = np.clip(y + np.vstack([ways, np.outer(_EXTRAPOLATIONS, y - x)]), target.lower, target.upper)
    costs = target.cost(tries)
    best = int(np.argmin(costs - _TIE * (np.arange(len(costs)) == 0)))
    gains = _single_moves(target, tries[best])[1] if best else gains
    if not np.isfinite(costs[best]):
        return x, 0.0, np.inf
    return tries[best], float(before.cost[0] - costs[best]), float(gains.max())


@np.errstate(all="ignore")
def _single_moves(target: Target, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each coordinate's best move by itself, of up to a span and within the box, and its predicted gain."""
    _, residuals, jacobian = target.linearise(x[None], precise=True)
    span, slope, bend = target.span(x), jacobian.gradient(residuals[None])[0, 0], jacobian.squares()[0]
    moves = np.clip(
        -slope / (bend + _TINY), np.maximum(target.lower - x, -span), np.minimum(target.upper - x, span)
    )
    return np.nan_to_num(moves), np.nan_to_num(-slope * moves - bend * moves**2 / 2, nan=np.inf)


@np.errstate(all="ignore")
def _try(
    target: Target,
    x: np.ndarray,
    residuals: np.ndarray,
    jacobian: Jacobian,
    free: np.ndarray,
    dampings: np.ndarray,
    damping_rule: Damping,
) -> tuple[np.ndarray, np.ndarray]:
    """The best point found for each damping, and its cost."""
    span = target.span(x)
    scale, faint = _scales(target, x, span, residuals, jacobian, free, damping_rule.magnify)
    jacobian = jacobian.scaled(span * scale, tamed)
    curvature = jacobian.curvature()
    ridge = _RIDGE * np.einsum("pcc->pc", curvature)
    roots = inverse_roots(curvature, ridge[:, None] + dampings[..., None])

    x, span, scale, faint, residuals = (part[:, None] for part in (x, span, scale, faint, residuals))
    move, restraint = np.zeros(roots.shape[:3]), dampings[..., None] * np.where(scale > 0, 1 / scale, 0)
    best, least, any_faint = x + move, np.full(dampings.shape, np.inf), faint.any()
    for _ in range(damping_rule.corrections):
        pull = jacobian.gradient(residuals) + restraint * move
        step = tamed(((roots @ pull[..., None]).swapaxes(2, 3) @ roots)[:, :, 0] * scale)
        move -= step / np.abs(step * ~faint / _LONGEST_STEP).max(axis=2, keepdims=True, initial=1)
        if any_faint:
            move = np.where(faint, np.maximum(move, -_LONGEST_STEP), move)
            np.log1p(move, out=move, where=faint & (move > 0))
        trials = np.minimum(np.maximum(x + move * span, target.lower), target.upper)
        move = (trials - x) / span
        if any_faint:
            np.expm1(move, out=move, where=faint & (move > 0))
        costs, residuals = target.residuals(trials.reshape(-1, x.shape[2]))
        costs, residuals = costs.reshape(dampings.shape), residuals.reshape(*dampings.shape, -1)
        best, least = np.where((costs < least)[..., None], trials, best), np.minimum(costs, least)
    return best, least


def _scales(
    target: Target,
    x: np.ndarray,
    span: np.ndarray,
    residuals: np.ndarray,
    jacobian: Jacobian,
    free: np.ndarray,
    magnify: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Each coordinate's unit of damping, in spans, and which coordinates are faint.

    On a log scale a tiny parameter looks flat, and would stay tiny however much a larger one would help. Its
    effect is linear in its value, so a faint coordinate that should rise is stepped in that, with a larger unit.
    """
    slope = jacobian.gradient(residuals[:, None])[:, 0]
    # A coordinate slows as it nears the bound that it is heading for (Coleman and Li 1996).
    room = np.where(slope > 0, x - target.lower, target.upper - x) / span
    scale, faint = np.sqrt(np.minimum(room, 1)), np.zeros(x.shape, bool)
    if magnify:
        effect = np.sqrt(jacobian.squares()) * span
        faint = (slope < 0) & (effect > _LOST) & (effect < _FAINT)
        scale *= np.where(faint, _FAINT / effect, 1)
    return np.where(free & np.isfinite(slope), scale, 0.0), faint
