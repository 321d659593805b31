"""Reproduction numbers by the next-generation matrix (van den Driessche and Watmough, 2002)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib.errors import InputError, listing
from calib.messages import Message
from calib.models.disease_free import DiseaseFree, disease_free
from calib.models.expr import Expr, evaluator
from calib.models.steady import Cases, Matrix, stacked, subset
from calib.models.structure import Structure
from calib.models.transmission import Rates

CONVENTION = (
    "R0 is the spectral radius of the next-generation matrix: new infections for each infection, per step of "
    "the chain. Where a vector carries the disease, a step is from person to vector or back, so this is the "
    "root: its square counts people infected by one person. Both cross 1 together."
)

# "Nobody infected" is reached from above, since max(I, 0) has no one slope at 0. The rates must be the same
# at both of these sizes; under I^0.9 they are not, and there is no R0.
FEW, FEWER = 1e-50, 1e-100
ROUNDING = 1e-9  # a rate below this share of the fastest is zero, whatever its sign
# F - V may differ from the equations' own slopes by this share of the rate of leaving a state. Imports inside a
# function, as in max(S / N, 0), cause such small differences.
AGREEMENT = 0.01
AT_THRESHOLD = 1e-6  # this near 1, rounding decides the sign of the growth rate


@dataclass(frozen=True)
class NextGeneration:
    """`value` is the spectral radius of `matrix`, which is F V⁻¹ among the states that infections enter.

    `matrix[i, j]` counts the infections entering `entered[i]` that come from one entering `entered[j]`.
    `F` (new infections) and `V` (other moves) run over all of `infected`. `state` is where they were taken.
    For R0, `growth_rate` is that of a small outbreak there. Where `value` is NaN, `warnings` say why.
    """

    value: Any
    matrix: np.ndarray
    entered: list[str]
    F: np.ndarray
    V: np.ndarray
    infected: list[str]
    state: dict[str, Any]
    growth_rate: Any = None
    warnings: list[Message] = field(default_factory=list)

    @property
    def squared(self) -> Any:
        return self.value**2

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        head = (
            f"R0 = {np.round(self.value, 6)} (the spectral radius; infections enter {listing(self.entered)})"
        )
        return f"<{'. '.join([head, *self.warnings])}>"


@dataclass(frozen=True)
class PersonToPerson:
    """People infected by one person, through any number of vectors. `convention` says how it was counted."""

    value: Any
    convention: Message


def basic(model: Structure, values: Cases, at: Mapping[str, Expr], growth: bool = True) -> NextGeneration:
    """R0 for `values`, which hold every symbol. The states there matter only where `at` or the model use them.

    The growth rate is slow to find for many cases. Without `growth` it is NaN, and the other checks remain.
    """
    _check(model)
    flat, shape = _flattened(values)
    count = int(np.prod(shape))
    rest = disease_free(model, flat, count, at)
    known = flat | rest.state
    with np.errstate(all="ignore"):
        found = _generation(model, known, count)
        jacobian = Matrix(list(model.transmission.local.values()), model.infected)
        slopes = jacobian(_few(model, known, FEW), count)
        found = replace(found, growth_rate=_largest(slopes, np.real) if growth else np.full(count, np.nan))
        failures = _failures(model, found, known)
        if not at.keys() & set(model.infected):
            failures += _disagreements(found, slopes)
        found = _withheld(found, failures)
        found.warnings.extend(_settling_warnings(model, flat, rest, found.value[:1]))
    return _shaped(found, shape)


def effective(model: Structure, values: Cases) -> NextGeneration:
    """The same at the states in `values`, with whoever is still susceptible there."""
    _check(model)
    flat, shape = _flattened(values)
    with np.errstate(all="ignore"):
        found = _generation(model, flat, int(np.prod(shape)))
        return _shaped(_withheld(found, _failures(model, found, flat)), shape)


def person_to_person(model: Structure, found: NextGeneration) -> PersonToPerson:
    """R0 or the effective number, counted from one person to the next: Roberts and Heesterbeek's type number.

    >>> from calib import Model
    >>> model = Model.load("esteva-vargas")
    >>> round(float(person_to_person(model, model.r0()).value), 2)
    75.6
    """
    vector = np.isin(found.entered, model.vectors)
    if vector.all() or not vector.any():
        if not model.vectors and _alternates(model):
            return PersonToPerson(found.squared, Message("r0-squared"))
        return PersonToPerson(found.value, Message("r0-direct"))
    matrix = found.matrix.reshape(-1, len(vector), len(vector))
    (direct, from_vectors), (to_vectors, among_vectors) = (
        [_block(matrix, rows, columns) for columns in (~vector, vector)] for rows in (~vector, vector)
    )
    with np.errstate(all="ignore"):
        infected_vectors = _eliminated(np.eye(vector.sum()) - among_vectors, to_vectors)
        value = _radius(direct + _product(from_vectors, infected_vectors))
        value[_radius(among_vectors) >= 1] = np.inf  # the vectors keep it up among themselves
    value = np.where(np.isnan(found.value), np.nan, value.reshape(np.shape(found.value)))
    return PersonToPerson(value[()], Message("r0-through-vectors"))


def _alternates(model: Structure) -> bool:
    """Whether the states that infections enter form two sides, each of which infects only the other."""
    transmission, size = model.transmission, len(model.infected)
    infects, reaches = np.zeros((size, size)), np.eye(size)
    for table, links in ((transmission.F, infects), (transmission.V, reaches)):
        for place in table:
            links[place] = 1
    for _ in range(size.bit_length()):
        reaches = np.sign(reaches @ reaches)
    step = (infects @ reaches)[np.ix_(transmission.entered, transmission.entered)]
    # No chain of infections may return to its start in an odd number of steps.
    odd = np.sign(step)
    for _ in range(len(step) // 2 + 1):
        if odd.trace():
            return False
        odd = np.sign(odd @ step @ step)
    return True


def _check(model: Structure) -> None:
    if not model.infected:
        raise InputError('R0 needs to know the infected states. Add a line such as infected = ["E", "I"].')
    if not model.transmission.F and not model.transmission.doubts:
        raise InputError(
            f"no new infections were found in the equations of {listing(model.infected)}. List every state "
            'that carries the infection, or state them in a table: [infected] with E = "beta * S * I / N" '
            "and I = 0."
        )


def _flattened(values: Cases) -> tuple[dict[str, Any], tuple[int, ...]]:
    try:
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
    except ValueError:
        raise InputError("the arrays of values have different lengths. Give them one shape.") from None
    return {name: np.broadcast_to(v, shape).ravel() if np.ndim(v) else v for name, v in values.items()}, shape


def _shaped(found: NextGeneration, shape: tuple[int, ...]) -> NextGeneration:
    def shaped(array: Any) -> Any:
        return array.reshape((*shape, *array.shape[1:]))[()]

    arrays = {name: shaped(part) for name, part in vars(found).items() if isinstance(part, np.ndarray)}
    return replace(found, **arrays, state={name: shaped(part) for name, part in found.state.items()})


def _few(model: Structure, values: Cases, least: float) -> dict[str, Any]:
    return {**values, **{name: np.maximum(values[name], least) for name in model.infected}}


def _filled(rates: Rates, values: Cases, count: int, size: int) -> np.ndarray:
    matrix = np.zeros((size, size, count))
    for place, rate in zip(rates, evaluator(rates.values())(values), strict=True):
        matrix[place] = rate
    matrix[np.abs(matrix) < FEW] = 0  # what the few infected themselves add
    return matrix.transpose(2, 0, 1)


def _generation(model: Structure, values: Cases, count: int) -> NextGeneration:
    """For flat arrays. The value is NaN if an infected state has no way out, or a negative time is spent in one."""
    names, entered, few = model.infected, model.transmission.entered, _few(model, values, FEWER)
    F = np.maximum(_filled(model.transmission.F, few, count, len(names)), 0)
    V = _filled(model.transmission.V, few, count, len(names))
    # States that infect nobody, even later, need no way out: a count of the chronically ill, for example.
    matter = sorted(_leading_to_infection(model))
    entries = np.eye(len(names))[np.ix_(matter, entered)]
    stays = _eliminated(_block(V, matter, matter), np.broadcast_to(entries, (count, *entries.shape)))
    matrix = _product(_block(F, entered, matter), stays)
    value = _radius(matrix)
    longest = np.abs(stays).max(axis=(1, 2), initial=0)
    value[stays.min(axis=(1, 2), initial=0) < -ROUNDING * longest] = np.nan
    state = dict(zip(model.states, stacked([values[name] for name in model.states], count).T, strict=True))
    return NextGeneration(value, matrix, [names[n] for n in entered], F, V, list(names), state)


# The cases are many and their matrices small. So these three keep each entry's cases together, as `_filled` does, and
# work entry by entry, which is several times as fast as LAPACK's one case at a time.


def _block(matrices: np.ndarray, rows: Any, columns: Any) -> np.ndarray:
    return matrices.transpose(1, 2, 0)[np.ix_(rows, columns)].transpose(2, 0, 1)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("cij,cjk->ikc", left, right, order="C").transpose(2, 0, 1)


def _eliminated(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solves matrices @ x = right, with NaN for a singular case.

    No pivoting is needed, since a matrix of outflows less inflows, such as V, is an M-matrix.
    """
    a, x = (np.array(part.transpose(1, 2, 0), order="C") for part in (matrices, right))
    for n, pivot in enumerate(a):
        x[n] /= pivot[n]
        pivot /= pivot[n].copy()
        for row in np.flatnonzero(a[:, n].any(axis=1)):
            if row != n:
                x[row] -= a[row, n] * x[n]
                a[row] -= a[row, n] * pivot
    x[..., ~np.isfinite(x).all(axis=(0, 1))] = np.nan
    return x.transpose(2, 0, 1)


