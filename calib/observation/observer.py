"""Runs an experiment and gives what would be counted of it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from calib.errors import located
from calib.experiment import accuracy
from calib.experiment.events import start_time
from calib.experiment.experiment import Experiment
from calib.experiment.run import Simulator
from calib.messages import Message
from calib.observation.counting import Delayed, counting
from calib.observation.noise_argument import NoiseArgument
from calib.observation.observation import Observation
from calib.solve import Scheme

Expected = tuple[list[np.ndarray], list[np.ndarray]]
_DELAY_ERROR = 1e-3  # of a series' peak: far below the noise of any count
_FINER = 4  # how many times shorter the pieces are that a delay is checked with


class Observer:
    """An experiment's observations, ready to compute. `values` are the experiment's, as (set, free).

    `acting` are the places of the free values that can change anything here, and `in_means` those of them that
    do more than set a noise's argument.
    """

    def __init__(self, experiment: Experiment, observed: Sequence[Observation]) -> None:
        self.experiment = experiment
        self._countings = [counting(one, experiment) for one in observed]
        self.arguments = []
        for one in observed:
            with located(f"observe.{one.series.name}: noise"):
                self.arguments.append(NoiseArgument(one, experiment))
        self.observed = [
            replace(one, argument_varies=argument.varies)
            for one, argument in zip(observed, self.arguments, strict=True)
        ]
        requests = [one.request for one in self._countings]
        requests += [request for argument in self.arguments for request in argument.requests]
        self.simulator = Simulator(experiment, requests)
        self.in_means = [*self.simulator.used, *(n for one in self._countings for n in one.columns.values())]
        self.in_noise = [list(argument.columns.values()) for argument in self.arguments]  # for each series
        self.acting = np.unique(np.concatenate([self.in_means, *self.in_noise])).astype(int)

    @property
    def is_linear(self) -> bool:
        """Whether the simulator's answers act only on the means, and on those by fixed factors."""
        delayed = any(isinstance(one, Delayed) for one in self._countings)
        return not delayed and not any(argument.follows_run for argument in self.arguments)

    def expected(self, values: np.ndarray, answers: Sequence[np.ndarray]) -> Expected:
        """From the simulator's answers: each series' means as (set, period), and its noise's argument.

        An argument is (set, 1), (1, period) or, where `argument_varies`, (set, period). It is NaN where the noise
        has none.
        """
        means, arguments, levels = [], [], iter(answers[len(self.observed) :])
        for one, counted, argument, answer in zip(
            self.observed, self._countings, self.arguments, answers, strict=False
        ):
            mean = counted(values, answer)
            arguments.append(argument(values, mean, list(islice(levels, len(argument.requests)))))
            means.append(mean * arguments[-1] if one.noise.of_a_share else mean)
        return means, arguments

    def pull_back(
        self,
        values: np.ndarray,
        scheme: Scheme,
        by_mean: Sequence[np.ndarray],
        by_argument: Sequence[np.ndarray],
        threads: int = 1,
    ) -> np.ndarray:
        """From a cost's slopes in each series' means and noise argument, its gradient as (set, free).

        `by_mean` has every period; `by_argument` is as the likelihood gives it.
        """
        gradient, weights, level_weights = np.zeros(values.shape), [], []
        answers = list(by_mean)  # only their shapes matter, unless the counts are not linear in them
        if not self.is_linear:
            answers = self.simulator(values, scheme, threads)
        rest = iter(answers[len(self.observed) :])
        for n, (one, counted) in enumerate(zip(self.observed, self._countings, strict=True)):
            argument, weight = self.arguments[n], by_mean[n]
            mean = counted(values, answers[n]) if argument.follows_run else None
            levels = list(islice(rest, len(argument.requests)))
            if through := argument.pull_back(values, mean, levels, by_argument[n], one.seen, gradient):
                weight = weight + through[0]
                level_weights += through[1:]
            if one.noise.of_a_share:
                weight = np.where(one.seen, weight * argument(values, weight, []), 0)
            if isinstance(counted, Delayed):
                weight = counted.pull_back(values, answers[n], weight, gradient)
            weights.append(weight)
        return gradient + self.simulator.pull_back(values, scheme, weights + level_weights, threads)

    @np.errstate(all="ignore")
    def warnings(self, values: np.ndarray, scheme: Scheme) -> list[Message]:
        """For one set of values: where a delay's pieces are too long for the curve."""
        said, sets = [], values[None]
        for one, counted in zip(self.observed, self._countings, strict=True):
            if one.delay and one.spec.before is None and (start := start_time(self.experiment, values)) < 0:
                said.append(Message("delay-before-zero", name=one.name, start=start))
            if isinstance(counted, Delayed):
                usual, finer = (
                    way(sets, Simulator(self.experiment, [way.request])(sets, scheme)[0])
                    for way in (counted, counting(one, self.experiment, finer=_FINER))
                )
                if _DELAY_ERROR < (error := float(accuracy.errors([usual], [finer])[0])) < np.inf:
                    step = float(f"{counted.longest / _FINER:.2g}")
                    said.append(
                        Message("delay-coarse", name=one.name, table=one.series.name, error=error, step=step)
                    )
        return said
