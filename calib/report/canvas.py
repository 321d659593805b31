"""Matplotlib figures that are quick to lay out and to save, for pages.

Matplotlib makes five artists for each tick, and its constrained layout measures them all again and again, which
would be three quarters of a report's time. A page's figure is never zoomed or resized, so here each axis asks its
locator and formatter once and draws the answer itself, and the margins are added up in one pass.
Everything inside the panels is ordinary Matplotlib. Lengths are in points.
"""

from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.offsetbox import OffsetBox
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import IdentityTransform

_EDGE = 3.0  # around each panel and its labels
_BETWEEN = 0.02  # of the figure's width or height, shared among the gaps between panels
_ASCENT, _DESCENT = 0.76, 0.24  # of a line of DejaVu Sans, as shares of its size
_LEAST_SHARE = 0.2  # of the figure that the panels keep, however long their labels are


@cache
def _font(size: float) -> FontProperties:
    return FontProperties(size=size)


@lru_cache(4096)
def _width(text: str, size: float) -> float:
    return float(text_to_path.get_text_width_height_descent(text, _font(size), False)[0])


@cache
def _anchor(share: float) -> Text:
    """It tells an SVG which point of a label to keep in place, should the reader's font be another."""
    return Text(ha={0: "left", 0.5: "center", 1: "right"}[share], rotation_mode="anchor")


class _Label(NamedTuple):
    """One line of text, turned by `angle` degrees. `align` is the share of its box left of and below its anchor."""

    text: str
    size: float
    align: tuple[float, float]
    angle: float = 0

    @property
    def box(self) -> tuple[float, float]:
        width, (cos, sin) = _width(self.text, self.size), self._turn
        return (width * cos + self.size * sin, width * sin + self.size * cos) if self.text else (0, 0)

    @property
    def _turn(self) -> tuple[float, float]:
        return np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))

    def draw(self, renderer: Any, pen: Any, x: float, y: float) -> None:
        """At a place in pixels. A renderer wants the start of the baseline."""
        if self.text:
            scale, (width, height), (cos, sin) = renderer.points_to_pixels(1), self.box, self._turn
            anchor = _anchor(self.align[self.angle == 90]) if self.angle in (0, 90) else None
            if anchor:
                anchor.set_position((x, y))
            x += scale * (_ASCENT * self.size * sin - self.align[0] * width)
            y += scale * (_DESCENT * self.size * cos - self.align[1] * height)
            if renderer.flipy():
                y = renderer.get_canvas_width_height()[1] - y
            renderer.draw_text(pen, x, y, self.text, _font(self.size), self.angle, mtext=anchor)


class _Marks(NamedTuple):
    """Places are shares of the axis's length. `depth` is how far the ticks and their labels reach from it."""

    major: np.ndarray
    minor: np.ndarray
    labels: list[tuple[float, _Label]]
    depth: float


