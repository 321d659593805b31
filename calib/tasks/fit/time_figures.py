"""Figures of what a fit implies through time. A spread is the lower end, the centre and the upper end, as (3, time)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from calib.messages import term, tr
from calib.models import family
from calib.report.style import BLUE, COLOURS, GREY, INK, WIDTH, panels, small_panel, time_axis
from calib.report.text import shortened
from calib.results.fit import Reproduction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LARGE = 3  # panels, one above another; more are drawn small
_MOST_FAMILIES = 18


def draw_spread(axis: Any, x: np.ndarray, spread: np.ndarray, colour: str, label: str = "") -> None:
    axis.fill_between(x, spread[0], spread[2], color=colour, alpha=0.2, linewidth=0)
    axis.plot(x, spread[1], color=colour, linewidth=1.3, label=label)


def reproduction_figure(
    experiments: Sequence[Reproduction], unit: str | None, width: float = WIDTH
) -> Figure:
    alone = len(experiments) == 1
    page, axes = panels(height=2.8, width=width) if alone else panels(len(experiments), 4, 1.6)
    for n, (axis, own) in enumerate(zip(axes, experiments, strict=True)):
        x = np.array(own.times)
        if own.dates:  # they are whole days, and the times may be closer than that
            first, last = np.array([own.dates[0], own.dates[-1]], dtype="datetime64[m]")
            x = first + (x / x[-1] * (last - first).astype(float)).astype("timedelta64[m]")
        axis.axhline(1, color=INK, linewidth=0.8, linestyle="--")
        for band, colour, label in ((own.r0, GREY, "R0"), (own.effective, BLUE, tr("effective number"))):
            draw_spread(axis, x, np.array([band.q5, band.q50, band.q95], dtype=float), colour, label)
        axis.set_ylim(bottom=0)
        if alone:
            time_axis(axis, x, unit, ticks=int(width) + 1)
        else:
            axis.set_title(shortened(own.experiment, 26), size=8.5)
            small_panel(axis, x, unit, labelled=n >= len(axes) - 4)
    page.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return page


def bands_figure(
    curves: Mapping[str, tuple[np.ndarray, np.ndarray]], unit: str | None, width: float = WIDTH
) -> Figure:
    """A panel for each title's times and spread."""
    small = len(curves) > MOST_LARGE
    page, axes = panels(len(curves), 4, 1.6) if small else panels(len(curves), height=2.1, width=width)
    for n, (axis, (title, (x, spread))) in enumerate(zip(axes, curves.items(), strict=True)):
        draw_spread(axis, x, spread, BLUE)
        axis.set_title(shortened(title, 26) if small else title, size=8.5 if small else 10)
        if small:
            small_panel(axis, x, unit, labelled=n >= len(axes) - 4)
        else:
            time_axis(axis, x, unit, ticks=int(width) + 1)
    return page


def states_figure(
    times: np.ndarray,
    spreads: Mapping[str, np.ndarray],
    about: Mapping[str, str],
    unit: str | None,
    word: str,
) -> Figure:
    """One panel for each family of names. `word` is what their index counts, such as patch."""
    families = list(dict.fromkeys(map(family, spreads)))[:_MOST_FAMILIES]
    columns = min(len(families), 2 if len(families) in (2, 4) else 3)
    page, axes = panels(len(families), columns, height=2.3)
    for axis, name in zip(axes, families, strict=True):
        members = [member for member in spreads if family(member) == name]
        for n, member in enumerate(members):
            label = f"{word} {member[len(name) :].strip('[]')}"
            draw_spread(axis, times, spreads[member], COLOURS[n % len(COLOURS)], label)
        if name == families[0] and 1 < len(members) <= len(COLOURS):
            page.legend(loc="outside upper right", ncols=len(members))
        axis.set_title(shortened(f"{name}: {term(about[name])}", 96 // columns) if name in about else name)
        time_axis(axis, times, unit, ticks=10 if len(families) == 1 else 5)
    return page
