"""Kernels for gradients: solve forwards, keeping every step, then carry the derivatives backwards.

This is the discrete adjoint, so it is the exact gradient of the stepped solution, with any adaptive steps taken as
given. It costs a few solves however many parameters there are.
"""

import math
from collections.abc import Sequence

from calib.models.calculus import pull_back
from calib.models.expr import TIME, ZERO, Expr, substitute, symbol, total
from calib.solve.kernel import STEP, FixedStep, Kernel
from calib.solve.landing import AdaptiveLanding, FixedLanding, Landing
from calib.solve.steppers import rodas
from calib.solve.stops import AHEAD, BEGUN, CHOSEN, NUDGE, Stops, chosen
from calib.solve.switches import where
from calib.solve.system import END, System, line_symbols

_DELAY = symbol("@by:delay")  # the derivative with respect to the time of the changes at this stop


def _slope(name: Expr) -> Expr:
    """The variable that holds the derivative with respect to `name`."""
    return symbol(f"@by:{name.value}")


class _Gradient(Kernel):
    """Adds the gradient of sum(weights * answers) to `out`, which here is shaped as `parameters`."""

    # `weights` is (block, output, record, lane) and `tape` is (block, row, entry, lane).
    arguments = (*Kernel.arguments, "ptr noalias %weights", "ptr noalias %tape")

    def with_respect_to(self, free: Sequence[int]) -> None:
        system = self.system
        self.states, self.sums = self.y[: len(system.states)], self.y[len(system.states) :]
        self.free = {column: symbol(system.parameters[column]) for column in free}
        lines = [name for track in system.drifts for name in line_symbols(track)]
        self.sources = [*self.free.values(), *lines]

    def _forwards(self) -> None:
        raise NotImplementedError

    def _backwards(self) -> None:
        raise NotImplementedError

    def solve(self) -> None:
        w = self.w
        self.start()
        w.hoist([*self.prepare(), *self.system.values])
        self._forwards()
        for name in (*self.y, *self.sources):
            self.declare(_slope(name), ZERO)
        self._backwards()
        self.enter("0")
        self.fetch()
        self.assign(self._added(self.initial, list(map(_slope, self.y)), self.sources))
        self._share_among_knots("0")
        for column, name in self.free.items():
            self._add_to(column, w.get(w.real, self.slots[_slope(name)]))

    def _step_back(self) -> dict[Expr, Expr]:
        """The derivatives before a step of length STEP, from those after."""
        return self._carried_back(self.runge_kutta(STEP).pulled_back(list(map(_slope, self.y)), self.sources))

    def _carried_back(self, slopes: Sequence[Expr]) -> dict[Expr, Expr]:
        """The states' derivatives become these `slopes`, and the sources' grow by theirs."""
        names = [*self.states, *self.sources]
        return {
            _slope(name): slope if name in self.states else _slope(name) + slope
            for name, slope in zip(names, slopes, strict=True)
        }

    def _weigh(self, record: str) -> None:
        """Take in a record's weights. A sum restarts at each record, so only the next one weighs on it."""
        w, values = self.w, substitute(self.system.values, {"t": END})
        weights = [symbol(f"@weight{n}") for n in range(len(values) + len(self.sums))]
        for n, weight in enumerate(weights):
            w.bind(weight, w.get(w.real, self.output("%weights", n, record)))
        changes = self._added(values, weights[: len(values)], [*self.states, *self.sources])
        self.assign(changes | dict(zip(map(_slope, self.sums), weights[len(values) :], strict=True)))

    def _share_among_knots(self, segment: str) -> None:
        w = self.w
        for track in self.system.drifts:
            with w.block(repeat=False):
                self.fetch()
                line, knots = self.line(self.system.tracks.index(track), segment)
                held = list(map(_slope, line_symbols(track)))
                for column, slope in zip(
                    knots.values(), w.compute(pull_back(line, held, list(knots))), strict=True
                ):
                    self._add_to(column, slope)
                self.assign(dict.fromkeys(held, ZERO))

    def _add_to(self, column: str | int, value: str) -> None:
        w, address = self.w, self.column("%out", column)
        w.put(w.real, w.let(f"fadd {w.real} {w.get(w.real, address)}, {value}"), address)

    @staticmethod
    def _added(roots: Sequence[Expr], weights: Sequence[Expr], names: Sequence[Expr]) -> dict[Expr, Expr]:
        slopes = pull_back(roots, weights, names)
        return {_slope(name): _slope(name) + slope for name, slope in zip(names, slopes, strict=True)}


