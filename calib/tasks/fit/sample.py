"""Sets of values that stand for a fit's uncertainty, and the intervals that they give."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from calib.inference.predictive import INTERVAL, quantiles
from calib.results.fit import Band, Interval

_ROUNDING = 1e-6
_MOST_FAILED = 0.2  # an interval of fewer draws than the rest would leave out a kind of them


@dataclass(frozen=True)
class Sample:
    """`values` are (set, unknown). After a `point` fit the first set is the estimate itself, and the rest are draws."""

    values: np.ndarray
    point: bool

    def thinned(self, most: int) -> "Sample":
        return replace(self, values=self.values[:: -(-len(self.values) // max(most, 1))])

    def draws(self, found: np.ndarray) -> np.ndarray:
        """Of what was computed for each set, the part that belongs to draws."""
        return found[1:] if self.point else found

    def spread(self, found: np.ndarray) -> np.ndarray:
        """From (set, ...) to the lower end, the centre and the upper end, as (3, ...). NaN where there is none."""
        found = np.where(np.isfinite(found), found, np.nan)
        draws, ends = self.draws(found), np.full((3, *found.shape[1:]), np.nan)
        if len(draws) and not np.isnan(draws).any():
            ends = quantiles(draws, INTERVAL)
        elif len(draws):
            with warnings.catch_warnings(
                action="ignore", category=RuntimeWarning
            ):  # where no draw has a value
                some = np.nanquantile(draws, INTERVAL, axis=0)
            ends = np.where(np.isnan(draws).mean(axis=0) <= _MOST_FAILED, some, np.nan)
        if self.point:
            # Draws that mostly miss the estimate itself have wandered along a ridge, and give no interval.
            slack = _ROUNDING * np.abs(found[0])
            ends = np.where((ends[0] - slack <= found[0]) & (found[0] <= ends[2] + slack), ends, np.nan)
            ends[1] = found[0]
        return ends

    def interval(self, found: np.ndarray) -> Interval:
        low, centre, high = self.spread(found)
        return Interval(q5=low, q50=centre, q95=high)

    def band(self, found: np.ndarray) -> Band:
        """To five digits, which keeps result.json small."""
        low, centre, high = ([float(f"{value:.5g}") for value in row] for row in self.spread(found))
        return Band.model_validate({"q5": low, "q50": centre, "q95": high})
