"""Solves one system for many parameter sets at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from calib.errors import InputError
from calib.models.expr import symbol, walk
from calib.solve.adjoint import Adjoint, LandingAdjoint, StiffAdjoint, Taping
from calib.solve.compiler import load, natural_lanes
from calib.solve.kernel import KERNELS, Kernel
from calib.solve.landing import AdaptiveLanding, FixedLanding
from calib.solve.llvm_ir import Function, address, function_at
from calib.solve.recipe import recipe
from calib.solve.shortening import shortened
from calib.solve.steady import Steady
from calib.solve.steppers import EXPLICIT, rodas
from calib.solve.stops import Stops, stops_of
from calib.solve.switches import Switched
from calib.solve.system import System, Timeline
from calib.solve.workers import together

# In units of Solver.work.
_WORTH_A_THREAD = 60_000
_LONGEST_ROUND_TRIP = 20_000  # a gradient then takes about a millisecond, and threads begin to pay
_LONGEST_TAPE = 500_000  # 4 MB for each lane
_LARGEST_STIFF_STEP = 20_000  # operations, about 7 patches; a larger one's adjoint is too slow to compile
_FEW_STATES = 8  # up to here two vectors at once are faster than one; beyond, they overflow the registers
_WORTH_A_NARROW_KERNEL = 500  # small calls, which by then have wasted about as long as compiling it takes
# The loosest tolerance for finding a steady state, and the one that goes with fixed steps.
_ROUGH_SETTLING, _SETTLING = 1e-6, 1e-9


@dataclass(frozen=True)
class Scheme:
    """A method with its longest step, or with its tolerance if it is adaptive.

    `split` divides every step into that many. `depth` is the share of all the states down to which an adaptive
    method keeps each one's error relative; see Control. A `taped` solve keeps its steps, for a gradient that follows.
    """

    method: str
    step: float | None = None
    tolerance: float | None = None
    depth: float | None = None
    split: int = 1
    taped: bool = False


class _Tape(NamedTuple):
    """A solve's parameters and scheme, its answers, and its states at every step."""

    packed: np.ndarray
    scheme: Scheme
    out: np.ndarray
    states: np.ndarray


class RoundTrip(NamedTuple):
    """A solve and its gradient, on arrays that stay where they are. Each has blocks first and lanes last.

    `forwards` takes the `parameters` to the `answers`. Then `backwards` takes their `weights` to the `slopes`.
    """

    parameters: np.ndarray
    answers: np.ndarray
    weights: np.ndarray
    slopes: np.ndarray
    forwards: Callable[[], None]
    backwards: Callable[[], None]


def lanes_for(system: System, vector: int) -> int:
    """How many sets a kernel steps at once, on a processor whose registers hold `vector` numbers.

    A small system has too little independent arithmetic to keep the core busy with one vector.
    """
    return 2 * vector if len(system.states) <= _FEW_STATES else vector


