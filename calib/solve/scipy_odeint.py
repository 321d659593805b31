"""SciPy's `odeint`, without the rest of `scipy.integrate`.

Every fit checks its curve with it. Importing that package also imports scipy.optimize, sparse, spatial and fft,
which takes as long as a small fit does.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import scipy


@cache
def odeint() -> Callable[..., Any]:
    if "scipy.integrate" not in sys.modules:
        # The same folder as a package of another name, whose __init__.py is never run.
        bare = sys.modules[f"{__name__}_folder"] = ModuleType(f"{__name__}_folder")
        bare.__path__ = [str(Path(scipy.__file__).with_name("integrate"))]
        with suppress(ImportError, AttributeError):  # a later SciPy may keep it elsewhere
            found: Callable[..., Any] = import_module(f"{bare.__name__}._odepack_py").odeint
            return found
    found = import_module("scipy.integrate").odeint
    return found
