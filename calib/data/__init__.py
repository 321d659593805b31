"""Brazilian surveillance and weather files, read into series."""

from calib.data.dataset import Dataset
from calib.data.loading import load, load_places
from calib.data.series import Series

__all__ = ["Dataset", "Series", "load", "load_places"]