def _leading_to_infection(model: Structure) -> set[int]:
    found = {column for _, column in model.transmission.F}
    while more := {column for row, column in model.transmission.V if row in found} - found:
        found |= more
    return found


def _radius(matrices: np.ndarray) -> np.ndarray:
    """Of matrices with no negative entry. The usual small ones have a formula, which is far faster."""
    if matrices.shape[1] > 2:
        return _largest(matrices, np.abs)
    if matrices.shape[1] == 2:
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        radius = (a + d) / 2 + np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))
    else:
        radius = matrices.sum(axis=(1, 2))
    return np.where(np.isfinite(radius), radius, np.nan)


def _largest(matrices: np.ndarray, part: Any) -> np.ndarray:
    """The greatest of this part of each matrix's eigenvalues."""
    found, finite = np.full(len(matrices), np.nan), np.isfinite(matrices).all(axis=(1, 2))
    found[finite] = part(np.linalg.eigvals(matrices[finite])).max(axis=1)
    return found


Failures = list[tuple[Any, Message]]  # where the number cannot be given, and why; the likeliest cause first


def _failures(model: Structure, found: NextGeneration, values: Cases) -> Failures:
    """The conditions of van den Driessche and Watmough on the states and on V."""
    names, failures = np.array(model.infected), []
    if doubts := model.transmission.doubts:
        failures.append((np.True_, Message("r0-in-doubt", states=doubts)))
    unknown = {name: ~np.isfinite(value) for name, value in found.state.items()}
    if lost := [name for name, where in unknown.items() if where.any()]:
        code = "r-unsolved" if found.growth_rate is None else "r0-unsettled"
        failures.append((np.any(list(unknown.values()), axis=0), Message(code, states=lost)))
    failures += _unlisted_carriers(model, values, len(found.V))
    finite = np.isfinite(found.F + found.V).all(axis=(1, 2))
    failures.append((~finite, Message("r0-not-finite")))
    between = found.V * (1 - np.eye(len(names)))
    backwards = (between > ROUNDING * np.abs(found.V).max(axis=(1, 2), keepdims=True)).any(axis=2)
    states = names[backwards.any(axis=0)].tolist()
    failures.append((backwards.any(axis=1), Message("r0-negative-move", states=states)))
    failures.append((np.isnan(found.value), Message("r0-no-way-out")))
    return failures


