"""SINAN line lists, one record for each notification.

`records` keeps the few columns that count, `tally` reduces each file, and `counts` makes series of them all.
"""

from calib.data.readers.linelist.counts import read
from calib.data.readers.linelist.records import recognises

__all__ = ["read", "recognises"]
