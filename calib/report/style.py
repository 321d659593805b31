"""The look that all figures share. Matplotlib is imported only to draw, which the painter may do for this process."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from calib.data import Series
from calib.errors import InputError, listing, suggest
from calib.language import language, speaking
from calib.messages import series_name, tr
from calib.report.text import figure, shortened, time_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, MaxNLocator

WIDTH, PHONE = 9.0, 4.2  # of a figure, in inches
INK, GREY, BLUE, RED = "#22282e", "#8a939c", "#0b6aa8", "#c4501b"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = [BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", RED, "#7a6a00", "#555555"]
_EVENT_DASHES = (":", "--", "-.", "-")
_STEPS = [1, 2, 2.5, 5, 10]  # between ticks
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
    "font.sans-serif": [
        "DejaVu Sans",
        "Verdana",
    ],  # Matplotlib's own, and one as wide that Windows and Macs have
    "svg.fonttype": "none",  # text stays text, which is quicker to write than outlines, and can be edited
    "svg.hashsalt": "calib",
    "text.hinting": "no_hinting",  # quicker, and a PNG's text is then as wide as an SVG's
    "text.parse_math": False,  # a $ in a user's title is a dollar sign
}
_IS_STYLED = ContextVar("styled", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """For making a page."""
    # A glyph that the font lacks or a panel too small for its labels spoils no number, and no reader can mend it.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


@contextmanager
def styled() -> Iterator[None]:
    """Figures must be both drawn and saved inside this. It is slow to enter, unless it is inside another."""
    import matplotlib as mpl

    if _IS_STYLED.get():
        yield
        return
    with quietly(), mpl.rc_context():
        mpl.rcdefaults()  # a notebook's dark theme would hide the data, and usetex would run users' text
        mpl.rcParams.update(_STYLE)
        token = _IS_STYLED.set(True)
        try:
            yield
        finally:
            _IS_STYLED.reset(token)


def panels(
    count: int = 1, columns: int = 1, height: float = 3.3, width: float = WIDTH, ordinary: bool = False
) -> tuple[Figure, list[Any]]:
    """For `images`. An `ordinary` figure is slower, but it can take a colour bar, and a user can change it."""
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from calib.report.canvas import Panel

    columns = min(columns, count)
    rows = -(-count // columns)
    page = Figure(figsize=(width, height * rows), layout="constrained" if ordinary else None)
    axes = [
        page.add_subplot(rows, columns, n + 1, axes_class=Axes if ordinary else Panel) for n in range(count)
    ]
    for axis in axes:
        axis.yaxis.set_major_formatter(plain_numbers())
        if language() != "en":
            axis.xaxis.set_major_formatter(plain_numbers())
        axis.yaxis.set_major_locator(round_ticks(5))
    return page, axes


def round_ticks(most: int) -> MaxNLocator:
    from matplotlib.ticker import MaxNLocator

    return MaxNLocator(most, steps=_STEPS)


def chosen_series(wanted: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    """What `series=` of a `plot` names. "cases" also means cases[Ceres] and its like."""
    if wanted is None:
        return list(known)
    chosen = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        if not (own := [one for one in known if one == name or one.startswith(f"{name}[")]):
            raise InputError(f"there is no series '{name}' to draw. {suggest(name, known)}")
        chosen += own
    if not chosen:
        raise InputError(f"series is empty. Leave it out, or give some of {listing(known)}.")
    return chosen


@contextmanager
def axes_for(ax: Any, count: int) -> Iterator[list[Any]]:
    """What `ax=` of a `plot` gives, in the user's own style; or new panels in ours."""
    if ax is None:
        with styled():
            columns, height = (1, 3.3) if count <= 3 else (3, 2.2)
            yield panels(count, columns, height, ordinary=True)[1]
        return
    axes = list(np.ravel(ax))
    if len(axes) < count:
        raise InputError(
            f"there are {count} series to draw, but ax has room for {len(axes)}. Choose with series=, or give an "
            "axes for each."
        )
    yield axes[:count]


def plain_numbers() -> FuncFormatter:
    """In the language of the moment, though a notebook may draw the figure later."""
    from matplotlib.ticker import FuncFormatter

    lang = language()

    def label(value: float, _: Any) -> str:
        with speaking(lang):
            return figure(0.0 if abs(value) < 1e-15 else value)

    return FuncFormatter(label)


