"""Makes a command's imports and its use of memory quicker. A user's own program is left alone."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec

_UNUSED = "f2py", "testing"  # parts of NumPy that SciPy imports only because it copies all of NumPy's names
# New objects between collections of garbage. At Python's own 700, the collector goes through all that the
# libraries import again and again, which is a sixth of a small fit's time.
_BETWEEN_COLLECTIONS = 100_000
# Linux's allocator hands a freed array back to the system, and getting it again page by page is slow: a third of
# a fit under Dask's setting. With these a process keeps 64 MB for its next arrays. Each has its number in malloc.h.
ALLOCATOR = ("TRIM_THRESHOLD", -1, 2**26), ("TOP_PAD", -2, 2**26), ("MMAP_THRESHOLD", -3, 2**25)


def free_memory_rarely() -> None:
    """Only for a process that is ours: a command, or a worker that a batch started."""
    gc.set_threshold(_BETWEEN_COLLECTIONS)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for _, option, size in ALLOCATOR:
            mallopt(option, size)


@contextmanager
def importing() -> Iterator[None]:
    """What is imported inside this lives to the end, so the collector of garbage never goes through it."""
    if "numpy" in sys.modules:
        yield
        return
    gc.disable()
    try:
        for name in _UNUSED:
            _on_first_use(name)
        yield
    finally:
        gc.freeze()
        gc.enable()


def _on_first_use(name: str) -> None:
    numpy = import_module("numpy")
    if name not in vars(numpy) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        module = sys.modules[spec.name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(numpy, name, module)
