"""What a user says about parameters, observations and the solver, in Python or in a fit file."""

from typing import Literal, Self

from pydantic import Field, model_validator

from calib.errors import InputError
from calib.schema import Quantity, Table


class Drift(Table):
    """Change with time: a line through knots `every` so long, added to the parameter's log or logit."""

    every: Quantity
    sd: Quantity
    walk: bool = False


class Free(Table):
    """A parameter to fit. Every key is optional; numbers may be expressions in fixed parameters."""

    start: Quantity | None = None
    min: Quantity | None = None
    max: Quantity | None = None
    scale: Literal["linear", "log", "logit"] | None = None
    prior: str | None = None
    drift: Drift | None = None
    periodic: bool = False


class Observe(Table):
    """How a series relates to the model: a flow's `sum` over each period, or a `value` read in it."""

    sum: str | None = None
    value: str | None = None
    at: Literal["start", "middle", "end"] = "end"
    sample: float | None = Field(default=None, gt=0)
    reporting: Quantity | None = None
    noise: str = "normal"

    @model_validator(mode="after")
    def _one_quantity(self) -> Self:
        if (self.sum is None) == (self.value is None):
            raise InputError(
                'expected exactly one of sum (a flow, such as sum = "infections") and value '
                '(a level, such as value = "I").'
            )
        if self.sample and self.sum is None:
            raise InputError(
                "sample is how often a sum reads its flow, and has no meaning with value. Remove it."
            )
        return self


class SolverSpec(Table):
    """By default the method and the step are chosen for accuracy."""

    method: Literal["auto", "euler", "heun", "rk4", "abm4", "tsit5", "rodas"] = "auto"
    step: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _step_suits_method(self) -> Self:
        if self.step is not None and self.method == "rodas":
            raise InputError("rodas chooses its own steps. Remove step, or use a method such as rk4.")
        return self
