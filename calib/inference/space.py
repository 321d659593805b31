"""The coordinates that the methods move in, and the priors as densities on them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from calib.inference.joint_prior import JointPrior
from calib.inference.unknown import Unknown

_LOG_RANGE = 300.0  # keeps exp() finite and above zero


class Space:
    """Each unknown on its own scale, inside its bounds.

    With `wide`, a linear one that cannot be negative is also moved in logs, since a search must cover
    orders of magnitude. That changes the path to an optimum, not where the optimum is.
    """

    def __init__(self, unknowns: Sequence[Unknown], wide: bool = False) -> None:
        self.unknowns = unknowns

        def each(attribute: str) -> np.ndarray:
            return np.array([getattr(unknown, attribute) for unknown in unknowns])

        self.least, self.most, self._start = each("lower"), each("upper"), each("start")
        self.periodic = each("periodic").astype(bool)
        self._on_log, self._on_logit = each("scale") == "log", each("scale") == "logit"
        self._phases, self._logits = np.flatnonzero(self.periodic).tolist(), np.flatnonzero(self._on_logit)
        self.widened = wide & (each("scale") == "linear") & (self.least >= 0) & ~self.periodic
        self._logs = self._on_log | self.widened
        self.linear = ~self._logs & ~self._on_logit
        size = np.where(np.isfinite(self.most), self.most, np.where(self._start > 0, self._start, 1.0))
        self._shift = np.where(self.widened & (self.least == 0), 1e-7 * size, 0.0)

        self.box = Space.coordinates(self, self.least), Space.coordinates(self, self.most)
        reach = np.where(self._logs, _LOG_RANGE, np.where(self._on_logit, 36.0, np.inf))
        self.lower = np.where(self.periodic, -np.inf, np.maximum(self.box[0], -reach))
        self.upper = np.where(self.periodic, np.inf, np.minimum(self.box[1], reach))
        self.usual = np.array([self._typical(unknown) for unknown in unknowns])
        self.typical = self.usual.copy()  # Objective.focus adjusts this

        self.prior = JointPrior(unknowns)
        self.has_prior = np.array([unknown.prior is not None for unknown in unknowns], dtype=bool)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            x = np.where(self._logs, np.log(values + self._shift), values)
            x[..., self._logits] = logit(x[..., self._logits])
        return x

    @np.errstate(all="ignore")
    def values(self, x: np.ndarray) -> np.ndarray:
        values = np.where(self._logs, np.exp(x) - self._shift, x)
        if len(self._logits):
            values[..., self._logits] = expit(x[..., self._logits])
        if self.periodic.any():
            self.wrap(values)
        return np.minimum(np.maximum(values, self.least, out=values), self.most, out=values)

    def wrap(self, values: np.ndarray) -> np.ndarray:
        """Move each phase by whole turns into its range, in place."""
        for n in self._phases:
            values[..., n] = self.least[n] + (values[..., n] - self.least[n]) % (self.most[n] - self.least[n])
        return values

    def stretch(self, values: np.ndarray) -> np.ndarray:
        """How fast each value changes with its coordinate."""
        return np.where(
            self._logs, values + self._shift, np.where(self._on_logit, values * (1 - values), 1.0)
        )

    def span(self, x: np.ndarray) -> np.ndarray:
        """What counts as a large move in each coordinate."""
        return np.where(self.linear, np.maximum(np.abs(x) * ~self.periodic, self.typical), 1.0)

    def log_prior(self, x: np.ndarray, values: np.ndarray, given: np.ndarray | None = None) -> np.ndarray:
        """Each unknown's term at x, whose values are given too: a density on its own scale, up to a constant.

        With `given`, what each term depends on besides its own unknown is taken from those values.
        """
        return self.prior.terms(values, values if given is None else given)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Points spread over the priors and bounds, or over orders of magnitude around an unbounded start."""
        values = np.empty((count, len(self.unknowns)))
        for n, unknown in enumerate(self.unknowns):
            share = rng.uniform(1e-6, 1 - 1e-6, count)
            values[:, n] = unknown.quantile(share) if unknown.proper else _around(unknown, rng, count)
            if unknown.prior and unknown.prior.carry:
                values[:, n] += unknown.prior.carry * values[:, n - 1]
        x = self.coordinates(values)
        for n in np.flatnonzero(self.widened & np.isfinite(self.most) & ~self.has_prior).tolist():
            in_logs = rng.random(count) < 0.5
            x[in_logs, n] = rng.uniform(self.lower[n], self.upper[n], in_logs.sum())
        return np.clip(x, self.lower, self.upper)

    @staticmethod
    def _typical(unknown: Unknown) -> float:
        if unknown.proper:
            return float(unknown.quantile(0.7) - unknown.quantile(0.3)) / (1 if unknown.prior else 2)
        return abs(unknown.start) or 1.0


def _around(unknown: Unknown, rng: np.random.Generator, count: int) -> np.ndarray:
    factor = np.exp(rng.normal(size=count) * rng.choice([1.0, 3.0, 7.0], count))
    if unknown.scale == "logit":
        return np.clip(expit(logit(unknown.start) + np.log(factor)), unknown.lower, unknown.upper)
    if np.isfinite(unknown.lower):
        above = (unknown.start - unknown.lower or 1.0) * factor
        room = unknown.upper - unknown.lower
        return unknown.lower + np.where(above > room, room * rng.random(count), above)
    if np.isfinite(unknown.upper):
        return unknown.upper - (unknown.upper - unknown.start or 1.0) * factor
    return (unknown.start or 1.0) * factor * rng.choice([1, -1], count, p=[0.6, 0.4])
