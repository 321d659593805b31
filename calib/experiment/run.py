"""Asks the model for chosen quantities at chosen times, for many parameter sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.errors import InputError
from calib.experiment.events import Firing, dates, with_schedule
from calib.experiment.experiment import Experiment
from calib.models.expr import Expr, symbols, walk
from calib.solve import Scheme, Solver, System, Timeline, Track, reference
from calib.solve.lanes import RoundTrip
from calib.solve.reference import Trace, trace
from calib.solve.sharp import sharp_turns
from calib.solve.system import nearest

MOST_OPERATIONS = 12_000  # about 45 patches; compiling takes too long beyond it
MOST_READINGS = 200_000


@dataclass(frozen=True)
class Request:
    """`quantity` at each of `ends`; or, with `begins`, its integral over each span.

    An end that is infinite reads the quantity at the steady state that the run comes to.

    With `sample` too, the integral is taken as some papers take it: the quantity is read that often from the
    span's start, and held until the next reading.
    """

    quantity: Expr
    ends: np.ndarray
    begins: np.ndarray | None = None
    sample: float | None = None


@dataclass(frozen=True)
class _Pick:
    """How one request is answered from the solver's output `row`.

    Each answer is one of the `records`; or, with `counts`, the sum of that many of them, each times its factor.
    """

    row: int
    records: np.ndarray | slice
    counts: np.ndarray | None = None
    factors: np.ndarray | float = 1.0

    def answers(self, out: np.ndarray) -> np.ndarray:
        taken = out[:, self.row, self.records]
        if self.counts is None:
            return taken
        return np.add.reduceat(taken * self.factors, np.cumsum(self.counts) - self.counts, axis=1)

    def spread(self, weights: np.ndarray, out: np.ndarray) -> None:
        """The transpose of `answers`, added to `out`."""
        if self.counts is not None:
            weights = weights.repeat(self.counts, axis=1) * self.factors
        if isinstance(self.records, slice):
            out[:, self.row, self.records] += weights
        else:
            np.add.at(out[:, self.row].T, self.records, weights.T)


def _places(counts: np.ndarray) -> np.ndarray:
    """0, 1, ... up to each count in turn."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _readings(request: Request) -> tuple[Request, np.ndarray, np.ndarray]:
    """For a sampled integral: the levels to read, how many fall in each span, and how long each holds."""
    sample, begins, ends = request.sample, request.begins, request.ends
    assert sample and begins is not None
    counts = np.maximum(np.ceil((ends - begins) / sample - 1e-9), 1)
    if counts.sum() > MOST_READINGS:
        raise InputError(f"sample = {sample:g} takes over {MOST_READINGS:,} readings. Use a longer one.")
    counts = counts.astype(int)
    times = np.repeat(begins, counts) + _places(counts) * sample
    return Request(request.quantity, times), counts, np.minimum(sample, np.repeat(ends, counts) - times)


def _quantities(requests: Sequence[Request]) -> tuple[list[Expr], list[Expr]]:
    """Those that are read, and those that are summed, each once."""
    levels = dict.fromkeys(request.quantity for request in requests if request.begins is None)
    flows = dict.fromkeys(request.quantity for request in requests if request.begins is not None)
    return list(levels), list(flows)


def _system(experiment: Experiment, levels: list[Expr], flows: list[Expr]) -> System:
    """With its parameters still to be listed."""
    model = experiment.model
    groups = [list(model.initial.values()), list(model.equations.values()), levels, flows]
    initial, rates, values, sums = map(experiment.resolve, groups)
    names = [*experiment.inputs, *(f"{drift.name}.drift" for drift in experiment.drifts)]
    system = with_schedule(experiment, System([], names, model.states, initial, rates, values, sums))
    nodes = walk(replace(system, before=None).expressions)
    if (operations := sum(bool(node.args) for node in nodes)) > MOST_OPERATIONS:
        raise InputError(
            f"the model takes {operations:,} operations to evaluate, and the limit is {MOST_OPERATIONS:,}. "
            "Use smaller sizes."
        )
    return system


