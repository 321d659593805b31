"""States and municipalities: reading their labels, and finding the one that a user means."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from calib.data.cells.numbers import is_number, whole
from calib.data.text import counted, key, printable, shown
from calib.errors import InputError, listing
from calib.messages import Message

_STATES = (
    "11 RO Rondônia;12 AC Acre;13 AM Amazonas;14 RR Roraima;15 PA Pará;16 AP Amapá;17 TO Tocantins;"
    "21 MA Maranhão;22 PI Piauí;23 CE Ceará;24 RN Rio Grande do Norte;25 PB Paraíba;26 PE Pernambuco;"
    "27 AL Alagoas;28 SE Sergipe;29 BA Bahia;31 MG Minas Gerais;32 ES Espírito Santo;33 RJ Rio de Janeiro;"
    "35 SP São Paulo;41 PR Paraná;42 SC Santa Catarina;43 RS Rio Grande do Sul;50 MS Mato Grosso do Sul;"
    "51 MT Mato Grosso;52 GO Goiás;53 DF Distrito Federal"
)


BRASILIA = "530010"
NO_PLACE = "5399"  # how the codes begin that SIVEP gives to unknown and foreign places
_REGION = re.compile(r"(regiao)?(norte|nordeste|sudeste|sul|centrooeste)")
_NOT_ONE_PLACE = re.compile("ignor|exterior|^regiao|^bra[sz]il$")
_BRAZIL = ("brasil", "brazil")


@dataclass(frozen=True)
class Place:
    name: str
    code: str = ""  # 6 digits for a municipality, 2 for a state, or the file's own
    state: str = ""  # two letters
    subtotal: bool = False  # it repeats other places of the same file

    @property
    def is_state(self) -> bool:
        return len(self.code) == 2 and bool(self.state)

    @property
    def full_name(self) -> str:
        """Enough to tell it from any other."""
        name = f"{self.name} ({self.state})" if self.state else self.name
        return name if self.is_state or self.code in ("", self.name) else f"{self.code} {name}"


STATES = [Place(row[6:], row[:2], row[3:5]) for row in _STATES.split(";")]
_STATE = {name: state for state in STATES for name in (state.code, key(state.state), key(state.name))}


def state_named(text: str) -> Place | None:
    if is_number(text):
        return _STATE.get(str(whole(text)))
    return None if key(text).isdigit() else _STATE.get(key(text))


@cache
def municipalities() -> dict[str, tuple[str, Place]]:
    """IBGE's municipalities by 6-digit code. The seventh digit is listed: nine do not follow its formula."""
    rows = Path(__file__).with_name("municipalities.csv").read_text(encoding="utf-8").splitlines()[1:]
    return {row[:6]: (row[:7], Place(row[8:], row[:6], _STATE[row[:2]].state)) for row in rows}


@cache
def _by_name() -> dict[str, list[Place]]:
    named = defaultdict(list)
    for _, place in municipalities().values():
        named[key(place.name)].append(place)
    return dict(named)


def is_district(label: str) -> bool:
    """DATASUS gives codes to the Federal District's regions."""
    return bool(re.match(r"53\d{4}\d?(\.0)?($|[ -])", label)) and not label.startswith((BRASILIA, NO_PLACE))


def is_code(text: str) -> bool:
    """Whether this is a municipality's code, of 6 or 7 digits."""
    if not text.isdigit() or len(text) not in (6, 7):
        return False
    listed = municipalities().get(text[:6])
    return (listed is not None and text in (listed[0], listed[0][:6])) or (
        len(text) == 6 and text.startswith("530") and text.endswith("0")
    )


def municipality(code: str, name: str = "") -> Place:
    """The place of a 6- or 7-digit code. One that IBGE does not list still belongs to its state."""
    code = BRASILIA if is_district(code) else code
    if code[:6] in municipalities():
        return municipalities()[code[:6]][1]
    return Place(name or code[:6], code[:6], _STATE[code[:2]].state if code[:2] in _STATE else "")


def is_municipality(name: str) -> bool:
    return key(name) in _by_name()


def is_known(name: str) -> bool:
    """Whether it is a town or a state, and not, say, a district or a stratum of a survey."""
    return is_municipality(name) or state_named(name) is not None


