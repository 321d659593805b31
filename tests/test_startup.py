import subprocess
import sys

PROGRAM = """
import gc, sys
from calib.startup import importing
with importing():
    import scipy.special
assert gc.isenabled() and "numpy.f2py.crackfortran" not in sys.modules
import numpy.testing
numpy.testing.assert_allclose(scipy.special.ndtr(0), 0.5)
from numpy.f2py import crackfortran
"""


def test_the_parts_of_numpy_that_were_put_off_still_work():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
