"""Hamiltonian Monte Carlo (Neal 2011), with the chains stepping together so that their gradients share the lanes.

It runs in the coordinates of a Transport, which is learnt again after each stage of warm-up. There the
posterior is near a standard normal, so a path of random length around a quarter turn needs no tuning.
A path that meets a narrow place, and so loses its energy, is run again with half the step; the move stays exact
if the way back needs the same. The other chains go on meanwhile. Far from the centre a chain keeps most of its
momentum between paths (Horowitz 1991), so that it runs along a long tail and back instead of wandering in it.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from calib.methods.target import Density, State
from calib.methods.transport import Transport

# Tuning the step.
_FIRST_STEP, _LEAST_STEP, _MOST_STEP = 0.2, 1e-4, 1.0  # in sds; leapfrog is unstable on a normal beyond 2
# Stan aims at 0.8. For the draws a higher rate pays, since one chain that sticks spoils R-hat for all.
_BOLD_ACCEPTANCE, _ACCEPTANCE = 0.78, 0.86
_RETUNING = 30  # paths, after the coordinates have been learnt again
# A path.
# At a quarter turn, pi / 2, a normal's draws are independent, and again at three quarters. At a half turn they
# only change sign, so that their spread would mix slowly.
_SHORT, _LONG = (1.2, 2.3), (4.2, 5.2)
_JITTER = 0.7, 1.2  # on each chain's step, so that no path keeps time with the posterior's own periods
_MOST_STEPS = 32  # a longer path costs more than the next draw would
_UNSTABLE = 4.0  # a range of energy along a path at which it would nearly always be rejected
_DIVERGENT = 1000.0  # an energy error, as in Stan
_HALVINGS, _MOST_HALVED_STEPS = 4, 128  # the run waits for its slowest chain, so a path's cost is capped
_HALVED = -1.0  # the score of a step that had to be halved, where a rejection scores 0
# Learning the coordinates.
_MOST_LEARNT = 4000  # points; more make the learning slower than the paths that it saves
_AT_ONCE = 64  # gradients, which bounds the memory that they take
_POINTS_A_COORDINATE = 4  # the fewest that give a usable covariance
_PATHS_A_COORDINATE = 10  # the fewest from which a bend can be told from chance
# A long tail.
_FAR = 6.0  # in sds: a standard normal never gets there
_LEAST_FAR = 0.002  # of the draws: fewer are too few to learn a tail from
# In learning, the tail counts for more than its share, up to a tenth. If a handful of draws counted for that much,
# the coordinates would suit them alone, and the step would halve everywhere else.
_TAIL_WEIGHT, _MOST_TAIL = 3, 0.1
_KEPT = 0.93  # of the momentum far out, so that a chain holds its course for about fourteen paths


class Hamiltonian:
    chains = 8  # one block of lanes
    settling = 100  # iterations of warm-up for any problem: few, since the gradients give the scales at once
    warmup = (0.06, 0.1, 0.14, 0.2, 0.35, 0.15)  # shares of it; the last only tunes the step

    @staticmethod
    def points_per_chain(size: int) -> int:
        return 1

    @staticmethod
    def start(points: np.ndarray, covariance: np.ndarray) -> State:
        x = points[:, 0]
        return {
            "x": x,
            "step": np.array(_FIRST_STEP),
            "covariance": covariance,
            **_stored(Transport.linear(x[0], covariance)),
        }

    @classmethod
    def warm(
        cls,
        density: Density,
        state: State,
        stage: int,
        count: int,
        rng: np.random.Generator,
        spent: Callable[[], bool],
    ) -> State:
        logs = []
        step = float(state["step"])
        moving = _Chains(density, state, rng, learning := stage < len(cls.warmup) - 1)
        for n in range(count):
            if learning and n == count // 5:  # before this, the chains are still settling
                moving.trail = []
            score, _ = moving.advance(np.ones(len(moving.cost), bool), step, rng)
            # Robbins and Monro's rule, with first changes of about the step's own size.
            fading = np.sqrt(n + 3)
            step = float(np.clip(step * np.exp(score * 2 / fading), _LEAST_STEP, _MOST_STEP))
            logs.append(np.log(step))
            if spent():
                break
        state = state | {"x": moving.here.x, "step": np.exp(np.mean(logs[len(logs) // 2 :]))}
        if not moving.trail:
            return state
        # Every point along the paths is nearly a draw, and together they outline a thin ridge far better.
        x, gradients, chains = map(np.concatenate, zip(*moving.trail, strict=True))
        if len(x) < _POINTS_A_COORDINATE * x.shape[1]:
            return state
        chosen, group = rng.permutation(len(x))[:_MOST_LEARNT], state["mode"][chains]
        bend = len(logs) * len(moving.cost) >= _PATHS_A_COORDINATE * x.shape[1] and len(set(group)) == 1
        return state | _stored(
            Transport.learn(x[chosen], gradients[chosen], group[chosen], state["covariance"], bend)
        )

    @classmethod
    def revise(cls, density: Density, state: State, rng: np.random.Generator) -> State:
        """If the draws have found a tail that warm-up missed, learn the Transport again with that tail in view."""
        x = density.inward(state["draws"].reshape(-1, state["x"].shape[1]))
        transport = _transport(state)
        far = _beyond(transport.to_normal(x), transport) > _FAR
        if far.mean() < _LEAST_FAR or far.all() or len(set(state["mode"])) > 1:
            return state
        near = rng.permutation(x[~far])[:_MOST_LEARNT]
        share = min(_TAIL_WEIGHT * far.mean(), _MOST_TAIL)
        x = np.vstack([np.resize(rng.permutation(x[far]), (1 + int(share * len(near)), x.shape[1])), near])
        pieces = np.array_split(x, 1 + len(x) // _AT_ONCE)
        gradients = np.vstack([density.gradient(piece)[1] for piece in pieces])
        if not np.isfinite(gradients).all():
            return state
        state = state | _stored(
            Transport.learn(x, gradients, np.zeros(len(x)), state["covariance"], bend=True)
        )
        return cls.warm(density, state, len(cls.warmup) - 1, _RETUNING, rng, lambda: False)

    @staticmethod
    def sample(
        density: Density, state: State, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[State, np.ndarray]]:
        """Yields the state after each of `count` draws, and which chains diverged."""
        moving = _Chains(density, state, rng)
        chains, size = state["x"].shape
        x, divergent, made = (
            np.empty((count, chains, size)),
            np.empty((count, chains), bool),
            np.zeros(chains, int),
        )
        for draw in range(count):
            while made.min() <= draw:
                for chain, diverged in moving.advance(made < count, float(state["step"]), rng)[1].items():
                    x[made[chain], chain], divergent[made[chain], chain] = moving.here.x[chain], diverged
                    made[chain] += 1
            yield state | {"x": x[draw]}, divergent[draw]


def _stored(transport: Transport) -> State:
    return {one.name: getattr(transport, one.name) for one in fields(transport)}


def _transport(state: State) -> Transport:
    """A checkpoint of format 1 has no widths."""
    return Transport(**{one.name: state[one.name] for one in fields(Transport) if one.name in state})


def _beyond(z: np.ndarray, transport: Transport) -> np.ndarray:
    """How much further from the centre each point is than a standard normal's usually are."""
    return np.linalg.norm(z / transport.widths, axis=1) - np.sqrt(z.shape[1])