class _Taped(FixedStep):
    """For a system with no stops. A block's tape has a row of states for each step, and one for the end."""

    def _place_after(self, blocks: str, rows: int) -> str:
        """A variable for a row of the tape: past that many blocks, and then that many rows."""
        w = self.w
        place = w.slot("i64", w.let(f"add i64 {blocks}, {rows}"))
        with w.count("%segments") as segment:
            w.advance(place, w.let(f"mul i64 {blocks}, {w.get('i64', w.at('%steps', segment))}"))
        return place

    def _row(self, place: str) -> dict[Expr, str]:
        w, states = self.w, self.y[: len(self.system.states)]
        return {y: w.at("%tape", place, len(states) * w.lanes, n * w.lanes) for n, y in enumerate(states)}


class Taping(_Taped):
    """An ordinary solve that also writes the tape, so that the gradient need not solve again."""

    arguments = (*Kernel.arguments, "ptr noalias %tape")

    def solve(self) -> None:
        self.place = self._place_after(self.block, 0)
        super().solve()
        self._keep()

    def cross(self, segment: str) -> None:
        with self.steps(segment, self.changes):
            self._keep()
            self.assign(self.changes)

    def _keep(self) -> None:
        w = self.w
        self.fetch()
        for y, address in self._row(w.advance(self.place, 1)).items():
            w.put(w.real, w.compute([y])[0], address)


class Adjoint(_Gradient, _Taped):
    """Goes back along the tape that Taping wrote."""

    def __init__(self, system: System, method: str, lanes: int, free: Sequence[int]) -> None:
        super().__init__(system, method, lanes)
        self.with_respect_to(free)

    def _forwards(self) -> None:
        w = self.w
        self.place = self._place_after(w.let(f"add i64 {self.block}, 1"), -1)
        self._restore(w.get("i64", self.place))

    def _restore(self, place: str) -> None:
        w = self.w
        for y, address in self._row(place).items():
            w.put(w.real, w.get(w.real, address), self.slots[y])

    def _backwards(self) -> None:
        w, changes = self.w, self._step_back()
        w.hoist(changes.values())
        record = w.slot("i64", w.let("sub i64 %records, 1"))
        with w.count("%segments", backwards=True) as segment:
            self.enter(segment)
            with self.if_recorded(segment):
                self._weigh(w.advance(record, -1))
            with self.steps(segment, changes, backwards=True):
                self._restore(w.let(f"sub i64 {w.advance(self.place, -1)}, 1"))
                self.fetch()
                self.assign(changes)
            self._share_among_knots(segment)