def time_axis(axis: Any, times: np.ndarray, unit: str | None = None, ticks: int = 10) -> None:
    if np.issubdtype(times.dtype, np.datetime64):
        from calib.report.dates import date_ticks

        date_ticks(axis.xaxis, times, ticks)
    else:
        axis.set_xlabel(tr("time ({unit})", unit=time_unit(unit)) if unit else tr("time"))


def small_panel(axis: Any, times: np.ndarray, unit: str | None, labelled: bool) -> None:
    """One of many. Only those that are `labelled` say what their time axis is."""
    time_axis(axis, times, unit, ticks=4)
    axis.yaxis.set_major_locator(round_ticks(3))
    axis.tick_params(labelsize=7.5, length=2, pad=2)
    axis.xaxis.get_offset_text().set_size(7.5)
    if not labelled:
        axis.set_xlabel("")


def mark_events(axis: Any, events: Sequence[tuple[str, Any]], x: np.ndarray) -> None:
    """A vertical line at each (name, time) within the span of `x`, with an entry in the legend for each name."""
    slack = (x.max() - x.min()) / max(len(x) - 1, 1)  # a period is drawn at its middle or its end
    apart = len({name for name, _ in events}) <= len(_EVENT_DASHES)
    times: dict[str, list[Any]] = {}
    for name, time in events:
        if x.min() - slack <= time <= x.max() + slack:
            times.setdefault(shortened(name, 24) if apart else tr("events"), []).append(time)
    for (name, own), dashes in zip(times.items(), _EVENT_DASHES, strict=False):
        style = {"color": GREY, "linestyle": dashes, "linewidth": 1 if len(own) < 30 else 0.4, "zorder": 1}
        axis.vlines(np.array(own), 0, 1, transform=axis.get_xaxis_transform(), label=name, **style)


def legend_above(axis: Any, columns: int = 7) -> None:
    axis.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, borderaxespad=0)


def line_style(n: int) -> dict[str, str]:
    """Dashes tell lines apart once the colours run out."""
    return {"color": COLOURS[n % len(COLOURS)], "linestyle": ("-", "--", ":")[n // len(COLOURS) % 3]}


def draw_data(
    axis: Any, x: np.ndarray, y: np.ndarray, signs: Any, size: float, labelled: bool = True
) -> None:
    """A censored value is a hollow triangle at its limit, which points into its range."""
    signs = np.zeros(len(y)) if signs is None else np.asarray(signs)
    kinds = (0, "o", tr("observed")), (-1, "v", tr("below this")), (1, "^", tr("above this"))
    for sign, marker, label in kinds:
        if (own := signs == sign).any():
            look = {"markerfacecolor": "white", "markersize": 1.5 * size} if sign else {"markersize": size}
            axis.plot(x[own], y[own], marker, color=INK, label=label if labelled else None, **look)


def draw_bars(axis: Any, x: np.ndarray, heights: Any, width: float, **look: Any) -> None:
    """As one artist. `Axes.bar` makes one for each bar, which takes longer than the rest of a figure."""
    from matplotlib.collections import PolyCollection

    sides = np.add.outer(x, width / 2 * np.array([-1, -1, 1, 1]))
    bars = PolyCollection(list(np.dstack([sides, np.outer(heights, [0, 1, 1, 0])])), linewidth=0, **look)
    bars.sticky_edges.y.append(0)  # no margin under their feet
    axis.add_collection(bars)
    axis.autoscale()


def series_label(series: Series, summed: bool) -> str:
    """Such as "cases a week"."""
    name = series_name(series.name)
    labels = {
        "day": tr("{name} a day", name=name),
        "week": tr("{name} a week", name=name),
        "month": tr("{name} a month", name=name),
        "year": tr("{name} a year", name=name),
    }
    return labels.get(series.period, name) if summed else name


def middles(series: Series) -> np.ndarray:
    """Where each period is drawn."""
    return series.middle if series.dated else placed(series.end)


def placed(times: np.ndarray) -> np.ndarray:
    """An infinite time is the steady state, which is drawn a little past the last finite one."""
    return np.where(np.isinf(times), 1.2 * times[np.isfinite(times)].max(initial=0) or 1.0, times)


def mark_steady_state(axis: Any, times: np.ndarray) -> None:
    """Label the place where an infinite time is drawn."""
    if times.dtype.kind == "f" and np.isinf(times).any():
        finite = times[np.isfinite(times)]
        ticks = [tick for tick in axis.get_xticks() if len(finite) and finite.min() <= tick <= finite.max()]
        axis.set_xticks([*ticks, placed(times).max()], [*(f"{tick:g}" for tick in ticks), "∞"])
