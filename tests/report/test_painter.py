import os
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import pytest
from cases import write_outbreak

from calib.cores import CAN_FORK, all_cores
from calib.language import speaking
from calib.report.painter import paint, painter
from calib.report.style import panels

WITHOUT_MATPLOTLIB = """
import sys
from calib.cli import main
try:
    main()
finally:
    print("matplotlib" in sys.modules)
"""


def titled(title):
    page, (axis,) = panels()
    axis.plot([0, 1], [0, 0.5])
    axis.set_title(title)
    return page


def by_whom(caller, dies=False):
    if dies and os.getpid() != caller:
        os._exit(1)
    return titled("by the caller" if os.getpid() == caller else "by the painter")


def broken():
    raise ZeroDivisionError("of the sketch")


def svg(sketch):
    return paint(sketch, ("svg",))()["svg"].decode()


@pytest.mark.parametrize("forked", sorted({False, CAN_FORK}))
def test_the_painter_draws_what_it_can_and_the_caller_the_rest(monkeypatch, forked):
    monkeypatch.setattr("calib.report.painter.CAN_FORK", forked)
    here = os.getpid()
    with painter(2):
        assert "by the painter" in svg(partial(by_whom, here))
        with speaking("pt"):
            assert "0,4" in svg(partial(titled, "x"))
        assert "by the caller" in svg(lambda: by_whom(here))  # a lambda cannot be sent

        waiting = [
            paint(sketch, ("svg",)) for sketch in (partial(by_whom, here, True), partial(titled, "the next"))
        ]
        first, second = (wait()["svg"].decode() for wait in waiting)
        assert "by the caller" in first
        assert "the next" in second


def test_a_painter_that_was_woken_gives_each_order_its_own_picture():
    with painter(2) as wake:
        wake()
        first = paint(partial(by_whom, os.getpid()), ("svg",))
        wake()
        assert "the next" in svg(partial(titled, "the next"))
        assert b"by the painter" in first()["svg"]


def test_an_error_in_a_figure_reaches_the_caller():
    with painter(2), pytest.raises(ZeroDivisionError, match="of the sketch"):
        svg(broken)


@pytest.mark.skipif(sys.platform != "linux", reason="only there does it make copies of itself")
@pytest.mark.parametrize("end", ["pass", "os._exit(0)"])
def test_no_process_outlives_a_command_that_ends_or_is_killed(end):
    psutil = pytest.importorskip("psutil")
    script = f"""
import os, psutil
from functools import partial
from calib.report.painter import paint, painter
from matplotlib.figure import Figure
with painter(2):
    paint(partial(Figure, layout="constrained"), ("svg",))()
    print(*(child.pid for child in psutil.Process().children(recursive=True)), flush=True)
    {end}
"""
    started = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split()
    assert len(started) == 3
    patience = time.monotonic() + 60
    for pid in map(int, started):
        with suppress(psutil.NoSuchProcess):
            while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < patience
                time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["search", "mcmc"])
def test_a_command_with_a_painter_gives_the_same_figures_without_drawing(tmp_path, method):
    fit, drew, figures = write_outbreak(tmp_path), [], []
    for workers in "12":
        out = tmp_path / workers
        options = ["--workers", workers, "--out", out, "--lang", "pt", "--method", method]
        run = subprocess.run(
            [sys.executable, "-c", WITHOUT_MATPLOTLIB, "fit", fit, *options], capture_output=True, check=True
        )
        assert run.stderr == b""
        drew.append(run.stdout.split()[-1])
        figures.append({file.name: file.read_bytes() for file in (out / "figures").iterdir()})
    assert len(figures[0]) >= 12
    assert figures[0] == figures[1]
    if method == "search":  # ArviZ imports Matplotlib for itself
        assert drew == [b"True", b"False" if all_cores() > 1 else b"True"]
