"""Code generation, the integrators, and the independent solver that checks them."""

from calib.solve.lanes import Scheme, Solver
from calib.solve.reference import reference
from calib.solve.system import System, Timeline, Track

__all__ = ["Scheme", "Solver", "System", "Timeline", "Track", "reference"]
