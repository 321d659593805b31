"""Whether chains have converged, by ArviZ 0.23 or 1.x (Vehtari and others 2021)."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

MOST_R_HAT, LEAST_ESS = 1.01, 400  # as that paper advises
MOST_DIVERGENT = 0.01  # of the paths; a region that is rarer than this hardly moves a 90% interval
# A user's arvizrc or rcParams must not change what we report. Each version knows one of these.
_SETTINGS = {"stats.ic_scale": "log", "data.sample_dims": ["chain", "draw"]}


@contextmanager
def arviz() -> Iterator[Any]:
    """ArviZ, with its warnings off: callers word those themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import arviz as az
        except OSError:  # importing 0.23 writes a daily stamp, and processes that start together race for it
            import arviz as az
        with az.rc_context({key: value for key, value in _SETTINGS.items() if key in az.rcParams}):
            yield az


def for_arviz(groups: Mapping[str, Any]) -> Any:
    """Named xarray Datasets, as an InferenceData for 0.23 or a DataTree for 1.x."""
    import xarray

    with arviz() as az:
        return (
            az.InferenceData(**groups)
            if az.__version__.startswith("0.")
            else xarray.DataTree.from_dict(groups)
        )


@dataclass(frozen=True)
class Diagnostics:
    """`ess` is the lesser of the bulk's and the tails'. `mode` says which group of chains each is in."""

    r_hat: np.ndarray
    ess: np.ndarray
    divergent: float
    mode: np.ndarray

    @property
    def converged(self) -> bool:
        mixed = (self.r_hat <= MOST_R_HAT).all() and (self.ess >= LEAST_ESS).all()
        return bool(mixed and self.divergent < MOST_DIVERGENT)


def diagnose(draws: np.ndarray, divergent: np.ndarray) -> Diagnostics:
    return Diagnostics(*mixing(draws), float(divergent.mean()), modes_of(draws))


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and the effective size, from (chain, draw, coordinate). One that never moved gets an R-hat of NaN."""
    return r_hats(draws), effective_sizes(draws)


def r_hats(draws: np.ndarray) -> np.ndarray:
    with arviz() as az:
        return np.asarray(az.rhat(_labelled(draws), method="rank")["x"])


def effective_sizes(draws: np.ndarray) -> np.ndarray:
    data = _labelled(draws)
    with arviz() as az:
        sizes = [
            az.ess(data, method="bulk"),
            *(az.ess(data, method="quantile", prob=p) for p in (0.05, 0.95)),
        ]
    return np.asarray(np.min([size["x"].to_numpy() for size in sizes], axis=0))


def _labelled(draws: np.ndarray) -> Any:
    import xarray

    return xarray.Dataset({"x": (("chain", "draw", "coordinate"), draws)})


def modes_of(draws: np.ndarray) -> np.ndarray:
    """Two chains are in different modes when, in some coordinate, neither came near the other."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and a point fit has no chains

    low, high = np.quantile(draws, [0.01, 0.99], axis=1)
    # Ranges are widened by a quarter, or a slow chain would pass for one in a mode of its own.
    margin = (high - low) / 4
    apart = ((low - margin)[:, None] > (high + margin)[None]).any(axis=2)
    return np.asarray(connected_components(~(apart | apart.T), directed=False)[1])
