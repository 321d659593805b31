"""Hamiltonian Monte Carlo (Neal 2011), with all chains in lock-step so that their gradients share the lanes.

It runs in the coordinates of a Transport, which is learnt again after each stage of warm-up. There the
posterior is near a standard normal, so a path of random length around a quarter turn needs no tuning.
"""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from calib.methods.target import Density, State
from calib.methods.transport import Transport

_ACCEPTANCE = 0.9
_MOST_LEARNT = 8000  # points that a Transport is learnt from
_DIVERGENT = 1000.0  # an energy error, as in Stan
_MOST_STEPS = 48


class Hamiltonian:
    chains = 8
    warmup = (0.06, 0.1, 0.14, 0.2, 0.35, 0.15)  # shares of it; the last only tunes the step

    @staticmethod
    def solves_per_draw(size: int) -> int:
        """For one chain, at worst."""
        return (size + 1) * _MOST_STEPS

    @staticmethod
    def points_per_chain(size: int) -> int:
        return 1

    @staticmethod
    def start(points: np.ndarray, covariance: np.ndarray) -> State:
        x = points[:, 0]
        return {
            "x": x,
            "step": np.array(0.2),
            "covariance": covariance,
            **vars_of(Transport.linear(x[0], covariance)),
        }

    @classmethod
    def warm(cls, density: Density, state: State, stage: int, count: int, rng: np.random.Generator) -> State:
        logs = []
        step = float(state["step"])
        walker = _Walker(density, state)
        for n in range(count):
            walker.trail = [] if n == count // 5 else walker.trail
            acceptance, _ = walker.move(step, rng)
            step = float(
                np.clip(step * np.exp((acceptance.mean() - _ACCEPTANCE) * 3 / np.sqrt(n + 3)), 1e-4, 1.0)
            )
            logs.append(np.log(step))
        state = state | {"x": walker.x, "step": np.exp(np.mean(logs[count // 2 :]))}
        if stage == len(cls.warmup) - 1:
            return state
        # Every point along the paths is nearly a draw, and together they outline a thin ridge far better.
        x, kept = map(np.array, zip(*(walker.trail or []), strict=True))
        group = np.broadcast_to(state["mode"], kept.shape)[kept]
        if len(group) < 4 * x.shape[2]:
            return state
        chosen = rng.permutation(len(group))[:_MOST_LEARNT]
        bend = count * len(walker.x) >= 10 * x.shape[2] and len(set(group)) == 1
        return state | vars_of(Transport.learn(x[kept][chosen], group[chosen], state["covariance"], bend))

    @staticmethod
    def sample(
        density: Density, state: State, rng: np.random.Generator
    ) -> Iterator[tuple[State, np.ndarray]]:
        """Yields the state after each draw, and which chains diverged."""
        walker = _Walker(density, state)
        while True:
            _, divergent = walker.move(float(state["step"]), rng)
            yield state | {"x": walker.x}, divergent


def vars_of(transport: Transport) -> State:
    return {field.name: getattr(transport, field.name) for field in fields(transport)}


class _Walker:
    def __init__(self, density: Density, state: State) -> None:
        self.density = density
        self.transport = Transport(**{field.name: state[field.name] for field in fields(Transport)})
        self.z = self.transport.to_normal(state["x"])
        self.x, _, self.slope = self._at(self.z)
        self.cost = density.cost(self.x)
        self.trail: list[tuple[np.ndarray, np.ndarray]] | None = None

    def _at(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, slopes = self.transport.from_normal(z)
        cost, gradient = self.density.gradient(x)
        return x, cost, self.transport.pull_back(gradient, slopes)

    @np.errstate(all="ignore")
    def move(self, step: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One path for each chain. Gives the chances of acceptance, and which paths diverged."""
        count = min(_MOST_STEPS, int(np.ceil(rng.uniform(1.2, 2.8) / step)))
        # A step that is sometimes short lets a chain out of a narrow place.
        size = step * rng.uniform(0.5, 1.25, (len(self.z), 1))
        momentum = rng.standard_normal(self.z.shape)
        energy = self.cost + (momentum**2).sum(axis=1) / 2
        z, slope, divergent = self.z, self.slope, np.zeros(len(self.z), bool)
        for _ in range(count):
            momentum = momentum - size / 2 * slope
            z = np.where(divergent[:, None], self.z, z + size * momentum)
            x, cost, slope = self._at(z)
            momentum = momentum - size / 2 * slope
            error = cost + (momentum**2).sum(axis=1) / 2 - energy
            divergent |= ~(error < _DIVERGENT)
            if self.trail is not None:
                self.trail.append((x, ~divergent & (np.abs(error) < 2)))
        # The path may follow a rough gradient, but its end is judged on the accurate cost.
        cost = self.density.cost(x)
        error = cost + (momentum**2).sum(axis=1) / 2 - energy
        divergent |= ~(error < _DIVERGENT)
        acceptance = np.where(divergent, 0, np.exp(np.minimum(-error, 0)))
        moved = rng.random(len(z)) < acceptance
        self.cost = np.where(moved, cost, self.cost)
        self.x, self.z, self.slope = (
            np.where(moved[:, None], new, old) for new, old in ((x, self.x), (z, self.z), (slope, self.slope))
        )
        return acceptance, divergent
