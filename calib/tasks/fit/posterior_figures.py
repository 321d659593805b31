"""The figures of estimates and their uncertainty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from calib.inference.unknown import SCALES, Unknown
from calib.messages import tr
from calib.report.style import BLUE, GREY, INK, draw_bars, panels, plain_numbers
from calib.report.text import figure, fixed, shortened
from calib.results.fit import Infections, Marginal, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def value_ticks(axis: Any, unknown: Unknown) -> None:
    """An x axis that is drawn on the parameter's scale is labelled with its plain values."""
    from matplotlib.ticker import MaxNLocator

    low, high = axis.get_xlim()
    ticks: Any
    if unknown.scale == "linear":
        ticks = MaxNLocator(3).tick_values(low, high)
    else:
        rough = SCALES[unknown.scale][1](low + (high - low) * np.array([0.12, 0.5, 0.88]))
        rounded = (np.array([float(f"{value:.{digits}g}") for value in rough]) for digits in range(1, 9))
        ticks = next(
            (
                t
                for t in rounded
                if np.abs(unknown.scaled(t) - unknown.scaled(rough)).max() < (high - low) / 9
            ),
            rough,
        )
    axis.set_xticks(unknown.scaled(ticks), [figure(tick) for tick in ticks])
    axis.set_xlim(low, high)


def prior_figure(
    unknowns: Sequence[Unknown], draws: Mapping[str, np.ndarray], rows: Mapping[str, Marginal]
) -> Figure:
    page, axes = panels(len(unknowns), columns=3, height=1.9)
    shares = np.linspace(0.002, 0.998, 250)
    for axis, unknown in zip(axes, unknowns, strict=True):
        x, prior = unknown.scaled(draws[unknown.name].ravel()), unknown.scaled(unknown.quantile(shares))
        x = x[np.isfinite(x)]
        axis.hist(x, 30, density=True, histtype="stepfilled", color=BLUE, alpha=0.75, label=tr("posterior"))
        with np.errstate(all="ignore"):
            axis.plot(
                prior, np.gradient(shares) / np.gradient(prior), color=INK, linewidth=1.2, label=tr("prior")
            )
        # A prior far wider than the posterior would squeeze it to a line.
        reach = 2.5 * np.ptp(x) + 1e-12
        axis.set_xlim(
            min(x.min(), max(prior[0], x.min() - reach)), max(x.max(), min(prior[-1], x.max() + reach))
        )
        share = max(rows[unknown.name].learned or 0, 0)
        axis.set(
            yticks=[], title=tr("{name}: learned {share:.0%}", name=shortened(unknown.name, 20), share=share)
        )
        value_ticks(axis, unknown)
    page.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return page


def correlation_figure(names: Sequence[str], x: np.ndarray) -> Figure:
    """`x` is (draw, name)."""
    page, (axis,) = panels(height=min(7, 2 + 0.35 * len(names)), ordinary=True)
    with np.errstate(all="ignore"):
        matrix = np.corrcoef(x.T)
    shown = np.where(np.tri(len(names), k=-1, dtype=bool), matrix, np.nan)[1:, :-1]
    page.colorbar(
        axis.imshow(shown, cmap="RdBu_r", vmin=-1, vmax=1), ax=axis, shrink=0.7, label=tr("correlation")
    )
    axis.set_xticks(range(len(names) - 1), names[:-1], rotation=40, ha="right")
    axis.set_yticks(range(len(names) - 1), names[1:])
    axis.grid(False)
    for (row, column), value in np.ndenumerate(shown):
        if abs(value) >= 0.3 and len(names) <= 14:
            axis.text(
                column,
                row,
                fixed(value, ".2f"),
                ha="center",
                va="center",
                size=8,
                color="white" if abs(value) > 0.6 else INK,
            )
    return page


def trace_figure(
    unknowns: Sequence[Unknown], draws: Mapping[str, np.ndarray], rows: Mapping[str, Marginal]
) -> Figure:
    page, axes = panels(len(unknowns), columns=3, height=1.9)
    for axis, unknown in zip(axes, unknowns, strict=True):
        chains = draws[unknown.name]
        every = 1 + chains.shape[1] // 150
        axis.plot(np.arange(chains.shape[1])[::every], chains[:, ::every].T, linewidth=0.5, alpha=0.7)
        axis.set_title(f"{shortened(unknown.name, 20)}: R-hat {figure(rows[unknown.name].r_hat)}")
        axis.locator_params(nbins=4)
    return page


def infections_figure(name: str, seasons: Sequence[Infections], width: float) -> Figure:
    page, (axis,) = panels(height=3, width=width)
    x = np.arange(len(seasons))
    ends = [(season.infections.q5, season.infections.q50, season.infections.q95) for season in seasons]
    low, middle, high = np.array(ends, dtype=float).T
    reported = [season.reported for season in seasons]
    draw_bars(axis, x - 0.2, reported, 0.38, color=GREY, label=tr("reported {name}", name=name))
    draw_bars(axis, x + 0.2, middle, 0.38, color=BLUE, label=tr("all, with 90% interval"))
    axis.vlines(x + 0.2, low, high, color=INK)
    axis.set_xticks(x, [season.season for season in seasons], rotation=60 if len(x) > width else 0)
    axis.grid(False, axis="x")
    page.legend(loc="outside upper right", ncols=2)
    return page


def forest_figure(name: str, rows: Mapping[str, Value], log: bool, spread: Sequence[float] = ()) -> Figure:
    """Each label's value with its interval. `spread` is the 5%, 50% and 95% points of what pools them."""
    columns = 1 if len(rows) <= 25 else 2
    deep = -(-len(rows) // columns)
    page, axes = panels(columns, columns, height=0.8 + 0.17 * deep)
    if columns > 1:
        axes[1].sharex(axes[0])
    for n, axis in enumerate(axes):
        labels = list(rows)[n * deep : (n + 1) * deep]
        value, low, high = np.array([(rows[k].value, rows[k].q5, rows[k].q95) for k in labels], dtype=float).T
        if spread:
            axis.axvspan(spread[0], spread[2], color=GREY, alpha=0.18, linewidth=0)
            axis.axvline(spread[1], color=GREY, linewidth=1)
        axis.hlines(np.arange(len(labels)), low, high, color=BLUE, linewidth=1.5)
        axis.plot(value, np.arange(len(labels)), "o", color=BLUE, markersize=3.5)
        axis.set_yticks(range(len(labels)), [shortened(label, 28) for label in labels], size=8)
        axis.set(xlabel=name, ylim=(deep - 0.4, -0.6), xmargin=0.04)
    least, most = min(axis.dataLim.x0 for axis in axes), max(axis.dataLim.x1 for axis in axes)
    if log and 0 < 30 * least < most:  # a narrower range has too few powers of ten to label
        axes[0].set_xscale("log")
        axes[0].xaxis.set_minor_formatter("")
    axes[0].xaxis.set_major_formatter(plain_numbers())
    return page
