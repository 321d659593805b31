"""A search with a budget of time: multistart and basin hopping in turn, until the starts agree or time is up.

It is made for wide bounds, stiff equations and tens of parameters. No one way of starting suits all such
problems, so its cycles take several in turn. All their optima go into one pool, on one solver.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib.methods import descent
from calib.methods.descent import BOLD, GENTLE, Damping, descend
from calib.methods.search import (
    COARSE,
    FAR,
    MEDIUM,
    NEAR,
    Searched,
    SearchOptions,
    better_half,
    diverse,
    mutated,
    parents_of,
)
from calib.methods.target import SAME_COST, Candidates, Progress, Target, reflect


class Strategy(NamedTuple):
    """How one cycle starts and descends."""

    averaged: int  # draws for each start; their mean keeps off the plateaus at the edges of wide bounds
    relaxed: bool  # whether the first iterations are on the relaxed costs
    damping_rule: Damping
    mutation_rate: float
    fixed_step: bool  # whether it may use one, which is fast but cannot follow a descent into stiffness


_STRATEGIES = (
    Strategy(2, True, BOLD, NEAR, False),
    Strategy(1, True, BOLD, FAR, True),
    Strategy(4, False, GENTLE, FAR, False),
    Strategy(1, False, BOLD, NEAR, True),
)
_CYCLES = 6  # that the time should allow, so that every strategy has a turn
# The share of the time at which each stage ends; the rest is for the polish.
_SHARE_TO_EXPLORE, _SHARE_TO_REFINE = 0.8, 0.9
_LEAST_STARTS = 4  # in a cycle, however slow the model
_SCREENED = 40  # draws for each start: about the cost of one iteration from it
_RELAXED_ITERATIONS = 8  # on each relaxed cost: enough to bring the curves to the scale of the data
# Successive halving's iterations. A sloppy model takes over a hundred to converge, so survivors get ever more.
_RUNGS, _HOP_RUNGS = (12, 16, 30, 60), (5, 8, 16, 40)
_HOPS = 2  # rounds of basin hopping in a cycle, which then take about as long as its new starts
_ITERATIONS_A_START = 100  # roughly what a cycle spends for each of its starts, hops included
_GAIN = 0.01  # of log-likelihood in a step: below it a descent has ended, as far as ranking goes
_JITTER = (0.3, 3.0)  # in spans: from within the same valley to a factor of twenty
_POOL = 64
_FINALISTS = 8
_WORTH_A_FIXED_STEP = 2.0  # times as fast as the adaptive solver
_AGREEING = 16  # independent starts at the best cost that end the search, as in one without a budget


def timed_search(
    target: Target, options: SearchOptions, rng: np.random.Generator, progress: Progress
) -> Searched:
    assert options.seconds
    run = _Run(target.adaptive(), options, rng)
    best, unbeaten, cycle = math.inf, 0, 0
    while True:
        progress(f"cycle {cycle + 1}, after {run.tried} starts", run.spent)
        began = run.spent
        run.cycle(_STRATEGIES[cycle % len(_STRATEGIES)])
        cycle += 1
        unbeaten = 0 if run.pool.cost[0] < best - SAME_COST else unbeaten + 1
        best = run.pool.cost[0]
        # Starts of one kind may all agree on a poor optimum, so every strategy must have failed to beat it.
        agreed = run.pool.origins_at_best >= _AGREEING and unbeaten >= len(_STRATEGIES)
        if agreed or run.spent >= _SHARE_TO_EXPLORE:
            break
        run.resize(run.starts / _CYCLES / max(run.spent - began, 1e-9))
    progress("refining the best", run.spent)
    found = run.refined()
    return Searched.of(found, run.tried)


class _Run:
    def __init__(self, target: Target, options: SearchOptions, rng: np.random.Generator) -> None:
        self._target, self._options, self._rng = target, options, rng
        self._began, self._seconds = descent.clock(), options.seconds or math.inf
        self._deadline = self._began + _SHARE_TO_EXPLORE * self._seconds
        self._hopped: list[np.ndarray] = []
        self._stiff = False  # set once no fixed step was worth its while
        self.tried = 0
        x = np.vstack([target.start, target.draw(rng, _SCREENED)])
        self.pool = Candidates.ranked(x, target.cost(x))  # this also compiles the solver
        trial, began = self.pool.best(_LEAST_STARTS), descent.clock()
        self.pool = descend(target, replace(trial, origin=np.zeros_like(trial.origin)), 1)
        iteration = max(descent.clock() - began, 1e-9) / len(trial.x)
        self.resize(self._seconds / _CYCLES / _ITERATIONS_A_START / iteration)

    @property
    def spent(self) -> float:
        """As a share of the time."""
        return min((descent.clock() - self._began) / self._seconds, 1.0)

    def resize(self, starts: float) -> None:
        self.starts = int(min(max(starts, _LEAST_STARTS), self._options.starts))

    def cycle(self, strategy: Strategy) -> None:
        target = self._fastest() if strategy.fixed_step else self._target
        points = self._new_starts(target, strategy)
        for version in target.relaxed() if strategy.relaxed else ():
            points = descend(version, points, _RELAXED_ITERATIONS, _GAIN, deadline=self._deadline)
        self._admit(self._halving(target, points, _RUNGS, strategy.damping_rule))
        for _ in range(_HOPS):
            if self.spent < _SHARE_TO_EXPLORE and np.isfinite(self.pool.cost[0]):
                self._hop(target, strategy)

    def refined(self) -> Candidates:
        """The leaders at their optima, on a solver that is accurate there."""
        if not np.isfinite(self.pool.cost[0]):
            return self.pool
        deadline = self._began + _SHARE_TO_REFINE * self._seconds
        leaders = self.pool.best(_FINALISTS)
        target = self._target.adaptive(MEDIUM / 10)
        refined = descend(target, leaders, _RUNGS[-1] * 4, deadline=deadline)
        if not np.isfinite(refined.cost[0]):
            return self.pool
        others = self.pool.rows(slice(len(leaders.x), None))
        return (
            refined + Candidates.ranked(others.x, target.cost(others.x), others.origin)
            if len(others.x)
            else refined
        )

    def _new_starts(self, target: Target, strategy: Strategy) -> Candidates:
        count = max(self.starts, min(self._options.screen, _SCREENED * self.starts))
        x = np.mean([target.draw(self._rng, count) for _ in range(strategy.averaged)], axis=0)
        x = Candidates.ranked(x, target.relaxed()[0].cost(x)).x[: self.starts]
        if not self.tried:
            x[0] = target.start
        self.tried += len(x)
        return Candidates(x, np.zeros(len(x)), np.arange(self.tried - len(x), self.tried))

    def _hop(self, target: Target, strategy: Strategy) -> None:
        """Half of the children have a few coordinates drawn afresh, and half have all of them jittered."""
        parents = parents_of(self.pool, self._hopped, max(2, self.starts // 4))
        children = mutated(target, parents, self.starts, strategy.mutation_rate, self._rng)
        chosen = self._rng.integers(len(parents.x), size=self.starts // 2)
        least, most = np.log(_JITTER)
        size = np.exp(self._rng.uniform(least, most, (len(chosen), 1))) * target.span(parents.x[chosen])
        x = reflect(target, parents.x[chosen] + size * self._rng.normal(size=size.shape))
        children = Candidates(x, np.zeros(len(x)), parents.origin[chosen]) + children.rows(
            slice(len(x), None)
        )
        children = self._halving(target, children, _HOP_RUNGS, strategy.damping_rule)
        self._hopped.append(parents.cost[np.isin(parents.origin, children.origin)])
        # The leader may have run out of iterations before it converged.
        leader = descend(self._target, self.pool.best(1), _HOP_RUNGS[-1], _GAIN, deadline=self._deadline)
        self._admit(children + leader)

    def _halving(
        self, target: Target, points: Candidates, rungs: tuple[int, ...], rule: Damping
    ) -> Candidates:
        """Returns the last survivors, and those that dropped out although they were as good."""
        dropped = points.rows(slice(0))
        for rung, iterations in enumerate(rungs):
            if rung:
                dropped, points = points + dropped, better_half(points)
            points = replace(points, x=target.with_best_noise(points.x))
            points = descend(target, points, iterations, _GAIN, rule, deadline=self._deadline)
            if self.spent >= _SHARE_TO_EXPLORE:
                break
        return points + dropped.rows(dropped.cost < points.cost[0] + SAME_COST)

    def _admit(self, points: Candidates) -> None:
        points = Candidates.ranked(points.x, self._target.cost(points.x), points.origin)
        self.pool = diverse(self.pool + points, _POOL)

    def _fastest(self) -> Target:
        """With a fixed step, if one is accurate at the leaders and much faster."""
        if self._stiff or not np.isfinite(self.pool.cost[0]):
            return self._target
        x = self.pool.best(_FINALISTS).x
        other, seconds = self._target.accurate_at(x, COARSE), []
        for version in (other, self._target):
            began = descent.clock()
            version.linearise(x)
            seconds.append(descent.clock() - began)
        self._stiff = seconds[0] > seconds[1]
        return other if _WORTH_A_FIXED_STEP * seconds[0] < seconds[1] else self._target
