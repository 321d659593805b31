"""Solves one system for many parameter sets at once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from calib.errors import InputError
from calib.solve.adjoint import Adjoint
from calib.solve.kernel import KERNELS
from calib.solve.llvm_ir import Function
from calib.solve.steppers import EXPLICIT
from calib.solve.system import System, Timeline
from calib.solve.workers import together

# In units of Solver.work.
_WORTH_A_THREAD = 60_000
_LONGEST_TAPE = 500_000  # 32 MB for each block of lanes
_ADJOINT_LANES = 8


@dataclass(frozen=True)
class Scheme:
    """A method with its longest step, or with its tolerance if it is adaptive."""

    method: str
    step: float | None = None
    tolerance: float | None = None


class Solver:
    """A system on a timeline. Each method is compiled when first used; calls release the GIL."""

    def __init__(self, system: System, timeline: Timeline) -> None:
        self.system, self.timeline = system, timeline
        # A small system has too little independent arithmetic to keep the core busy with one vector.
        self.lanes = 16 if len(system.states) <= 8 else 8
        self._kernels: dict[str, Function] = {}
        self._adjoints: dict[tuple[str, tuple[int, ...]], Function] = {}
        self._refused: set[str] = set()
        line = timeline
        self._tables = [
            a.ctypes.data for a in (line.starts, line.lengths, line.recorded, line.shape, line.columns)
        ]

    def __call__(self, parameters: np.ndarray, scheme: Scheme, threads: int = 1) -> np.ndarray:
        """From (set, parameter) to (set, output, record). A set that fails gives NaN or infinity."""
        outputs, records = len(self.system.values) + len(self.system.sums), len(self.timeline.records)
        packed = _packed(parameters, self.lanes)
        out = np.empty((len(packed), outputs, records, self.lanes))
        self._run(self._kernel(scheme.method), scheme, threads, packed, out)
        return _unpacked(out, len(parameters))

    def can_pull_back(self, scheme: Scheme) -> bool:
        return scheme.method in EXPLICIT and self.work(scheme) <= _LONGEST_TAPE

    def pull_back(
        self,
        parameters: np.ndarray,
        scheme: Scheme,
        weights: np.ndarray,
        free: tuple[int, ...],
        threads: int = 1,
    ) -> np.ndarray:
        """The gradient of sum(weights * answers), as (set, parameter): for the `free` columns and the knots."""
        packed, lanes = _packed(parameters, _ADJOINT_LANES), _ADJOINT_LANES
        steps = int(self.timeline.steps(scheme.step or np.inf).sum())
        out, tape = np.zeros(packed.shape), np.empty((len(packed), steps, len(self.system.states), lanes))
        if (key := (scheme.method, free)) not in self._adjoints:
            self._adjoints[key] = _adjoint(self.system, *key)
        self._run(self._adjoints[key], scheme, threads, packed, out, _packed(weights, lanes), tape)
        return _unpacked(out, len(parameters))

    def work(self, scheme: Scheme) -> int:
        """Roughly what one solve costs: steps times states, about 2 ns each."""
        steps = (
            int(self.timeline.steps(scheme.step).sum())
            if scheme.step
            else 2000 + 4 * len(self.timeline.starts)
        )
        return (1 + steps) * (1 + len(self.system.states))

    def can_use(self, method: str) -> bool:
        """False for the stiff method on a system too large for it."""
        if method not in self._refused:
            try:
                self._kernel(method)
            except InputError:
                self._refused.add(method)
        return method not in self._refused

    def _run(
        self, kernel: Function, scheme: Scheme, threads: int, packed: np.ndarray, *more: np.ndarray
    ) -> None:
        line, (blocks, width, lanes) = self.timeline, packed.shape
        tally, steps = np.zeros(2, np.int64), line.steps(scheme.step or np.inf)
        sizes = blocks, width, len(line.starts), len(line.records), scheme.tolerance or 0.0
        arrays = steps, tally, packed, *more
        addresses = [array.ctypes.data for array in arrays]

        def call(alive: object = (self, arrays)) -> bool:
            return kernel(*sizes, *self._tables, *addresses) == blocks

        if threads > 1:
            threads = min(threads, blocks, blocks * lanes * self.work(scheme) // _WORTH_A_THREAD)
        together(call, threads)

    def _kernel(self, method: str) -> Function:
        if method not in self._kernels:
            self._kernels[method] = _compiled(self.system, method, self.lanes)
        return self._kernels[method]


@lru_cache(maxsize=64)
def _compiled(system: System, method: str, lanes: int) -> Function:
    """Problems that differ only in their data or fixed values share this."""
    return KERNELS[method](system, method, lanes).compiled()


@lru_cache(maxsize=64)
def _adjoint(system: System, method: str, free: tuple[int, ...]) -> Function:
    return Adjoint(system, method, _ADJOINT_LANES, free).compiled()


def _packed(rows: np.ndarray, lanes: int) -> np.ndarray:
    """From (set, ...) to (block, ..., lane). The last set fills any spare lanes."""
    if spare := -len(rows) % lanes:
        rows = np.concatenate([rows, rows[-1:].repeat(spare, axis=0)])
    blocks = rows.reshape(len(rows) // lanes, lanes, *rows.shape[1:])
    return np.ascontiguousarray(blocks.transpose(0, *range(2, blocks.ndim), 1), dtype=float)


def _unpacked(blocks: np.ndarray, count: int) -> np.ndarray:
    rows = blocks.transpose(0, -1, *range(1, blocks.ndim - 1))
    return rows.reshape(len(rows) * rows.shape[1], *rows.shape[2:])[:count]
