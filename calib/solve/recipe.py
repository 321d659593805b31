"""Describes all that a kernel is written from, so that a cached one is found without writing it again."""

import hashlib
from dataclasses import is_dataclass
from pathlib import Path

from calib.models.expr import Expr, walk

_PACKAGE = Path(__file__).parents[1]
_WRITERS = "solve", "models"  # the folders whose code writes kernels


def _hash_of_writers() -> str | None:
    """None if their source cannot be read, as in a frozen program."""
    try:
        sources = [
            path.read_bytes() for folder in _WRITERS for path in sorted((_PACKAGE / folder).glob("*.py"))
        ]
    except OSError:
        return None
    return hashlib.sha256(b"\0".join(sources)).hexdigest() if sources else None


_CODE = _hash_of_writers()  # read now, since an upgrade may replace the files under a running program


def recipe(*ingredients: object) -> str | None:
    """The same text in every process, and another for any change to the ingredients or to the code that uses them."""
    numbers: dict[Expr, int] = {}

    def described(one: object) -> object:
        if isinstance(one, Expr):
            for node in walk([one], numbers):
                numbers[node] = len(numbers)
            return {"node": numbers[one]}
        if is_dataclass(one):
            return {name: described(part) for name, part in vars(one).items()}
        if isinstance(one, list | tuple):
            return [described(part) for part in one]
        if one is None or isinstance(one, str | int | float):
            return one
        raise TypeError(f"a recipe cannot describe a {type(one).__name__}")

    parts = described(ingredients)
    nodes = [(node.op, node.value, [numbers[arg] for arg in node.args]) for node in numbers]
    return _CODE and repr((_CODE, parts, nodes))
