"""Expressions as a graph in which equal subexpressions are one node.

Only identities with 0 and 1 are applied, so the arithmetic keeps the order in which it was written.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

# The functions of one argument that a model may call, and that are nodes of their own.
PRIMITIVES: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "log1p", "expm1", "sqrt", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "if_positive": lambda test, yes, no: np.where(test > 0, yes, no),
    **PRIMITIVES,
}


class Expr:
    """One node. Build them with `number`, `symbol`, `call` and the arithmetic operators."""

    __slots__ = ("__weakref__", "args", "op", "value")

    def __init__(self, op: str, args: tuple[Expr, ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value

    def __add__(self, other: Expr | float) -> Expr:
        return call("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return call("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return call("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return call("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return call("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return call("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return call("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return call("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return call("pow", self, other)

    def __neg__(self) -> Expr:
        return call("neg", self)


_NODES: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    key = op, args, value
    return _NODES.get(key) or _NODES.setdefault(key, Expr(*key))


def number(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else _node("number", value=float(value))


def symbol(name: str) -> Expr:
    return _node("symbol", value=name)


ZERO, ONE, TIME = number(0), number(1), symbol("t")
_LEAVES_LEFT = {("add", ZERO), ("sub", ZERO), ("mul", ONE), ("div", ONE), ("pow", ONE)}
_LEAVES_RIGHT = {("add", ZERO), ("mul", ONE)}


def call(op: str, *arguments: Expr | float) -> Expr:
    args = tuple(map(number, arguments))
    a, b = args[0], args[-1]
    if a.op == "number" and op in OPERATIONS and all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(float(OPERATIONS[op](*(arg.value for arg in args))))
    if (a is ZERO or a is ONE or b is ZERO or b is ONE) and (simpler := _by_identity(op, a, b)):
        return simpler
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "if_positive" and args[1] is b:
        return b
    return _node(op, args)


def _by_identity(op: str, a: Expr, b: Expr) -> Expr | None:
    """What is left of x + 0, 1 * x and the like."""
    if (op, b) in _LEAVES_LEFT:
        return a
    if (op, a) in _LEAVES_RIGHT:
        return b
    if (op in ("mul", "div") and a is ZERO) or (op == "mul" and b is ZERO):
        return ZERO
    return -b if op == "sub" and a is ZERO else None


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def walk(roots: Iterable[Expr], known: Container[Expr] = ()) -> list[Expr]:
    """Every node once, each after its arguments, stopping at the `known`. Iterative, since long sums are deep."""
    done: dict[Expr, None] = {}
    for root in roots:
        path = [] if root in done or root in known else [root]
        while path:
            for arg in path[-1].args:
                if arg not in done and arg not in known:
                    path.append(arg)
                    break
            else:
                done[path.pop()] = None
    return list(done)


def symbols(*roots: Expr) -> list[str]:
    return [node.value for node in walk(roots) if node.op == "symbol"]


def rewrite(
    roots: Iterable[Expr], rule: Callable[[Expr], Expr], new: dict[Expr, Expr] | None = None
) -> list[Expr]:
    """Rebuild from the leaves up, passing each node through `rule`. `new` remembers nodes between calls."""
    roots, new = list(roots), {} if new is None else new
    for node in walk(roots, new):
        args = tuple([new[arg] for arg in node.args])
        new[node] = rule(node if args == node.args else call(node.op, *args))
    return [new[root] for root in roots]


def substitute(roots: Iterable[Expr], values: Mapping[str, Expr | float]) -> list[Expr]:
    return rewrite(roots, lambda n: number(values.get(n.value, n)) if n.op == "symbol" else n)


def evaluator(roots: Iterable[Expr]) -> Callable[[Mapping[str, Any]], list[Any]]:
    """A function from the symbols' values (numbers or arrays) to the roots' values."""
    roots = list(roots)
    order = walk(roots)

    def run(values: Mapping[str, Any]) -> list[Any]:
        known: dict[Expr, Any] = {}
        with np.errstate(all="ignore"):
            for node in order:
                if node.args:
                    known[node] = OPERATIONS[node.op](*[known[arg] for arg in node.args])
                else:
                    known[node] = values[node.value] if node.op == "symbol" else node.value
        return [known[root] for root in roots]

    return run


def evaluate(root: Expr, values: Mapping[str, Any]) -> Any:
    return evaluator([root])(values)[0]
