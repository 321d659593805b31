"""The independent check: the same system through SciPy's adaptive LSODA, one parameter set at a time.

It stops where the kernels do, by the same rules, but takes its own steps and locates switches on states itself.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np

from calib.models.expr import TIME, Expr, evaluator, substitute, symbol, symbols
from calib.solve import stops as rules
from calib.solve.llvm_ir import Function, Writer
from calib.solve.scipy_odeint import odeint
from calib.solve.steady import Steady
from calib.solve.stops import AHEAD, CHOSEN, CLEAR, NUDGE, WINDOW, stops_of
from calib.solve.system import END, SEGMENT_START, System, Timeline, line_symbols

if TYPE_CHECKING:
    from scipy.integrate import LSODA

TOLERANCE = 1e-11
# Absolute tolerances, as shares of the largest initial state. An epidemic regrows from its tiniest numbers, so
# try first for relative accuracy at any size. A state that sinks near the first of them gets _DEEP.
_FLOORS, _DEEP = (1e-40, 1e-18, 1e-12), 1e-140
_MOST_STEPS = 50_000  # between two stops
_MOST_RESTARTS = 6
_LOCK = threading.Lock()  # older SciPy keeps LSODA's state in globals
_STOP = symbol("@stop")

Cause = Literal["start", "steps", "event", "switching", "restless"]


@dataclass(frozen=True)
class Failure:
    """Where a solve ended early. `known` has every symbol's last good value, `t` among them.

    The cause is an undefined `start`, `steps` that could not go on, an `event` that gave no number, `switching`
    without end, or a system that is `restless` where a steady state was asked for. `event` numbers any event
    at fault, and `guard` is that of a switch at fault.
    """

    cause: Cause
    system: System
    known: dict[str, float]
    event: int | None = None
    guard: Expr | None = None


@dataclass
class Trace:
    """One set's answers as (output, record), NaN after a `failure`; and each event's number and time as it fired."""

    outputs: np.ndarray
    firings: list[tuple[int, float]] = field(default_factory=list)
    failure: Failure | None = None


def reference(
    system: System, timeline: Timeline, parameters: np.ndarray, tolerance: float | None = None
) -> np.ndarray:
    """(output, record), as a Solver gives for one set; NaN if the solve fails."""
    return trace(system, timeline, parameters, tolerance).outputs


def trace(
    system: System, timeline: Timeline, parameters: np.ndarray, tolerance: float | None = None
) -> Trace:
    if not system.before and not timeline.rests:
        with _LOCK, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return _Run(system, timeline, parameters, tolerance or TOLERANCE).trace()
    steady, runs = Steady(system, timeline), []

    def settle(part: System, line: Timeline, sets: np.ndarray) -> np.ndarray:
        return reference(part, line, sets[0], tolerance)[None]

    def solve(part: System, line: Timeline, sets: np.ndarray) -> np.ndarray:
        runs.append(trace(part, line, sets[0], tolerance))
        if np.isnan(sets[0, : sets.shape[1] - len(parameters)]).any():
            runs[0].failure = Failure("restless", system, {})
        return runs[0].outputs[None]

    outputs, failure = steady(parameters[None], solve, settle)[0], runs[0].failure
    if not failure and timeline.rests and np.isnan(outputs[:, -1]).all():
        failure = Failure("restless", system, {})
    return Trace(outputs, runs[0].firings, failure)


class _Stopped(Exception):
    """Ends a run that cannot go on."""


class _Run:
    """`known` holds every symbol's present value: the time, the states, the parameters, then the rest."""

    def __init__(self, system: System, timeline: Timeline, parameters: np.ndarray, tolerance: float) -> None:
        self.given, self.timeline, self.tolerance = system, timeline, tolerance
        self.stops = stops = stops_of(system, timeline.held(system.tracks))
        self.system = stops.system if stops else system
        self.count, self.lines = len(system.states), timeline.lines(parameters)
        tracks = [name for track in system.tracks for name in line_symbols(track)]
        names = [
            TIME,
            *map(symbol, system.states),
            *map(symbol, system.parameters),
            SEGMENT_START,
            *tracks,
            END,
        ]
        if stops:
            names += [*stops.variables, AHEAD, NUDGE, CHOSEN, CLEAR, WINDOW, _STOP]
        self.names, self.place = tuple(names), {name: n for n, name in enumerate(names)}
        self.known = np.zeros(len(names))
        self.states = self.known[1 : 1 + self.count]
        self.known[1 + self.count :][: len(system.parameters)] = parameters[: len(system.parameters)]
        self.sums = np.zeros(len(system.sums))
        self.firings: list[tuple[int, float]] = []
        self.failure: Failure | None = None
        self.left, self.stalls, self.loosened = float(rules.MOST_CHANGES), 0, [0] * len(_FLOORS)
        self._functions: dict[tuple[Expr, ...], Callable[[], np.ndarray]] = {}

        self._search = stops.search(_STOP) if stops else {}
        self._begin_search = stops.begin_search(_STOP) if stops and self._search else {}
        gaps = stops.switched.state_gaps if stops else []
        self.watched = [*gaps, *map(stops.switched.rate_of, gaps)] if stops else []
        # A guard that swings with time while the states rest must shorten the steps too, so it is integrated.
        swinging = [s.guard for s in stops.switched.switches if not s.timed] if stops else []
        self.swinging = [guard for guard in swinging if "t" in symbols(guard)]
        self.slopes = self.function([*self.system.rates, *self.system.sums, *self.swinging])

    def function(self, roots: Sequence[Expr]) -> Callable[[], np.ndarray]:
        """Gives the roots' present values, in an array that its next call reuses."""
        if (key := tuple(roots)) not in self._functions:
            compiled, found = _compile(self.names, key), np.empty(len(key))
            addresses = self.known.ctypes.data, found.ctypes.data

            def call() -> np.ndarray:
                compiled(*addresses)
                return found

            self._functions[key] = call
        return self._functions[key]

    def __getitem__(self, name: Expr) -> float:
        return float(self.known[self.place[name]])

    def __setitem__(self, name: Expr, value: float) -> None:
        self.known[self.place[name]] = value

    def assign(self, changes: Mapping[Expr, Expr]) -> None:
        self.known[[self.place[name] for name in changes]] = self.function(list(changes.values()))()

    def by_name(self) -> dict[str, float]:
        return {name.value: self[name] for name in self.names}

    def fail(self, cause: Cause, event: int | None = None, guard: Expr | None = None) -> _Stopped:
        self.failure = Failure(cause, self.given, self.by_name(), event, guard)
        return _Stopped()

    def trace(self) -> Trace:
        timeline, system, rows, sums = self.timeline, self.system, [], []
        try:
            self._start()
            for segment, recorded in enumerate(timeline.recorded):
                self._cross(segment)
                if recorded:
                    rows.append(self.known.copy())
                    sums.append(self.sums.copy())
                    self.sums[:] = 0
        except _Stopped:
            outputs = np.full((len(system.values) + len(system.sums), len(timeline.records)), np.nan)
            return Trace(outputs, self.firings, self.failure)
        known = {name.value: column for name, column in zip(self.names, np.array(rows).T, strict=True)}
        values = evaluator(system.values)(known | {"t": timeline.records})
        outputs = np.array([*(np.broadcast_to(value, len(rows)) for value in values), *np.array(sums).T])
        return Trace(outputs, self.firings)

    def _enter(self, segment: int) -> None:
        first = self.place[SEGMENT_START]
        self.known[first] = self.timeline.starts[segment]
        self.known[first + 1 : self.place[END]] = self.lines[segment].ravel()

    def _start(self) -> None:
        self._enter(0)
        first = {TIME: self.system.start}
        first |= zip(
            map(symbol, self.system.states),
            substitute(self.system.initial, {"t": self.system.start}),
            strict=True,
        )
        if self.stops:
            first |= self.stops.variables | {AHEAD: self.system.start}
        self.known[[self.place[name] for name in first]] = evaluator(first.values())(self.by_name())
        if not np.isfinite(self.known[: 1 + self.count]).all():
            raise self.fail("start")
        self.size = np.abs(self.states).max() or 1.0
        self.deep = np.zeros(self.count + len(self.sums) + len(self.swinging), bool)

    def _cross(self, segment: int) -> None:
        timeline = self.timeline
        self._enter(segment)
        self[END] = end = timeline.starts[segment] + timeline.lengths[segment]
        if not self.stops:
            self[TIME] = timeline.starts[segment]
            if segment:
                self._advance(end)
            return
        self._change()
        while self[TIME] < end:
            began = self[TIME]
            self._advance(self._next_stop())
            moved, nudge, scale = self[TIME] - began, self[NUDGE], max(abs(self[TIME]), end)
            self.stalls = 0 if moved > 100 * nudge else self.stalls + 1
            self[NUDGE] = min(4 * nudge, rules.MOST_NUDGE * scale) if moved < 4 * nudge else 0
            self._change()
        if self.stops.looks_ahead and segment + 1 < len(timeline.starts):
            self._enter(segment + 1)
            self._change()
            self._enter(segment)

    def _change(self) -> None:
        """Make every change that is due now."""
        stops, time = self.stops, self[TIME]
        assert stops
        least = rules.LEAST_NUDGE * max(abs(time), self[END])
        self[NUDGE] = max(self[NUDGE], least)
        self[AHEAD] = max(self[AHEAD], time + self[NUDGE])
        if time > self[END] + least:
            return
        while number := int(self.function([stops.choice])()[0]):
            change, before = stops.changes[number - 1], self.known.copy()
            self.left, self.stalls = self.left - change.weight, self.stalls + 1
            if self.left <= 0 or self.stalls >= stops.most_stalls:
                raise self.fail("switching", change.event, change.guard)
            self[CHOSEN] = number
            self.assign(stops.made)
            if not np.isfinite(self.states).all():
                self.known[:] = before
                raise self.fail("event", change.event)
            if change.event is not None:
                self.firings.append((change.event, time))
        if self.function([stops.undefined])()[0]:
            raise self.fail("steps")
        if self.left <= 0 or self.stalls >= stops.most_stalls:
            raise self.fail("switching")

    def _next_stop(self) -> float:
        stops, end = self.stops, self[END]
        assert stops
        self[_STOP] = stop = min(max(self.function([stops.next])()[0], self[AHEAD]), end)
        if self._search:
            self.assign(self._begin_search)
            searching = self.function([stops.searching(_STOP)])
            for _ in range(rules.MOST_SEARCHES):
                if not searching()[0] > 0:
                    break
                self.assign(self._search)
                self.left -= rules.WINDOW_CHANGE
            else:
                self.left -= rules.LONG_SEARCH
            stop = self[CLEAR]
        return stop if end - stop > rules.LEAST_NUDGE * end / 2 else end

    def _advance(self, stop: float) -> None:
        """Go on to `stop`, or to just past a switch on a state if that comes first."""
        begin = self[TIME]
        y = np.concatenate([self.states, np.zeros(len(self.deep) - self.count)])
        extra = self._floors_at_zero(y, begin, stop)
        for level, floor in enumerate(_FLOORS):
            if self.loosened[level] > 3 and floor != _FLOORS[-1]:  # each failure is slow
                continue
            absolute = np.where(self.deep & (level == 0), _DEEP, floor) * self.size + extra
            arrived, time, new = self._integrate(y, begin, stop, absolute)
            if arrived:
                break
            self.loosened[level] += 1
        else:
            self[TIME], self.states[:] = time, new[: self.count]
            raise self.fail("steps")
        if (
            level == 0
            and (sunk := (y != 0) & ~self.deep & (np.abs(new) < 100 * absolute / self.tolerance)).any()
        ):
            self.deep |= sunk | (np.arange(len(y)) >= self.count)
            again = self._integrate(y, begin, stop, np.where(self.deep, _DEEP, floor) * self.size + extra)
            _, time, new = again if again[0] else (arrived, time, new)
        self[TIME], self.states[:] = time, new[: self.count]
        self.sums += new[self.count :][: len(self.sums)]

    def _floors_at_zero(self, y: np.ndarray, begin: float, stop: float) -> np.ndarray:
        """The sums restart at zero, where a relative tolerance means nothing: scale it by the flow.

        So too for states that leave zero after a stop, where rounding in the time makes their first inflow noisy.
        """
        flows, floors = np.abs(self._rates(y, begin)), np.zeros(len(y))
        if self.stops:
            flows = np.fmax(flows, np.abs(self._rates(y, (begin + stop) / 2)))
            empty = np.flatnonzero((np.abs(y) <= 1e-9 * (stop - begin) * flows)[: self.count])
            floors[empty] = flows[empty]
            floors += 1e-3 * floors.max() * (y == 0)  # for what those feed
        floors[self.count :] += flows[self.count :]
        return 1e-3 * self.tolerance * (stop - begin) * floors

    def _rates(self, y: np.ndarray, time: float) -> np.ndarray:
        self.known[0], self.states[:] = time, y[: self.count]
        return self.slopes()

    def _integrate(
        self, y: np.ndarray, begin: float, stop: float, absolute: np.ndarray
    ) -> tuple[bool, float, np.ndarray]:
        """Whether it arrived, and the last good time and values."""
        if stop - begin < 10 * rules.LEAST_NUDGE * abs(stop):
            new = y + (stop - begin) * self._rates(y, begin)
            return (True, stop, new) if np.isfinite(new).all() else (False, begin, y)
        # LSODA starts with a method that is not stiff, and its own first step can be far too long for that.
        if not self.stops:
            for first_step in (0.0, 1e-13 * stop):
                options = {"rtol": self.tolerance, "atol": absolute, "tcrit": [stop], "mxstep": _MOST_STEPS}
                ys, info = odeint()(self._rates, y, [begin, stop], h0=first_step, full_output=True, **options)
                # At a pole its step shrinks to nothing, and it reports success from short of the end.
                arrived = "successful" in info["message"] and info["tcur"][0] >= stop * (1 - 1e-12)
                if arrived and np.isfinite(ys[1]).all():
                    return True, stop, ys[1]
        found = self._step_by_step(y, begin, stop, absolute, None)
        return found if found[0] else self._step_by_step(y, begin, stop, absolute, 1e-13 * (stop - begin))

    def _step_by_step(
        self, y: np.ndarray, begin: float, stop: float, absolute: np.ndarray, first_step: float | None
    ) -> tuple[bool, float, np.ndarray]:
        """On a clock that starts at 0, where the tiny steps after a jump are not lost in rounding."""
        from scipy.integrate import LSODA  # slow to import, and most runs need only odeint

        def started(time: float, y: np.ndarray, first_step: float | None) -> LSODA:
            options = {"rtol": self.tolerance, "atol": absolute, "first_step": first_step}
            return LSODA(lambda t, y: self._rates(y, begin + t).copy(), time, y, stop - begin, **options)

        solver, time, watched, restarts = started(0, y, first_step), 0.0, self._watch(y, begin), 0
        for _ in range(_MOST_STEPS):
            solver.step()
            if solver.status == "failed" or not solver.t > time:
                break
            if not np.isfinite(solver.y).all():  # LSODA accepts such a step, though a shorter one might do
                if (restarts := restarts + 1) > _MOST_RESTARTS:
                    break
                solver = started(time, y, (solver.t - time) / 100)
                continue
            if self.watched:
                before, watched = watched, self._watch(solver.y, begin + solver.t)
                if passed := self._passed(solver, begin, before, watched):
                    return True, min(begin + passed, stop), solver.dense_output()(passed)
            if solver.status == "finished":
                return True, stop, solver.y
            time, y = solver.t, solver.y.copy()
        return False, begin + time, y

    def _watch(self, y: np.ndarray, time: float) -> np.ndarray:
        """The gaps of the switches on states, and their rates, as two rows."""
        self.known[0], self.states[:] = time, y[: self.count]
        return self.function(self.watched)().reshape(2, -1).copy() if self.watched else np.empty((2, 0))

    def _passed(self, solver: LSODA, begin: float, before: np.ndarray, after: np.ndarray) -> float | None:
        """The first time of the last step that is past a switch, by bisection; None if there is none."""
        low, high = solver.t_old, solver.t
        turning = (before[1] < 0) & (after[1] > 0)
        if not (turning | (after[0] < 0)).any():
            return None
        curve = solver.dense_output()

        def beyond(time: float) -> bool:
            return bool((self._watch(curve(time), begin + time)[0] < 0).any())

        turns = low + (high - low) * np.sort((before[1] / (before[1] - after[1]))[turning])
        high = next((time for time in (*turns, high) if beyond(time)), None)
        if high is None:
            return None
        while high - low > self[NUDGE]:
            middle = (low + high) / 2
            low, high = (low, middle) if beyond(middle) else (middle, high)
        return float(min(max(high, self[NUDGE]), solver.t))


@lru_cache(maxsize=256)
def _compile(names: tuple[Expr, ...], roots: tuple[Expr, ...]) -> Function:
    w = Writer(1, ["ptr noalias %given", "ptr noalias %found"])
    for n, name in enumerate(names):
        w.bind(name, w.get(w.real, w.at("%given", n)))
    for n, value in enumerate(w.compute(roots)):
        w.put(w.real, value, w.at("%found", n))
    return w.compiled()
