"""Writes one function of LLVM IR in which every number is a vector of lanes.

Only generated names and numbers in hexadecimal are written, so no text of a model reaches the compiler.
"""

import ctypes
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from calib.models.expr import Expr, rewrite, symbol, walk
from calib.solve.compiler import load
from calib.solve.lowering import lower

Function = Callable[..., int]
_C_TYPES: dict[str, Any] = {"i64": ctypes.c_int64, "double": ctypes.c_double, "ptr": ctypes.c_void_p}
_BINARY = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "round": "rint"}
_CACHE_LINE = 64  # bytes
_WHOLE = 1.5 * 2**52  # adding this leaves a whole number in the low bits


def address(array: np.ndarray) -> int:
    """Where a contiguous array is. This takes a quarter of the time of `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


def function_at(start: int, arguments: Sequence[str]) -> Function:
    """It takes an array as its address, and releases the GIL while it runs."""
    kinds = [_C_TYPES[argument.split()[0]] for argument in arguments]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *kinds)(start)


@dataclass(frozen=True)
class Loop:
    """Computes `body` several times with one copy of its code.

    In turn n the `inputs` take the values `turns[n]`, and the results are named `rows[n]`. A turn's values may
    use the rows before it.
    """

    inputs: list[Expr]
    turns: list[list[Expr]]
    body: list[Expr]
    rows: list[list[Expr]]


class Writer:
    def __init__(self, lanes: int, arguments: Sequence[str]) -> None:
        self.lanes = lanes
        self.real, self.bits, self.mask = (f"<{lanes} x {kind}>" for kind in ("double", "i64", "i1"))
        self._arguments = arguments
        self._result = "0"
        self._slots: list[str] = []
        self._lines: list[str] = []
        self._declared: dict[str, None] = {}
        self._known: dict[Expr, str] = {}
        self._lowered: dict[Expr, Expr] = {}
        self._loops: dict[Expr, Loop] = {}  # by the names of their results

    def text(self) -> str:
        # Unless the stack is aligned, luck decides in each run whether the vectors kept there straddle cache lines.
        head = f"define i64 @kernel({', '.join(self._arguments)}) nounwind alignstack({_CACHE_LINE}) {{"
        return "\n".join([*self._declared, head, *self._slots, *self._lines, f"ret i64 {self._result}", "}"])

    def compiled(self) -> Function:
        return function_at(load(self.text), self._arguments)

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self.do(f"{name} = {instruction}")
        return name

    def slot(self, kind: str, value: str) -> str:
        """A variable, first set to `value`."""
        name = f"%s{len(self._slots)}"
        self._slots.append(f"{name} = alloca {kind}")
        self.put(kind, value, name)
        return name

    def put(self, kind: str, value: str, slot: str) -> None:
        self.do(f"store {kind} {value}, ptr {slot}, align 8")

    def get(self, kind: str, slot: str) -> str:
        return self.let(f"load {kind}, ptr {slot}, align 8")

    def at(self, array: str, index: str | int, stride: str | int = 1, offset: str | int = 0) -> str:
        """The address of array[index * stride + offset]; every element has eight bytes."""
        position = self.let(f"add i64 {self.let(f'mul i64 {index}, {stride}')}, {offset}")
        return self.let(f"getelementptr double, ptr {array}, i64 {position}")

    def constant(self, value: float) -> str:
        return f"splat (double 0x{struct.pack('>d', value).hex()})"

    def spread(self, scalar: str) -> str:
        first = self.let(f"insertelement {self.real} poison, double {scalar}, i32 0")
        return self.let(
            f"shufflevector {self.real} {first}, {self.real} poison, <{self.lanes} x i32> zeroinitializer"
        )

    def intrinsic(self, name: str, result: str, kind: str, *values: str) -> str:
        self._declared[f"declare {result} @llvm.{name}({', '.join([kind] * len(values))})"] = None
        return self.let(f"call {result} @llvm.{name}({', '.join(f'{kind} {value}' for value in values)})")

    @contextmanager
    def block(self, repeat: bool) -> Iterator[str]:
        """An `if` or a loop. Yields the label that `leave_unless` jumps to."""
        top, end, outer = f"top{len(self._lines)}", f"end{len(self._lines)}", dict(self._known)
        self.do(f"br label %{top}\n{top}:")
        yield end
        self.do(f"br label %{top if repeat else end}\n{end}:")
        self._known = outer

    def leave_unless(self, condition: str, end: str) -> None:
        label = f"on{len(self._lines)}"
        self.do(f"br i1 {condition}, label %{label}, label %{end}\n{label}:")

    @contextmanager
    def count(self, limit: str, backwards: bool = False) -> Iterator[str]:
        counter = self.slot("i64", "0")
        with self.block(repeat=True) as end:
            index = self.advance(counter, 1)
            self.leave_unless(self.let(f"icmp slt i64 {index}, {limit}"), end)
            yield self.let(f"sub i64 {self.let(f'sub i64 {limit}, 1')}, {index}") if backwards else index

    @contextmanager
    def shared(self, limit: str, tally: str) -> Iterator[str]:
        """A loop whose turns go to whichever thread is free.

        `tally` counts the turns begun and those finished, and the function returns the second count.
        """
        finished = self.at(tally, 1)
        with self.block(repeat=True) as end:
            index = self.let(f"atomicrmw add ptr {tally}, i64 1 monotonic")
            self.leave_unless(self.let(f"icmp slt i64 {index}, {limit}"), end)
            yield index
            self.let(f"atomicrmw add ptr {finished}, i64 1 release")
        self._result = self.let(f"load atomic i64, ptr {finished} acquire, align 8")

    def advance(self, counter: str, by: str | int) -> str:
        """Add to a whole-number variable; gives its earlier value."""
        value = self.get("i64", counter)
        self.put("i64", self.let(f"add i64 {value}, {by}"), counter)
        return value

    def bind(self, name: Expr, value: str) -> None:
        self._known[name] = value

    def rows(self, turns: int, body: Sequence[Expr]) -> list[list[Expr]]:
        """Names for the results of the next loop to be defined. A plain number needs none."""
        first = len(self._loops)
        return [
            [
                part if part.op == "number" else symbol(f"@row{first}:{turn}:{n}")
                for n, part in enumerate(body)
            ]
            for turn in range(turns)
        ]

    def define(self, loop: Loop) -> None:
        """From now on, the loop is run wherever one of its results is computed."""
        self._loops |= {name: loop for row in loop.rows for name in row if name.op == "symbol"}

    def compute(self, roots: Iterable[Expr]) -> list[str]:
        roots = rewrite(roots, lower, self._lowered)
        for loop in self._loops_behind(roots):
            self._run(loop)
        self._emit(roots)
        return [self._known[root] for root in roots]

    def hoist(self, roots: Iterable[Expr]) -> None:
        """Compute now, outside the coming loops, every part whose symbols are already bound."""
        roots = rewrite(roots, lower, self._lowered)
        for loop in self._loops_behind(roots):
            roots += rewrite(chain(loop.body, *loop.turns), lower, self._lowered)
        ready: set[Expr] = set()
        wanted: list[Expr] = []
        for node in walk(roots, self._known):
            if node.op != "symbol" and all(arg in ready or arg in self._known for arg in node.args):
                ready.add(node)
            else:
                wanted += node.args
        self._emit([node for node in (*wanted, *roots) if node in ready])

    def _loops_behind(self, roots: Iterable[Expr]) -> list[Loop]:
        """The loops that must still run before the roots can be computed, in their order."""
        found: dict[int, Loop] = {}
        waiting = list(roots) if self._loops else []
        while waiting:
            nodes, waiting = walk(waiting, self._known), []
            for loop in (self._loops[node] for node in nodes if node in self._loops):
                if id(loop) not in found:
                    found[id(loop)] = loop
                    waiting += chain(*loop.turns)
        return list({id(loop): loop for loop in self._loops.values() if id(loop) in found}.values())

    def _run(self, loop: Loop) -> None:
        real, width = self.real, len(loop.body)
        self._slots.append(
            f"{(table := f'%s{len(self._slots)}')} = alloca {real}, i64 {len(loop.rows) * width}"
        )
        places = {name: n for n, name in enumerate(chain(*loop.rows)) if name.op == "symbol"}
        inputs = [self.slot(real, "poison") for _ in loop.inputs]

        def read(names: Iterable[Expr]) -> None:
            for name in names:
                if name in places:
                    self.bind(name, self.get(real, self.at(table, places[name], self.lanes)))

        self.hoist(loop.body)
        with self.count(str(len(loop.turns))) as turn:
            for values in self._cases(turn, loop.turns):
                read(walk(values))
                for value, slot in zip(self.compute(values), inputs, strict=True):
                    self.put(real, value, slot)
            for name, slot in zip(loop.inputs, inputs, strict=True):
                self.bind(name, self.get(real, slot))
            row = self.at(table, turn, width * self.lanes)
            for n, value in enumerate(self.compute(loop.body)):
                self.put(real, value, self.at(row, n, self.lanes))
        read(places)

    def _cases(self, index: str, cases: Sequence[list[Expr]]) -> Iterator[list[Expr]]:
        """Yields each case in turn. What is written meanwhile runs only when `index` is that case's number."""
        label, outer = f"case{len(self._lines)}_", self._known
        targets = " ".join(f"i64 {n}, label %{label}{n}" for n in range(1, len(cases)))
        self.do(f"switch i64 {index}, label %{label}0 [{targets}]")
        for n, case in enumerate(cases):
            self.do(f"{label}{n}:")
            self._known = dict(outer)
            yield case
            self.do(f"br label %{label}end")
        self.do(f"{label}end:")
        self._known = outer

    def _emit(self, roots: list[Expr]) -> None:
        nodes = walk(roots, self._known)
        fused = _fused_products(nodes, roots)
        products = set(fused.values())
        for node in nodes:
            if node.op == "number":
                self._known[node] = self.constant(node.value)
            elif node in fused:
                self._known[node] = self._multiply_add(node, fused[node])
            elif node not in products:
                self._known[node] = self._operation(node.op, *(self._known[arg] for arg in node.args))

    def _multiply_add(self, node: Expr, product: Expr) -> str:
        first = node.args[0] is product
        a, b, c = (self._known[part] for part in (*product.args, node.args[1 if first else 0]))
        if node.op == "sub":
            a, c = (a, self._operation("neg", c)) if first else (self._operation("neg", a), c)
        return self.intrinsic(f"fmuladd.v{self.lanes}f64", self.real, self.real, a, b, c)

    def _operation(self, op: str, a: str, b: str = "", c: str = "") -> str:
        real, bits, let = self.real, self.bits, self.let
        if op in _BINARY:
            return let(f"{_BINARY[op]} {real} {a}, {b}")
        if op == "neg":
            return let(f"fneg {real} {a}")
        if op == "if_positive":
            return self._select(let(f"fcmp ogt {real} {a}, zeroinitializer"), b, c)
        if op in ("min", "max"):
            # A NaN on either side must come through, or a failed solve would pass for a number.
            wins = let(f"fcmp {'olt' if op == 'min' else 'ogt'} {real} {a}, {b}")
            return self._select(let(f"or {self.mask} {wins}, {let(f'fcmp uno {real} {a}, {a}')}"), a, b)
        if op == "two_to":
            shifted = self._whole_bits(a, bias=1023, shift=52)
            return let(f"bitcast {bits} {shifted} to {real}")
        if op == "flip_if_odd":
            plain, sign = let(f"bitcast {real} {a} to {bits}"), self._whole_bits(b, bias=0, shift=63)
            return let(f"bitcast {bits} {let(f'xor {bits} {plain}, {sign}')} to {real}")
        if op == "exponent":
            field = let(f"lshr {bits} {let(f'bitcast {real} {a} to {bits}')}, splat (i64 52)")
            placed = let(f"or {bits} {field}, splat (i64 {0x4330000000000000})")
            return let(
                f"fsub {real} {let(f'bitcast {bits} {placed} to {real}')}, {self.constant(2**52 + 1023)}"
            )
        if op in _INTRINSICS:
            return self.intrinsic(f"{_INTRINSICS[op]}.v{self.lanes}f64", real, real, a)
        return self._lane_by_lane(op, a)

    def _select(self, test: str, yes: str, no: str) -> str:
        return self.let(f"select {self.mask} {test}, {self.real} {yes}, {self.real} {no}")

    def _whole_bits(self, whole: str, bias: int, shift: int) -> str:
        low = self.let(f"fadd {self.real} {whole}, {self.constant(_WHOLE + bias)}")
        plain = self.let(f"bitcast {self.real} {low} to {self.bits}")
        return self.let(f"shl {self.bits} {plain}, splat (i64 {shift})")

    def _lane_by_lane(self, function: str, value: str) -> str:
        """The rarer functions come from the C library."""
        self._declared[f"declare double @{function}(double)"] = None
        result = "poison"
        for lane in range(self.lanes):
            one = self.let(f"extractelement {self.real} {value}, i32 {lane}")
            one = self.let(f"call double @{function}(double {one})")
            result = self.let(f"insertelement {self.real} {result}, double {one}, i32 {lane}")
        return result


def _fused_products(nodes: list[Expr], roots: list[Expr]) -> dict[Expr, Expr]:
    """For each sum or difference, a product that only it uses. The two become one instruction, rounded once.

    LLVM could choose these itself, but then kernels with different numbers of lanes might round differently.
    """
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    products = {node for node in nodes if node.op == "mul" and uses[node] == 1}
    sums = (node for node in nodes if node.op in ("add", "sub"))
    return {node: arg for node in sums for arg in reversed(node.args) if arg in products}
