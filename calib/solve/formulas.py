"""Compiles a short NumPy function, with its derivatives, for a sampler's inner loop.

There the arrays are tiny, and NumPy spends far longer on each call than on the arithmetic. The function is run once
on `Traced` stand-ins, which record what it does, so no formula is written twice.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from calib.models.expr import OPERATIONS, Expr, call, number
from calib.solve.llvm_ir import Writer, address

LANES = 4  # the calls are small, so wider vectors would mostly be padding


class Untraceable(Exception):
    """The function uses something that cannot be compiled, so it must be left to NumPy."""


def _log_gamma(x: Expr) -> Expr:
    """Stirling's series at x + 8, where five terms give thirteen digits."""
    z, steps = x + 8, math.prod((x + n for n in range(1, 8)), start=x)
    series = number(0)
    for coefficient in (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = series / (z * z) + coefficient
    return (z - 0.5) * call("log", z) - z + math.log(2 * math.pi) / 2 + series / z - call("log", steps)


def _log_expit(x: Expr) -> Expr:
    return call("min", x, 0) - call("log1p", call("exp", -call("abs", x)))


# By the names of NumPy's and SciPy's functions. A comparison gives 1 or 0.
_RULES: dict[str, Callable[..., Expr]] = {
    **{function.__name__: partial(call, op) for op, function in OPERATIONS.items()},
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "greater": lambda a, b: call("if_positive", a - b, 1, 0),
    "less_equal": lambda a, b: call("if_positive", a - b, 0, 1),
    "where": partial(call, "if_positive"),
    "expit": lambda x: call("exp", _log_expit(x)),
    "log_expit": _log_expit,
    "logit": lambda p: call("log", p / (1 - p)),
    "xlogy": lambda a, b: a * call("log", b),
    "xlog1py": lambda a, b: a * call("log1p", b),
    "gammaln": _log_gamma,
    "betaln": lambda a, b: _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b),
}


class Traced(NDArrayOperatorsMixin):
    """Stands in for an array, and keeps the expression that it has become."""

    def __init__(self, expression: Expr) -> None:
        self.expression = expression

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> "Traced":
        if function.__name__ not in _RULES or method != "__call__" or options:
            raise Untraceable(function.__name__)
        return Traced(_RULES[function.__name__](*map(_expression, inputs)))

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> "Traced":
        return self.__array_ufunc__(function, "__call__", *inputs, **options)

    def __array__(self, *arguments: Any, **options: Any) -> np.ndarray:
        raise Untraceable("conversion to an array")

    def __bool__(self) -> bool:
        raise Untraceable("a test of its value")


def _expression(value: Any) -> Expr:
    return value.expression if isinstance(value, Traced) else number(value)


def traced(function: Callable[..., Any], *arguments: Expr | float) -> Expr:
    """What an elementwise function computes from these arguments. It may raise Untraceable."""
    try:
        return _expression(function(*(Traced(number(argument)) for argument in arguments)))
    except (TypeError, AttributeError) as error:  # it wanted a real array
        raise Untraceable(str(error)) from error


class Formulas:
    """Expressions in these symbols, compiled. It takes (symbol, point) and gives (expression, point)."""

    def __init__(self, symbols: Sequence[Expr], expressions: Sequence[Expr]) -> None:
        w = Writer(LANES, ("i64 %blocks", "i64 %points", "ptr noalias %given", "ptr noalias %found"))
        with w.count("%blocks") as block:
            given, found = w.at("%given", block, LANES), w.at("%found", block, LANES)
            for n, name in enumerate(symbols):
                w.bind(name, w.get(w.real, w.at(given, n, "%points")))
            for n, expression in enumerate(expressions):
                w.put(w.real, w.compute([expression])[0], w.at(found, n, "%points"))
        self._kernel, self._count = w.compiled(), len(expressions)

    def __call__(self, given: np.ndarray) -> np.ndarray:
        found, compute = self.prepared(in_whole_lanes(given))
        compute()
        return found[:, : given.shape[1]]

    def prepared(self, given: np.ndarray) -> tuple[np.ndarray, Callable[[], object]]:
        """An array for the answers, and a call that fills it from what `given`, in whole lanes, then holds."""
        points = given.shape[1]
        found = np.empty((self._count, points))
        arguments = points // LANES, points, address(given), address(found)
        return found, lambda alive=(given, found): self._kernel(*arguments)


def in_whole_lanes(table: np.ndarray) -> np.ndarray:
    """A copy of (row, point) as a kernel needs it, with ones in any spare lanes."""
    rows, points = table.shape
    if not points % LANES:
        return np.array(table, float, order="C")
    whole = np.ones((rows, points + -points % LANES))
    whole[:, :points] = table
    return whole
