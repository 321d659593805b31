"""Fit epidemic ODE models to Brazilian surveillance data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calib.data import Dataset, Series, load
    from calib.errors import InputError
    from calib.models import Model
    from calib.problem import Drift, Free, Observe, Problem
    from calib.run.fitting import fit
    from calib.run.profiling import profile
    from calib.run.result import Result

__version__ = "0.1.0"
__all__ = [
    "Dataset",
    "Drift",
    "Free",
    "InputError",
    "Model",
    "Observe",
    "Problem",
    "Result",
    "Series",
    "fit",
    "load",
    "profile",
]

# Imported on first use, so that `calib --help` does not wait for NumPy.
_HOMES = {
    "data": ("Dataset", "Series", "load"),
    "errors": ("InputError",),
    "models": ("Model",),
    "problem": ("Drift", "Free", "Observe", "Problem"),
    "run.fitting": ("fit",),
    "run.profiling": ("profile",),
    "run.result": ("Result",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"calib.{module}"), name)
    raise AttributeError(f"module 'calib' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
