"""The same equations with less arithmetic in each step.

A total that the equations keep, such as a closed population, is replaced by its starting value. Factors made of
parameters are then multiplied together, so that a kernel computes them once, before its first step.
The independent solver gets the equations as they were written, so every fit checks these too.
"""

from collections import Counter
from dataclasses import replace
from functools import lru_cache

from calib.models.expr import Expr, call, rewrite, symbol, symbols, total, walk
from calib.models.terms import Expander
from calib.solve.system import System

_DEEPEST = 100  # brackets that a factor is carried into: past a sum over 45 patches, short of Python's limit


@lru_cache(maxsize=64)
def shortened(system: System) -> System:
    """For a system with no events, since one of those may change a total."""
    kept = _kept_totals(system)
    slopes = rewrite([*system.rates, *system.sums], lambda node: node, dict(kept))
    slopes = _Factors(slopes, system.parameters).gathered()
    return replace(system, rates=slopes[: len(system.rates)], sums=slopes[len(system.rates) :])


def _kept_totals(system: System) -> dict[Expr, Expr]:
    """The sums of states, as the equations write them, whose rates cancel; each with its starting value."""
    members = {symbol(name): [n] for n, name in enumerate(system.states)}
    whole: dict[Expr, None] = {}  # sums that are more than the first part of a longer one
    for node in walk([*system.rates, *system.sums]):
        if node.op == "add" and all(arg in members for arg in node.args):
            members[node] = members[node.args[0]] + members[node.args[1]]
        else:
            whole |= {arg: None for arg in node.args if arg.op == "add" and arg in members}
    expand, parameters, kept = Expander(system.states), set(system.parameters), {}
    for node in whole:
        start = total(system.initial[n] for n in members[node])
        if parameters.issuperset(symbols(start)) and not expand(
            total(system.rates[n] for n in members[node])
        ):
            kept[node] = start
    return kept


class _Factors:
    """Moves each fixed factor to where there is one already. No sum changes its order."""

    def __init__(self, roots: list[Expr], parameters: list[str]) -> None:
        self._roots, self._nodes = roots, walk(roots)
        self._fixed = dict.fromkeys(map(symbol, parameters), True)
        self._shared: set[Expr] = set()

    def gathered(self) -> list[Expr]:
        uses = Counter([*self._roots, *(arg for node in self._nodes for arg in node.args)])
        # In a divisor or a function's argument, a zero or an infinity may be meant, so the arithmetic stays as it is.
        inner = [node.args[1:] if node.op == "div" else node.args for node in self._nodes if _is_curved(node)]
        new = {node: node for node in walk(arg for args in inner for arg in args)}
        for node in self._nodes:
            if node not in new:
                rebuilt = call(node.op, *(new[arg] for arg in node.args)) if node.args else node
                new[node] = rebuilt if self._is_fixed(rebuilt) else self._moved(rebuilt)
            if uses[node] > 1:
                self._shared.add(new[node])
        return [new[root] for root in self._roots]

    def _is_fixed(self, root: Expr) -> bool:
        for node in walk([root], self._fixed):
            self._fixed[node] = node.op != "symbol" and all(self._fixed[arg] for arg in node.args)
        return self._fixed[root]

    def _moved(self, node: Expr) -> Expr:
        """In the result, a fixed factor comes first."""
        if node.op == "div" and self._is_fixed(node.args[1]):
            return self._moved_into(1 / node.args[1], node.args[0])
        if node.op == "mul":
            for one, other in (node.args, node.args[::-1]):
                if self._is_fixed(one):
                    return self._moved_into(one, other)
                if self._has_factor(one) and (absorbed := self._absorbed(one.args[0], other)):
                    return one.args[1] * absorbed
        return node

    def _moved_into(self, factor: Expr, node: Expr) -> Expr:
        return self._absorbed(factor, node) or factor * node

    def _has_factor(self, node: Expr) -> bool:
        return node.op == "mul" and self._is_fixed(node.args[0])

    def _absorbed(self, factor: Expr, node: Expr, depth: int = 0) -> Expr | None:
        """factor * node, if that takes no more work in a step than the node alone."""
        if self._is_fixed(node):
            return factor * node
        if self._has_factor(node):
            return factor * node.args[0] * node.args[1]
        if node in self._shared or depth > _DEEPEST:
            return None
        if node.op in ("add", "sub", "neg"):
            terms = [self._absorbed(factor, arg, depth + 1) for arg in node.args]
            return call(node.op, *filter(None, terms)) if all(terms) else None
        if node.op in ("mul", "div") and (first := self._absorbed(factor, node.args[0], depth + 1)):
            return call(node.op, first, node.args[1])
        if node.op == "mul" and (second := self._absorbed(factor, node.args[1], depth + 1)):
            return node.args[0] * second
        return None


def _is_curved(node: Expr) -> bool:
    return node.op not in ("add", "sub", "neg", "mul")