class Solver:
    """A system on a timeline. Each method is compiled when first used; calls release the GIL."""

    def __init__(self, system: System, timeline: Timeline) -> None:
        self.system, self.timeline = system, timeline
        self.lanes = lanes_for(system, natural_lanes())
        self.stops = stops_of(system, timeline.held(system.tracks))
        self._steady = Steady(system, timeline) if system.before or timeline.rests else None
        self._parts: dict[tuple[int, int], Solver] = {}
        self._kernels: dict[tuple[str, int, float | None], Function] = {}
        self._adjoints: dict[tuple[str, int, tuple[int, ...], float | None], Function] = {}
        self._tapings: dict[tuple[str, int], Function] = {}
        self._tape: _Tape | None = None
        self._small_calls = 0
        self._refused: set[str] = set()
        self._spare_rows = 64  # of a tape, beyond one for each step; it grows to what the stops have needed
        line = timeline
        self._tables = [
            a.ctypes.data for a in (line.starts, line.lengths, line.recorded, line.shape, line.columns)
        ]

    def __call__(self, parameters: np.ndarray, scheme: Scheme, threads: int = 1) -> np.ndarray:
        """From (set, parameter) to (set, output, record). A set that fails gives NaN or infinity."""
        if self._steady:
            tolerance = min(scheme.tolerance or _SETTLING, _ROUGH_SETTLING)
            settling = Scheme("rodas", tolerance=tolerance, depth=scheme.depth)
            return self._steady(
                parameters,
                lambda system, timeline, sets: self._part(system, timeline)(sets, scheme, threads),
                lambda system, timeline, sets: self._part(system, timeline)(sets, settling, threads),
            )
        if scheme.taped and scheme.method in EXPLICIT and not self.stops:
            self._tape = tape = self._taped(
                _packed(parameters, self._lanes(len(parameters))), scheme, threads
            )
            return _unpacked(tape.out, len(parameters))
        lanes = self._lanes(len(parameters))
        self._small_calls += lanes < self.lanes
        if self._small_calls < _WORTH_A_NARROW_KERNEL:
            lanes = self.lanes
        packed = _packed(parameters, lanes)
        out = self._room_for_answers(packed)
        self._run(self._kernel(scheme.method, lanes, scheme.depth), scheme, threads, packed, out)
        return _unpacked(out, len(parameters))

    def can_pull_back(self, scheme: Scheme) -> bool:
        if self._steady or self.work(scheme) > _LONGEST_TAPE:
            return False
        return scheme.method in EXPLICIT or (scheme.method == "rodas" and self._stiff_stops is not None)

    def pull_back(
        self,
        parameters: np.ndarray,
        scheme: Scheme,
        weights: np.ndarray,
        free: tuple[int, ...],
        threads: int = 1,
    ) -> np.ndarray:
        """The gradient of sum(weights * answers), as (set, parameter): for the `free` columns and the knots.

        It is NaN where it cannot be found in this way, and differences must do.
        """
        lanes = self._lanes(len(parameters))
        packed, weights = _packed(parameters, lanes), _packed(weights, lanes)
        stops = self._stiff_stops if scheme.method == "rodas" else self.stops
        if (key := (scheme.method, lanes, free, scheme.depth)) not in self._adjoints:
            self._adjoints[key] = _adjoint(stops or self.system, *key)
        kernel = self._adjoints[key]
        if not stops:
            last, out = self._tape, np.zeros(packed.shape)
            if not (last and last.scheme == scheme and np.array_equal(last.packed, packed)):
                last = self._taped(packed, scheme, threads)
            self._run(kernel, scheme, threads, packed, out, weights, last.states)
            return _unpacked(out, len(parameters))
        steps, entries = int(self._steps(scheme).sum()), 2 + len(LandingAdjoint.kept_of(stops))
        while True:
            room, needed = np.array([steps + self._spare_rows], np.int64), np.zeros(1, np.int64)
            out, tape = np.zeros(packed.shape), np.empty((len(packed), room[0], entries, lanes))
            self._run(kernel, scheme, threads, packed, out, weights, tape, needed, room)
            if needed[0] <= room[0]:
                return _unpacked(out, len(parameters))
            if needed[0] * entries > 4 * _LONGEST_TAPE:
                return np.full(parameters.shape, np.nan)
            self._spare_rows = max(self._spare_rows, 2 * (int(needed[0]) - steps))

    def suits_a_round_trip(self, scheme: Scheme) -> bool:
        """It has one thread and equal steps, so it is for a short solve with no stops."""
        plain = scheme.method in EXPLICIT and not self.stops and not self._steady
        return plain and self.work(scheme) <= _LONGEST_ROUND_TRIP

    def round_trip(self, shape: tuple[int, int], scheme: Scheme, free: tuple[int, ...]) -> RoundTrip:
        """For parameters of that shape, as (set, parameter)."""
        packed = _packed(np.ones(shape), lanes := self._lanes(shape[0]))
        out, tape = self._room_for_answers(packed), self._room_for_tape(packed, scheme)
        weights, slopes, tally = np.zeros(out.shape), np.zeros(packed.shape), np.zeros(2, np.int64)
        taping = self._call(_taping(self.system, scheme.method, lanes), scheme, tally, packed, out, tape)
        kernel = _adjoint(self.system, scheme.method, lanes, free, scheme.depth)
        adjoint = self._call(kernel, scheme, tally, packed, slopes, weights, tape)

        def forwards() -> None:
            tally.fill(0)
            taping()

        def backwards() -> None:
            tally.fill(0)
            slopes.fill(0)
            adjoint()

        return RoundTrip(packed, out, weights, slopes, forwards, backwards)

    def work(self, scheme: Scheme) -> int:
        """Roughly what one solve costs: steps times states, about 2 ns each."""
        steps = int(self._steps(scheme).sum()) if scheme.step else 2000 + 4 * len(self.timeline.starts)
        return (1 + steps) * (1 + len(self.system.states))

    def can_use(self, method: str) -> bool:
        """False for the stiff method on a system too large for it."""
        if self._steady:
            return self._part(self._steady.system, self._steady.timeline).can_use(method)
        if method not in self._refused:
            try:
                self._kernel(method, self.lanes, None)
            except InputError:
                self._refused.add(method)
        return method not in self._refused

    @cached_property
    def _stiff_stops(self) -> Stops | None:
        """What the stiff solver's adjoint lands on, though it be only the segments' ends. None if it is too large."""
        stops = self.stops or Stops(Switched(self.system, self.timeline.held(self.system.tracks)))
        system = stops.system
        y = [*map(symbol, system.states), *system.sums]
        try:
            step, _ = rodas(system, y, symbol("@h"))
        except InputError:  # the solver takes it only once it is shortened
            return None
        return stops if len(walk(step)) <= _LARGEST_STIFF_STEP else None

    def _room_for_answers(self, packed: np.ndarray) -> np.ndarray:
        outputs = len(self.system.values) + len(self.system.sums)
        return np.empty((len(packed), outputs, len(self.timeline.records), packed.shape[2]))

    def _room_for_tape(self, packed: np.ndarray, scheme: Scheme) -> np.ndarray:
        return np.empty(
            (len(packed), self._steps(scheme).sum() + 1, len(self.system.states), packed.shape[2])
        )

    def _taped(self, packed: np.ndarray, scheme: Scheme, threads: int) -> _Tape:
        out, states = self._room_for_answers(packed), self._room_for_tape(packed, scheme)
        if (key := (scheme.method, packed.shape[2])) not in self._tapings:
            self._tapings[key] = _taping(self.system, *key)
        self._run(self._tapings[key], scheme, threads, packed, out, states)
        return _Tape(packed, scheme, out, states)

    def _lanes(self, sets: int) -> int:
        """One vector, if that holds all the sets. The number of lanes never changes an answer."""
        return natural_lanes() if sets <= natural_lanes() else self.lanes

    def _part(self, system: System, timeline: Timeline) -> "Solver":
        """A solver for one stage of a run with a steady state. It keeps both alive, so their ids stay theirs."""
        if (key := (id(system), id(timeline))) not in self._parts:
            self._parts[key] = Solver(system, timeline)
        return self._parts[key]

    def _steps(self, scheme: Scheme) -> np.ndarray:
        steps = self.timeline.steps(scheme.step or np.inf)
        if self.stops:  # a run may start before time 0, in the first segment
            steps = np.concatenate([[steps.max(initial=1)], steps[1:]])
        return steps if scheme.split == 1 else steps * scheme.split

    def _run(
        self, kernel: Function, scheme: Scheme, threads: int, packed: np.ndarray, *more: np.ndarray
    ) -> None:
        if threads > 1:
            blocks, _, lanes = packed.shape
            threads = min(threads, blocks, blocks * lanes * self.work(scheme) // _WORTH_A_THREAD)
        together(self._call(kernel, scheme, np.zeros(2, np.int64), packed, *more), threads)

    def _call(
        self, kernel: Function, scheme: Scheme, tally: np.ndarray, packed: np.ndarray, *more: np.ndarray
    ) -> Callable[[], bool]:
        """It works on the blocks that `tally` has not counted yet, and says whether all are done."""
        line, (blocks, width, _) = self.timeline, packed.shape
        fineness = scheme.step / scheme.split if scheme.step else scheme.tolerance or 0.0
        sizes = blocks, width, len(line.starts), len(line.records), fineness
        arrays = self._steps(scheme), tally, packed, *more
        arguments = *sizes, *self._tables, *map(address, arrays)

        def call(alive: object = (self, arrays)) -> bool:
            return kernel(*arguments) == blocks

        return call

    def _kernel(self, method: str, lanes: int, depth: float | None) -> Function:
        if (key := (method, lanes, depth)) not in self._kernels:
            self._kernels[key] = _compiled(self.stops or self.system, *key)
        return self._kernels[key]


@lru_cache(maxsize=64)
def _compiled(system: System | Stops, method: str, lanes: int, depth: float | None) -> Function:
    """Problems that differ only in their data or fixed values share this."""
    landing = AdaptiveLanding if method == "rodas" else FixedLanding
    return _loaded(KERNELS[method] if isinstance(system, System) else landing, system, method, lanes, depth)


@lru_cache(maxsize=64)
def _taping(system: System, method: str, lanes: int) -> Function:
    return _loaded(Taping, system, method, lanes)


@lru_cache(maxsize=64)
def _adjoint(
    system: System | Stops, method: str, lanes: int, free: tuple[int, ...], depth: float | None
) -> Function:
    if isinstance(system, System):
        return _loaded(Adjoint, system, method, lanes, free)
    return _loaded(StiffAdjoint if method == "rodas" else LandingAdjoint, system, method, lanes, free, depth)


def _loaded(kind: type[Kernel], system: System | Stops, *options: Any) -> Function:
    """`options` are those that this kind of kernel takes after its system."""

    def write() -> str:
        own: Any = shortened(system) if isinstance(system, System) else system
        return kind(own, *options).written().text()

    origin = system if isinstance(system, System) else (system.switched.given, system.switched.held)
    return function_at(load(write, recipe(kind.__name__, origin, options)), kind.arguments)


def _packed(rows: np.ndarray, lanes: int) -> np.ndarray:
    """From (set, ...) to (block, ..., lane). The last set fills any spare lanes."""
    if spare := -len(rows) % lanes:
        rows = np.concatenate([rows, rows[-1:].repeat(spare, axis=0)])
    blocks = rows.reshape(len(rows) // lanes, lanes, *rows.shape[1:])
    return np.array(blocks.transpose(0, *range(2, blocks.ndim), 1), float, order="C")


def _unpacked(blocks: np.ndarray, count: int) -> np.ndarray:
    rows = blocks.transpose(0, -1, *range(1, blocks.ndim - 1))
    return rows.reshape(len(rows) * rows.shape[1], *rows.shape[2:])[:count]
