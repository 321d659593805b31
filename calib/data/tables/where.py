"""Which place each row of a table stands for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from calib.data import places
from calib.data.cells.numbers import is_blank, whole
from calib.data.places import Place
from calib.data.tables.table import Table
from calib.data.text import is_total, key

_OF = r"(de|da)?(res\w*|not\w*|inf\w*)?"
MUNICIPALITY = (
    rf"(nome|nm|no)?(do|de)?(munic\w{{0,2}}pios?|municip|mun|cidade|city|municipality)(nome|name)?{_OF}"
)
CODE = (
    r"(cod|codigo|c\w?d|co|id)?(do)?(mun|municipio)?(ibge|geocode|geocodigo)(code|[67])?"
    rf"|(cod|codigo|co|cd|id)(do)?mun(icipio)?{_OF}"
)
STATE = rf"(sg|sigla|cod|co|cd)?(uf|estado|state){_OF}"
PLACES = ("place|local|localidade|location|lugar", MUNICIPALITY, CODE, STATE)


def place_columns(table: Table) -> list[int]:
    """The columns that say where, finest first."""
    found = (table.find(pattern) for pattern in PLACES)
    return list(dict.fromkeys(at for at in found if at is not None))


def row_places(
    table: Table, columns: Sequence[int], used: np.ndarray | None = None, subtotal: np.ndarray | None = None
) -> tuple[list[Place], np.ndarray]:
    """The distinct places that these columns name, and each row's position among them (-1 if not `used`)."""
    if not columns:
        return [], np.zeros(len(table.rows), int)
    code_at, state_at = table.find(CODE), table.find(STATE)

    def place(cells: tuple[str, ...], is_subtotal: bool) -> Place:
        row = dict(zip(columns, cells, strict=True))
        found = places.labelled(next((cell for cell in cells if not is_blank(cell)), ""))
        if any(map(is_total, cells)):
            return Place(found.name, subtotal=True)
        if code_at in row and len(code := str(whole(row[code_at]))) in (6, 7):
            found = places.municipality(code, found.name)
        elif state_at in row and (state := places.state_named(row[state_at])):
            only_state = all(is_blank(row[at]) for at in columns if at != state_at)
            found = state if only_state else replace(found, state=state.state)
        return replace(found, subtotal=is_subtotal)

    flags = [False] * len(table.rows) if subtotal is None else subtotal.tolist()
    labels = list(zip(zip(*map(table.column, columns), strict=True), flags, strict=True))
    distinct = list(dict.fromkeys(labels if used is None else compress(labels, used)))
    settled = places.settle([place(*label) for label in distinct], table.find(MUNICIPALITY) is not None)
    # "Goiânia" and "GOIANIA" are one place.
    first: dict[Place, int] = {}
    found: list[Place] = []
    position = {}
    for label, one in zip(distinct, settled, strict=True):
        position[label] = first.setdefault(replace(one, name=key(one.name)), len(first))
        if len(first) > len(found):
            found.append(one)
    return found, np.array([position.get(label, -1) for label in labels])


def rows_by_place(position: np.ndarray) -> Callable[[Sequence[int]], np.ndarray]:
    """A quick way to get the rows of some places, given each row's place. No places means every row."""
    order = np.argsort(position, kind="stable")
    ordered = position[order]

    def rows(chosen: Sequence[int]) -> np.ndarray:
        ends = zip(*(np.searchsorted(ordered, chosen, side) for side in ("left", "right")), strict=True)
        return np.concatenate([order[low:high] for low, high in ends]) if len(chosen) else order

    return rows