def labelled(label: str) -> Place:
    """The place of "520870 GOIANIA", "52 Goiás", "Goiânia - GO" or a bare name or code."""
    name = " ".join(printable(label).split()).lstrip(". ")
    code = ""
    if (number := whole(name)) is not None:
        code = name = str(number)
    elif found := re.fullmatch(r"([0-9]{2}|[0-9]{4,7})[ -]+(\D.*)", name):
        code, name = found.groups()
    if len(code) in (6, 7):
        return municipality(code, name)
    if code in _STATE and state_named(name) == _STATE[code]:
        return _STATE[code]
    found = re.fullmatch(r"(.+?) ?[-/,(] ?([A-Za-z]{2})\)?", name)
    if found and (state := state_named(found[2])):
        return Place(found[1], code, state.state)
    return Place(name or "unknown", code)


def _as_states(places: list[Place], municipal: bool) -> list[Place]:
    """Bare names are states if all are, or if every town beside them is written with its state."""
    named = [
        p for p in places if not _NOT_ONE_PLACE.search(key(p.name)) and not _REGION.fullmatch(key(p.name))
    ]
    bare = [place for place in named if len(place.code) < 3 and (place.is_state or not place.state)]
    if not municipal and all(len(p.code) < 3 and state_named(p.name) for p in named):
        bare = named
    elif len(bare) == len(named) or not all(state_named(place.name) for place in bare):
        return places
    states = {place: replace(state_named(place.name) or place, subtotal=place.subtotal) for place in bare}
    return [states.get(place, place) for place in places]


def _in_one_state(places: list[Place]) -> list[Place]:
    """Give bare names the one state that has towns of nearly all those names."""
    bare = [p for p in places if not p.code and not p.state and not _NOT_ONE_PLACE.search(key(p.name))]
    if len(bare) < 3:
        return places
    votes = Counter(other.state for place in bare for other in _by_name().get(key(place.name), []))
    likely = [state for state, count in votes.items() if count >= 0.8 * len(bare)]
    if len(likely) != 1:
        return places
    return [p if p.code or p.state else replace(p, state=likely[0]) for p in places]


def settle(places: list[Place], municipal: bool = False) -> list[Place]:
    """Add what a column of places shows as a whole: that they are states, or all in one, and which are totals."""
    places = _in_one_state(_as_states(places, municipal))
    detailed = {p.state for p in places if len(p.code) == 6 or (not p.code and is_municipality(p.name))}
    has_states = any(place.is_state for place in places)

    def is_total(place: Place) -> bool:
        if key(place.name) in _BRAZIL:
            return len(places) > 1
        if place.is_state:
            return place.state in detailed
        return has_states and bool(_REGION.fullmatch(key(place.name)))

    return [replace(place, subtotal=True) if is_total(place) else place for place in places]


def may_add_up_to(parts: Sequence[Place], place: Place) -> bool:
    """Whether these may be the parts of a place, as towns are of their state and districts of their town."""
    states = [
        {part.state} if part.state else {town.state for town in _by_name().get(key(part.name), [])}
        for part in parts
    ]
    known = [one for one in states if one]
    if place.is_state:
        return all(place.state in one for one in known)
    if any(_same_name(part, place) for part in parts):
        return False
    # A few districts may be named like towns.
    return not is_municipality(place.name) or 2 * len(known) <= len(parts)


def _asked(query: str) -> Place:
    digits = re.match(r"[0-9]{7}\b", query)
    if digits and (right := municipalities().get(digits[0][:6])) and right[0] != digits[0]:
        raise InputError(
            f"no municipality has the code {digits[0]}. Did you mean {right[0]}, {right[1].name}?"
        )
    return labelled(query)


def geocode(query: str) -> str:
    """The 7-digit code of a municipality, from its name or either code."""
    known = [place for _, place in municipalities().values()]
    asked = _asked(query)
    same = [p for p in known if p == asked or (not asked.code and _same_name(p, asked))]
    if len(same) != 1:
        raise _ambiguous(query, same) if same else _absent(query, known, "IBGE's list of municipalities")
    return municipalities()[same[0].code][0]


