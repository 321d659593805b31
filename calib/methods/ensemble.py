"""Ensemble MCMC with emcee, by differential evolution (ter Braak 2006).

The walkers of one ensemble are not independent, so a chain is one walker from an ensemble of its own.
All the ensembles run in one sampler, under a move that keeps them apart, so that they share the lanes.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from calib.methods.target import Density, State

_STRIDE = 2.38  # over the root of twice the dimension, the best for a normal (ter Braak 2006)
_STRIDE_LOGS = -0.9, 0.3  # it is varied, mostly downwards, since a curved posterior wants shorter jumps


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
        for later, _ in cls.sample(density, state, max(1, count // 2), rng):
            state = later
            if spent():
                break
        return state

    @staticmethod
    def revise(density: Density, state: State, rng: np.random.Generator) -> State:
        """An ensemble adapts by itself."""
        return state

    @staticmethod
    def sample(
        density: Density, state: State, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[State, np.ndarray]]:
        import emcee

        chains, walkers, size = shape = state["walkers"].shape
        move = _SeparateEnsembles(shape)
        sampler = emcee.EnsembleSampler(
            chains * walkers, size, lambda x: -density.cost(x), moves=move, vectorize=True
        )
        seeded = np.random.RandomState(rng.integers(2**32)).get_state()
        first = emcee.State(state["walkers"].reshape(-1, size), random_state=seeded)
        steps = sampler.sample(
            first, iterations=count, store=False, thin_by=_thinning(size), skip_initial_state_check=True
        )
        for step in steps:
            points = step.coords.reshape(shape).copy()
            yield state | {"x": points[:, 0], "walkers": points}, np.zeros(chains, bool)


def _thinning(size: int) -> int:
    """A walker forgets where it was in about four steps for each dimension."""
    return 2 + size


class _SeparateEnsembles:
    """An emcee move: half of each ensemble jumps by the difference between two walkers of its other half."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def propose(self, model: Any, state: Any) -> tuple[Any, np.ndarray]:
        chains, walkers, size = self.shape
        x, density = state.coords.reshape(self.shape), state.log_prob.reshape(chains, walkers)
        random, half, own = model.random, walkers // 2, np.arange(chains)[:, None]
        accepted = np.zeros((chains, walkers), bool)
        order = random.permutation(walkers)
        for moving, resting in ((order[:half], order[half:]), (order[half:], order[:half])):
            first = random.randint(half, size=(chains, half))
            second = (first + random.randint(1, half, size=(chains, half))) % half
            stride = _STRIDE / np.sqrt(2 * size) * np.exp(random.uniform(*_STRIDE_LOGS, (chains, half, 1)))
            proposal = x[:, moving] + stride * (x[own, resting[first]] - x[own, resting[second]])
            proposed = model.compute_log_prob_fn(proposal.reshape(-1, size))[0].reshape(chains, half)
            accepted[:, moving] = accept = proposed > density[:, moving] - random.exponential(
                size=(chains, half)
            )
            x[:, moving] = np.where(accept[..., None], proposal, x[:, moving])
            density[:, moving] = np.where(accept, proposed, density[:, moving])
        state.coords, state.log_prob = x.reshape(-1, size), density.ravel()
        return state, accepted.ravel()
