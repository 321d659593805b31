"""Solves one system for many parameter sets at once."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib.errors import InputError
from calib.solve.compiler import load
from calib.solve.kernel import KERNELS
from calib.solve.system import System, Timeline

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

    def __call__(self, parameters: np.ndarray, scheme: Scheme) -> np.ndarray:
        """From (set, parameter) to (set, output, record). A set that fails gives NaN or infinity."""
        count, width = parameters.shape
        lanes, line = self.lanes, self.timeline
        blocks = -(-count // lanes)
        filled = parameters[np.minimum(np.arange(blocks * lanes), count - 1)]
        packed = np.ascontiguousarray(filled.reshape(blocks, lanes, width).transpose(0, 2, 1), dtype=float)
        outputs, records = len(self.system.values) + len(self.system.sums), len(line.records)
        out = np.empty((blocks, outputs, records, lanes))
        steps = line.steps(scheme.step or np.inf)
        self._kernel(scheme.method)(
            *(blocks, width, len(line.starts), records, scheme.tolerance or 0.0),
            *(packed.ctypes.data, out.ctypes.data, steps.ctypes.data, *self._tables),
        )
        return out.transpose(0, 3, 1, 2).reshape(blocks * lanes, outputs, records)[:count]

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
            self._kernels[method] = _SIGNATURE(load(KERNELS[method](self.system, method, self.lanes).text()))
        return self._kernels[method]