def national(query: str) -> str | None:
    """What to ask a national file for: a municipality's code, a state's letters, or None for Brazil."""
    text = str(query)
    if key(text) in (*_BRAZIL, "br"):
        return None
    if (state := state_named(text)) is None:
        return geocode(text)
    if towns := [town for town in _by_name().get(key(text), []) if town.state == state.state]:
        raise _ambiguous(text, [*towns, state])
    return state.state


def _same_name(place: Place, asked: Place) -> bool:
    states = {place.state, asked.state} - {""}
    return key(place.name) == key(asked.name) and len(states) < 2


def _lacks_code(place: Place) -> bool:
    """A weather station has a code, but not IBGE's."""
    return not place.code.isdigit()


def _ambiguous(query: str, candidates: Sequence[Place]) -> InputError:
    names = [f"{p.state} (the state of {p.name})" if p.is_state else p.full_name for p in candidates]
    return InputError(
        f"the place {shown(query)} could be any of {listing(names, 20)}. Give the code, the state's two "
        "letters, or the name with its state, as in 'Bom Jesus/RS'."
    )


class AbsentPlace(InputError):
    """The place is not in this file; it may be in another."""


def _absent(query: str, places: Sequence[Place], where: str = "the data") -> AbsentPlace:
    keys = {key(place.name): place for place in places}
    near = [keys[name].full_name for name in get_close_matches(key(query), keys, n=3, cutoff=0.75)]
    held = (
        f"Did you mean {' or '.join(near)}?"
        if near
        else f"It has {listing([p.full_name for p in places], 8)}."
    )
    return AbsentPlace(f"the place {shown(query)} is not in {where}. {held}")


def _matches(query: str, asked: Place, places: Sequence[Place]) -> list[int]:
    """The rows that have the code, or else the name. A subtotal counts only if nothing else does."""

    def having(test: Callable[[Place], bool]) -> list[int]:
        return [
            at for at, place in enumerate(places) if test(place) and (place.is_state or not asked.is_state)
        ]

    if asked.code:
        same = having(lambda p: p.code == asked.code) or having(
            lambda p: _lacks_code(p) and _same_name(p, asked)
        )
    elif key(query) in _BRAZIL:
        same = having(lambda p: key(p.name) in _BRAZIL)
    else:
        same = having(lambda p: _same_name(p, asked)) or having(
            lambda p: key(query) in (key(p.code), key(p.full_name))
        )
    return [at for at in same if not places[at].subtotal or places[at].is_state] or same


def _parts_of(state: Place, places: Sequence[Place]) -> tuple[list[int], list[int]]:
    """A state's own rows, and the rows of the places in it."""
    within = [at for at, place in enumerate(places) if place.state == state.state]
    return [at for at in within if places[at].is_state], [at for at in within if not places[at].subtotal]


def _wider(query: str, state: Place | None, places: Sequence[Place]) -> tuple[list[int], str, list[str]]:
    """A state or Brazil, where no row has the name that was asked for."""
    own, inside = _parts_of(state, places) if state else ([], [])
    if state and own:
        return own[:1], state.name, []
    if state and inside:
        note = Message("read-state-sum", name=state.name, places=counted(len(inside), "place"))
        return inside, state.name, [note]
    if key(query) in _BRAZIL and len({place.state for place in places}) > 20:
        return [at for at, place in enumerate(places) if not place.subtotal], "Brasil", []
    raise _absent(query, places)


def select(query: str, places: Sequence[Place]) -> tuple[list[int], str, list[str]]:
    """The positions of the places that make up the one asked for, its name, and notes."""
    asked = _asked(query)
    state = asked if asked.is_state else state_named(printable(query))
    if not (same := _matches(printable(query), asked, places)):
        return _wider(query, state, places)
    candidates = [places[at] for at in same]
    found, notes = candidates[0], list[str]()
    if state and not found.is_state:  # a town that is named like a state
        own, inside = _parts_of(state, places)
        if not own and found.code and set(inside) - set(same):
            candidates.append(state)
        if len(places) > 1:
            notes.append(Message("read-not-the-state", name=shown(query), state=state.state))
    if len(candidates) > 1:
        raise _ambiguous(query, candidates)
    if asked.code and _lacks_code(found):
        notes.append(Message("read-matched-by-name", code=asked.code, name=asked.name))
    return same, found.name, notes