def _unlisted_carriers(model: Structure, values: Cases, count: int) -> Failures:
    """Where a state that is not listed as infected passes the infection on, as the recovered do if they relapse."""
    carriers = model.transmission.carriers
    if not carriers:
        return []
    nobody = {**values, **dict.fromkeys(model.infected, 0.0)}
    equations = [model.equations[name] for name in model.infected]
    inflow = stacked(evaluator(equations)(nobody), count)
    slopes = Matrix(equations, carriers)(nobody, count)
    failures: Failures = []
    for n, name in enumerate(carriers):
        own = next(one for one in model.transmission.populations if name in one.states)
        sizes = stacked([nobody[state] for state in own.states], count)
        size, whole = sizes[:, [own.states.index(name)]], np.maximum(sizes.sum(axis=1, keepdims=True), FEW)
        # An import may reach this state too, but not much faster than it reaches the others.
        passes = slopes[:, :, n] * whole > 2 * np.maximum(inflow - slopes[:, :, n] * size, 0)
        if name in own.susceptible:
            passes &= size <= ROUNDING * whole
        failures.append((passes.any(axis=1), Message("r0-unlisted-state", state=name)))
    return failures


def _disagreements(found: NextGeneration, slopes: np.ndarray) -> Failures:
    """Checks against the equations' own slopes, which owe nothing to the way that their terms were read."""
    leaving = np.abs(np.diagonal(found.V, axis1=1, axis2=2))[:, None]
    allowed = AGREEMENT * leaving + ROUNDING * np.abs(found.F + found.V).max(axis=(1, 2), keepdims=True)
    differs = ~(np.abs(found.F - found.V - slopes) <= allowed).all(axis=(1, 2))
    grows = found.growth_rate > ROUNDING * leaving.max(axis=(1, 2))
    wrong_side = np.where(found.value > 1, found.growth_rate < 0, grows)
    return [
        (differs, Message("r0-not-proportional")),
        (wrong_side & (np.abs(found.value - 1) > AT_THRESHOLD), Message("r0-against-growth")),
    ]


def _withheld(found: NextGeneration, failures: Failures) -> NextGeneration:
    """NaN wherever a condition fails, with the first reason for each such case."""
    failed, warnings = np.zeros(len(found.value), bool), []
    for where, message in failures:
        if (where & ~failed).any():
            warnings.append(message)
            failed |= where
    return replace(found, value=np.where(failed, np.nan, found.value), warnings=warnings)


def _settling_warnings(
    model: Structure, values: Cases, rest: DiseaseFree, first: np.ndarray
) -> list[Message]:
    """Said when the state that a run starts from has little to do with the one to which it would settle."""
    if rest.held and not np.isnan(first).all():
        return [Message("r0-before-draining", states=rest.held)]
    if (first < 1).any():
        (early,) = _generation(model, subset({**values, **rest.unsettled}, slice(1)), 1).value
        if early > 1 + AT_THRESHOLD:
            return [Message("r0-after-settling", settled=float(first[0]), start=float(early))]
    return []
