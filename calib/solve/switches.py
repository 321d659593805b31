"""Finds where a system's equations jump or bend, and writes them with each such switch held in a mode.

Between two stops no mode changes, so every solver sees smooth equations. A switch has a guard, such as
`t - 30` for `step(t - 30)`, and its mode is the guard's sign; for `floor` it is the whole part.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from calib.models.calculus import derivative
from calib.models.expr import ONE, TIME, ZERO, Expr, call, number, rewrite, substitute, symbol, symbols, walk
from calib.solve.system import System, line_symbols

_BENDS = ("min", "max", "abs")
_NARROW = ("sqrt", "log", "log1p", "asin", "acos")  # these are undefined just past an edge


def where(test: Expr, yes: Expr | float, no: Expr | float) -> Expr:
    """`yes` where `test` is positive; `no` where it is zero, negative or NaN."""
    return number(no) if test is ZERO else call("if_positive", test, yes, no)


def sign(x: Expr) -> Expr:
    return where(x, 1, where(-x, -1, 0))


def least(values: Iterable[Expr], start: Expr | float = math.inf) -> Expr:
    """The smallest value. One that is NaN is passed over."""
    found = number(start)
    for value in values:
        found = where(found - value, value, found)
    return found


@dataclass(frozen=True)
class Switch:
    """`timed` says that no state is in the guard. `event` numbers the event whose condition this is."""

    mode: Expr
    guard: Expr
    whole: bool
    timed: bool
    event: int | None = None


@dataclass(frozen=True)
class Slide:
    """A switch on a state can push the state back from either side, as `step(S)` does once S is used up.

    While `on`, the state stays at the switch, and the rates are the blend of both sides that keeps it there
    (Filippov's solution). `below` and `above` are the guard's rates of change on each side.
    """

    on: Expr
    below: Expr
    above: Expr

    @property
    def share(self) -> Expr:
        """The weight of the side above."""
        spread = where(self.on, self.below - self.above, 0)
        return where(spread, self.below, 0) / where(spread, spread, 1)


class Switched:
    """`system` is the one given, with modes in the place of its switches. Inner switches come first."""

    def __init__(self, given: System, held: Sequence[str]) -> None:
        self.given, self.held = given, held
        flat = {line_symbols(track)[1].value: 0.0 for track in held}
        conditions = {n: event.condition for n, event in enumerate(given.events) if event.condition}
        roots = substitute([*given.rates, *given.sums, *conditions.values()], flat)
        self._states = set(given.states)
        self._found: dict[tuple[Expr, bool], Switch] = {}
        self._level = {line_symbols(track)[1].value: 0.0 for track in given.tracks}
        self._jumps: set[Switch] = set()
        new = self._held_in_modes([*roots, *(call("abs", mark) for mark in substitute(given.marks, flat))])
        count = len(given.rates) + len(given.sums)
        self.switches = list(self._found.values())
        for n, root in zip(conditions, roots[count:], strict=True):
            self.switches.append(
                Switch(symbol(f"@condition{n}"), new[root], False, self._timed(new[root]), n)
            )

        slopes = [new[root] for root in roots[:count]]
        self.system = replace(given, rates=slopes[: len(given.rates)])
        self.slides = self._slides()
        slopes = self._blended(slopes)
        # A value is read as it is written, except during a slide, when rounding would pick its side.
        held_values = rewrite(substitute(given.values, flat), lambda node: node, self._sliding_nodes(new))
        sliding = sum((slide.on for slide in self.slides.values()), ZERO)
        values = [
            where(sliding, a, b) if self.slides else b
            for a, b in zip(self._blended(held_values), given.values, strict=True)
        ]
        self.system = replace(
            given, rates=slopes[: len(given.rates)], sums=slopes[len(given.rates) :], values=values
        )

    def rate_of(self, root: Expr) -> Expr:
        """How fast `root` changes along the solution."""
        used, rate = set(symbols(root)), derivative([root], "t")[0]
        for name, slope in zip(self.system.states, self.system.rates, strict=True):
            if name in used:
                rate = rate + derivative([root], name)[0] * slope
        return rate

    def gaps(self, switch: Switch) -> list[Expr]:
        """Quantities that turn negative when the switch leaves its mode."""
        guard, mode = switch.guard, switch.mode
        if switch.whole:
            return [guard - mode, mode + 1 - guard]
        gap = where(mode, guard, where(-mode, -guard, -call("abs", guard)))
        if slide := self.slides.get(switch):
            return [where(slide.on, slide.below, gap), where(slide.on, -slide.above, 1)]
        return [gap]

    @property
    def state_gaps(self) -> list[Expr]:
        return [gap for switch in self.switches if not switch.timed for gap in self.gaps(switch)]

    def gentle(self, switch: Switch) -> bool:
        """Whether it is a bend that follows the tracks alone, such as a rate of max(polynomial(T), 0).

        Those stay as they are written, so a solve that steps over one loses a little accuracy and no more.
        """
        bend = not switch.whole and switch.event is None and switch not in self._jumps
        return bend and self._moves_with_tracks(switch.guard)

    def _moves_with_tracks(self, node: Expr) -> bool:
        return bool(self._level) and {"t", *self._states}.isdisjoint(
            symbols(*substitute([node], self._level))
        )

    def _timed(self, guard: Expr) -> bool:
        return self._states.isdisjoint(symbols(guard))

    def _held_in_modes(self, roots: list[Expr]) -> dict[Expr, Expr]:
        """Each node of the roots, rewritten."""
        nodes = walk(roots)
        # A held mode carries on past its edge within a step, where the root of max(x, 0) would be undefined.
        # Such a bend is landed on like the others, but stays as it is written.
        delicate = set(walk(arg for node in nodes for arg in _narrow_arguments(node)))
        moving = {TIME, *map(symbol, self._states)}
        new: dict[Expr, Expr] = {}
        for node in nodes:
            args = [new[arg] for arg in node.args]
            made = call(node.op, *args) if args else node
            deciding = args[:1] if node.op == "if_positive" else args
            if made.op == node.op and not moving.isdisjoint(deciding):
                held = self._held(made)
                as_written = node in delicate or self._moves_with_tracks(made)
                made = made if node.op in _BENDS and as_written else held
            if any(part in moving for part in made.args):
                moving.add(made)
            new[node] = made
        return new

    def _held(self, node: Expr) -> Expr:
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "if_positive":
                return where(self._side(a, jumps=True), node.args[1], b)
            case "max":
                return where(self._side(a - b), a, b)
            case "min":
                return where(self._side(a - b), b, a)
            case "abs":
                return where(self._side(a), a, -a)
            case "floor":
                return self._switch(a, whole=True).mode
            case "ceil":
                return -self._switch(-a, whole=True).mode
        return node

    def _side(self, guard: Expr, jumps: bool = False) -> Expr:
        """The guard's sign, as a mode. `a - b` and `b - a` share one, so that they change together."""
        turned = guard.op == "neg"
        guard = guard.args[0] if turned else guard
        if guard.op == "sub" and (guard.args[1] - guard.args[0], False) in self._found:
            guard, turned = guard.args[1] - guard.args[0], not turned
        switch = self._switch(guard, whole=False)
        if jumps:
            self._jumps.add(switch)
        return -switch.mode if turned else switch.mode

    def _switch(self, guard: Expr, whole: bool) -> Switch:
        if (guard, whole) not in self._found:
            self._found[guard, whole] = Switch(
                symbol(f"@mode{len(self._found)}"), guard, whole, self._timed(guard)
            )
        return self._found[guard, whole]

    def _slides(self) -> dict[Switch, Slide]:
        slides = {}
        for switch in self.switches:
            if switch in self._jumps and not switch.timed:
                below, above = _on_each_side([self.rate_of(switch.guard)], switch)
                if below != above:
                    slides[switch] = Slide(symbol(f"@slide:{switch.mode.value}"), below[0], above[0])
        # Two slides that act on each other's guards have no single solution, so that is made to fail.
        for switch, slide in slides.items():
            used = symbols(slide.below, slide.above)
            others = sum(
                (slides[other].on for other in slides if other != switch and other.mode.value in used), ZERO
            )
            slides[switch] = replace(
                slide, below=where(others, math.nan, slide.below) if others is not ZERO else slide.below
            )
        return slides

    def _blended(self, roots: list[Expr]) -> list[Expr]:
        """During a slide the mode is -1, and a share of the other side is added."""
        blended = list(roots)
        for switch, slide in self.slides.items():
            for n, (below, above) in enumerate(zip(*_on_each_side(roots, switch), strict=True)):
                if below is not above:
                    blended[n] = blended[n] + where(slide.on, slide.share * (above - below), 0)
        return blended

    def _sliding_nodes(self, new: dict[Expr, Expr]) -> dict[Expr, Expr]:
        sides = {side for switch in self.slides for side in (switch.mode, -switch.mode)}
        return {old: made for old, made in new.items() if made.op == "if_positive" and made.args[0] in sides}


def _on_each_side(roots: list[Expr], switch: Switch) -> tuple[list[Expr], list[Expr]]:
    return substitute(roots, {switch.mode.value: -ONE}), substitute(roots, {switch.mode.value: ONE})


def _narrow_arguments(node: Expr) -> Sequence[Expr]:
    if node.op == "pow":
        power = node.args[1]
        return () if power.op == "number" and power.value > 0 and power.value.is_integer() else node.args[:1]
    return node.args if node.op in _NARROW else node.args[1:] if node.op == "div" else ()
