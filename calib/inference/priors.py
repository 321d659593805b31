"""Prior distributions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from calib.errors import InputError, suggest
from calib.models.expr import ZERO, Expr, evaluate, substitute, symbols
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
    """`log_density` is on the family's own scale, and leaves out `log_constant`, which depends only on the
    arguments. Arguments marked + must be positive.
    """

    arguments: tuple[str, ...]
    support: tuple[float, float]
    scale: str
    log_density: Function
    cdf: Function
    quantile: Function
    log_constant: Function
    normal: bool = False

    def is_normal_on(self, scale: str) -> bool:
        return self.normal and scale == self.scale

    @np.errstate(all="ignore")
    def mass(self, lower: Any, upper: Any, *arguments: Any) -> Any:
        return self.cdf(upper, *arguments) - self.cdf(lower, *arguments)

    @np.errstate(all="ignore")
    def cut_quantile(self, share: Any, lower: Any, upper: Any, *arguments: Any) -> Any:
        """Of the distribution cut off at `lower` and `upper`."""
        below = self.cdf(lower, *arguments) + share * self.mass(lower, upper, *arguments)
        return np.clip(self.quantile(below, *arguments), lower, upper)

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
        lambda mean, sd: -np.log(sd * np.sqrt(2 * np.pi)),
        normal=True,
    )


def _laplace_on(scale: str, support: tuple[float, float], to: Function, back: Function) -> Family:
    def cdf(v: Any, middle: Any, width: Any) -> Any:
        z = (to(v) - middle) / width
        return np.where(z < 0, np.exp(-np.abs(z)) / 2, 1 - np.exp(-np.abs(z)) / 2)

    return Family(
        ("middle", "+scale"),
        support,
        scale,
        lambda v, middle, width: -np.abs(to(v) - middle) / width,
        cdf,
        lambda q, middle, width: back(middle - width * np.sign(q - 0.5) * np.log(2 * np.minimum(q, 1 - q))),
        lambda middle, width: -np.log(2 * width),
    )


_REALS, _POSITIVE, _SHARE = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
_BETWEEN_ENDS = ("uniform", "loguniform")  # their arguments are their support
FAMILIES = {
    "normal": _normal_on("linear", _REALS, np.positive, np.positive),
    "lognormal": _normal_on("log", _POSITIVE, np.log, np.exp),
    "logitnormal": _normal_on("logit", _SHARE, special.logit, special.expit),
    "uniform": Family(
        ("a", "b"),
        _REALS,
        "linear",
        lambda v, a, b: 0 * v,
        lambda v, a, b: (v - a) / (b - a),
        lambda q, a, b: a + q * (b - a),
        lambda a, b: -np.log(b - a),
    ),
    "loguniform": Family(
        ("+a", "+b"),
        _POSITIVE,
        "log",
        lambda v, a, b: 0 * v,
        lambda v, a, b: np.log(v / a) / np.log(b / a),
        lambda q, a, b: a * (b / a) ** q,
        lambda a, b: -np.log(np.log(b / a)),
    ),
    "laplace": _laplace_on("linear", _REALS, np.positive, np.positive),
    "loglaplace": _laplace_on("log", _POSITIVE, np.log, np.exp),
    "cauchy": Family(
        ("middle", "+scale"),
        _REALS,
        "linear",
        lambda v, middle, width: -np.log1p(((v - middle) / width) ** 2),
        lambda v, middle, width: 0.5 + np.arctan((v - middle) / width) / np.pi,
        lambda q, middle, width: middle + width * np.tan(np.pi * (q - 0.5)),
        lambda middle, width: -np.log(np.pi * width),
    ),
    "rayleigh": Family(
        ("+scale",),
        _POSITIVE,
        "linear",
        lambda v, width: np.log(v) - 0.5 * (v / width) ** 2,
        lambda v, width: -np.expm1(-0.5 * (v / width) ** 2),
        lambda q, width: width * np.sqrt(-2 * np.log1p(-q)),
        lambda width: -2 * np.log(width),
    ),
    "beta": Family(
        ("+a", "+b"),
        _SHARE,
        "linear",
        lambda v, a, b: special.xlogy(a - 1, v) + special.xlog1py(b - 1, -v),
        lambda v, a, b: special.betainc(a, b, v),
        lambda q, a, b: special.betaincinv(a, b, q),
        lambda a, b: -special.betaln(a, b),
    ),
    "gamma": Family(
        ("+shape", "+rate"),
        _POSITIVE,
        "linear",
        lambda v, shape, rate: special.xlogy(shape - 1, v) - rate * v,
        lambda v, shape, rate: special.gammainc(shape, rate * v),
        lambda q, shape, rate: special.gammaincinv(shape, q) / rate,
        lambda shape, rate: shape * np.log(rate) - special.gammaln(shape),
    ),
    "exponential": Family(
        ("+rate",),
        _POSITIVE,
        "linear",
        lambda v, rate: -rate * v,
        lambda v, rate: -np.expm1(-rate * v),
        lambda q, rate: -np.log1p(-q) / rate,
        np.log,
    ),
}


@dataclass(frozen=True)
class Prior:
    """A distribution of the value less `carry` times the one before it, which gives a drift's knots a memory.

    Where it uses fitted parameters, `formulas` are its arguments and then its carry as expressions in those,
    and the numbers are what the formulas give at their starts.
    """

    name: str
    arguments: tuple[float, ...]
    carry: float = 0.0
    formulas: tuple[Expr, ...] = ()
    text: str = ""

    @classmethod
    def of(cls, name: str, formulas: Sequence[Expr], starts: Mapping[str, float], text: str) -> "Prior":
        *arguments, carry = (float(evaluate(formula, starts)) for formula in formulas)
        if symbols(*formulas):
            return cls(name, tuple(arguments), carry, tuple(formulas), text)
        return cls(name, tuple(arguments), carry)

    @classmethod
    def read(cls, text: str, formula: Callable[[str], Expr], starts: Mapping[str, float]) -> "Prior":
        name, given = split_call(text)
        if name not in FAMILIES:
            raise InputError(f"unknown prior '{name}'. {suggest(name, FAMILIES)}")
        wanted = FAMILIES[name].arguments
        form = f"{name}({', '.join(wanted).replace('+', '')})"
        if len(given) != len(wanted):
            raise InputError(f'"{text}" has {len(given)} argument(s). Expected {form}.')
        prior = cls.of(name, [*map(formula, given), ZERO], starts, text.strip())
        if prior.formulas and name in _BETWEEN_ENDS:
            raise InputError(f'"{text}" has fitted ends, but bounds must be fixed. Use another prior.')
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
    def parents(self) -> list[str]:
        """The fitted parameters that it uses."""
        return symbols(*self.formulas)

    def given(self, values: Mapping[str, float]) -> "Prior":
        """With those of its parents that are in `values` held there."""
        if not self.formulas or any(name not in values for name in self.parents):
            return replace(self, formulas=tuple(substitute(self.formulas, values)))
        return Prior.of(self.name, substitute(self.formulas, values), {}, self.text)

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def support(self) -> tuple[float, float]:
        return (self.arguments[0], self.arguments[1]) if self.name in _BETWEEN_ENDS else self.family.support

    @property
    def scale(self) -> str:
        """Where its density is bounded, so that a mode exists."""
        spike = self.name in ("beta", "gamma") and min(self.arguments[: 1 + (self.name == "beta")]) < 1
        return {"beta": "logit", "gamma": "log"}[self.name] if spike else self.family.scale

    def quantile(self, share: Any, lower: float, upper: float) -> Any:
        """Of the prior cut off at `lower` and `upper`."""
        if self.family.mass(lower, upper, *self.arguments) < 1e-13:
            raise InputError(
                f"the prior {self} puts no weight between {lower:g} and {upper:g}. Move it or the bounds."
            )
        return self.family.cut_quantile(share, lower, upper, *self.arguments)

    def __str__(self) -> str:
        return self.text or f"{self.name}({', '.join(f'{value:.4g}' for value in self.arguments)})"
