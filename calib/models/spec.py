"""The tables of a model file."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from calib.schema import Quantity, Table


class ParameterSpec(Table):
    value: Quantity | None = None
    about: str = ""
    unit: str = ""
    min: float | None = None
    max: float | None = None
    where: str | None = None


def _as_table(entry: Any) -> Any:
    return entry if isinstance(entry, dict) else {"value": entry}


class ModelSpec(Table):
    title: str = ""
    source: str = ""
    time_unit: str | None = None
    sizes: dict[str, Annotated[int, Field(ge=1, le=1000, strict=True)]] = Field(default_factory=dict)
    indices: dict[str, Quantity] = Field(default_factory=dict)
    inputs: list[str] = Field(default_factory=list)
    parameters: dict[str, Annotated[ParameterSpec, BeforeValidator(_as_table)]] = Field(default_factory=dict)
    define: dict[str, Quantity] = Field(default_factory=dict)
    initial: dict[str, Quantity] = Field(default_factory=dict)
    equations: dict[str, Quantity]
    about: dict[str, str] = Field(default_factory=dict)