class _Scale:
    """An axis at the bottom or the left, with no Tick objects."""

    along: int  # 0 for x, 1 for y
    majorTicks = minorTicks = ()
    _look: dict[str, Any]

    def reset_ticks(self) -> None:
        self._look = {}

    def get_major_ticks(self, numticks: int | None = None) -> list[Any]:
        return []

    get_minor_ticks = get_major_ticks

    def set_ticklabels(self, labels: Any, *, minor: bool = False, **look: Any) -> list[Any]:
        """Of the look, `size`, `rotation` and `ha="right"` are used."""
        self._look = look
        return super().set_ticklabels(labels, minor=minor)  # type: ignore[misc]

    def _setting(self: Any, key: str, default: str) -> float:
        style: Any = mpl.rcParams
        return float(self.get_tick_params().get(key, style[f"{self.axis_name}tick.major.{default}"]))

    def _shares(self: Any, values: Any) -> np.ndarray:
        low, high, *at = self.get_transform().transform(np.r_[self.get_view_interval(), values])
        return np.round((np.array(at) - low) / (high - low), 9)

    @cached_property
    def marks(self: Any) -> _Marks:
        size = self._look.get("size") or self.get_tick_params().get("labelsize", mpl.rcParams["font.size"])
        align = (1.0, 0.5) if self.along else (1.0 if self._look.get("ha") == "right" else 0.5, 1.0)
        places, labels = [], []
        for values, formatter in (
            (self.get_majorticklocs(), self.get_major_formatter()),
            (self.get_minorticklocs() if self.get_scale() != "linear" else [], self.get_minor_formatter()),
        ):
            shares = self._shares(values)
            shown = (shares >= 0) & (shares <= 1)
            places.append(shares[shown])
            labels += [
                (share, _Label(text, size, align, self._look.get("rotation", 0)))
                for share, text, yes in zip(shares, formatter.format_ticks(values), shown, strict=True)
                if yes and text and not text.startswith("$")  # a log axis's minor labels, which are in TeX
            ]
        deepest = max((label.box[1 - self.along] for _, label in labels), default=0)
        depth = self._setting("length", "size") + self._setting("pad", "pad") + deepest if labels else 0
        return _Marks(places[0], places[1], labels, depth)

    @property
    def title(self: Any) -> _Label:
        align = (1.0, 0.5) if self.along else (0.5, 1.0)
        return _Label(self.label.get_text(), self.label.get_size(), align, 90 * self.along)

    @property
    def offset(self: Any) -> _Label:
        """What the ticks' labels have in common, such as the year. Ask for `marks` first."""
        align = (0.0, 0.0) if self.along else (1.0, 1.0)
        return _Label(self.get_major_formatter().get_offset(), self.get_offset_text().get_size(), align)

    @property
    def reach(self: Any) -> float:
        """The margin that it needs on its own side."""
        depth = self.marks.depth
        beyond = self.title.box[0] if self.along else max(self.title.box[1], self.offset.box[1])
        return float(depth + (self.labelpad + beyond if beyond else 0))

    def overhang(self, length: float) -> tuple[float, float]:
        """How far its labels stick out before its start and past its end, if it is that long."""
        before = after = 0.0
        for share, label in self.marks.labels:
            size, align = label.box[self.along], label.align[self.along]
            before = max(before, align * size - share * length)
            after = max(after, (1 - align) * size - (1 - share) * length)
        return before, after

    def draw(self: Any, renderer: Any) -> None:
        marks, scale, box = self.marks, renderer.points_to_pixels(1), self.axes.bbox
        (start, base), (length, across) = (pair[:: 1 - 2 * self.along] for pair in (box.min, box.size))
        pen, style = renderer.new_gc(), mpl.rcParams

        def lines(shares: np.ndarray, reach: float, colour: str, width: float) -> None:
            if len(shares):
                ends = np.c_[
                    np.repeat(start + shares * length, 2), np.tile([base, base + reach], len(shares))
                ]
                pen.set_foreground(colour)
                pen.set_linewidth(width)
                path = Path(ends[:, :: 1 - 2 * self.along], [Path.MOVETO, Path.LINETO] * len(shares))
                renderer.draw_path(pen, path, IdentityTransform())

        def write(label: _Label, share: float, depth: float) -> None:
            label.draw(renderer, pen, *(start + share * length, base - scale * depth)[:: 1 - 2 * self.along])

        tick = self._setting("length", "size")
        if self.get_tick_params()["gridOn"]:
            lines(marks.major, across, style["grid.color"], style["grid.linewidth"])
        lines(marks.major, -scale * tick, style["xtick.color"], style["xtick.major.width"])
        lines(
            marks.minor, -scale * style["xtick.minor.size"], style["xtick.color"], style["xtick.minor.width"]
        )
        pen.set_foreground(style["text.color"])
        for share, label in marks.labels:
            write(label, share, tick + self._setting("pad", "pad"))
        write(self.title, 0.5, marks.depth + self.labelpad)
        write(self.offset, 1, 0 if self.along else marks.depth + self.labelpad)
        pen.restore()


