"""Ensemble MCMC with emcee, by differential evolution (ter Braak 2006).

The walkers of one ensemble are not independent, so a chain is one walker from an ensemble of its own.
All the ensembles run in one sampler, under a move that keeps them apart, so that they share the lanes.

Where the posterior is near enough to a normal, walkers also leap: to a fresh draw of a Student's t that their ensemble
fitted in warm-up (Tierney's independence sampler, 1994). One leap then does the work of about ten steps. A leap needs
no other walker and does not depend on the one before, so after warm-up only the chains leap, many times in one call.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from calib.methods.target import Density, State

_STRIDE = 2.38  # over the root of twice the dimension, the best for a normal (ter Braak 2006)
_STRIDE_LOGS = -0.9, 0.3  # it is varied, mostly downwards, since a curved posterior wants shorter jumps
_FREEDOM = 4  # of the t: its tails must be heavier than the posterior's, or a walker would stick in them
_WORTH_LEAPING = 0.55  # the share of leaps that are accepted; with fewer, a ridge or a tail is being missed
_LEAPS = 4  # for each draw, after which hardly a walker is where it was
_DRAWS_A_STEP = 25  # between two steps, which are what brings a chain back from a place that the t misses
_WARM_DRAWS_A_STEP = 5  # fewer in warm-up, where steps also look for such places
_TRIAL_LEAPS = 4  # for each walker: some hundreds in all, which gives that share to about 0.02
# A t is fitted to no fewer points than these, and to no more than the latest draws, which bounds the memory.
_POINTS_A_COORDINATE, _REMEMBERED = 20, 50


class Ensemble:
    chains = 12  # only one walker of each is kept, so it takes more of them than HMC does
    settling = 200  # iterations of warm-up for any problem
    warmup = (0.1, 0.2, 0.3, 0.4)  # shares of it; the first is short, since leaps may then take over

    @staticmethod
    def points_per_chain(size: int) -> int:
        """Each half of an ensemble must span every direction, with a few walkers to spare."""
        return max(10, 2 * size + 4)

    @staticmethod
    def start(points: np.ndarray, covariance: np.ndarray) -> State:
        return {"x": points[:, 0], "walkers": points}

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
        visited: deque[np.ndarray] = deque(maxlen=_REMEMBERED)
        move = _SeparateEnsembles(density, state, leapers=state["walkers"].shape[1], draws=_WARM_DRAWS_A_STEP)
        for walkers in move.run(max(1, count // 2), rng):
            visited.append(walkers)
            if spent():
                break
        leaps = _fitted_leaps(density, walkers, move.heights, np.concatenate(visited, axis=1), rng)
        # After a stage of leaps the walkers have forgotten their starts, and another would only fit the same t again.
        settled = np.array(bool(state.get("leaping") and leaps.get("leaping")))
        return state | {"x": walkers[:, 0], "walkers": walkers, "settled": settled} | leaps

    @staticmethod
    def revise(density: Density, state: State, rng: np.random.Generator) -> State:
        """An ensemble's steps adapt by themselves."""
        return state

    @staticmethod
    def sample(
        density: Density, state: State, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[State, np.ndarray]]:
        for walkers in _SeparateEnsembles(density, state, leapers=1, draws=_DRAWS_A_STEP).run(count, rng):
            yield state | {"x": walkers[:, 0], "walkers": walkers}, np.zeros(len(walkers), bool)


def _thinning(size: int) -> int:
    """By steps alone, a walker forgets where it was in about four for each dimension."""
    return 2 + size


def _fitted_leaps(
    density: Density, walkers: np.ndarray, heights: np.ndarray, visited: np.ndarray, rng: np.random.Generator
) -> State:
    """Each ensemble's t, from the points that it `visited`; and whether leaps to those are accepted often enough."""
    _, count, size = visited.shape
    if count < _POINTS_A_COORDINATE * size:
        return {}
    centres = visited.mean(axis=1, keepdims=True)
    try:
        roots = np.linalg.cholesky((visited - centres).swapaxes(1, 2) @ (visited - centres) / count)
    except np.linalg.LinAlgError:  # an ensemble has not spread in every direction
        return {}
    *_, accepted = _Leaps(density, centres, roots).take(walkers, heights, _TRIAL_LEAPS, rng)
    return {"centres": centres, "roots": roots, "leaping": np.array(accepted >= _WORTH_LEAPING)}


