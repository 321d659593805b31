"""The independent check: the same system through SciPy's adaptive LSODA, one parameter set at a time."""

import threading
import warnings
from functools import lru_cache

import numpy as np
from scipy.integrate import odeint

from calib.models.expr import TIME, evaluator, symbol
from calib.solve.llvm_ir import Function, Writer
from calib.solve.system import SEGMENT_START, System, Timeline, line_symbols

TOLERANCE = 1e-11
_LOCK = threading.Lock()  # older SciPy keeps LSODA's state in globals


def reference(system: System, timeline: Timeline, parameters: np.ndarray) -> np.ndarray:
    """(output, record), as a Solver gives for one set; NaN if the solve fails."""
    path, context = reference_path(system, timeline, parameters)
    count, kept = len(system.states), timeline.recorded == 1
    known = context | dict(zip(system.states, path.T, strict=False))
    values = evaluator(system.values)({"t": timeline.records} | {name: v[kept] for name, v in known.items()})
    firsts = np.concatenate([[0], np.flatnonzero(kept)[:-1] + 1])
    sums = np.add.reduceat(path[:, count:], firsts, axis=0).T
    outputs = np.array([*(np.broadcast_to(value, kept.sum()) for value in values), *sums])
    return outputs if np.isfinite(path).all() else outputs * np.nan


def reference_path(
    system: System, timeline: Timeline, parameters: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """States and sums at each segment's end, NaN after a failure; and the other symbols' values in each."""
    names = [*system.parameters, SEGMENT_START.value]
    names += [name.value for track in system.tracks for name in line_symbols(track)]
    lines = timeline.lines(parameters).reshape(len(timeline.starts), -1)
    fixed = np.tile(parameters[: len(system.parameters)], (len(lines), 1))
    context = np.column_stack([fixed, timeline.starts, lines])
    initial = evaluator(system.initial)({"t": 0.0, **dict(zip(names, context[0], strict=True))})
    start = np.array([*initial, *[0.0] * len(system.sums)], dtype=float)
    slopes = _compile(system, tuple(names))

    # An epidemic regrows from its tiniest numbers, so try first for relative accuracy at any size.
    for floor in (1e-40, 1e-18, 1e-12):
        absolute = np.full(len(start), floor * (np.abs(start).max() or 1.0))
        with _LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            path = _integrate(slopes, start, timeline, context, TOLERANCE, absolute, len(system.states))
        if np.isfinite(path).all():
            break
    return path, dict(zip(names, context.T, strict=True))


def _integrate(
    slopes: Function,
    y: np.ndarray,
    timeline: Timeline,
    context: np.ndarray,
    rtol: float,
    atol: np.ndarray,
    count: int,
) -> np.ndarray:
    given, found = np.empty(1 + count + context.shape[1]), np.empty(len(y))
    addresses = given.ctypes.data, found.ctypes.data

    def rates(state: np.ndarray, t: float) -> np.ndarray:
        given[0], given[1 : 1 + count] = t, state[:count]
        slopes(*addresses)
        return found

    path = np.full((len(context), len(y)), np.nan)
    path[0] = y
    for s in range(1, len(context)):
        given[1 + count :] = context[s]
        begin, length = timeline.starts[s], timeline.lengths[s]
        y = np.concatenate([path[s - 1, :count], np.zeros(len(y) - count)])
        # The sums restart at zero, where a relative tolerance means nothing: scale it by the flow.
        floors = atol.copy()
        floors[count:] += 1e-3 * rtol * length * np.abs(rates(y, begin)[count:])
        ends = [begin, begin + length]
        options = {"rtol": rtol, "atol": floors, "tcrit": ends[1:], "mxstep": 50_000, "full_output": True}
        # LSODA starts with a method that is not stiff, and its own first step can be far too long for that.
        for first_step in (0.0, 1e-13 * ends[1]):
            ys, info = odeint(rates, y, ends, h0=first_step, **options)
            # At a pole its step shrinks to nothing, and it reports success from short of the end.
            arrived = "successful" in info["message"] and info["tcur"][0] >= ends[1] * (1 - 1e-12)
            if arrived and np.isfinite(ys[1]).all():
                break
        else:
            break
        path[s] = ys[1]
    return path


@lru_cache(maxsize=64)
def _compile(system: System, names: tuple[str, ...]) -> Function:
    w = Writer(1, ["ptr noalias %given", "ptr noalias %found"])
    for n, name in enumerate([TIME.value, *system.states, *names]):
        w.bind(symbol(name), w.get(w.real, w.at("%given", n)))
    for n, value in enumerate(w.compute([*system.rates, *system.sums])):
        w.put(w.real, value, w.at("%found", n))
    return w.compiled()