class _Points(NamedTuple):
    """One point, or a row for each of several. `rough` is the cost that goes with `gradient`; `slope` is that in z."""

    z: np.ndarray
    x: np.ndarray
    rough: np.ndarray
    gradient: np.ndarray
    slope: np.ndarray
    momentum: np.ndarray

    @property
    def kinetic(self) -> np.ndarray:
        return np.vecdot(self.momentum, self.momentum) / 2

    def each(self) -> list["_Points"]:
        return list(map(_Points, *self))

    @staticmethod
    def stacked(points: list["_Points"]) -> "_Points":
        return _Points(*map(np.array, zip(*points, strict=True)))


@dataclass
class _Path:
    """Leapfrog steps still to take from `at`. It is stable while its energy keeps within a range of `limit`."""

    at: _Points
    size: float
    left: int
    limit: float
    halvings: int
    back: bool = False
    low: float = np.inf
    high: float = -np.inf
    passed: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    @property
    def stable(self) -> bool:
        return self.high - self.low < self.limit


class _Proposal(NamedTuple):
    """`end` is None where the move must be refused."""

    end: _Points | None
    halvings: int
    divergent: bool = False


def _propose(start: _Points, size: float, count: int) -> Generator[_Path, None, _Proposal]:
    """One chain's move. It yields each path that it needs, and goes on once that path has been run."""
    deepest = min(_HALVINGS, int(np.log2(_MOST_HALVED_STEPS / count)))
    for halvings in range(deepest + 1):
        limit = _UNSTABLE if halvings < deepest else _DIVERGENT
        yield (path := _Path(start, size / 2**halvings, count * 2**halvings, limit, halvings))
        if path.stable:
            break
    else:
        return _Proposal(None, deepest, divergent=True)
    # The way back must need as many halvings, or the move would not be reversible.
    for fewer in range(halvings):
        turned = path.at._replace(momentum=-path.at.momentum)
        yield (back := _Path(turned, size / 2**fewer, count * 2**fewer, _UNSTABLE, fewer, back=True))
        if back.stable:
            return _Proposal(None, halvings)
    return _Proposal(path.at, halvings)