class _Leaps:
    """A Student's t for each ensemble: `centres` are (chain, 1, coordinate), and `roots` those of the covariances."""

    def __init__(self, density: Density, centres: np.ndarray, roots: np.ndarray) -> None:
        self._density, self._centres, self._from_standard = density, centres, roots.swapaxes(1, 2)
        self._to_standard = np.linalg.inv(self._from_standard)

    def take(
        self, x: np.ndarray, heights: np.ndarray, count: int, random: Any
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The walkers and their log densities after each of `count` leaps, and the share that were accepted."""
        shape = count, *heights.shape
        z = random.standard_normal((count, *x.shape))
        z /= np.sqrt(random.chisquare(_FREEDOM, shape) / _FREEDOM)[..., None]
        proposals = self._centres + z @ self._from_standard
        proposed = -self._density.cost(proposals.reshape(-1, x.shape[2])).reshape(shape)
        weights, luck = proposed - self._log_density(z), random.exponential(size=shape)
        here = heights - self._log_density((x - self._centres) @ self._to_standard)
        accepted = np.empty(shape, bool)
        for weight, reach, taken in zip(weights, weights + luck, accepted, strict=True):
            np.putmask(here, np.greater(reach, here, out=taken), weight)
        # Each walker is at the latest proposal that it accepted, numbered from 1, or where it began.
        latest = np.maximum.accumulate(accepted * np.arange(1, count + 1)[:, None, None])
        return (
            np.take_along_axis(np.concatenate([x[None], proposals]), latest[..., None], axis=0),
            np.take_along_axis(np.concatenate([heights[None], proposed]), latest, axis=0),
            float(accepted.mean()),
        )

    @staticmethod
    def _log_density(z: np.ndarray) -> np.ndarray:
        return -(_FREEDOM + z.shape[-1]) / 2 * np.log1p((z**2).sum(axis=-1) / _FREEDOM)


class _SeparateEnsembles:
    """An emcee move: half of each ensemble steps by the difference between two walkers of its other half.

    If the state has leaps, each ensemble's first `leapers` then make that many `draws` by those.
    """

    heights: np.ndarray  # the walkers' log densities after the last move

    def __init__(self, density: Density, state: State, leapers: int, draws: int) -> None:
        self._density, self._start, self._leapers, self._draws = density, state["walkers"], leapers, draws
        # A checkpoint of format 1 says nothing of leaps.
        self._leaps = _Leaps(density, state["centres"], state["roots"]) if state.get("leaping") else None
        self._drawn = self._start[None]

    def run(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The walkers at each of `count` draws."""
        import emcee

        x = self._start.reshape(-1, self._start.shape[2])
        sampler = emcee.EnsembleSampler(
            *x.shape, lambda x: -self._density.cost(x), moves=self, vectorize=True
        )
        first = emcee.State(x.copy(), random_state=np.random.RandomState(rng.integers(2**32)).get_state())
        thinning = 1 if self._leaps else _thinning(x.shape[1])
        moves = sampler.sample(
            first, iterations=count, store=False, thin_by=thinning, skip_initial_state_check=True
        )
        return islice((walkers for _ in moves for walkers in self._drawn), count)

    def propose(self, model: Any, state: Any) -> tuple[Any, np.ndarray]:
        chains, walkers, size = self._start.shape
        x, heights = state.coords.reshape(self._start.shape), state.log_prob.reshape(chains, walkers)
        random, half, own = model.random, walkers // 2, np.arange(chains)[:, None]
        accepted = np.zeros((chains, walkers), bool)
        order = random.permutation(walkers)
        for moving, resting in ((order[:half], order[half:]), (order[half:], order[:half])):
            first = random.randint(half, size=(chains, half))
            second = (first + random.randint(1, half, size=(chains, half))) % half
            stride = _STRIDE / np.sqrt(2 * size) * np.exp(random.uniform(*_STRIDE_LOGS, (chains, half, 1)))
            proposal = x[:, moving] + stride * (x[own, resting[first]] - x[own, resting[second]])
            proposed = model.compute_log_prob_fn(proposal.reshape(-1, size))[0].reshape(chains, half)
            accept = proposed > heights[:, moving] - random.exponential(size=(chains, half))
            accepted[:, moving] = accept
            x[:, moving] = np.where(accept[..., None], proposal, x[:, moving])
            heights[:, moving] = np.where(accept, proposed, heights[:, moving])
        self._drawn, self.heights = np.repeat(x[None], self._draws if self._leaps else 1, axis=0), heights
        if self._leaps:
            who = np.s_[:, : self._leapers]
            places, theirs, _ = self._leaps.take(x[who], heights[who], self._draws * _LEAPS, random)
            self._drawn[:, :, : self._leapers] = places[_LEAPS - 1 :: _LEAPS]
            x[who], heights[who] = places[-1], theirs[-1]
        state.coords, state.log_prob = x.reshape(-1, size), heights.ravel()
        return state, accepted.ravel()
