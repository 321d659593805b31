"""The coordinates that the samplers move in: every unknown stretched over the whole line."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from calib.inference.joint_prior import written_out
from calib.inference.space import Space
from calib.inference.unknown import SCALES, Unknown
from calib.models.calculus import derivative, pull_back
from calib.models.expr import ONE, Expr, call, substitute, symbol, total
from calib.solve.formulas import Formulas, Untraceable, traced

_MOST_COMPILED = 400  # unknowns; with more, compiling is slow, and NumPy's arrays are long enough to pay


class _Stretch(NamedTuple):
    """From x to the distance from a bound, its inverse, and the log of its slope."""

    inside: Callable[[Any], Any]
    back: Callable[[Any], Any]
    log_slope: Callable[[Any], Any]


_BETWEEN = _Stretch(expit, lambda d: logit(np.clip(d, 1e-15, 1 - 1e-15)), lambda x: 2 * log_expit(x) - x)
_HARD_EDGE = _Stretch(lambda x: np.exp(np.minimum(x, 700)), np.log, np.positive)
_SOFT_EDGE = _Stretch(lambda x: -log_expit(-x), lambda d: d + np.log(-np.expm1(-d)), log_expit)


class Unbounded(Space):
    """Between two bounds a logit; above one, a log; and a soft edge for a scale that is already a log or logit.

    The prior here includes the Jacobian of that change.
    """

    def __init__(self, unknowns: Sequence[Unknown], around: np.ndarray | None = None) -> None:
        """A phase with no prior is given the turn that is centred on its value in `around`."""
        if around is not None:
            unknowns = [_centred(unknown, value) for unknown, value in zip(unknowns, around, strict=True)]
        super().__init__(unknowns)
        self.periodic = np.zeros(len(unknowns), bool)  # a chain stays in one turn
        low, high = self.box
        both, one = np.isfinite(low) & np.isfinite(high), np.isfinite(low) ^ np.isfinite(high)
        kinds = (_BETWEEN, both), (_HARD_EDGE, one & self.linear), (_SOFT_EDGE, one & ~self.linear)
        self._stretches = [(stretch, np.flatnonzero(chosen)) for stretch, chosen in kinds if chosen.any()]
        self._edge = np.where(np.isfinite(low), low, high)
        self._side = np.where(np.isfinite(low), 1.0, -1.0)
        self._unit = np.where(both, high - low, self._side)
        self.linear = self.linear & ~np.isfinite(self._edge)
        self.lower, self.upper = np.full(len(unknowns), -np.inf), np.full(len(unknowns), np.inf)
        self.has_prior = np.ones(len(unknowns), bool)

    @np.errstate(all="ignore")
    def coordinates(self, values: np.ndarray) -> np.ndarray:
        x = super().coordinates(values)
        for stretch, n in self._stretches:
            inside = np.maximum((x[..., n] - self._edge[n]) / self._unit[n], 1e-300)
            x[..., n] = self._side[n] * stretch.back(inside)
        return x

    def values(self, x: np.ndarray) -> np.ndarray:
        scaled = x.copy()
        for stretch, n in self._stretches:
            scaled[..., n] = self._edge[n] + self._unit[n] * stretch.inside(self._side[n] * x[..., n])
        return super().values(scaled)

    def span(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.linear, self.typical, np.ones(x.shape))

    def log_prior(self, x: np.ndarray, values: np.ndarray, given: np.ndarray | None = None) -> np.ndarray:
        terms = super().log_prior(x, values, given)
        for stretch, n in self._stretches:
            terms[..., n] += stretch.log_slope(self._side[n] * x[..., n])
        return terms

    @cached_property
    def compiled(self) -> Formulas | None:
        """From x: the values, their slopes, the gradient of minus the log prior, and last that cost itself.

        None where that cannot be compiled.
        """
        if len(self.unknowns) > _MOST_COMPILED:
            return None
        x, values, terms = self._written_out()
        try:
            cost = -total([*terms, *written_out(self.unknowns, values)])
        except Untraceable:
            return None
        slopes = [derivative([value], name.value)[0] for value, name in zip(values, x, strict=True)]
        for n, unknown in enumerate(self.unknowns):  # rounding must not take a value past its bounds
            if np.isfinite([unknown.lower, unknown.upper]).any():
                values[n] = call("min", call("max", values[n], unknown.lower), unknown.upper)
        return Formulas(x, [*values, *slopes, *pull_back([cost], [ONE], x), cost])

    def normal_priors(self, columns: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """A compiled function from x to these unknowns' prior means, sds and carries, as (3, ..., column).

        None unless each of those priors uses other unknowns and is exactly normal in x, as a knot's is.
        """
        stretched, rows = {n for _, own in self._stretches for n in own.tolist()}, []
        for n in columns.tolist():
            prior, scale = self.unknowns[n].prior, self.unknowns[n].scale
            if n in stretched or not prior or not prior.formulas or not prior.family.is_normal_on(scale):
                return None
            rows.append(prior.formulas)
        distinct = {formula: n for n, formula in enumerate(dict.fromkeys(chain(*rows)))}
        places = np.array([[distinct[formula] for formula in row] for row in rows]).T
        (x, values, _), parents = self._written_out(), self.prior.parents
        named = {self.unknowns[n].name: values[n] for n in parents.tolist()}
        formulas = Formulas([x[n] for n in parents.tolist()], substitute(list(distinct), named))

        def priors(points: np.ndarray) -> np.ndarray:
            found = formulas(points.reshape(-1, len(x))[:, parents].T)
            return found[places].transpose(0, 2, 1).reshape(3, *points.shape[:-1], len(columns))

        return priors

    def _written_out(self) -> tuple[list[Expr], list[Expr], list[Expr]]:
        """A symbol for each coordinate; and in those, the values and the logs of the stretches' slopes."""
        x = [symbol(f"x{n}") for n in range(len(self.unknowns))]
        scaled, terms = list(x), []
        for stretch, columns in self._stretches:
            for n in columns.tolist():
                edge, unit, side = (float(part[n]) for part in (self._edge, self._unit, self._side))
                scaled[n] = edge + unit * traced(stretch.inside, side * x[n])
                terms.append(traced(stretch.log_slope, side * x[n]))
        values = [
            traced(SCALES[unknown.scale][1], one) for unknown, one in zip(self.unknowns, scaled, strict=True)
        ]
        return x, values, terms

    def prior_quantiles(self, shares: np.ndarray) -> np.ndarray:
        """In these coordinates, as (share, unknown)."""
        return self.coordinates(np.column_stack([unknown.quantile(shares) for unknown in self.unknowns]))


def _centred(unknown: Unknown, value: float) -> Unknown:
    if not unknown.periodic or unknown.prior:
        return unknown
    half = (unknown.upper - unknown.lower) / 2
    return replace(unknown, lower=value - half, upper=value + half)
