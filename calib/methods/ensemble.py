"""Ensemble MCMC with emcee, by differential evolution (ter Braak 2006).

The walkers of one ensemble are not independent, so a chain is one walker from an ensemble of its own.
All the ensembles run in one sampler, under a move that keeps them apart, so that they share the lanes.

Where the posterior is near enough to a normal, walkers also leap: to a fresh draw of a Student's t that their ensemble
fitted in warm-up (Tierney's independence sampler, 1994). One leap then does the work of about ten steps.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from calib.methods.target import Density, State

_STRIDE = 2.38  # over the root of twice the dimension, the best for a normal (ter Braak 2006)
_STRIDE_LOGS = -0.9, 0.3  # it is varied, mostly downwards, since a curved posterior wants shorter jumps
_FREEDOM = 4  # of the t: its tails must be heavier than the posterior's, or a walker would stick in them
_WORTH_LEAPING = 0.55  # the share of leaps that are accepted; with fewer, a ridge or a tail is being missed
_LEAPS = 2  # for each draw, after which few walkers are where they were
_TRIAL_LEAPS = 4  # for each walker: some hundreds in all, which gives that share to about 0.02
# A t is fitted to no fewer points than these, and to no more than the latest draws, which bounds the memory.
_POINTS_A_COORDINATE, _REMEMBERED = 20, 50


class Ensemble:
    chains = 12  # only one walker of each is kept, so it takes more of them than HMC does
    settling = 200  # iterations of warm-up for any problem
    warmup = (0.25, 0.25, 0.25, 0.25)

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
        for later, _ in cls.sample(density, state, max(1, count // 2), rng):
            visited.append((state := later)["walkers"])
            if spent():
                break
        return state | _fitted_leaps(density, state["walkers"], np.concatenate(visited, axis=1), rng)

    @staticmethod
    def revise(density: Density, state: State, rng: np.random.Generator) -> State:
        """An ensemble's steps adapt by themselves."""
        return state

    @staticmethod
    def sample(
        density: Density, state: State, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[State, np.ndarray]]:
        import emcee

        chains, walkers, size = shape = state["walkers"].shape
        # A checkpoint of format 1 says nothing of leaps.
        leaps = _Leaps(state["centres"], state["roots"]) if state.get("leaping") else None
        sampler = emcee.EnsembleSampler(
            chains * walkers,
            size,
            lambda x: -density.cost(x),
            moves=_SeparateEnsembles(shape, leaps),
            vectorize=True,
        )
        seeded = np.random.RandomState(rng.integers(2**32)).get_state()
        first = emcee.State(state["walkers"].reshape(-1, size), random_state=seeded)
        thinning = 1 if leaps else _thinning(size)
        for step in sampler.sample(
            first, iterations=count, store=False, thin_by=thinning, skip_initial_state_check=True
        ):
            points = step.coords.reshape(shape).copy()
            yield state | {"x": points[:, 0], "walkers": points}, np.zeros(chains, bool)


def _thinning(size: int) -> int:
    """By steps alone, a walker forgets where it was in about four for each dimension."""
    return 2 + size


def _fitted_leaps(
    density: Density, walkers: np.ndarray, visited: np.ndarray, rng: np.random.Generator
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
    leaps, x = _Leaps(centres, roots), walkers.copy()
    heights = -density.cost(x.reshape(-1, size)).reshape(x.shape[:2])
    accepted = [
        leaps.take(x, heights, lambda points: -density.cost(points), rng) for _ in range(_TRIAL_LEAPS)
    ]
    return {"centres": centres, "roots": roots, "leaping": np.array(np.mean(accepted) >= _WORTH_LEAPING)}


class _Leaps:
    """A Student's t for each ensemble: `centres` are (chain, 1, coordinate), and `roots` those of the covariances."""

    def __init__(self, centres: np.ndarray, roots: np.ndarray) -> None:
        self._centres, self._from_standard = centres, roots.swapaxes(1, 2)
        self._to_standard = np.linalg.inv(self._from_standard)

    def take(
        self, x: np.ndarray, heights: np.ndarray, height: Callable[[np.ndarray], np.ndarray], random: Any
    ) -> np.ndarray:
        """Moves the walkers and their log densities, in place. Gives which of them leapt."""
        z = (
            random.standard_normal(x.shape)
            / np.sqrt(random.chisquare(_FREEDOM, heights.shape) / _FREEDOM)[..., None]
        )
        proposal = self._centres + z @ self._from_standard
        proposed = height(proposal.reshape(-1, x.shape[2])).reshape(heights.shape)
        here = heights - self._log_density((x - self._centres) @ self._to_standard)
        accept = proposed - self._log_density(z) > here - random.exponential(size=heights.shape)
        x[accept], heights[accept] = proposal[accept], proposed[accept]
        return accept

    @staticmethod
    def _log_density(z: np.ndarray) -> np.ndarray:
        return -(_FREEDOM + z.shape[2]) / 2 * np.log1p((z**2).sum(axis=2) / _FREEDOM)


class _SeparateEnsembles:
    """An emcee move: half of each ensemble steps by the difference between two walkers of its other half."""

    def __init__(self, shape: tuple[int, ...], leaps: _Leaps | None) -> None:
        self.shape, self.leaps = shape, leaps

    def propose(self, model: Any, state: Any) -> tuple[Any, np.ndarray]:
        chains, walkers, size = self.shape
        x, heights = state.coords.reshape(self.shape), state.log_prob.reshape(chains, walkers)
        random, half, own = model.random, walkers // 2, np.arange(chains)[:, None]
        accepted = np.zeros((chains, walkers), bool)

        def height(points: np.ndarray) -> np.ndarray:
            return np.asarray(model.compute_log_prob_fn(points)[0])

        order = random.permutation(walkers)
        for moving, resting in ((order[:half], order[half:]), (order[half:], order[:half])):
            first = random.randint(half, size=(chains, half))
            second = (first + random.randint(1, half, size=(chains, half))) % half
            stride = _STRIDE / np.sqrt(2 * size) * np.exp(random.uniform(*_STRIDE_LOGS, (chains, half, 1)))
            proposal = x[:, moving] + stride * (x[own, resting[first]] - x[own, resting[second]])
            proposed = height(proposal.reshape(-1, size)).reshape(chains, half)
            accept = proposed > heights[:, moving] - random.exponential(size=(chains, half))
            accepted[:, moving] = accept
            x[:, moving] = np.where(accept[..., None], proposal, x[:, moving])
            heights[:, moving] = np.where(accept, proposed, heights[:, moving])
        if self.leaps:
            for _ in range(_LEAPS):
                accepted |= self.leaps.take(x, heights, height, random)
        state.coords, state.log_prob = x.reshape(-1, size), heights.ravel()
        return state, accepted.ravel()