class _LandingGradient(_Gradient, Landing):
    """For lanes that keep their own times. The steps' times count as given, and each stop adds what moving it would do.

    The tape has a row for each step and each change: a tag, its length or number, and the variables in `kept`.
    A block has room for `%room` rows. `%needed` gets the most that one asked for; if that is more, run again.
    """

    arguments = (*_Gradient.arguments, "ptr %needed", "ptr noalias %room")

    def __init__(
        self, stops: Stops, method: str, lanes: int, free: Sequence[int], depth: float | None = None
    ) -> None:
        super().__init__(stops, method, lanes, depth)
        self.with_respect_to(free)
        self.kept = self.kept_of(stops)

    @staticmethod
    def kept_of(stops: Stops) -> list[Expr]:
        return [*map(symbol, stops.system.states), *stops.variables, TIME, AHEAD, NUDGE]

    def keep(self, part: str, stepping: bool, mark: Expr) -> None:
        w = self.w
        place = w.advance(self.place, 1)
        fits = w.let(f"icmp slt i64 {place}, {self.room}")
        tag, *row = self._row(w.let(f"select i1 {fits}, i64 {place}, i64 0"))
        w.put("i64", w.let(f"add i64 {w.let(f'mul i64 {part}, 2')}, {int(stepping)}"), tag)
        for value, address in zip(w.compute([mark, *self.kept]), row, strict=True):
            w.put(w.real, value, address)

    def _row(self, place: str) -> list[str]:
        w, entries = self.w, 2 + len(self.kept)
        row = w.let(f"add i64 {w.let(f'mul i64 {self.block}, {self.room}')}, {place}")
        return [w.at("%tape", row, entries * w.lanes, n * w.lanes) for n in range(entries)]

    def _forwards(self) -> None:
        w = self.w
        self.place, self.room = w.slot("i64", "0"), w.get("i64", "%room")
        with w.count("%segments") as segment:
            self.enter(segment)
            self.cross(segment)
        rows = w.get("i64", self.place)
        w.let(f"atomicrmw max ptr %needed, i64 {rows} monotonic")
        fits = w.let(f"icmp sle i64 {rows}, {self.room}")
        w.put("i64", w.let(f"select i1 {fits}, i64 {rows}, i64 0"), self.place)

    def _backwards(self) -> None:
        w = self.w
        self.declare(_DELAY, ZERO)
        self.update({_slope(name): where(self.alive, 0, math.nan) for name in self.sources})
        record = w.slot("i64", w.let("sub i64 %records, 1"))
        step = {name: where(STEP, value, name) for name, value in self._step_back().items()} | {_DELAY: ZERO}
        w.hoist(step.values())
        with w.count("%segments", backwards=True) as segment:
            self.enter(segment)
            with self.if_recorded(segment):
                self._weigh(w.advance(record, -1))
            with self.parts(segment, backwards=True) as (part, bound):
                self.assign({_DELAY: ZERO})
                self._undo(part, step)
                self._share_among_knots(bound)

    def _undo(self, part: str, step: dict[Expr, Expr]) -> None:
        """Go back through this part's rows."""
        w = self.w
        w.hoist(step.values())
        with w.block(repeat=True) as end:
            place = w.let(f"sub i64 {w.get('i64', self.place)}, 1")
            w.leave_unless(w.let(f"icmp sge i64 {place}, 0"), end)
            tag, mark, *row = self._row(place)
            tag = w.get("i64", tag)
            w.leave_unless(w.let(f"icmp eq i64 {w.let(f'lshr i64 {tag}, 1')}, {part}"), end)
            w.put("i64", place, self.place)
            stepping = w.let(f"trunc i64 {tag} to i1")
            with w.block(repeat=False) as other:
                w.leave_unless(stepping, other)
                self._restore(row)
                w.bind(STEP, w.get(w.real, mark))
                self.assign(step)
            with w.block(repeat=False) as other:
                w.leave_unless(w.let(f"xor i1 {stepping}, true"), other)
                w.bind(CHOSEN, w.get(w.real, mark))
                self.update({_DELAY: _DELAY - self._flow(list(map(_slope, self.y)))})
                self._restore(row)
                self.assign(self._before_change())

    def _restore(self, row: Sequence[str]) -> None:
        w = self.w
        for name, address in zip(self.kept, row, strict=True):
            w.put(w.real, w.get(w.real, address), self.slots[name])
        self.fetch()

    def _flow(self, slopes: Sequence[Expr]) -> Expr:
        """What the answer gains for each unit of time that the present rates act, in lanes with a change."""
        rates = self.system.slopes(TIME, self.y)
        return where(CHOSEN * BEGUN, total(a * b for a, b in zip(slopes, rates, strict=True)), 0)

    def _before_change(self) -> dict[Expr, Expr]:
        """A later change gives the old rates more time and the new ones less; its guard says what delays it."""
        new = [self.stops.made.get(name, name) for name in self.y]
        names = [*self.states, *self.sources]
        by_time, *by_name = pull_back(new, list(map(_slope, self.y)), [TIME, *names])
        slopes = self._carried_back(by_name)
        delay = _DELAY + by_time + self._flow([slopes.get(_slope(y), _slope(y)) for y in self.y])
        guards, weights, passed_on = [], [], delay
        for number, change in enumerate(self.stops.changes, 1):
            own = where(chosen(number), change.own, 0)
            guards.append(change.guard)
            weights.append(where(own, -delay / change.rate, 0))
            passed_on = where(own, 0, passed_on)
        for name, slope in zip(names, pull_back(guards, weights, names), strict=True):
            slopes[_slope(name)] = where(CHOSEN, slopes[_slope(name)] + slope, _slope(name))
        return slopes | {_DELAY: passed_on}


class LandingAdjoint(_LandingGradient, FixedLanding):
    """For a system with stops."""

    def _forwards(self) -> None:
        for name in self.sums:  # no derivative needs their values
            del self.changes[name]
        super()._forwards()


class StiffAdjoint(_LandingGradient, AdaptiveLanding):
    """Through RODAS's steps, their linear solves included. It serves a system with no stops too."""

    def _step_back(self) -> dict[Expr, Expr]:
        new, _ = rodas(self.system, self.y, STEP)
        return self._carried_back(pull_back(new, list(map(_slope, self.y)), [*self.states, *self.sources]))
