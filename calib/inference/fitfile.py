"""Fit files: finding, reading and changing them, and writing one for a Problem."""

import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from calib.data import Dataset
from calib.errors import InputError, listing, located, suggest
from calib.files import read_toml, shipped
from calib.inference.data_tables import read_data
from calib.inference.problem import Problem
from calib.inference.spec import ExperimentsSpec
from calib.inference.split import Split
from calib.models import Model, built_in_models
from calib.petab import is_petab, translate
from calib.schema import Table

if TYPE_CHECKING:
    from calib.petab.translation import Translation

_KEY_PART = re.compile(r"""\s*(?:"([^"]+)"|'([^']+)'|((?:[^.=\[\]"']|\[[^\]]*\])+?))\s*([.=])""")


class FitSpec(Table):
    title: str = ""
    model: dict[str, Any] = Field(default_factory=dict)
    data: dict[str, dict[str, Any]] = Field(default_factory=dict)
    observe: dict[str, Any] = Field(default_factory=dict)
    experiments: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, Any] = Field(default_factory=dict)
    derived: dict[str, Any] = Field(default_factory=dict)
    solver: dict[str, Any] = Field(default_factory=dict)
    fit: dict[str, Any] = Field(default_factory=dict)
    # These are checked by the commands that read them.
    simulate: dict[str, Any] = Field(default_factory=dict)
    forecast: dict[str, Any] = Field(default_factory=dict)
    batch: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class FitFile:
    path: Path
    spec: FitSpec
    petab: "Translation | None" = None  # where the file is a PEtab problem, which brings its own data

    @classmethod
    def read(cls, source: str | Path, changes: Iterable[str] = ()) -> "FitFile":
        """`source` is a fit file, a PEtab problem, a result folder or a shipped fit; a change is KEY=VALUE."""
        path = find_fit(source)
        petab = translate(path) if is_petab(path) else None
        tables = petab.tables if petab else read_toml(path)
        for change in [changes] if isinstance(changes, str) else changes:
            with located(f"--set {change}"):
                _apply(tables, change)
                if petab and "data" in tables:
                    raise InputError(
                        "a PEtab problem's data are in its measurement table. Change that, or run it with "
                        "--method evaluate and change the fit.toml in the result folder."
                    )
        with located(str(source)):
            return cls(path, FitSpec(**tables), petab)

    @property
    def name(self) -> str:
        return self.path.stem

    def model(self) -> Model:
        tables = dict(self.spec.model)
        source = tables.pop("use", None)
        if source is None and "equations" not in tables:
            for key in tables.keys() - {"sizes"} - Model.KEYS:
                raise InputError(
                    f"[model]: unknown key '{key}'. {suggest(key, ['use', *sorted(Model.KEYS)])}"
                )
            raise InputError('[model] names no model. Add use = "sir", or write [model.equations].')
        if source is not None and source not in built_in_models():
            beside = self.path.parent / str(source)
            source = beside if beside.is_file() else str(source)
        return Model.assemble(source, tables, self.spec.parameters)

    def data(self, progress: Callable[[str, float], None] | None = None) -> Dataset | Split:
        if self.petab:
            return self.petab.data
        with located("experiments"):
            by = ExperimentsSpec(**self.spec.experiments).by if self.spec.experiments else None
        return read_data(self.spec.data, self.spec.observe, self.path.parent, progress, by)

    def problem(self, data: Dataset | Split | None = None, model: Model | None = None) -> Problem:
        """With `data`, those take the place of the files that the fit names. `model` is its own, if already read."""
        spec = self.spec
        with located(self.path.name):
            model, data = model or self.model(), self.data() if data is None else data
            return Problem(
                model,
                data,
                spec.observe,
                spec.parameters,
                spec.derived,
                spec.solver,
                spec.title,
                spec.experiments,
            )


def shipped_fits() -> list[str]:
    return sorted(path.stem for path in shipped("fits").glob("*.toml"))


def find_fit(source: str | Path) -> Path:
    for path in (
        Path(source),
        Path(f"{source}.toml"),
        shipped("fits") / f"{source}.toml",
        Path(source) / "fit.toml",
    ):
        if path.is_file():
            return path
    raise InputError(
        f"there is no fit file '{source}'. Give the path of one, or the name of one that ships: "
        f"{listing(shipped_fits(), 20)}."
    )


_built_in = lru_cache(maxsize=4)(Model.load)  # a batch compares every place's model with it


def tables_of(problem: Problem) -> dict[str, Any]:
    """A fit file for the problem that stands alone, with its data in `data.csv` beside it."""
    model = problem.model
    own = model.spec.given()
    own["parameters"] = {key: p for key, p in own.get("parameters", {}).items() if key not in model.added}
    if model.name in built_in_models() and own == _built_in(model.name, **model.spec.sizes).spec.given():
        own = {"use": model.name, **({"sizes": model.spec.sizes} if model.spec.sizes else {})}
    elif own["parameters"]:  # one that has only a value takes one line
        own["parameters"] = {
            key: p["value"] if set(p) == {"value"} else p for key, p in own["parameters"].items()
        }

    def plain(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {key: entry.given() if isinstance(entry, Table) else entry for key, entry in entries.items()}

    names = [name.partition("[")[0] if problem.experiments else name for name in problem.used_data]
    tables = {
        "title": problem.title,
        "model": own,
        "data": {name: {"file": "data.csv"} for name in names},
        "experiments": problem.experiments and problem.experiments.given(),
        "observe": plain(problem.observe),
        "parameters": plain(problem.given),
        "derived": problem.derived_text,
        "solver": problem.solver.given(),
    }
    return {key: table for key, table in tables.items() if table}


def _apply(tables: dict[str, Any], change: str) -> None:
    keys, position = [], 0
    while match := _KEY_PART.match(change, position):
        keys.append(match[1] or match[2] or match[3])
        position = match.end()
        if match[4] == "=":
            break
    else:
        raise InputError("expected KEY=VALUE, such as model.sizes.k=5.")
    value = _value(change[position:].strip())
    if (keys[0], keys[-1]) in (("data", "file"), ("model", "use")):
        value = [_from_here(item) for item in value] if isinstance(value, list) else _from_here(value)
    table = tables
    for depth, key in enumerate(keys[:-1]):
        old = table.setdefault(key, {})
        if keys[0] == "parameters" and depth == 1 and not isinstance(old, dict):
            table[key] = {}  # giving a fixed parameter a bound or a start frees it
        elif not isinstance(old, dict):
            raise InputError(f"{'.'.join(keys[: depth + 1])} is {old!r}, not a table. Set it as a whole.")
        table = table[key]
    table[keys[-1]] = value


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if text[:1] in ("{", "[", '"', "'"):
            raise InputError(
                f'the value is not TOML ({error}). A table looks like {{min=0, scale="log"}}.'
            ) from None
        return text


def _from_here(value: Any) -> Any:
    """A path typed on the command line means the current folder first, not the fit file's."""
    if isinstance(value, str) and value not in built_in_models() and Path(value).is_file():
        return str(Path(value).resolve())
    return value
