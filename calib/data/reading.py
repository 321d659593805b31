"""What every reader gives: the places in a file, and a way to get the series of some of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calib.data import places
from calib.data.numbers import is_blank, whole
from calib.data.places import Place
from calib.data.series import Series
from calib.data.table import Table
from calib.data.text import is_total, key, shown
from calib.errors import InputError, listing

Built = tuple[list[Series], list[str]]

MUNICIPALITY = r"(nome|nm|no)?(do|de)?(municipio|municip|mun|cidade|city|municipality)(de|da)?(nome|name|res.*|not.*|inf.*)?"
CODE = r"(cod|codigo|co|cd|id)?(do)?(mun|municipio)?(ibge|geocode|geocodigo)(code|[67])?|(cod|codigo|co|cd|id)(do)?mun(icipio)?(res.*)?|idmnresi"
STATE = r"(sg|sigla|cod|co|cd)?(uf|estado|state)(de|da)?(res.*|not.*)?"
PLACE = r"place|local|localidade|location|lugar"


@dataclass
class Reading:
    """`build` takes positions in `places` and gives their series, added together, with notes on them."""

    name: str
    format: str
    build: Callable[[Sequence[int]], Built]
    places: list[Place] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # The options that this format has obeyed; any other that was given gets a note.
    obeyed: tuple[str, ...] = ()
    population: float | None = None


def place_columns(table: Table) -> list[int]:
    """The columns that say where, finest first."""
    found = (table.find(pattern) for pattern in (PLACE, MUNICIPALITY, CODE, STATE))
    return list(dict.fromkeys(at for at in found if at is not None))


def row_places(table: Table, columns: Sequence[int]) -> tuple[list[Place], np.ndarray]:
    """The distinct places that these columns name, and each row's position among them."""
    if not columns:
        return [], np.zeros(len(table.rows), int)
    code_at, state_at = table.find(CODE), table.find(STATE)

    def place(cells: tuple[str, ...]) -> Place:
        row = dict(zip(columns, cells, strict=True))
        label = "" if is_blank(cells[0]) else cells[0]
        found = places.labelled(label)
        if any(map(is_total, cells)):
            return Place(found.name, subtotal=True)
        if code_at in row and len(code := str(whole(row[code_at]))) in (6, 7):
            return places.municipality(code, found.name)
        if state_at in row and state_at != columns[0] and (state := places.state_named(row[state_at])):
            return replace(found, state=state.state)
        return found

    labels = [tuple(row[at] for at in columns) for row in table.rows]
    distinct = list(dict.fromkeys(labels))
    settled = places.settle([place(cells) for cells in distinct], table.find(MUNICIPALITY) is not None)
    # "Goiânia" and "GOIANIA" are one place.
    first: dict[tuple[str, ...], int] = {}
    found, position = [], {}
    for cells, one in zip(distinct, settled, strict=True):
        position[cells] = first.setdefault((key(one.name), one.code, one.state), len(first))
        if len(first) > len(found):
            found.append(one)
    return found, np.array([position[cells] for cells in labels])


def rows_by_place(position: np.ndarray) -> Callable[[Sequence[int]], np.ndarray]:
    """A quick way to get the rows of some places, given each row's place. No places means every row."""
    order = np.argsort(position, kind="stable")
    ordered = position[order]

    def rows(chosen: Sequence[int]) -> np.ndarray:
        ends = zip(*(np.searchsorted(ordered, chosen, side) for side in ("left", "right")), strict=True)
        return np.concatenate([order[low:high] for low, high in ends]) if len(chosen) else order

    return rows


def only_one(chosen: Sequence[int], known: Sequence[Place], what: str) -> None:
    if len(chosen) > 1:
        names = listing([known[at].full_name for at in chosen], 8)
        raise InputError(
            f"{what} of {len(chosen)} places cannot be added: {names}. Choose one with place (--place)."
        )


def check_total(stated: float, added: float, what: str, label: str) -> None:
    if not np.isnan(stated) and not np.isclose(stated, added, rtol=1e-9, atol=0.5):
        raise InputError(
            f"{what} {shown(label)} adds up to {added:,.10g}, but its stated total is {stated:,.10g}. "
            "Cells have been lost, shifted or changed. Export the table again."
        )
