"""Rewrites exp, log, sin, cos and powers as polynomials, since a library call handles one lane at a time."""

import math
from collections.abc import Callable, Sequence

from calib.models.expr import ONE, Expr, call, number

# Each constant is split in two, so that subtracting a multiple of it loses no digits.
_LN2 = 0.6931471803691238, 1.9082149292705877e-10
_PI = 3.1415926534682512, 1.2154201013012384e-10


def lower(node: Expr) -> Expr:
    """A rule for `rewrite`."""
    return _RULES[node.op](*node.args) if node.op in _RULES else node


def _polynomial(x: Expr, coefficients: Sequence[float]) -> Expr:
    """Even and odd terms apart, which halves the chain of dependent operations."""
    square = x * x
    halves = []
    for half in (coefficients[0::2], coefficients[1::2]):
        value = number(half[-1])
        for coefficient in half[-2::-1]:
            value = value * square + coefficient
        halves.append(value)
    return halves[0] + x * halves[1]


def _exp(x: Expr) -> Expr:
    x = call("min", call("max", x, -800), 800)
    n = call("round", x * (1 / math.log(2)))
    rest = _polynomial(x - n * _LN2[0] - n * _LN2[1], [1 / math.factorial(k) for k in range(13)])
    half = call("round", n * 0.5)  # two factors, so that overflow and underflow come out right
    return rest * call("two_to", half) * call("two_to", n - half)


def _log(x: Expr) -> Expr:
    n = call("exponent", x * math.sqrt(0.5)) + 1
    m = x * call("two_to", -n)
    s = (m - 1) / (m + 1)
    value = n * _LN2[0] + (n * _LN2[1] + s * _polynomial(s * s, [2 / (2 * k + 1) for k in range(10)]))
    outside = call("if_positive", call("abs", x), math.nan, x - math.inf)
    return call("if_positive", x, call("if_positive", x - 1e307, math.inf, value), outside)


def _log1p(x: Expr) -> Expr:
    """The log of 1 + x as it was rounded, plus what the rounding took."""
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return _log(rounded) + call("if_positive", 1 - call("abs", lost), lost, 0)  # NaN at -1 and at infinity


def _sine(x: Expr, quarter: float) -> Expr:
    """sin(x + quarter * pi)."""
    n = call("round", x * (1 / math.pi) + quarter)
    turns = n - quarter
    r = x - turns * _PI[0] - turns * _PI[1]
    value = r * _polynomial(r * r, [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)])
    return call("flip_if_odd", value, n)


def _power(x: Expr, y: Expr) -> Expr:
    if y.op == "number" and (2 * y.value).is_integer() and abs(y.value) <= 32:
        whole, result, factor = int(abs(y.value)), ONE if y.value.is_integer() else call("sqrt", x), x
        while whole:
            result, factor, whole = result * factor if whole % 2 else result, factor * factor, whole // 2
        return result if y.value >= 0 else 1 / result
    size = call("if_positive", call("abs", y), _exp(y * _log(call("abs", x))), 1)
    whole_y = call("round", y)
    negative = call("if_positive", call("abs", y - whole_y), math.nan, call("flip_if_odd", size, whole_y))
    return call("if_positive", -x, negative, size)


_RULES: dict[str, Callable[..., Expr]] = {
    "exp": _exp,
    "log": _log,
    "log1p": _log1p,
    "sin": lambda x: _sine(x, 0.0),
    "cos": lambda x: _sine(x, 0.5),
    "pow": _power,
    # Division is slow; this way all that share a denominator share one.
    "div": lambda a, b: a * (1 / b),
}
