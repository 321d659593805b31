"""The loops of a kernel: over blocks of parameter sets, over segments, and over steps."""

from collections.abc import Sequence

from calib.models.expr import TIME, ZERO, Expr, call, substitute, symbol, total
from calib.solve.llvm_ir import Writer
from calib.solve.steppers import EXPLICIT, adams, rodas, runge_kutta
from calib.solve.system import SEGMENT_START, System

# `parameters` is (block, column, lane) and `out` is (block, output, record, lane).
ARGUMENTS = [
    *(f"i64 %{name}" for name in ("blocks", "width", "segments", "records")),
    "double %tolerance",
    *(
        f"ptr noalias %{name}"
        for name in ("parameters", "out", "steps", "starts", "lengths", "recorded", "shape", "columns")
    ),
]
STEP, _END, _TOLERANCE, _TRIAL, _BUDGET = map(symbol, ("@h", "@end", "@tolerance", "@trial", "@budget"))


class Kernel:
    """The part that all methods share. A method adds `prepare` and `cross`."""

    def __init__(self, system: System, method: str, lanes: int) -> None:
        self.system, self.method = system, method
        self.w = Writer(lanes, ARGUMENTS)
        self.y = [symbol(name) for name in system.states] + [
            symbol(f"@sum{n}") for n in range(len(system.sums))
        ]
        self.slots: dict[Expr, str] = {}

    def prepare(self) -> list[Expr]:
        """Set up before the first segment; returns what the step loop will compute."""
        raise NotImplementedError

    def cross(self, segment: str, length: str) -> None:
        """Take the states across one segment."""
        raise NotImplementedError

    def text(self) -> str:
        w, system = self.w, self.system
        with w.count("%blocks") as block:
            self.row = w.at("%parameters", block, w.let(f"mul i64 %width, {w.lanes}"))
            for column, name in enumerate(system.parameters):
                w.bind(symbol(name), self._parameter(column))
            self._start()
            repeated = [*self.prepare(), *system.values]
            w.hoist(repeated)
            record = w.slot("i64", "0")
            with w.count("%segments") as segment:
                self._enter(segment)
                length = self._scalar("%lengths", segment)
                w.bind(_END, w.let(f"fadd {w.real} {w.compute([SEGMENT_START])[0]}, {length}"))
                self.cross(segment, length)
                with w.block(repeat=False) as end:
                    w.leave_unless(w.let(f"icmp ne i64 {w.get('i64', w.at('%recorded', segment))}, 0"), end)
                    self._record(block, record)
        return w.text()

    def declare(self, name: Expr, value: Expr) -> None:
        self.slots[name] = self.w.slot(self.w.real, self.w.compute([value])[0])

    def fetch(self) -> None:
        for name, slot in self.slots.items():
            self.w.bind(name, self.w.get(self.w.real, slot))

    def assign(self, names: Sequence[Expr], values: Sequence[Expr]) -> None:
        for name, value in zip(names, self.w.compute(values), strict=True):
            self.w.put(self.w.real, value, self.slots[name])

    def _parameter(self, column: str | int) -> str:
        return self.w.get(self.w.real, self.w.at(self.row, column, self.w.lanes))

    def _scalar(self, array: str, index: str, stride: int = 1, offset: int = 0) -> str:
        return self.w.spread(self.w.get("double", self.w.at(array, index, stride, offset)))

    def _start(self) -> None:
        initial = substitute(self.system.initial, {"t": 0.0}) + [ZERO] * len(self.system.sums)
        with self.w.block(repeat=False):
            self._enter("0")
            for name, value in zip(self.y, initial, strict=True):
                self.declare(name, value)

    def _enter(self, segment: str) -> None:
        """Bind the segment's start, and each track's line as Timeline describes it."""
        w, count = self.w, len(self.system.tracks)
        w.bind(SEGMENT_START, self._scalar("%starts", segment))
        for r, track in enumerate(self.system.tracks):
            a, b, c, d, left, right = (symbol(f"@track{r}:{n}") for n in range(6))
            for n, name in enumerate((a, b, c, d)):
                w.bind(name, self._scalar("%shape", segment, 4 * count, 4 * r + n))
            level, slope = a, c
            if track.endswith(".drift"):
                column = w.get("i64", w.at("%columns", segment, count, r))
                w.bind(left, self._parameter(column))
                w.bind(right, self._parameter(w.let(f"add i64 {column}, 1")))
                level, slope = left + b * (right - left), d * (right - left)
            for part, value in zip(("level", "slope"), w.compute([level, slope]), strict=True):
                w.bind(symbol(f"@{part}:{track}"), value)

    def _record(self, block: str, counter: str) -> None:
        w, states = self.w, len(self.system.states)
        self.fetch()
        # Zero times a state that is infinite or NaN spoils every output, so a failure cannot hide.
        size = total(self.y[:states])
        outputs = [*substitute(self.system.values, {"t": _END}), *self.y[states:]]
        record = w.get("i64", counter)
        for n, value in enumerate(w.compute(output + (size - size) for output in outputs)):
            row = w.let(f"add i64 {w.let(f'mul i64 {block}, {len(outputs)}')}, {n}")
            place = w.let(f"add i64 {w.let(f'mul i64 {row}, %records')}, {record}")
            w.put(w.real, value, w.at("%out", place, w.lanes))
        self.assign(self.y[states:], [ZERO] * len(self.system.sums))
        w.put("i64", w.let(f"add i64 {record}, 1"), counter)


