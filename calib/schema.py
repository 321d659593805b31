"""Checked tables: what a fit or model file may hold, with errors that name the key."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from calib.errors import InputError, suggest


def _quantity(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not hasattr(value, "__float__") or value != value or abs(value) > 1e308:
        if isinstance(value, float) and value == value:
            return value  # inf is a way to say "no bound"
        raise ValueError("a number, or an expression in quotes")
    return float(value)


Quantity = Annotated[Any, PlainValidator(_quantity)]
"""A number or the text of an expression."""


class Table(BaseModel):
    """A table whose keys are fixed. Anything wrong in it raises InputError."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __init__(self, /, **keys: Any) -> None:
        known = [field.alias or name for name, field in type(self).model_fields.items()]
        for key in keys:
            if key not in known:
                raise InputError(f"unknown key '{key}'. {suggest(key, known)}")
        try:
            super().__init__(**keys)
        except ValidationError as failure:
            raise InputError(_explain(failure.errors()[0])) from None

    def given(self) -> dict[str, Any]:
        """The keys that were set, as a file would hold them."""
        return self.model_dump(exclude_unset=True, exclude_none=True, by_alias=True)


def _explain(error: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in error["loc"])
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return f"{key}: {cause}" if key else str(cause)
    if error["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    if error["type"] in ("dict_type", "model_type"):
        expected = "a table"
    else:
        expected = str(cause or error["msg"]).removeprefix("Input should be ").split(", unable")[0]
    return f"{key} = {repr(error['input'])[:80]}: expected {expected}."
