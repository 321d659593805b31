"""A sampler's gradient for the usual kind of problem, on arrays that are laid out once.

A step of eight chains is four kernel calls: the priors, the solve, the likelihood and the adjoint. The general way from
each to the next takes twice as long as they do. With one experiment and no delays those ways are linear, so here each
is one matrix, which is read off the general code by giving it unit vectors.
"""

from __future__ import annotations

import numpy as np

from calib.inference.problem import Problem
from calib.observation.likelihood import compiled_noise
from calib.observation.noise_argument import NoiseArgument
from calib.observation.observation import Observation
from calib.solve import Scheme
from calib.solve.formulas import LANES, Formulas

_MOST_ENTRIES = 250_000  # of a matrix; multiplying by a larger one takes longer than the general way


class Wired:
    """For up to `points` points. `prior` is `Unbounded.compiled`. Arrays are (row, point)."""

    def __init__(self, problem: Problem, prior: Formulas, scheme: Scheme, points: int) -> None:
        (part,), size = problem.parts, len(problem.unknowns)
        observer, simulator = part.observer, part.observer.simulator
        self._trip = trip = simulator.round_trip(points + -points % LANES, scheme)
        blocks, _, lanes = trip.parameters.shape
        self._x = np.zeros((size, blocks * lanes))
        found, self._prior = prior.prepared(self._x)
        self._values, self._stretch, self._prior_gradient = found[:-1].reshape(3, size, -1)
        self._prior_cost, self._by_value = found[-1], np.zeros(self._x.shape)

        at_zero, *at_units = simulator.vectors(np.eye(size + 1, size, -1))
        self._constants, self._to_parameters = at_zero[:, None], (at_units - at_zero).T
        units = np.eye(trip.answers[0, ..., 0].size).reshape(-1, *trip.answers.shape[1:3])
        means, _ = observer.expected(np.tile(problem.start, (len(units), 1)), simulator.answers(units))
        self._series = [
            _Series(one, argument, mean[:, one.seen].T, blocks, lanes)
            for one, argument, mean in zip(observer.observed, observer.arguments, means, strict=True)
        ]
        self._in_blocks = _blocks(self._values, lanes), _blocks(self._by_value, lanes)
        self._answers, self._weights = (a.reshape(blocks, -1, lanes) for a in (trip.answers, trip.weights))

    @staticmethod
    def suits(problem: Problem, scheme: Scheme) -> bool:
        observer = problem.parts[0].observer
        simulator = observer.simulator
        answers = problem.runs.records * (len(simulator.system.values) + len(simulator.system.sums))
        return (
            len(problem.parts) == 1
            and np.array_equal(problem.runs.columns[0], np.arange(len(problem.unknowns)))
            and simulator.solver.suits_a_round_trip(scheme)
            and answers**2 <= _MOST_ENTRIES
            and observer.is_linear
            and not any(one.least_squares or one.censored or one.argument_varies for one in observer.observed)
            and all(compiled_noise(one.noise) for one in observer.observed)
        )

    def gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost and its gradient. A NaN anywhere in a point's solve spoils both, even where nothing is observed."""
        trip, count, (values, by_value) = self._trip, len(x), self._in_blocks
        self._x[:, :count] = x.T
        self._prior()
        np.add(self._to_parameters @ values, self._constants, out=trip.parameters)
        trip.forwards()
        cost, through_noise = self._prior_cost, np.zeros(self._x.shape)
        self._weights[:] = 0
        for series in self._series:
            cost = cost + series.cost(self._values, self._answers, self._weights, through_noise)
        trip.backwards()
        np.matmul(self._to_parameters.T, trip.slopes, out=by_value)
        gradient = self._prior_gradient + self._stretch * (self._by_value + through_noise)
        return cost[:count], gradient.T[:count]


class _Series:
    """`to_means` takes a point's answers to this series' means, where it is observed."""

    def __init__(
        self, observed: Observation, argument: NoiseArgument, to_means: np.ndarray, blocks: int, lanes: int
    ) -> None:
        self._argument, self._to_means = argument, np.ascontiguousarray(to_means)
        given = np.zeros((3, len(to_means), blocks * lanes))
        given[0] = observed.series.values[observed.seen, None]
        if argument.fixed is not None:
            given[2] = np.broadcast_to(argument.fixed[0], observed.seen.shape)[observed.seen, None]
        formulas = compiled_noise(observed.noise)
        assert formulas
        found, self._likelihood = formulas.prepared(given.reshape(3, -1))
        self._found, self._ones = found.reshape(given.shape), np.ones(len(to_means))
        self._means, self._arguments = _blocks(given[1], lanes), given[2]
        self._by_mean = _blocks(self._found[1], lanes)

    def cost(
        self, values: np.ndarray, answers: np.ndarray, weights: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        """Its slopes in the answers are added to `weights`, and those through the noise's argument to `gradient`."""
        np.matmul(self._to_means, answers, out=self._means)
        argument = self._argument
        if argument.fixed is None:
            value, slopes = argument.with_slopes(values)
            self._arguments[:] = value
        self._likelihood()
        weights += self._to_means.T @ self._by_mean
        cost, _, by_argument = self._ones @ self._found
        if argument.fixed is None:
            for column, slope in zip(argument.columns.values(), slopes, strict=True):
                gradient[column] += by_argument * slope
        return cost


def _blocks(table: np.ndarray, lanes: int) -> np.ndarray:
    """A view of (row, point) as a solver has it: (block, row, lane)."""
    return table.reshape(len(table), table.shape[1] // lanes, lanes).swapaxes(0, 1)
