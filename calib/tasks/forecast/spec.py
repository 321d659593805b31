"""The [forecast] table."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from calib.errors import InputError
from calib.schema import Table


class _Weights(Table):
    climatology: float = Field(default=0.0, ge=0)
    regression: float = Field(default=0.0, ge=0)


def _pool(value: Any) -> bool | dict[str, float]:
    """Whether to learn the weights; or the baselines' own, which leave the rest to the model."""
    if isinstance(value, bool):
        return value
    if not isinstance(value, dict) or not all(isinstance(key, str) for key in value):
        raise InputError(
            f"it is {repr(value)[:80]}; expected true, false, or weights such as {{ regression = 0.25 }}."
        )
    weights = _Weights(**value).given()
    if not 0 < (total := sum(weights.values())) < 1:
        raise InputError(
            f"the weights add up to {total:g}; expected over 0 and under 1, since the model gets the rest."
        )
    return weights


class ForecastSpec(Table):
    """Lengths are in periods of `series`; `season` and `origin_week` are weeks of the year."""

    horizon: int | None = Field(default=None, ge=1, le=2000)
    season: int | None = Field(default=None, ge=1, le=52)
    backtest: int = Field(default=0, ge=0)
    incomplete: int = Field(default=0, ge=0, le=2000)
    window: int | None = Field(default=None, ge=2)
    history: int | None = Field(default=None, ge=2)
    series: str | None = None
    origin_week: int | None = Field(default=None, ge=1, le=52)
    score: Literal["log", "raw"] = "log"
    pool: Annotated[Any, PlainValidator(_pool)] = False
    useful_horizon: int | None = Field(default=None, ge=1)

    @property
    def learns_weights(self) -> bool:
        return self.pool is True
