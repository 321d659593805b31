"""Solves one system for many parameter sets at once."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from calib.errors import InputError
from calib.solve.compiler import load
from calib.solve.kernel import KERNELS
from calib.solve.system import System, Timeline
from calib.solve.workers import together

_WORTH_A_CALL = 100_000  # in units of Solver.work
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4, ctypes.c_double, *[ctypes.c_void_p] * 8)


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
        self._kernels: dict[str, Callable[..., None]] = {}
        self._refused: set[str] = set()
        line = timeline
        self._tables = [
            a.ctypes.data for a in (line.starts, line.lengths, line.recorded, line.shape, line.columns)
        ]

    def __call__(self, parameters: np.ndarray, scheme: Scheme, threads: int = 1) -> np.ndarray:
        """From (set, parameter) to (set, output, record). A set that fails gives NaN or infinity."""
        count, width = parameters.shape
        lanes, line = self.lanes, self.timeline
        blocks = -(-count // lanes)
        filled = parameters[np.minimum(np.arange(blocks * lanes), count - 1)]
        packed = np.ascontiguousarray(filled.reshape(blocks, lanes, width).transpose(0, 2, 1), dtype=float)
        outputs, records = len(self.system.values) + len(self.system.sums), len(line.records)
        out = np.empty((blocks, outputs, records, lanes))
        steps = line.steps(scheme.step or np.inf)
        kernel = self._kernel(scheme.method)

        def solve(first: int, last: int) -> Callable[[], None]:
            sizes = last - first, width, len(line.starts), records, scheme.tolerance or 0.0
            arrays = packed[first:].ctypes.data, out[first:].ctypes.data, steps.ctypes.data
            return lambda: kernel(*sizes, *arrays, *self._tables)

        calls = (
            max(1, min(4 * threads, blocks, count * self.work(scheme) // _WORTH_A_CALL)) if threads > 1 else 1
        )
        together([solve(blocks * n // calls, blocks * (n + 1) // calls) for n in range(calls)], threads)
        return out.transpose(0, 3, 1, 2).reshape(blocks * lanes, outputs, records)[:count]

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

    def _kernel(self, method: str) -> Callable[..., None]:
        if method not in self._kernels:
            self._kernels[method] = _compiled(self.system, method, self.lanes)
        return self._kernels[method]


@lru_cache(maxsize=64)
def _compiled(system: System, method: str, lanes: int) -> Callable[..., None]:
    """Problems that differ only in their data or fixed values share this."""
    return _SIGNATURE(load(KERNELS[method](system, method, lanes).text()))
