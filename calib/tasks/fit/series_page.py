"""The sections of a report that set the fit beside its data."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from calib.inference.optimum import optimum_at
from calib.inference.quality import Fitted
from calib.language import period
from calib.messages import joined, series_name, tr, trn
from calib.report.page import Page
from calib.report.text import NONE, figure, fixed, numbered
from calib.results.fit import FitRecord
from calib.tasks.fit import figures
from calib.tasks.fit.contributions import widening
from calib.tasks.fit.estimate import Estimate
from calib.tasks.fit.residuals import by_series, check_residuals

_MOST_LEADING = 6  # panels on the first screen
_PANELS_A_FIGURE = 20  # which fill about two thirds of a printed page
_MOST_PANELS = 120  # beyond these, drawing would take longer than most fits
_INFORMS = 1.2  # a series informs a parameter whose interval would be this many times as wide without it
_MOST_OPEN_NOTES = 8
_MOST_CHECKED = 4  # series whose residuals are drawn, in four figures each
_FEW_SERIES = 6  # more than these share their figures, a small panel each
MOST_OPEN_ROWS = 24  # a longer table is folded


def lead_figure(page: Page, estimate: Estimate) -> None:
    """The first observed series. Of many experiments: the one fitted best, a middling one, and the worst."""
    fits, unit = next(iter(by_series(estimate.fits).values())), estimate.problem.model.spec.time_unit
    name = "fit" if len(estimate.fits) == 1 else "overview"
    if len(fits) == 1:
        drawing = partial(figures.fit_figure, fits, unit, height=2.9)
        page.figure(
            name, drawing, _bands(fits[0]), narrow=partial(figures.fit_figure, fits, unit, 2.6, figures.PHONE)
        )
        return
    caption = _bands(fits[0])
    if len(fits) > _MOST_LEADING:
        ranked = _best_first(fits)
        caption = tr(
            "Of {count} experiments: the one fitted best, a middling one, and the worst.", count=len(fits)
        )
        fits = [ranked[0], ranked[len(ranked) // 2], ranked[-1]]
    drawing = partial(figures.experiments_figure, fits, unit, 3, height=2.6 if len(fits) <= 3 else 1.7)
    page.figure(
        name, drawing, caption, narrow=partial(figures.experiments_figure, fits, unit, 1, 1.4, figures.PHONE)
    )


def data_section(page: Page, estimate: Estimate, record: FitRecord) -> None:
    groups, unit = by_series(estimate.fits), estimate.problem.model.spec.time_unit
    page.heading(tr("Data and fit"))
    if len(groups) > _FEW_SERIES:
        _many_series(page, groups, unit)
        _closeness_table(page, estimate, record)
        page.bullets(record.notes)
        return
    page.text(" ".join(_compared(name, fits) for name, fits in groups.items()))
    if len(estimate.problem.parts) > 1:
        _small_multiples(page, groups, unit)
    elif len(estimate.fits) > 1:
        page.figure("fit", partial(figures.fit_figure, estimate.fits, unit), _bands(estimate.fits[0]))
    _closeness_table(page, estimate, record)
    if len(groups) > 1 and record.fitted and estimate.kind != "prior":
        _informing_table(page, estimate)
    page.bullets(record.notes, folded=tr("Notes on the data") if len(record.notes) > _MOST_OPEN_NOTES else "")


def seasons_section(page: Page, estimate: Estimate, record: FitRecord) -> None:
    if len(by_series(estimate.fits)) > _FEW_SERIES and not estimate.fits[0].observed.series.dated:
        return
    page.heading(tr("Seasons"))
    for name, fits in by_series(estimate.fits).items():
        seasons = [
            (fit.observed.experiment, one) for fit in fits for one in record.seasons[fit.observed.name]
        ]
        said = [tr("Size and peak of {name}, over the observed periods.", name=series_name(name))]
        if len(seasons) > len(fits) and fits[0].observed.series.period != "year":
            said.append(
                tr(
                    "A season starts in the month that is lowest on average, so the first and last may be partial."
                )
            )
        page.text(" ".join(said))
        header = [tr("season"), tr("periods"), tr("observed size"), tr("fitted size"), tr("observed peak")]
        header += [tr("fitted peak"), tr("observed peak date"), tr("fitted peak date")]
        rows = [
            [
                *(season_name(one.season, label), str(one.periods)),
                *map(figure, (one.observed.size, one.fitted.size, one.observed.peak, one.fitted.peak)),
                *map(period, (one.observed.peak_period, one.fitted.peak_period)),
            ]
            for label, one in seasons
        ]
        page.table(header, rows, folded=tr("Every season") if len(rows) > MOST_OPEN_ROWS else "")


def season_name(season: str, experiment: str) -> str:
    if season == "all":
        return experiment or tr("all")
    return f"{experiment}, {season}" if experiment else season


def residuals_section(page: Page, estimate: Estimate) -> None:
    page.heading(tr("Residuals"))
    groups = by_series(estimate.fits)
    if len(groups) > _MOST_CHECKED:
        page.text(
            tr(
                "Of {count} series, the {shown} with the most observations are shown. The warnings cover all.",
                count=len(groups),
                shown=_MOST_CHECKED,
            )
        )
        longest = sorted(groups, key=lambda name: -sum(fit.observed.seen.sum() for fit in groups[name]))
        groups = {name: groups[name] for name in longest[:_MOST_CHECKED]}
    for n, (name, fits) in enumerate(groups.items()):
        if (checks := estimate.checks[name]) is None:
            page.text(
                tr("{name} has too few points, or too little variation, for residual checks.", name=name)
            )
            continue
        if fits[0].observed.noise.counts:
            said = [
                tr(
                    "For {name}, these are randomised quantile residuals, which suit counts.",
                    name=series_name(name),
                )
            ]
        else:
            said = [tr("For {name}, these are residuals over the noise's sd.", name=series_name(name))]
        said.append(tr("If the model is right they are independent and standard normal."))
        if len(fits) > 1:
            said.append(tr("Those of all experiments are checked together."))
        page.text(" ".join(said))
        for key in checks.sentences:
            drawing = partial(
                figures.residual_figure, key, fits, checks, estimate.problem.model.spec.time_unit
            )
            page.figure(numbered(f"residuals-{key}", n), drawing, checks.sentences[key], half=True)


def _bands(fit: Fitted) -> str:
    if fit.predictive is None:
        return tr("The points are the data, and the line is the fit.")
    return tr("The dark band is the uncertainty of the curve. The pale band should hold 90% of the points.")


def _compared(name: str, fits: Sequence[Fitted]) -> str:
    spec = fits[0].observed.spec
    quantity = spec.sum or spec.value
    if spec.reporting is not None:
        quantity = f"{_bracketed(str(spec.reporting))} × {_bracketed(str(quantity))}"
    facts = {"name": name, "quantity": quantity, "noise": spec.noise}
    if spec.sum:
        text = tr(
            "{name} is compared with {quantity}, summed over each period, under {noise} noise.", **facts
        )
    else:
        text = tr("{name} is compared with {quantity}, under {noise} noise.", **facts)
    if missing := sum(int((~fit.observed.seen).sum()) for fit in fits):
        text += " " + trn(
            "{count} missing period is left out.", "{count} missing periods are left out.", missing
        )
    return text


def _bracketed(expression: str) -> str:
    return f"({expression})" if "+" in expression or "-" in expression else expression


def _best_first(fits: Sequence[Fitted]) -> list[Fitted]:
    return sorted(fits, key=lambda fit: fit.rss / fit.tss if fit.tss > 0 else 1.0)


def _small_multiples(page: Page, groups: dict[str, list[Fitted]], unit: str | None) -> None:
    drawn, most = 0, _MOST_PANELS // len(groups) or 1
    for name, fits in groups.items():
        if len(fits) > most:
            page.text(
                tr(
                    "Of {name}, the {count} experiments that are fitted worst are drawn.",
                    name=name,
                    count=most,
                )
            )
            fits = _best_first(fits)[-most:]
        for first in range(0, len(fits), _PANELS_A_FIGURE):
            some = fits[first : first + _PANELS_A_FIGURE]
            drawing = partial(figures.experiments_figure, some, unit, 4 if len(fits) > 9 else 3)
            page.figure(
                numbered("fit", drawn),
                drawing,
                tr("{name} in each experiment, each on its own scale.", name=name),
            )
            drawn += 1


def _many_series(page: Page, groups: dict[str, list[Fitted]], unit: str | None) -> None:
    fits = [fit for own in groups.values() for fit in own]
    if len(fits) > _MOST_PANELS:
        page.text(
            tr(
                "Of {count} curves, the {shown} that are fitted worst are drawn.",
                count=len(fits),
                shown=_MOST_PANELS,
            )
        )
        fits = _best_first(fits)[-_MOST_PANELS:]
    for n, first in enumerate(range(0, len(fits), _PANELS_A_FIGURE)):
        drawing = partial(
            figures.experiments_figure, fits[first : first + _PANELS_A_FIGURE], unit, 4, mixed=True
        )
        page.figure(numbered("fit", n), drawing, tr("Each series on its own scale."))
    rows = [[_compared(name, own)] for name, own in groups.items()]
    page.table([tr("series")], rows, folded=tr("What each series is compared with"))


def _closeness_table(page: Page, estimate: Estimate, record: FitRecord) -> None:
    header = [tr("series"), tr("observations"), "R²", tr("seasonal curve's R²"), tr("inside the 90% band")]
    header += [tr("scatter"), tr("correlation at lag 1")]
    rows = []
    for fit in estimate.fits:
        own, check = record.quality.series[fit.observed.name], check_residuals([fit])
        cells = [
            fixed(own.n, ","),
            fixed(own.r2, ".3f"),
            fixed(own.seasonal_r2, ".3f"),
            fixed(own.coverage_90, ".0%"),
        ]
        cells += (
            [fixed(check.spread, ".2f"), fixed(check.autocorrelation[0], ".2f")] if check else [NONE, NONE]
        )
        rows.append([fit.observed.name, *cells])
    page.table(header, rows, folded=tr("Every series") if len(rows) > MOST_OPEN_ROWS else "")
    page.note(
        tr(
            "R² is the share of the variation that a curve explains. The seasonal curve is a yearly cosine, with a "
            "trend if there are two years. Scatter is about 1 if the noise model is right."
        )
    )


def _informing_table(page: Page, estimate: Estimate) -> None:
    """A parameter that each experiment has is given once, by its median."""
    problem, rows = estimate.problem, []
    optimum = estimate.optimum if estimate.sample.point else optimum_at(problem, estimate.values)
    for name, factors in widening(optimum).items():
        families: dict[str, list[float]] = {}
        for unknown, factor in zip(problem.unknowns, factors, strict=True):
            if not unknown.knot_of and np.isfinite(factor):
                families.setdefault(unknown.name.removesuffix(f"[{unknown.experiment}]"), []).append(factor)
        ranked = sorted(((float(np.median(own)), family) for family, own in families.items()), reverse=True)
        informed = [f"{family} (×{figure(factor, 2)})" for factor, family in ranked if factor >= _INFORMS]
        rows.append([name, joined(informed, 20) or tr("none that the others do not")])
    page.table([tr("series"), tr("parameters that it informs")], rows, "ll")
    page.note(
        tr("In brackets: about how many times as wide the parameter's interval would be without that series.")
    )
