"""A kernel for gradients: solve forwards, keeping every step, then carry the derivatives backwards.

This is the discrete adjoint, so it is the exact gradient of the stepped solution. It costs a few solves however
many parameters there are.
"""

from collections.abc import Sequence

from calib.models.calculus import pull_back
from calib.models.expr import ZERO, Expr, substitute, symbol
from calib.solve.kernel import END, FixedStep
from calib.solve.system import System, line_symbols


def _slope(name: Expr) -> Expr:
    """The variable that holds the derivative with respect to `name`."""
    return symbol(f"@by:{name.value}")


class Adjoint(FixedStep):
    """Adds the gradient of sum(weights * answers) to `out`, which here is shaped as `parameters`."""

    # `weights` is (block, output, record, lane) and `tape` is (block, step, state, lane).
    arguments = (*FixedStep.arguments, "ptr noalias %weights", "ptr noalias %tape")

    def __init__(self, system: System, method: str, lanes: int, free: Sequence[int]) -> None:
        super().__init__(system, method, lanes)
        self.states, self.sums = self.y[: len(system.states)], self.y[len(system.states) :]
        self.free = {column: symbol(system.parameters[column]) for column in free}
        lines = [name for track in system.drifts for name in line_symbols(track)]
        self.sources = [*self.free.values(), *lines]

    def solve(self) -> None:
        w = self.w
        self.start()
        w.hoist([*self.prepare(), *self.system.values])
        self.place = self._first_place()
        self._forwards()
        for name in (*self.y, *self.sources):
            self.declare(_slope(name), ZERO)
        self._backwards()
        self.enter("0")
        self.fetch()
        self.assign(self._added(self.initial, list(map(_slope, self.y)), self.sources))
        self._share_among_knots("0")
        for column, name in self.free.items():
            self._add_to(column, w.get(w.real, self.slots[_slope(name)]))

    def _first_place(self) -> str:
        """A variable for the tape's next row, set past the steps of the blocks before this one."""
        w = self.w
        place = w.slot("i64", "0")
        with w.count("%segments") as segment:
            w.advance(place, w.let(f"mul i64 {self.block}, {w.get('i64', w.at('%steps', segment))}"))
        return place

    def _row(self, place: str) -> dict[Expr, str]:
        w = self.w
        return {
            y: w.at("%tape", place, len(self.states) * w.lanes, n * w.lanes)
            for n, y in enumerate(self.states)
        }

    def _forwards(self) -> None:
        w, changes = self.w, {y: self.changes[y] for y in self.states}
        with w.count("%segments") as segment:
            self.enter(segment)
            with self.steps(segment, changes):
                self.fetch()
                for y, address in self._row(w.advance(self.place, 1)).items():
                    w.put(w.real, w.compute([y])[0], address)
                self.assign(changes)

    def _backwards(self) -> None:
        w, names = self.w, [*self.states, *self.sources]
        slopes = pull_back(list(self.changes.values()), list(map(_slope, self.y)), names)
        changes = {
            _slope(name): slope if name in self.states else _slope(name) + slope
            for name, slope in zip(names, slopes, strict=True)
        }
        w.hoist(changes.values())
        record = w.slot("i64", w.let("sub i64 %records, 1"))
        with w.count("%segments", backwards=True) as segment:
            self.enter(segment)
            with self.if_recorded(segment):
                self._weigh(w.advance(record, -1))
            with self.steps(segment, changes, backwards=True):
                place = w.let(f"sub i64 {w.advance(self.place, -1)}, 1")
                for y, address in self._row(place).items():
                    w.put(w.real, w.get(w.real, address), self.slots[y])
                self.fetch()
                self.assign(changes)
            self._share_among_knots(segment)

    def _weigh(self, record: str) -> None:
        """Take in a record's weights. A sum restarts at each record, so only the next one weighs on it."""
        w, values = self.w, substitute(self.system.values, {"t": END})
        weights = [symbol(f"@weight{n}") for n in range(len(values) + len(self.sums))]
        for n, weight in enumerate(weights):
            w.bind(weight, w.get(w.real, self.output("%weights", n, record)))
        changes = self._added(values, weights[: len(values)], [*self.states, *self.sources])
        self.assign(changes | dict(zip(map(_slope, self.sums), weights[len(values) :], strict=True)))

    def _share_among_knots(self, segment: str) -> None:
        w = self.w
        for track in self.system.drifts:
            with w.block(repeat=False):
                self.fetch()
                line, knots = self.line(self.system.tracks.index(track), segment)
                held = list(map(_slope, line_symbols(track)))
                for column, slope in zip(
                    knots.values(), w.compute(pull_back(line, held, list(knots))), strict=True
                ):
                    self._add_to(column, slope)
                self.assign(dict.fromkeys(held, ZERO))

    def _add_to(self, column: str | int, value: str) -> None:
        w, address = self.w, self.column("%out", column)
        w.put(w.real, w.let(f"fadd {w.real} {w.get(w.real, address)}, {value}"), address)

    @staticmethod
    def _added(roots: Sequence[Expr], weights: Sequence[Expr], names: Sequence[Expr]) -> dict[Expr, Expr]:
        slopes = pull_back(roots, weights, names)
        return {_slope(name): _slope(name) + slope for name, slope in zip(names, slopes, strict=True)}
