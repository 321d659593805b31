"""The loops of a kernel: over blocks of parameter sets, over segments, and over steps."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from calib.models.expr import TIME, ZERO, Expr, call, substitute, symbol, total
from calib.solve.control import BUDGET, TOLERANCE, TRIAL, Control
from calib.solve.llvm_ir import Writer
from calib.solve.stages import RungeKutta
from calib.solve.steppers import EXPLICIT, multistep
from calib.solve.system import END, SEGMENT_START, System, line_symbols

STEP, _LENGTH = symbol("@h"), symbol("@length")


class Kernel:
    """The part that all methods share. A method adds `prepare` and `cross`."""

    # `parameters` is (block, column, lane) and `out` is (block, output, record, lane).
    arguments: tuple[str, ...] = (
        *(f"i64 %{name}" for name in ("blocks", "width", "segments", "records")),
        "double %tolerance",
        *(f"ptr noalias %{name}" for name in ("starts", "lengths", "recorded", "shape", "columns", "steps")),
        "ptr %tally",
        "ptr noalias %parameters",
        "ptr noalias %out",
    )

    def __init__(self, system: System, method: str, lanes: int, depth: float | None = None) -> None:
        self.system, self.method, self.depth = system, method, depth
        self.w = Writer(lanes, self.arguments)
        self.y = [symbol(name) for name in system.states] + [
            symbol(f"@sum{n}") for n in range(len(system.sums))
        ]
        self.initial = substitute(system.initial, {"t": system.start}) + [ZERO] * len(system.sums)
        self.slots: dict[Expr, str] = {}

    def prepare(self) -> list[Expr]:
        """Set up before the first segment; returns what the step loop will compute."""
        raise NotImplementedError

    def cross(self, segment: str) -> None:
        """Take the states across one segment."""
        raise NotImplementedError

    def written(self) -> Writer:
        w = self.w
        with w.shared("%blocks", "%tally") as self.block:
            for column, name in enumerate(self.system.parameters):
                w.bind(symbol(name), w.get(w.real, self.column("%parameters", column)))
            self.solve()
        return w

    def solve(self) -> None:
        w = self.w
        self.start()
        w.hoist([*self.prepare(), *self.system.values])
        record = w.slot("i64", "0")
        with w.count("%segments") as segment:
            self.enter(segment)
            self.cross(segment)
            with self.if_recorded(segment):
                self._record(w.advance(record, 1))

    def runge_kutta(self, h: Expr) -> RungeKutta:
        return RungeKutta(self.w, self.system, EXPLICIT[self.method], self.y, h)

    def declare(self, name: Expr, value: Expr) -> None:
        self.slots[name] = self.w.slot(self.w.real, self.w.compute([value])[0])

    def declare_control(self, control: Control) -> None:
        w = self.w
        w.bind(segments := symbol("@segments"), w.spread(w.let("sitofp i64 %segments to double")))
        self.declare(BUDGET, 10 * segments + control.steps)
        self.declare(TRIAL, ZERO + 1e300)
        if TIME not in self.slots:
            self.declare(TIME, ZERO)
        for peak in control.peaks:
            self.declare(peak, ZERO)

    def leave_unless_any(self, test: Expr, end: str) -> None:
        """Jump to `end` unless `test` is positive in some lane."""
        w = self.w
        going = w.let(f"fcmp ogt {w.real} {w.compute([test])[0]}, zeroinitializer")
        w.leave_unless(w.intrinsic(f"vector.reduce.or.v{w.lanes}i1", "i1", w.mask, going), end)

    def fetch(self) -> None:
        for name, slot in self.slots.items():
            self.w.bind(name, self.w.get(self.w.real, slot))

    def assign(self, changes: Mapping[Expr, Expr]) -> None:
        for name, value in zip(changes, self.w.compute(changes.values()), strict=True):
            self.w.put(self.w.real, value, self.slots[name])

    def column(self, array: str, column: str | int) -> str:
        """The address of this block's lanes in an array like `parameters`."""
        w = self.w
        return w.at(w.at(array, self.block, w.let(f"mul i64 %width, {w.lanes}")), column, w.lanes)

    def output(self, array: str, output: int, record: str) -> str:
        """The address of this block's lanes in an array like `out`."""
        w, outputs = self.w, len(self.system.values) + len(self.system.sums)
        row = w.let(f"add i64 {w.let(f'mul i64 {self.block}, {outputs}')}, {output}")
        return w.at(array, w.let(f"add i64 {w.let(f'mul i64 {row}, %records')}, {record}"), w.lanes)

    def start(self) -> None:
        with self.w.block(repeat=False):
            self.enter("0")
            for name, value in zip(self.y, self.initial, strict=True):
                self.declare(name, value)

    def enter(self, segment: str) -> None:
        """Bind the segment's span and each track's line."""
        w = self.w
        w.bind(SEGMENT_START, self._scalar("%starts", segment))
        w.bind(_LENGTH, self._scalar("%lengths", segment))
        w.bind(END, w.compute([SEGMENT_START + _LENGTH])[0])
        for r, track in enumerate(self.system.tracks):
            line, _ = self.line(r, segment)
            for name, value in zip(line_symbols(track), w.compute(line), strict=True):
                w.bind(name, value)

    def line(self, r: int, segment: str) -> tuple[list[Expr], dict[Expr, str]]:
        """Track r's level and slope as Timeline describes them; and for a drift, its two knots' columns."""
        w, count = self.w, len(self.system.tracks)
        a, b, c, d, left, right = (symbol(f"@track{r}:{n}:{segment}") for n in range(6))
        for n, name in enumerate((a, b, c, d)):
            w.bind(name, self._scalar("%shape", segment, 4 * count, 4 * r + n))
        if self.system.tracks[r] not in self.system.drifts:
            return [a, c], {}
        first = w.get("i64", w.at("%columns", segment, count, r))
        knots = {left: first, right: w.let(f"add i64 {first}, 1")}
        for name, column in knots.items():
            w.bind(name, w.get(w.real, self.column("%parameters", column)))
        return [left + b * (right - left), d * (right - left)], knots

    @contextmanager
    def if_recorded(self, segment: str) -> Iterator[None]:
        w = self.w
        with w.block(repeat=False) as end:
            w.leave_unless(w.let(f"icmp ne i64 {w.get('i64', w.at('%recorded', segment))}, 0"), end)
            self.fetch()
            yield

    def _scalar(self, array: str, index: str, stride: int = 1, offset: int = 0) -> str:
        return self.w.spread(self.w.get("double", self.w.at(array, index, stride, offset)))

    def _record(self, record: str) -> None:
        w, states = self.w, len(self.system.states)
        # Zero times a state that is infinite or NaN spoils every output, so a failure cannot hide.
        size = total(self.y[:states])
        outputs = [*substitute(self.system.values, {"t": END}), *self.y[states:]]
        for n, value in enumerate(w.compute(output + (size - size) for output in outputs)):
            w.put(w.real, value, self.output("%out", n, record))
        self.assign(dict.fromkeys(self.y[states:], ZERO))


