"""The figures of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from calib.inference.quality import Fitted
from calib.messages import series_name, tr
from calib.report.style import (
    BLUE,
    GREY,
    PHONE,
    RED,
    WIDTH,
    draw_bars,
    draw_data,
    legend_above,
    mark_events,
    mark_steady_state,
    middles,
    panels,
    plain_numbers,
    series_label,
    small_panel,
    time_axis,
)
from calib.report.text import fixed, shortened
from calib.tasks.fit.residuals import ResidualChecks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CROWD = 1000  # more points than this are drawn small, and as pixels, to keep the page light


def draw_fit(
    axis: Any,
    x: np.ndarray,
    y: np.ndarray,
    curve: np.ndarray,
    predictive: Any = None,
    credible: Any = None,
    size: float = 1.0,
    signs: Any = None,
) -> None:
    """A band is (lower, upper). `size` scales the line and the points."""
    for band, shade, label in (
        (predictive, 0.14, tr("90% for a point")),
        (credible, 0.3, tr("90% for the curve")),
    ):
        if band is not None and len(np.unique(x)) == 1:  # a band at one time has no width
            axis.vlines(
                x[0], np.min(band[0]), np.max(band[1]), color=BLUE, alpha=shade, linewidth=14, label=label
            )
        elif band is not None:
            axis.fill_between(x, *band, color=BLUE, alpha=shade, linewidth=0, label=label)
    marker = "_" if len(np.unique(x)) < 4 else None  # so few times make no line to see
    axis.plot(x, curve, color=BLUE, linewidth=1.8 * size, label=tr("fitted"), marker=marker, markersize=14)
    draw_data(axis, x, y, signs, (3.2 if len(x) < 150 else 2) * size)


def _drawn(fit: Fitted) -> tuple[Any, Any, Any, Any]:
    """The data, the curve and both bands. Positives are drawn in per cent, since surveys differ in size."""
    factor = 100 / fit.argument if fit.observed.noise.of_a_share else 1
    predictive, credible = (
        None if band is None else band * factor for band in (fit.predictive, fit.credible)
    )
    return fit.y * factor, fit.curve * factor, predictive, credible


def _unit(fit: Fitted) -> str:
    return " (%)" if fit.observed.noise.of_a_share else ""


def _label(fit: Fitted) -> str:
    return series_label(fit.observed.series, fit.observed.summed) + _unit(fit)


def fit_figure(fits: Sequence[Fitted], unit: str | None, height: float = 2.6, width: float = WIDTH) -> Figure:
    """One series above another."""
    page, axes = panels(len(fits), height=height, width=width)
    for axis, fit in zip(axes, fits, strict=True):
        series = fit.observed.series
        draw_fit(
            axis, middles(series), *_drawn(fit), size=0.75 if width == PHONE else 1, signs=series.censored
        )
        mark_events(axis, [(one.name, one.when) for one in fit.events], middles(series))
        axis.set_ylabel(_label(fit))
        time_axis(axis, middles(series), unit, ticks=6 if width == PHONE else 10)
        mark_steady_state(axis, series.end)
    legend_above(axes[0], columns=2 if width == PHONE else 4)
    return page


def experiments_figure(
    fits: Sequence[Fitted],
    unit: str | None,
    columns: int,
    height: float = 1.6,
    width: float = WIDTH,
    mixed: bool = False,
) -> Figure:
    """A small panel for each experiment. With `mixed`, they are of several series."""
    page, axes = panels(len(fits), columns, height, width)
    letters = int(12 * width / min(columns, len(fits)))  # what a title can hold
    for n, (axis, fit) in enumerate(zip(axes, fits, strict=True)):
        x = middles(fit.observed.series)
        draw_fit(axis, x, *_drawn(fit), size=0.6, signs=fit.observed.series.censored)
        mark_events(axis, [(one.name, one.when) for one in fit.events], x)
        title = shortened(fit.observed.experiment, letters)
        if mixed:
            title = f"{shortened(fit.observed.series.name, letters + 9)}{_unit(fit)}\n{title}"
        axis.set_title(title, size=7.5 if mixed else 8.5)
        if fit.tss > 0:
            axis.set_ylim(top=axis.get_ylim()[1] + 0.15 * np.ptp(axis.get_ylim()))  # room for it
            r2 = f"R² {fixed(1 - fit.rss / fit.tss, '.2f')}"
            axis.text(0.98, 0.98, r2, size=7.5, ha="right", va="top", transform=axis.transAxes)
        small_panel(axis, x, unit, labelled=n >= len(fits) - columns)
        mark_steady_state(axis, fit.observed.series.end)
    if not mixed:
        page.supylabel(_label(fits[0]), size=9.5)
    return page


def shares_figure(fit: Fitted, shares: Mapping[int, np.ndarray], word: str, unit: str | None) -> Figure:
    page, (axis,) = panels()
    x, layers = middles(fit.observed.series), np.nanmedian(list(shares.values()), axis=1)
    labels = [
        f"{word} {n}: {fixed(layer.sum() / (layers.sum() or 1), '.0%')}"
        for n, layer in zip(shares, layers, strict=True)
    ]
    axis.stackplot(x, layers, labels=labels, alpha=0.8, linewidth=0)
    draw_data(axis, x, fit.y, fit.observed.series.censored, 2.2, labelled=False)
    axis.set_ylabel(fit.observed.name)
    page.legend(loc="outside upper right", ncols=min(len(labels), 6))
    time_axis(axis, x, unit)
    return page


def residual_figure(key: str, fits: Sequence[Fitted], checks: ResidualChecks, unit: str | None) -> Figure:
    """Of one series in all experiments. `key` is that of one of the checks' sentences."""
    page, (axis,) = panels(height=2.7, width=4.5)
    r = checks.residuals
    ordered = np.sort(r[np.isfinite(r)])
    dots = {"color": BLUE, "markersize": 2.8}
    if len(r) >= _CROWD:
        dots |= {"markersize": 1.2, "rasterized": True}
    if key == "time":
        x = np.concatenate([middles(fit.observed.series) for fit in fits])
        _draw_residuals(axis, x, r, tr("Against time"), dots)
        time_axis(axis, x, unit, ticks=8)
    elif key == "fit":
        curve = np.concatenate([fit.curve for fit in fits])
        _draw_residuals(axis, curve, r, tr("Against the fitted value"), dots)
        axis.set_xlabel(tr("fitted {name}", name=series_name(fits[0].observed.series.name)))
        axis.xaxis.set_major_formatter(plain_numbers())
        axis.locator_params(axis="x", nbins=5)
    elif key == "quantiles":
        expected = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        axis.plot(expected, expected, color=GREY, linewidth=1)
        axis.plot(expected, ordered, "o", **dots)
        axis.set(title=tr("Normal Q-Q plot"), xlabel=tr("expected"), ylabel=tr("residual"))
    else:
        _draw_autocorrelation(axis, checks.autocorrelation, 1.96 / np.sqrt(len(ordered)))
    axis.set_xmargin(0.03)
    return page


def _draw_residuals(axis: Any, along: np.ndarray, residuals: np.ndarray, title: str, dots: Any) -> None:
    axis.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
    axis.axhline(0, color=GREY, linewidth=0.8)
    axis.plot(along, residuals, "o", **dots)
    axis.set(title=title, ylabel=tr("residual"))


def _draw_autocorrelation(axis: Any, correlation: np.ndarray, limit: float) -> None:
    axis.axhspan(-limit, limit, color=GREY, alpha=0.12, linewidth=0)
    colours = np.where(abs(correlation) > limit, RED, BLUE)
    draw_bars(axis, np.arange(len(correlation)) + 1, correlation, 0.5, color=colours)
    axis.set(
        title=tr("Autocorrelation"), xlabel=tr("lag, in periods"), ylabel=tr("correlation"), ylim=(-1, 1)
    )
    axis.locator_params(axis="x", integer=True)
