"""Coordinates for sampling a hierarchical problem, in which its posterior has no funnel.

As a spread shrinks, the values that it pools must shrink with it, and no one step suits both the neck and the mouth.
Dividing the values by the spread cures that where the data say little of them, but makes a funnel of its own where
the data say much. So each direction is centred and scaled by what the data and the prior together give it at the
present hyperparameters (partial non-centring: Papaspiliopoulos, Roberts and Sköld 2007). Those figures are
approximate, but the change of coordinates is exact, so they affect only how fast the chains mix.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
from scipy.special import ndtr

from calib.inference.density import LogPosterior
from calib.methods.target import State

_STEP = 1e-6  # for differences in the hyperparameters, in spans
_LEAST_BEND = 0.05  # in spans, as for the modes of any posterior
_BY_ROUGHNESS = 0.1  # sorts the directions of which the data say nothing by frequency, which suits any memory


@dataclass(frozen=True)
class Frame:
    """What is kept of the optimum. `latent` are the columns of the pooled values and the knots.

    Their `basis` has directions that are independent there, with a variance of 1; `from_data` is the share of
    each one's precision that the data give, and `offsets` how far the optimum is from the prior's `centre` along it.
    The `others` move with the latent values by `regression`.
    """

    optimum: np.ndarray
    latent: np.ndarray
    basis: np.ndarray
    from_data: np.ndarray
    offsets: np.ndarray
    centre: np.ndarray
    others: np.ndarray
    regression: np.ndarray

    def stored(self) -> State:
        return {f"frame_{field.name}": getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restored(cls, state: State) -> Frame:
        return cls(*(state[f"frame_{field.name}"] for field in fields(cls)))


def frame_at(density: LogPosterior, x: np.ndarray, held: np.ndarray) -> tuple[Frame, np.ndarray]:
    """The frame at an optimum with these hyperparameters `held`, and the covariance of the rest in its coordinates."""
    space, span = density.space, density.span(x)
    latent = np.setdiff1d(space.prior.children, space.prior.parents)
    others = np.setdiff1d(np.flatnonzero(~held), latent)
    inner, count = np.r_[latent, others], len(latent)
    precision = np.nan_to_num(density.linearise(x[None], precise=True)[2].curvature()[0])[
        np.ix_(inner, inner)
    ]
    precision[count:, count:] += np.diag(_LEAST_BEND / span[others] ** 2)
    sizes = np.outer(*2 * [np.diag(precision) ** -0.5])
    covariance = np.linalg.pinv(precision * sizes, hermitian=True) * sizes

    centre, scale, carry = _priors(density, latent, x)
    basis, from_data = np.zeros((count, count)), np.zeros(count)
    for group in np.split(np.arange(count), np.flatnonzero(carry == 0)[1:]):
        own = covariance[np.ix_(group, group)]
        whiten = (np.eye(len(group)) - np.diag(carry[group][1:], -1)) / scale[group, None]
        colour = np.linalg.inv(whiten)
        steps = np.diff(colour, axis=0)
        roughness = steps.T @ steps / (np.linalg.norm(steps.T @ steps, 2) or 1)
        directions = colour @ np.linalg.eigh(whiten @ own @ whiten.T + _BY_ROUGHNESS * roughness)[1]
        precisions = np.einsum("ik,ik->k", directions, np.linalg.solve(own, directions))
        basis[np.ix_(group, group)] = directions / np.sqrt(precisions)
        from_data[group] = np.maximum(1 - 1 / precisions, 0)

    regression = -np.linalg.solve(precision[count:, count:], precision[count:, :count])
    offsets = np.linalg.solve(basis, x[latent] - centre)
    spread = np.zeros((len(x), len(x)))
    spread[np.ix_(others, others)] = np.linalg.inv(precision[count:, count:])
    within = np.linalg.solve(basis, np.linalg.solve(basis, covariance[:count, :count]).T)
    spread[np.ix_(latent, latent)] = within
    return Frame(x, latent, basis, from_data, offsets, centre, others, regression), spread


def _priors(
    density: LogPosterior, latent: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each latent value's prior as if normal in x: its centre, its sd, and what it carries from the one before."""
    space, values = density.space, density.space.values(x)
    low, high = space.coordinates(space.prior.quantiles(ndtr(np.array([-1.0, 1.0])), values))[..., latent]
    return (low + high) / 2, (high - low) / 2, space.prior.carry(values)[..., latent]


