"""Parameters, priors, noise and the fit file: a batch of vectors in, costs and their derivatives out."""

from calib.problem.problem import Problem
from calib.problem.spec import Drift, Free, Observe

__all__ = ["Drift", "Free", "Observe", "Problem"]
