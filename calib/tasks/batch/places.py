"""Splits a fit file into one job for each place of its data."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from calib.data import Dataset, load, load_places
from calib.data.loading import names_places
from calib.data.places import AbsentPlace, labelled, select, state_named
from calib.data.text import key, shown, words
from calib.errors import InputError, located, suggest
from calib.inference.data_tables import pick_columns, population_of, source_of
from calib.inference.fitfile import FitFile
from calib.inference.settings import Settings
from calib.methods.target import Progress
from calib.tasks.batch.forecasts import asks_for_forecasts
from calib.tasks.fit.job import Job

_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|figures|forecast-fit|)")  # Windows's, and our own


class Places:
    """The first observed series' file names the places. Another file may name them too, or serve them all."""

    def __init__(self, file: FitFile, settings: Settings, population: str | bool, progress: Progress) -> None:
        if file.spec.experiments:
            raise InputError(
                "a batch fits each place apart, but [experiments] fits several together. To fit them together, "
                "run `calib fit` on this file. To fit them apart, remove [experiments] and every each = true."
            )
        self._file, self._settings, self._model = file, settings, file.model()
        self.forecasts = asks_for_forecasts(file)
        tables = file.spec.data
        self._leader = next((name for name in file.spec.observe if name in tables), "")
        if not self._leader:
            raise InputError("no observed series has a [data] table. Add one, such as [data.cases].")
        self._found: dict[str, Dataset | dict[str, Dataset]] = {}
        loaded: dict[str, Any] = {}
        for name in dict.fromkeys([self._leader, *tables]):
            with located(f"data.{name}"):
                source = source_of(tables[name], file.path.parent)
                if repr(source) not in loaded:
                    loaded[repr(source)] = self._read(name, *source, progress)
                self._found[name] = loaded[repr(source)]
        self.names = list(self._found[self._leader])
        self.folders = _folder_names(self.names)
        self._places = [labelled(name) for name in self.names]
        self._parameter = self._population_parameter(population)

    def chosen(self, asked: Iterable[str]) -> list[str]:
        """Each is "all", a name, an IBGE code, a state, or several of those joined by commas."""
        found: list[str] = []
        for text in asked:
            for query in [text] if text in self.names else filter(None, map(str.strip, text.split(","))):
                found += self.names if query == "all" else self._meant(query)
        if not found:
            raise InputError(
                f"no place is given. Use --places all, or a list such as {shown(self.names[0])}."
            )
        return list(dict.fromkeys(found))

    def job(self, place: str) -> Job:
        spec, found = self._file.spec, self._data_of(place)
        parameters = dict(spec.parameters)
        if self._parameter:
            if not (people := population_of(found)):
                raise InputError(f"the data give no population for {place}. Add it to them.")
            parameters[self._parameter] = people
        title = f"{place}: {spec.title}" if spec.title else place
        file = replace(self._file, spec=spec.model_copy(update={"parameters": parameters, "title": title}))
        for name, data in found.items():
            if name in spec.observe and list(data) == ["population"] != [name]:
                raise InputError(f"the data give no {name} for {place} in this range. Check from and to.")
        problem = file.problem(pick_columns(found, spec.data, spec.observe), self._model)
        return Job(self.folders[place], problem, self._settings, file if self.forecasts else None)

    def population(self, place: str) -> float | None:
        try:
            return population_of(self._data_of(place))
        except InputError:
            return None

    def _read(self, name: str, paths: Any, options: dict[str, Any], progress: Progress) -> Any:
        place = options.get("place")
        if place is not None and place != self._file.spec.data[self._leader].get("place"):
            return load(paths, progress=progress, **options)  # such as one weather station for every place
        if place is not None and not state_named(str(place)):
            options = options | {"place": None}
        try:
            # The range is cut later, so that a place with nothing in it is a failure and not an omission.
            return load_places(paths, progress=progress, **options | {"start": None, "end": None})
        except InputError:
            if name == self._leader or names_places(paths, **options):
                raise
            return load(paths, **options)

    def _data_of(self, place: str) -> dict[str, Dataset]:
        found = {}
        for name, table in self._file.spec.data.items():
            data = self._found[name]
            if isinstance(data, Dataset):
                found[name] = data
                continue
            with located(f"data.{name}"):
                own = place
                if place not in data:
                    own = list(data)[select(place, [labelled(other) for other in data])[0][0]]
                found[name] = load(data[own], start=table.get("from"), end=table.get("to"))
        return found

    def _meant(self, query: str) -> list[str]:
        if query in self.names:
            return [query]
        state = state_named(query)
        try:
            at = select(query, self._places)[0]
            if not state or key(self._places[at[0]].name) == key(query):
                return [self.names[n] for n in at]
        except AbsentPlace:
            if not state:
                raise
        # The names alone do not say which state a place is in.
        paths, options = source_of(self._file.spec.data[self._leader], self._file.path.parent)
        inside = {key(labelled(name).name) for name in load_places(paths, **options | {"place": query})}
        return [
            name
            for name, place in zip(self.names, self._places, strict=True)
            if key(place.name) in inside and state and place.state in ("", state.state)
        ]

    def _population_parameter(self, given: str | bool) -> str | None:
        """The parameter that takes each place's population. One that is fitted or computed is left alone."""
        known, entries = self._model.parameters, self._file.spec.parameters
        if isinstance(given, str) and given not in known:
            raise InputError(f"batch.population = '{given}' is not a parameter. {suggest(given, known)}")
        name = given if isinstance(given, str) else self._model.population
        if given is False or name is None or (given is True and isinstance(entries.get(name), str | dict)):
            return None
        each = ([data] if isinstance(data, Dataset) else data.values() for data in self._found.values())
        if not any(data.population for group in each for data in group):
            raise InputError(
                f"each place needs its own {name}, but the data give no populations. Add a population column, or "
                "a [data.population] table whose file has the columns place, year and population. To use one "
                "value everywhere: --set batch.population=false."
            )
        return name


def _folder_names(places: list[str]) -> dict[str, str]:
    """Safe on any file system, and different for each place."""
    plain = {place: re.sub(r"[^a-z0-9]+", "-", words(place))[:60].strip("-") for place in places}
    uses = Counter(plain.values())
    return {
        place: name
        if uses[name] == 1 and not _RESERVED.fullmatch(name)
        else f"{name or 'place'}-{hashlib.sha256(place.encode()).hexdigest()[:8]}"
        for place, name in plain.items()
    }