class Decentred:
    """A Density in y, where `outward(y)` are the coordinates of the one that it wraps."""

    def __init__(self, density: LogPosterior, frame: Frame) -> None:
        self.density, self.frame, self.workload = density, frame, density.workload
        self._priors = density.space.normal_priors(frame.latent) or partial(_priors, density, frame.latent)
        before = np.roll(frame.basis, 1, axis=0)
        self._products = np.vstack([frame.basis**2, -2 * frame.basis * before, before**2])
        self._per_unit = 1 / np.where(np.diag(frame.basis) != 0, np.diag(frame.basis), np.inf)

    def accurate_at(self, x: np.ndarray, tolerance: float) -> Decentred:
        version = copy.copy(self)
        version.density = self.density.accurate_at(x, tolerance)
        return version

    @np.errstate(all="ignore")
    def outward(self, y: np.ndarray) -> np.ndarray:
        return self._moved(y, *self._placement(y))

    @np.errstate(all="ignore")
    def inward(self, x: np.ndarray) -> np.ndarray:
        frame, y, (centre, shift, sd) = self.frame, x.copy(), self._placement(x)
        y[:, frame.others] -= (x - frame.optimum)[:, frame.latent] @ frame.regression.T
        y[:, frame.latent] = (np.linalg.solve(frame.basis, (x[:, frame.latent] - centre).T).T - shift) / sd
        return y

    @np.errstate(all="ignore")
    def cost(self, y: np.ndarray) -> np.ndarray:
        centre, shift, sd = self._placement(y)
        cost = self.density.cost(self._moved(y, centre, shift, sd)) - np.log(sd).sum(axis=1)
        return np.where(np.isfinite(cost), cost, np.inf)

    @np.errstate(all="ignore")
    def gradient(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frame, parents = self.frame, self.density.space.prior.parents
        steps = _STEP * self.density.span(y)[:, parents].T
        points = np.repeat(y[None], 1 + len(parents), axis=0)
        points[1 + np.arange(len(parents)), :, parents] += steps
        centre, shift, sd = self._placement(points)
        cost, gradient = self.density.gradient(self._moved(y, centre[0], shift[0], sd[0]))
        by_latent = gradient[:, frame.latent] + gradient[:, frame.others] @ frame.regression
        along = by_latent @ frame.basis
        gradient[:, frame.latent] = along * sd[0]
        # A hyperparameter also moves the latent values, and changes the volume that they take up.
        volume = np.log(sd).sum(axis=2)
        effect = (by_latent * centre + along * (shift + sd * y[:, frame.latent])).sum(axis=2) - volume
        gradient[:, parents] += ((effect[1:] - effect[0]) / steps).T
        return cost - volume[0], gradient

    def _placement(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At these hyperparameters: the prior's centre, and each direction's mean and sd about it."""
        frame = self.frame
        centre, scale, carry = self._priors(y)
        weight = 1 / (scale * scale)
        weights = np.concatenate([weight, carry * weight, carry * carry * weight], axis=-1)
        precision = frame.from_data + weights @ self._products
        pull = frame.offsets - frame.from_data * (centre - frame.centre) * self._per_unit
        return centre, pull / precision, 1 / np.sqrt(precision)

    def _moved(self, y: np.ndarray, centre: np.ndarray, shift: np.ndarray, sd: np.ndarray) -> np.ndarray:
        frame, x = self.frame, y.copy()
        x[..., frame.latent] = centre + (shift + sd * y[..., frame.latent]) @ frame.basis.T
        x[..., frame.others] += (x - frame.optimum)[..., frame.latent] @ frame.regression.T
        return x
