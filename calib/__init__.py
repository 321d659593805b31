"""Fit epidemic ODE models to Brazilian surveillance data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calib.data import Dataset, Series, load
    from calib.errors import InputError
    from calib.models import Model
    from calib.problem import Drift, Free, Observe, Problem
    from calib.run.batch import batch
    from calib.run.compare import compare
    from calib.run.fitting import fit
    from calib.run.forecasting import forecast
    from calib.run.profiling import profile
    from calib.run.reproduction import reproduce
    from calib.run.result import Result
    from calib.run.simulation import simulate

__version__ = "0.2.0"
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
    "batch",
    "compare",
    "fit",
    "forecast",
    "load",
    "profile",
    "reproduce",
    "simulate",
]

# Imported on first use, so that `calib --help` does not wait for NumPy.
_HOMES = {
    "data": ("Dataset", "Series", "load"),
    "errors": ("InputError",),
    "models": ("Model",),
    "problem": ("Drift", "Free", "Observe", "Problem"),
    "run.batch": ("batch",),
    "run.compare": ("compare",),
    "run.forecasting": ("forecast",),
    "run.reproduction": ("reproduce",),
    "run.simulation": ("simulate",),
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
