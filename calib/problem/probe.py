"""Asks the model for chosen quantities at chosen times, for many parameter sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib.errors import InputError
from calib.models.expr import Expr, walk
from calib.models.model import Model
from calib.problem.parameters import Parameters
from calib.solve import Scheme, Solver, System, Timeline, Track, reference
from calib.solve.system import nearest

MOST_OPERATIONS = 12_000  # about 45 patches; compiling takes too long beyond it
MOST_READINGS = 200_000


@dataclass(frozen=True)
class Request:
    """`quantity` at each of `ends`; or, with `begins`, its integral over each span.

    With `sample` too, the integral is taken as some papers take it: the quantity is read that often from the
    span's start, and held until the next reading.
    """

    quantity: Expr
    ends: np.ndarray
    begins: np.ndarray | None = None
    sample: float | None = None

    def readings(self) -> tuple["Request", np.ndarray, np.ndarray]:
        """For a sampled integral: the levels to read, how long each holds, and each span's first reading."""
        assert self.sample and self.begins is not None
        counts = np.maximum(np.ceil((self.ends - self.begins) / self.sample - 1e-9), 1)
        if counts.sum() > MOST_READINGS:
            raise InputError(
                f"sample = {self.sample:g} takes over {MOST_READINGS:,} readings. Use a longer one."
            )
        counts = counts.astype(int)
        firsts = np.cumsum(counts) - counts
        times = (
            np.repeat(self.begins, counts)
            + (np.arange(counts.sum()) - np.repeat(firsts, counts)) * self.sample
        )
        return (
            Request(self.quantity, times),
            np.minimum(self.sample, np.repeat(self.ends, counts) - times),
            firsts,
        )


class Probe:
    """Takes `values` as (set, unknown), and answers each request with an array of (set, time)."""

    def __init__(
        self, model: Model, parameters: Parameters, inputs: Mapping[str, Track], requests: Sequence[Request]
    ) -> None:
        self._sampled = {n: request.readings() for n, request in enumerate(requests) if request.sample}
        requests = [self._sampled[n][0] if r.sample else r for n, r in enumerate(requests)]
        levels = list(dict.fromkeys(r.quantity for r in requests if r.begins is None))
        flows = list(dict.fromkeys(r.quantity for r in requests if r.begins is not None))
        groups = [list(model.initial.values()), list(model.equations.values()), levels, flows]
        initial, rates, values, sums = map(parameters.resolve, groups)
        nodes = walk([*initial, *rates, *values, *sums])
        if (operations := sum(bool(node.args) for node in nodes)) > MOST_OPERATIONS:
            raise InputError(
                f"the model takes {operations:,} operations to evaluate, and the limit is {MOST_OPERATIONS:,}. "
                "Use smaller sizes."
            )
        used = {node.value for node in nodes if node.op == "symbol"}
        names = [name for name in model.parameters if name in used]

        tracks, width = dict(inputs), len(names)
        for drift in parameters.drifts:
            tracks[f"{drift.name}.drift"] = Track(drift.knots, first=width)
            width += len(drift.knots)
        times = np.concatenate([edges for r in requests for edges in (r.ends, r.begins) if edges is not None])
        self.timeline = Timeline.build(times, list(tracks.values()))
        self.system = System(names, list(tracks), model.states, initial, rates, values, sums)
        self.solver = Solver(self.system, self.timeline)

        self._drifts = parameters.drifts
        self._fixed = np.array([parameters.fixed.get(name, np.nan) for name in names])
        self._free = np.array([n for n, name in enumerate(names) if name in parameters.names], dtype=int)
        self._sources = np.array([parameters.names.index(names[n]) for n in self._free], dtype=int)
        self._picks = [self._pick(request, levels, flows) for request in requests]

    def __call__(self, values: np.ndarray, scheme: Scheme, threads: int = 1) -> list[np.ndarray]:
        return self._answers(self.solver(self.vectors(values), scheme, threads))

    def reference(self, values: np.ndarray) -> list[np.ndarray]:
        """The same from the independent solver, which is far slower."""
        return self._answers(
            np.array([reference(self.system, self.timeline, v) for v in self.vectors(values)])
        )

    def vectors(self, values: np.ndarray) -> np.ndarray:
        """The kernel's parameters: fixed ones, unknowns, then the drifts' knots."""
        vectors = np.empty((len(values), len(self._fixed)))
        vectors[:] = self._fixed
        vectors[:, self._free] = values[:, self._sources]
        return (
            np.hstack([vectors, *(drift.heights(values) for drift in self._drifts)])
            if self._drifts
            else vectors
        )

    def _pick(
        self, request: Request, levels: list[Expr], flows: list[Expr]
    ) -> tuple[int, np.ndarray | slice, bool]:
        """The output to read, which records of it, and whether those are ranges to add up."""
        last = nearest(self.timeline.records, request.ends)
        row = (
            levels.index(request.quantity)
            if request.begins is None
            else len(levels) + flows.index(request.quantity)
        )
        if request.begins is not None:
            first = nearest(self.timeline.records, request.begins) + 1
            if (first < last).any():
                return row, np.column_stack([np.minimum(first, last), last + 1]).ravel(), True
        return row, slice(last[0], last[-1] + 1) if (np.diff(last) == 1).all() else last, False

    def _answers(self, out: np.ndarray) -> list[np.ndarray]:
        answers = []
        for row, records, ranges in self._picks:
            if ranges:
                padded = np.pad(out[:, row], ((0, 0), (0, 1)))
                answers.append(np.add.reduceat(padded, np.asarray(records), axis=1)[:, ::2])
            else:
                answers.append(out[:, row, records])
        for n, (_, lengths, firsts) in self._sampled.items():
            answers[n] = np.add.reduceat(answers[n] * lengths, firsts, axis=1)
        return answers
