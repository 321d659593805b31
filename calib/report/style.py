"""The look that all figures share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from calib.data import Series
from calib.report.text import figure

INK, GREY, BLUE, RED = "#22282e", "#8a939c", "#0b6aa8", "#c4501b"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = [BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", RED, "#7a6a00", "#555555"]
_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.titley": 1.0,  # spares a slow search for the title's place
    "axes.axisbelow": True,
    "axes.prop_cycle": f"cycler(color={COLOURS})".replace("#", ""),
    "axes.xmargin": 0.01,
    "grid.color": "#eceff2",
    "legend.frameon": False,
    "svg.hashsalt": "calib",
    "text.parse_math": False,  # a $ in a user's title is a dollar sign
}


@contextmanager
def styled() -> Iterator[None]:
    """Figures must be both drawn and saved inside this."""
    with mpl.rc_context():
        mpl.rcdefaults()  # a notebook's dark theme would hide the data, and usetex would run users' text
        mpl.rcParams.update(_STYLE)
        yield


def panels(
    count: int = 1, columns: int = 1, height: float = 3.3, width: float = 9.0
) -> tuple[Figure, list[Any]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    page = Figure(figsize=(width, height * rows), layout="constrained")
    axes = [page.add_subplot(rows, columns, n + 1) for n in range(count)]
    for axis in axes:
        axis.yaxis.set_major_formatter(plain_numbers())
        axis.yaxis.set_major_locator(MaxNLocator(5))
    return page, axes


def plain_numbers() -> FuncFormatter:
    return FuncFormatter(lambda value, _: figure(0.0 if abs(value) < 1e-15 else value))


def time_axis(axis: Any, times: np.ndarray, unit: str | None = None, ticks: int = 10) -> None:
    if np.issubdtype(times.dtype, np.datetime64):
        locator = AutoDateLocator(minticks=2 + ticks // 5, maxticks=ticks)
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(
            ConciseDateFormatter(locator, show_offset=bool(np.ptp(times) < np.timedelta64(300, "D")))
        )
    else:
        axis.set_xlabel(f"time ({unit.removesuffix('s')}s)" if unit else "time")


def legend_above(axis: Any) -> None:
    axis.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=7, borderaxespad=0)


def line_style(n: int) -> dict[str, str]:
    """Dashes tell lines apart once the colours run out."""
    return {"color": COLOURS[n % len(COLOURS)], "linestyle": ("-", "--", ":")[n // len(COLOURS) % 3]}


def series_label(series: Series, summed: bool) -> str:
    """Such as "cases a week"."""
    regular = summed and series.period not in ("time", "survey")
    return f"{series.name} a {series.period}" if regular else series.name


def middles(series: Series) -> np.ndarray:
    """Where each period is drawn."""
    return series.middle if series.dated else series.end


def images(page: Figure, kinds: tuple[str, ...] = ("png", "svg")) -> dict[str, bytes]:
    found = {}
    # Left to itself, savefig would draw everything twice for each format just to lay it out.
    if engine := page.get_layout_engine():
        engine.execute(page)
        page.set_layout_engine(None)
    for kind in kinds:
        options: Any = {"dpi": 130} if kind == "png" else {"metadata": {"Date": None}}
        page.savefig(file := io.BytesIO(), format=kind, **options)
        found[kind] = file.getvalue()
    return found