class FixedStep(Kernel):
    """Equal steps within each segment, the same in every lane."""

    def prepare(self) -> list[Expr]:
        self.changes = dict(
            zip(self.y, runge_kutta(self.system, EXPLICIT[self.method], self.y, STEP), strict=True)
        )
        return list(self.changes.values())

    def cross(self, segment: str, length: str) -> None:
        w = self.w
        steps = w.get("i64", w.at("%steps", segment))
        w.bind(STEP, w.let(f"fdiv {w.real} {length}, {w.spread(w.let(f'sitofp i64 {steps} to double'))}"))
        w.hoist(self.changes.values())
        with w.count(steps) as step:
            done = symbol("@done")
            w.bind(done, w.spread(w.let(f"sitofp i64 {step} to double")))
            w.bind(TIME, w.compute([SEGMENT_START + done * STEP])[0])
            self.fetch()
            self.assign(list(self.changes), list(self.changes.values()))


class Multistep(FixedStep):
    """Adams-Bashforth-Moulton. RK4 takes the first three steps, and three more whenever the step changes."""

    def prepare(self) -> list[Expr]:
        past = [[symbol(f"@past{age}:{n}") for n in range(len(self.y))] for age in range(3)]
        last_step, run = symbol("@last_step"), symbol("@run")
        for name in (last_step, run, *past[0], *past[1], *past[2]):
            self.declare(name, ZERO)
        slopes = [self.system.slopes(TIME, self.y), *past]
        known = call("if_positive", call("abs", STEP - last_step) - 1e-9 * STEP, 0, run)
        steps = (
            adams(self.system, self.y, STEP, slopes),
            runge_kutta(self.system, EXPLICIT["rk4"], self.y, STEP),
        )
        self.changes = {last_step: STEP, run: known + 1}
        self.changes |= {
            y: call("if_positive", known - 2, a, b) for y, a, b in zip(self.y, *steps, strict=True)
        }
        for names, newer in zip(past, slopes, strict=False):
            self.changes |= zip(names, newer, strict=True)
        return list(self.changes.values())


class Adaptive(Kernel):
    """RODAS, each lane with its own step. A lane that uses up its budget of steps turns to NaN."""

    def prepare(self) -> list[Expr]:
        w, states = self.w, len(self.system.states)
        w.bind(_TOLERANCE, w.spread("%tolerance"))
        w.bind(segments := symbol("@segments"), w.spread(w.let("sitofp i64 %segments to double")))
        self.declare(_BUDGET, 10 * segments + 300 / call("sqrt", call("sqrt", _TOLERANCE)))
        self.declare(_TRIAL, ZERO + 1e300)
        self.declare(TIME, ZERO)
        self.peaks = [symbol(f"@peak{n}") for n in range(states)]
        for peak in self.peaks:
            self.declare(peak, ZERO)

        self.left = call("if_positive", _BUDGET, _END - TIME, 0)
        h = call("if_positive", self.left, call("min", _TRIAL, self.left), 1)
        new, errors = rodas(self.system, self.y, h)
        sizes = [call("max", call("abs", a), call("abs", b)) for a, b in zip(self.y, new, strict=True)]
        # Errors are relative nearly all the way down: an epidemic regrows from its tiniest numbers.
        floor = 1e-15 * total(sizes[:states]) + 1e-200
        scales = [size + 1e-9 * peak + floor for size, peak in zip(sizes, self.peaks, strict=False)]
        # The sums count too, since a flow can swing while no state does.
        scales += [size + 1e9 * floor for size in sizes[states:]]
        ratios = [error / scale for error, scale in zip(errors, scales, strict=True)]
        error = call("sqrt", total(r * r for r in ratios) / len(ratios)) / _TOLERANCE
        accept = call("if_positive", self.left, call("if_positive", 1 - error, 1, 0), 0)
        change = call("min", 0.9 / call("sqrt", call("sqrt", error + 1e-10)), 6)
        trial = h * call("if_positive", change - 0.1, change, 0.1)
        clipped = call("if_positive", _TRIAL - self.left, accept, 0)

        def accepted(value: Expr, otherwise: Expr) -> Expr:
            return call("if_positive", accept, value, otherwise)

        self.changes = {name: accepted(value, name) for name, value in zip(self.y, new, strict=True)}
        self.changes |= {p: accepted(call("max", p, s), p) for p, s in zip(self.peaks, sizes, strict=False)}
        self.changes[TIME] = accepted(call("if_positive", self.left - h, TIME + h, _END), TIME)
        trial = call("if_positive", clipped, call("max", trial, _TRIAL), trial)
        self.changes[_TRIAL] = call("if_positive", self.left, trial, _TRIAL)
        self.changes[_BUDGET] = _BUDGET - call("if_positive", self.left, 1, 0)
        return list(self.changes.values())

    def cross(self, segment: str, length: str) -> None:
        w = self.w
        self.assign([TIME], [SEGMENT_START])
        with w.block(repeat=True) as end:
            self.fetch()
            going = w.let(f"fcmp ogt {w.real} {w.compute([self.left])[0]}, zeroinitializer")
            w.leave_unless(w.intrinsic(f"vector.reduce.or.v{w.lanes}i1", "i1", w.mask, going), end)
            self.assign(list(self.changes), list(self.changes.values()))
        with w.block(repeat=False):
            self.fetch()
            self.assign(self.y[:1], [call("if_positive", _BUDGET, self.y[0], float("nan"))])


KERNELS: dict[str, type[Kernel]] = {
    **dict.fromkeys(EXPLICIT, FixedStep),
    "abm4": Multistep,
    "rodas": Adaptive,
}