class _Chains:
    def __init__(
        self, density: Density, state: State, rng: np.random.Generator, learning: bool = False
    ) -> None:
        """While `learning` the coordinates, every point of a path counts, so short and bold paths are enough."""
        self.density = density
        self.transport = _transport(state)
        self._acceptance = _BOLD_ACCEPTANCE if learning else _ACCEPTANCE
        # A direction that is twice as wide as the others needs every other path to be long.
        self._long_share = 0.0 if learning else min(float(self.transport.widths.max()) - 1, 1) / 2
        z = self.transport.to_normal(state["x"])
        self.here = self._at(z, rng.standard_normal(z.shape))
        self.cost = density.cost(self.here.x)
        self.trail: list[tuple[np.ndarray, ...]] | None = None  # points passed, their gradients and chains
        # By chain: the moves under way, and the path that each is on.
        self._moves: dict[int, Generator[_Path, None, _Proposal]] = {}
        self._paths: dict[int, _Path] = {}

    @np.errstate(all="ignore")
    def advance(
        self, wanted: np.ndarray, step: float, rng: np.random.Generator
    ) -> tuple[float, dict[int, bool]]:
        """Start a move for each `wanted` chain that has none under way, and step until their first paths end.

        Gives by how much the step did better than it should; and whether each move that is over diverged.
        """
        fresh = [chain for chain in np.flatnonzero(wanted).tolist() if chain not in self._moves]
        length = rng.uniform(*(_LONG if rng.random() < self._long_share else _SHORT))
        count = min(_MOST_STEPS, int(np.ceil(length / step)))
        self.here.momentum[fresh] = self._refreshed(fresh, rng)
        starts = _Points(*(part[fresh] for part in self.here)).each()
        for chain, start, jitter in zip(fresh, starts, rng.uniform(*_JITTER, len(fresh)), strict=True):
            self._moves[chain] = _propose(start, step * jitter, count)
            self._paths[chain] = next(self._moves[chain])
        proposals: dict[int, _Proposal] = {}
        while not proposals or any(not (path.halvings or path.back) for path in self._paths.values()):
            self._leapfrog(list(self._paths.values()))
            proposals |= self._next_paths()
        chances = self._judge(proposals, rng)
        scores = [chances[n] if n in chances and not proposals[n].halvings else _HALVED for n in fresh]
        score = (sum(scores) - self._acceptance * len(scores)) / len(self.cost)
        return score, {chain: proposal.divergent for chain, proposal in proposals.items()}

    def _next_paths(self) -> dict[int, _Proposal]:
        """Where a path has ended, its move goes on. Gives the moves that need no further path."""
        proposals = {}
        for chain, path in list(self._paths.items()):
            if path.left and path.stable:
                continue
            if self.trail is not None and not path.back and path.high - path.low < _UNSTABLE:
                passed = np.array(path.passed[:: 1 + len(path.passed) // _MOST_STEPS])
                self.trail.append((passed[:, 0], passed[:, 1], np.full(len(passed), chain)))
            try:
                self._paths[chain] = next(self._moves[chain])
            except StopIteration as over:
                proposals[chain] = over.value
                del self._paths[chain], self._moves[chain]
        return proposals

    def _judge(self, proposals: dict[int, _Proposal], rng: np.random.Generator) -> dict[int, float]:
        """Metropolis's rule. A path may follow a rough gradient, but its end is judged on the accurate cost."""
        self.here.momentum[list(proposals)] *= -1  # a chain that stays turns round
        ends = {chain: proposal.end for chain, proposal in proposals.items() if proposal.end}
        if not ends:
            return {}
        chains, end = np.array(list(ends)), _Points.stacked(list(ends.values()))
        cost = self.density.cost(end.x)
        gain = (self.cost + self.here.kinetic)[chains] - cost - end.kinetic
        chance = np.nan_to_num(np.exp(np.minimum(gain, 0)))
        moved = rng.random(len(chains)) < chance
        for part, new in zip((*self.here, self.cost), (*end, cost), strict=True):
            part[chains[moved]] = new[moved]
        return dict(zip(ends, chance.tolist(), strict=True))

    def _refreshed(self, chains: list[int], rng: np.random.Generator) -> np.ndarray:
        """New momenta. How much of the old is kept depends only on the place, so they stay standard normal."""
        z = self.here.z[chains]
        # None is kept within one sd beyond the usual distance, and the most from three.
        kept = _KEPT * np.clip((_beyond(z, self.transport)[:, None] - 1) / 2, 0, 1)
        return kept * self.here.momentum[chains] + np.sqrt(1 - kept**2) * rng.standard_normal(z.shape)

    def _at(self, z: np.ndarray, momentum: np.ndarray) -> _Points:
        x, factors = self.transport.from_normal(z)
        cost, gradient = self.density.gradient(x)
        return _Points(z, x, cost, gradient, self.transport.pull_back(gradient, factors), momentum)

    def _leapfrog(self, paths: list[_Path]) -> None:
        """Take all these paths on, until one of them ends or loses its energy."""
        now, passed = _Points.stacked([path.at for path in paths]), []
        size, limit, low, high = np.array([(one.size, one.limit, one.low, one.high) for one in paths]).T
        size, energies = size[:, None], now.rough + now.kinetic
        low, high = np.minimum(low, energies), np.maximum(high, energies)
        for _ in range(min(path.left for path in paths)):
            momentum = now.momentum - size / 2 * now.slope
            now = self._at(now.z + size * momentum, momentum)
            momentum -= size / 2 * now.slope
            energies = now.rough + now.kinetic
            low, high = np.minimum(low, energies), np.maximum(high, energies)
            passed.append((now.x, now.gradient))
            if not (high - low < limit).all():
                break
        for n, (path, at) in enumerate(zip(paths, now.each(), strict=True)):
            path.at, path.low, path.high, path.left = at, low[n], high[n], path.left - len(passed)
            if self.trail is not None:
                path.passed += [(x[n], gradient[n]) for x, gradient in passed]