class FixedStep(Kernel):
    """Equal steps within each segment, the same in every lane."""

    def prepare(self) -> list[Expr]:
        self.changes = dict(zip(self.y, self.runge_kutta(STEP).new(), strict=True))
        return list(self.changes.values())

    def cross(self, segment: str) -> None:
        with self.steps(segment, self.changes):
            self.fetch()
            self.assign(self.changes)

    @contextmanager
    def steps(self, segment: str, changes: Mapping[Expr, Expr], backwards: bool = False) -> Iterator[None]:
        """The loop over a segment's steps, in which `changes` will be computed."""
        w, count, done = self.w, symbol("@steps"), symbol("@done")
        steps = w.get("i64", w.at("%steps", segment))
        w.bind(count, w.spread(w.let(f"sitofp i64 {steps} to double")))
        w.bind(STEP, w.compute([_LENGTH / count])[0])
        w.hoist(changes.values())
        with w.count(steps, backwards) as step:
            w.bind(done, w.spread(w.let(f"sitofp i64 {step} to double")))
            w.bind(TIME, w.compute([SEGMENT_START + done * STEP])[0])
            yield


class Multistep(FixedStep):
    """Adams-Bashforth-Moulton."""

    def prepare(self) -> list[Expr]:
        self.changes = multistep(self.system, self.y, STEP)
        for name in self.changes:
            if name not in self.y:
                self.declare(name, ZERO)
        return list(self.changes.values())


class Adaptive(Kernel):
    """RODAS, each lane with its own step. A lane that uses up its budget of steps turns to NaN."""

    def prepare(self) -> list[Expr]:
        self.w.bind(TOLERANCE, self.w.spread("%tolerance"))
        self.left = call("if_positive", BUDGET, END - TIME, 0)
        h = call("if_positive", self.left, call("min", TRIAL, self.left), 1)
        control = Control(self.system, self.y, h, self.depth)
        self.declare_control(control)
        accept = call("if_positive", self.left, control.accurate, 0)
        new = dict(zip(self.y, control.new, strict=True)) | control.peaks
        new[TIME] = call("if_positive", self.left - h, TIME + h, END)
        self.changes = {name: call("if_positive", accept, value, name) for name, value in new.items()}
        trial = control.trial(clipped=call("if_positive", TRIAL - self.left, accept, 0))
        self.changes[TRIAL] = call("if_positive", self.left, trial, TRIAL)
        self.changes[BUDGET] = BUDGET - call("if_positive", self.left, 1, 0)
        return list(self.changes.values())

    def cross(self, segment: str) -> None:
        w = self.w
        self.assign({TIME: SEGMENT_START})
        with w.block(repeat=True) as end:
            self.fetch()
            self.leave_unless_any(self.left, end)
            self.assign(self.changes)
        with w.block(repeat=False):
            self.fetch()
            self.assign({self.y[0]: call("if_positive", BUDGET, self.y[0], float("nan"))})


KERNELS: dict[str, type[Kernel]] = {
    **dict.fromkeys(EXPLICIT, FixedStep),
    "abm4": Multistep,
    "rodas": Adaptive,
}
