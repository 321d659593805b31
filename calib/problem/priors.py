"""Prior distributions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from calib.errors import InputError, suggest
from calib.models.syntax import split_call

Function = Callable[..., Any]


# The log of d value / d coordinate on each scale.
_STRETCH: dict[str, Function] = {
    "linear": lambda v: 0.0,
    "log": np.log,
    "logit": lambda v: np.log(v * (1 - v)),
}


@dataclass(frozen=True)
class Family:
    """`log_density` is on the family's own scale, and may leave out constants. Arguments marked + must be positive."""

    arguments: tuple[str, ...]
    support: tuple[float, float]
    scale: str
    log_density: Function
    cdf: Function
    quantile: Function

    def density_on(self, scale: str) -> Function:
        """The log density on any scale, still as a function of the value."""
        if scale == self.scale:
            return self.log_density
        return lambda v, *more: self.log_density(v, *more) - _STRETCH[self.scale](v) + _STRETCH[scale](v)


def _normal_on(scale: str, support: tuple[float, float], to: Function, back: Function) -> Family:
    return Family(
        ("mean", "+sd"),
        support,
        scale,
        lambda v, mean, sd: -0.5 * ((to(v) - mean) / sd) ** 2,
        lambda v, mean, sd: special.ndtr((to(v) - mean) / sd),
        lambda q, mean, sd: back(mean + sd * special.ndtri(q)),
    )


_REALS, _POSITIVE, _SHARE = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
FAMILIES = {
    "normal": _normal_on("linear", _REALS, np.asarray, np.asarray),
    "lognormal": _normal_on("log", _POSITIVE, np.log, np.exp),
    "logitnormal": _normal_on("logit", _SHARE, special.logit, special.expit),
    "uniform": Family(
        ("a", "b"),
        _REALS,
        "linear",
        lambda v, a, b: 0 * v,
        lambda v, a, b: (v - a) / (b - a),
        lambda q, a, b: a + q * (b - a),
    ),
    "beta": Family(
        ("+a", "+b"),
        _SHARE,
        "linear",
        lambda v, a, b: special.xlogy(a - 1, v) + special.xlog1py(b - 1, -v),
        lambda v, a, b: special.betainc(a, b, v),
        lambda q, a, b: special.betaincinv(a, b, q),
    ),
    "gamma": Family(
        ("+shape", "+rate"),
        _POSITIVE,
        "linear",
        lambda v, shape, rate: special.xlogy(shape - 1, v) - rate * v,
        lambda v, shape, rate: special.gammainc(shape, rate * v),
        lambda q, shape, rate: special.gammaincinv(shape, q) / rate,
    ),
    "exponential": Family(
        ("+rate",),
        _POSITIVE,
        "linear",
        lambda v, rate: -rate * v,
        lambda v, rate: -np.expm1(-rate * v),
        lambda q, rate: -np.log1p(-q) / rate,
    ),
}


@dataclass(frozen=True)
class Prior:
    name: str
    arguments: tuple[float, ...]

    @classmethod
    def read(cls, text: str, constant: Callable[[str], float]) -> "Prior":
        name, given = split_call(text)
        if name not in FAMILIES:
            raise InputError(f"unknown prior '{name}'. {suggest(name, FAMILIES)}")
        wanted = FAMILIES[name].arguments
        form = f"{name}({', '.join(wanted).replace('+', '')})"
        if len(given) != len(wanted):
            raise InputError(f'"{text}" has {len(given)} argument(s). Expected {form}.')
        prior = cls(name, tuple(map(constant, given)))
        for label, value in zip(wanted, prior.arguments, strict=True):
            if not np.isfinite(value) or (label[0] == "+" and value <= 0):
                kind = "above 0" if label[0] == "+" else "finite"
                raise InputError(
                    f'"{text}" gives {label.lstrip("+")} = {value:g}; in {form} it must be {kind}.'
                )
        if prior.support[0] >= prior.support[1]:
            raise InputError(f'"{text}" is empty. Expected {form} with a below b.')
        return prior

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def support(self) -> tuple[float, float]:
        return (self.arguments[0], self.arguments[1]) if self.name == "uniform" else self.family.support

    @property
    def scale(self) -> str:
        """Where its density is bounded, so that a mode exists."""
        spike = self.name in ("beta", "gamma") and min(self.arguments[: 1 + (self.name == "beta")]) < 1
        return {"beta": "logit", "gamma": "log"}[self.name] if spike else self.family.scale

    def quantile(self, share: Any, lower: float, upper: float) -> Any:
        """Of the prior cut off at `lower` and `upper`."""
        with np.errstate(all="ignore"):
            low, high = (self.family.cdf(bound, *self.arguments) for bound in (lower, upper))
            if high - low < 1e-13:
                raise InputError(
                    f"the prior {self} puts no weight between {lower:g} and {upper:g}. Move it or the bounds."
                )
            return np.clip(self.family.quantile(low + share * (high - low), *self.arguments), lower, upper)

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{value:.4g}' for value in self.arguments)})"
