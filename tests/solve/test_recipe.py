import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from systems import Case

import calib
from calib.solve import Scheme, compiler, lanes
from calib.solve.llvm_ir import Writer

PACKAGE, TIMES, RK4 = Path(calib.__file__).parent, np.array([1.0, 2.0]), Scheme("rk4", 0.01)


def pulsed(**event):
    return {"events": [{"at": 0.5, "set": {"y": "2 * y"}} | event]}


def solved(rate="-a * y", parameters=None, **more):
    """As a new process would, which has only the cache on disk."""
    lanes._compiled.cache_clear()
    tables = {"parameters": parameters or {"a": 1, "b": 3}, "initial": {"y": 1}, "equations": {"y": rate}}
    return Case(TIMES, **tables | more)(RK4)[0, 0]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIB_CACHE", str(tmp_path))
    monkeypatch.setattr(compiler, "_LOADED", {})
    yield tmp_path
    lanes._compiled.cache_clear()


@pytest.mark.parametrize(("more", "factor"), [({}, 1), (pulsed(), 2)])
def test_a_cached_kernel_is_not_written_again(cache, monkeypatch, more, factor):
    solved(**more)
    monkeypatch.delattr(Writer, "text")
    assert solved(**more) == pytest.approx(factor * np.exp(-TIMES))


def test_systems_that_differ_in_one_thing_get_their_own_kernels(cache):
    decay = np.exp(-TIMES)
    for changes, expected in [
        ({}, decay),
        ({"parameters": {"b": 3, "a": 1}}, decay),
        ({"rate": "-b * y"}, decay**3),
        ({"rate": "(a - b) * y"}, decay**2),
        ({"rate": "(b - a) * y"}, decay**-2),
        ({"rate": "-1.0001 * a * y"}, decay**1.0001),
        ({"rate": "-1.0002 * a * y"}, decay**1.0002),
        ({"initial": {"y": 5}}, 5 * decay),
        (pulsed(), 2 * decay),
        (pulsed(at=1.5), [1, 2] * decay),
        (pulsed(set={"y": "3 * y"}), 3 * decay),
    ]:
        assert solved(**changes) == pytest.approx(expected, rel=1e-7), changes


@pytest.mark.parametrize("folder", ["recipes", "kernels"])
def test_a_damaged_file_only_costs_the_writing(cache, folder):
    solved()
    (file,) = (cache / folder).iterdir()
    whole = file.read_bytes()
    file.write_bytes(whole[:-1])
    compiler._LOADED = {}
    assert solved() == pytest.approx(np.exp(-TIMES))
    assert file.read_bytes() == whole


def test_any_change_to_the_code_that_writes_kernels_changes_every_recipe(tmp_path):
    shutil.copytree(PACKAGE, copy := tmp_path / "calib")
    recipes = []
    for changed in ("cli/fit.py", "report/page.py", "solve/steppers.py", "models/calculus.py"):
        (copy / changed).write_bytes((copy / changed).read_bytes() + b"\n")
        recipes.append(runpy.run_path(copy / "solve/recipe.py")["recipe"]("rk4"))
    assert recipes[0] == recipes[1]
    assert len(set(recipes)) == 3


def test_the_solver_takes_no_arithmetic_from_code_that_a_recipe_leaves_out():
    sources = "".join(path.read_text(encoding="utf-8") for path in (PACKAGE / "solve").glob("*.py"))
    used = set(re.findall(r"(?:from|import) calib\.(\w+)", sources))
    assert used - {"cores", "errors", "files"} == {"solve", "models"}
    assert not [*PACKAGE.glob("solve/*/*.py"), *PACKAGE.glob("models/*/*.py")]