class _XScale(_Scale, XAxis):  # type: ignore[misc]
    along = 0


class _YScale(_Scale, YAxis):  # type: ignore[misc]
    along = 1


class Panel(Axes):
    """Axes whose ticks are fixed once they are laid out. Matplotlib's own projections replace their axes this way."""

    def clear(self) -> None:
        super().clear()
        for spine in self.spines.values():  # Matplotlib puts them on the edges only when it makes a tick
            spine.set_position(("outward", 0))

    def _init_axis(self) -> None:
        self.xaxis, self.yaxis = _XScale(self, clear=False), _YScale(self, clear=False)


def lay_out(page: Figure) -> None:
    """Give a grid of `Panel`s one size, and the room that their labels and the legends need."""
    axes: list[Any] = page.axes
    for legend in filter(None, [*page.legends, *(axis.get_legend() for axis in axes)]):
        _keep_sizes(legend)
    rows, columns = axes[0].get_subplotspec().get_geometry()[:2]
    whole, counts = page.get_size_inches() * 72, np.array([columns, rows])
    # For each column from the left and each row from the bottom, the margin before it and after it.
    margins = [np.full((count, 2), _EDGE) for count in counts]
    for own, length in zip(margins, whole, strict=True):
        own[1:, 0] += _BETWEEN * length / len(own)
    cells = [(n % columns, rows - 1 - n // columns) for n in range(len(axes))]
    above = max((_height(legend) + 2 * _EDGE for legend in page.legends), default=0)
    beside = max(
        (float(text.get_fontsize()) + 2 * _EDGE for text in page.texts), default=0
    )  # the label of all y axes
    for text in page.texts:
        text.set_x(_EDGE / whole[0])

    def place() -> np.ndarray:
        room = whole - [beside, above]
        size = np.maximum(room - [own.sum() for own in margins], _LEAST_SHARE * room) / counts
        x, y = (
            np.cumsum(own.ravel())[::2] + step * np.arange(len(own))
            for own, step in zip(margins, size, strict=True)
        )
        for axis, (column, row) in zip(axes, cells, strict=True):
            axis.set_position(np.r_[[beside + x[column], y[row]] / whole, size / whole])
        return size

    # How many ticks an axis gets may depend on its length, so they are chosen for a first guess at it.
    width, height = place()
    for axis, (column, row) in zip(axes, cells, strict=True):
        (left, right), (bottom, top) = axis.xaxis.overhang(width), axis.yaxis.overhang(height)
        needs = (
            [max(left, axis.yaxis.reach), right],
            [max(bottom, axis.xaxis.reach), max(top, _headroom(axis))],
        )
        for own, length, at, need in zip(margins, whole, (column, row), needs, strict=True):
            gap = _BETWEEN * length / len(own) if at else 0
            own[at] = np.maximum(own[at], np.add(need, [_EDGE + gap, _EDGE]))
    place()


def _keep_sizes(legend: Any) -> None:
    """A legend is boxes within boxes, and each would measure all of those inside it again."""
    for box in legend.findobj(OffsetBox):
        box.get_bbox = cache(box.get_bbox)  # for each renderer


def _headroom(axis: Any) -> float:
    """What the title, and a legend that is anchored above the panel, need."""
    title, legend = axis.get_title("left"), axis.get_legend()
    lines = 1.2 * title.count("\n") + _ASCENT  # 1.2 is Matplotlib's line spacing
    room = mpl.rcParams["axes.titlepad"] + lines * mpl.rcParams["axes.titlesize"] if title else 0
    return float(max(room, _height(legend) if legend and legend.get_bbox_to_anchor().height == 0 else 0))


def _height(legend: Any) -> float:
    dpi = legend.figure.dpi
    return float(legend.get_window_extent(_ruler(dpi)).height * 72 / dpi)


@cache
def _ruler(dpi: float) -> RendererAgg:
    """Only for measuring. Matplotlib would make a whole canvas for each figure, and measure the same words again."""
    return RendererAgg(1, 1, dpi)