class Simulator:
    """Takes `values` as (set, free), and answers each request with an array of (set, time)."""

    def __init__(self, experiment: Experiment, requests: Sequence[Request]) -> None:
        self.experiment, model = experiment, experiment.model
        self.requests = len(requests)
        sampled = {n: _readings(request) for n, request in enumerate(requests) if request.sample}
        requests = [sampled[n][0] if r.sample else r for n, r in enumerate(requests)]
        levels, flows = _quantities(requests)
        system = _system(experiment, levels, flows)
        used, fixed = set(symbols(*system.expressions)), {**experiment.fixed, **dates(experiment)}
        names = [name for name in {**model.parameters, **fixed} if name in used]

        tracks, width = dict(experiment.inputs), len(names)
        for drift in experiment.drifts:
            tracks[f"{drift.name}.drift"] = Track(drift.knots, first=width)
            width += len(drift.knots)
        times = np.concatenate([edges for r in requests for edges in (r.ends, r.begins) if edges is not None])
        self.timeline = Timeline.build(times, list(tracks.values()))
        system = replace(system, marks=sharp_turns(system, fixed, self.timeline.lengths.max()))
        self.system = replace(
            system, parameters=names, before=system.before and replace(system.before, parameters=names)
        )
        self.solver = Solver(self.system, self.timeline)
        self._drifts, self._width = experiment.drifts, width
        self._fixed = np.array([fixed.get(name, np.nan) for name in names])
        self._free = np.array([n for n, name in enumerate(names) if name in experiment.free], dtype=int)
        self._sources = np.array([experiment.free.index(names[n]) for n in self._free], dtype=int)
        knots = [np.arange(len(experiment.free))[drift.columns] for drift in self._drifts]
        self.used = np.concatenate([self._sources, *knots]).tolist()
        self._picks = [self._pick(request, levels, flows) for request in requests]
        for n, (_, counts, lengths) in sampled.items():
            self._picks[n] = replace(self._picks[n], counts=counts, factors=lengths)

    def __call__(self, values: np.ndarray, scheme: Scheme, threads: int = 1) -> list[np.ndarray]:
        return self.answers(self.solver(self.vectors(values), scheme, threads))

    def pull_back(
        self, values: np.ndarray, scheme: Scheme, weights: Sequence[np.ndarray], threads: int = 1
    ) -> np.ndarray:
        """The gradient of sum(weights * answers), as (set, free). The solver must allow it for this scheme."""
        outputs = len(self.system.values) + len(self.system.sums)
        spread = np.zeros((len(values), outputs, len(self.timeline.records)))
        for pick, weight in zip(self._picks, weights, strict=True):
            pick.spread(weight, spread)
        slopes = self.solver.pull_back(
            self.vectors(values), scheme, spread, tuple(self._free.tolist()), threads
        )
        gradient, first = np.zeros(values.shape), len(self._fixed)
        gradient[:, self._sources] = slopes[:, self._free]
        for drift in self._drifts:
            gradient[:, drift.columns] = drift.pull_back(slopes[:, first : first + len(drift.knots)])
            first += len(drift.knots)
        return gradient

    def round_trip(self, sets: int, scheme: Scheme) -> RoundTrip:
        return self.solver.round_trip((sets, self._width), scheme, tuple(self._free.tolist()))

    def reference(self, values: np.ndarray, tolerance: float | None = None) -> list[np.ndarray]:
        """The same from the independent solver, which is far slower."""
        return self.answers(
            np.array([reference(self.system, self.timeline, v, tolerance) for v in self.vectors(values)])
        )

    def trace(self, values: np.ndarray) -> Trace:
        """The independent solver's account of one set of values."""
        return trace(self.system, self.timeline, self.vectors(values[None])[0])

    def firings(self, values: np.ndarray) -> list[Firing]:
        """When the events fired, for one set of values."""
        events, clock = self.system.events, self.experiment.clock
        fired = self.trace(values).firings if events else []
        return [Firing(events[n].name, time, clock.when(np.array([time]))[0]) for n, time in fired]

    def vectors(self, values: np.ndarray) -> np.ndarray:
        """The kernel's parameters: fixed ones, unknowns, then the drifts' knots."""
        vectors, first = np.empty((len(values), self._width)), len(self._fixed)
        vectors[:, :first] = self._fixed
        vectors[:, self._free] = values.take(self._sources, axis=1)
        for drift in self._drifts:
            vectors[:, first : (first := first + len(drift.knots))] = drift.heights(values)
        return vectors

    def _pick(self, request: Request, levels: list[Expr], flows: list[Expr]) -> _Pick:
        records, counts = self.timeline.record_at(request.ends), None
        if request.begins is None:
            row = levels.index(request.quantity)
        else:
            row = len(levels) + flows.index(request.quantity)
            first = np.minimum(nearest(self.timeline.records, request.begins) + 1, records)
            if (first < records).any():
                counts = records - first + 1
                records = np.repeat(first, counts) + _places(counts)
        return _Pick(
            row, slice(records[0], records[-1] + 1) if (np.diff(records) == 1).all() else records, counts
        )

    def answers(self, out: np.ndarray) -> list[np.ndarray]:
        """From the solver's output, each request's."""
        return [pick.answers(out) for pick in self._picks]
