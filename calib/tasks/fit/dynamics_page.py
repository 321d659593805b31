"""The sections of a report on what was not observed: infections, reproduction numbers, drift and states."""

from functools import partial

import numpy as np

from calib.messages import series_name, term, tr, trn
from calib.observation.observation import labelled
from calib.report.page import Page
from calib.report.style import PHONE, WIDTH
from calib.report.text import NONE, between, figure, numbered, percent, rough
from calib.results.fit import FitRecord, Infections, Interval
from calib.tasks.fit import figures, time_figures
from calib.tasks.fit.closeness import closeness, drifts
from calib.tasks.fit.contributions import without_drift
from calib.tasks.fit.estimate import Estimate
from calib.tasks.fit.findings import evidence_for_reporting
from calib.tasks.fit.hidden import paths, shares, times_of
from calib.tasks.fit.posterior_figures import infections_figure
from calib.tasks.fit.residuals import by_series
from calib.tasks.fit.series_page import MOST_OPEN_ROWS, season_name

_MOST_PANELS = 24
_DRAWS = 300  # enough for a band that is only looked at


def infections_section(page: Page, estimate: Estimate, record: FitRecord) -> None:
    """Of the series that have a reporting factor, or that count infections."""
    groups = {
        name: fits
        for name, fits in by_series(estimate.fits).items()
        if fits[0].observed.name in record.underreporting or fits[0].observed.spec.sum == "infections"
    }
    if groups:
        page.heading(tr("Infections and reported cases"))
    for n, (name, fits) in enumerate(groups.items()):
        caption = tr(
            "All that the model gives for {name} in each season, reported or not. It rests on the reporting factor.",
            name=series_name(name),
        )
        if factor := record.underreporting.get(fits[0].observed.name):
            caption = f"{caption} {evidence_for_reporting(factor.evidence)}".strip()
        seasons = [
            (fit.observed.experiment, one) for fit in fits for one in record.infections[fit.observed.name]
        ]
        if len(fits) == 1 and len(seasons) > 1:
            own = [one for _, one in seasons]
            drawing, narrow = (
                partial(infections_figure, series_name(name), own, width) for width in (WIDTH, PHONE)
            )
            page.figure(numbered("infections", n), drawing, caption, narrow=narrow)
        else:
            page.text(caption)
        header = [
            tr("season"),
            tr("reported"),
            tr("infections"),
            tr("90% interval"),
            tr("for each reported"),
            tr("attack rate"),
            tr("90% interval"),
        ]
        rows = [[season_name(one.season, label), *_infection_cells(one)] for label, one in seasons]
        page.table(header, rows, folded=tr("Every season") if len(rows) > MOST_OPEN_ROWS else "")


def _infection_cells(season: Infections) -> list[str]:
    reported, count, rate = figure(season.reported), season.infections, season.attack_rate
    if season.missing_periods:
        reported += " " + trn("({count} period missing)", "({count} periods missing)", season.missing_periods)
    ratio = figure(season.per_reported.q50, 3) if season.per_reported else NONE
    return [reported, rough(count.q50), between(count.q5, count.q95), ratio, *_as_percentages(rate)]


def _as_percentages(rate: Interval | None) -> list[str]:
    if rate is None or rate.q50 is None:
        return [NONE, NONE]
    if rate.q5 is None:
        return [percent(rate.q50), NONE]
    return [percent(rate.q50), tr("{low} to {high}", low=percent(rate.q5), high=percent(rate.q95))]


def reproduction_section(page: Page, estimate: Estimate, record: FitRecord) -> None:
    if not record.reproduction:
        return
    unit, first = estimate.problem.model.spec.time_unit, record.reproduction[0]
    page.heading(tr("Reproduction numbers"))
    page.text(
        tr(
            "R0 is for a population in which nobody is immune, under the conditions of that time. The effective "
            "number allows for those who are immune: while it is above 1, the dashed line, infections tend to grow. "
            "Where there are almost no cases, both come from the model and not from the data."
        )
    )
    page.bullets(list(dict.fromkeys(note for own in record.reproduction for note in own.notes)))
    known = [own for own in record.reproduction if any(value is not None for value in own.effective.q50)]
    if len(known) == 1:
        drawing, narrow = (
            partial(time_figures.reproduction_figure, known, unit, width) for width in (WIDTH, PHONE)
        )
        page.figure("reproduction", drawing, tr("Both numbers through time, with 90% bands."), narrow=narrow)
    elif known:
        caption = tr("Both numbers through time, with 90% bands.")
        if len(known) > _MOST_PANELS:
            caption += " " + tr("These are the first {count} experiments.", count=_MOST_PANELS)
        page.figure(
            "reproduction", partial(time_figures.reproduction_figure, known[:_MOST_PANELS], unit), caption
        )
    header = [
        tr("experiment"),
        tr("mean R0"),
        tr("90% interval"),
        tr("effective number at the end"),
        tr("90% interval"),
    ]
    rows = [
        [
            own.experiment or tr("all"),
            figure(own.mean_r0.q50, 3),
            between(own.mean_r0.q5, own.mean_r0.q95),
            figure(own.effective.q50[-1], 3),
            between(own.effective.q5[-1], own.effective.q95[-1]),
        ]
        for own in known
    ]
    if len(rows) == 1:
        page.table(header[1:], [rows[0][1:]], "rrrr")
    elif rows:
        page.table(header, rows, folded=tr("Every experiment") if len(rows) > MOST_OPEN_ROWS else "")
    if first.spectral_radius:
        page.note(
            tr(
                "Some papers give the next-generation matrix's spectral radius instead; result.json has that too."
            )
        )


def drift_finding(estimate: Estimate) -> list[str]:
    """How much of the fit is the equations' own, for the first series."""
    if not drifts(estimate.problem) or estimate.kind == "prior":
        return []
    steady = without_drift(estimate.problem, estimate.values, estimate.optimum.scheme)
    name, fits = next(iter(by_series(estimate.fits).items()))
    whole, own = closeness(fits).r2, closeness(by_series(steady)[name]).r2
    if whole is None or own is None or whole <= 0:
        return []
    own = float(np.clip(own, 0, whole))
    return [
        tr(
            "The equations alone explain {own:.0%} of the variation in {name}, and the drift adds {added:.0%}.",
            name=series_name(name),
            own=own,
            added=round(whole, 2) - round(own, 2),
        )
    ]


def drift_section(page: Page, estimate: Estimate, record: FitRecord, finding: list[str]) -> None:
    problem, sample = estimate.problem, estimate.sample.thinned(_DRAWS)
    if not drifts(problem):
        return
    page.heading(tr("Drift"))
    if finding:
        method = tr(
            "To find that, each drift was held level and the other parameters were fitted again from where they were. "
            "What the drift adds describes these data, but neither explains nor predicts them."
        )
        page.text(" ".join([*finding, method]))
    page.text(
        tr(
            "A drift is drawn through fitted points, its knots. These hold each other in check, so the {free} "
            "fitted values count as only {effective:.1f} parameters.",
            free=record.quality.free,
            effective=estimate.effective,
        )
    )
    own_knots = {(unknown.knot_of, unknown.experiment) for unknown in problem.unknowns}
    curves: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    for part, values in zip(problem.parts, problem.runs.own(sample.values), strict=True):
        titles = {
            drift.name: labelled(drift.name, part.label if (drift.name, part.label) in own_knots else "")
            for drift in part.experiment.drifts
        }
        if len(curves) <= _MOST_PANELS and set(titles.values()) - set(curves):
            times = times_of(part)
            known, when = (
                paths(part, values, estimate.optimum.scheme, times),
                part.experiment.clock.when(times),
            )
            curves |= {title: (when, sample.spread(known[name])) for name, title in titles.items()}
    caption = tr("Each drifting parameter through time, with its 90% band.")
    if len(curves) > _MOST_PANELS:
        caption += " " + tr("These are the first {count}.", count=_MOST_PANELS)
    shown = dict(list(curves.items())[:_MOST_PANELS])
    meanings = {name: term(one.about) for name, one in problem.model.spec.parameters.items() if one.about}
    for name in dict.fromkeys(drift.name for drift in problem.parts[0].experiment.drifts):
        caption += f" {name}: {meanings[name]}." if name in meanings else ""
    unit = problem.model.spec.time_unit
    narrow = (
        partial(time_figures.bands_figure, shown, unit, PHONE)
        if len(shown) <= time_figures.MOST_LARGE
        else None
    )
    page.figure("drift", partial(time_figures.bands_figure, shown, unit), caption, narrow=narrow)


def hidden_sections(page: Page, estimate: Estimate) -> None:
    """Of several experiments, the first one's are shown."""
    problem, part, scheme = estimate.problem, estimate.problem.parts[0], estimate.optimum.scheme
    sample, spec = estimate.sample.thinned(_DRAWS), problem.model.spec
    values = problem.runs.own(sample.values)[0]
    word = next((term(spec.about[index]) for index in spec.indices if index in spec.about), tr("part"))
    split = shares(part, values[:1] if sample.point else values, scheme)
    for n, fit in enumerate(estimate.fits):
        if terms := split.get(fit.observed.name):
            page.heading(tr("Each {word}'s share", word=word))
            caption = tr(
                "The fitted {name}, split by {word}. The data give only the total, so the split and its numbering "
                "are the model's, and need not match real districts or groups.",
                name=fit.observed.name,
                word=word,
            )
            page.figure(
                numbered("shares", n),
                partial(figures.shares_figure, fit, terms, word, spec.time_unit),
                caption,
            )
    page.heading(tr("Hidden states"))
    caption = tr("The model's states. Their scale is only as certain as the parameters that set it.")
    if part.label:
        caption += " " + tr("These are of the experiment {label}.", label=part.label)
    times = times_of(part)
    known = paths(part, values, scheme, times)
    states = {name: sample.spread(known[name]) for name in problem.model.states}
    drawing = partial(
        time_figures.states_figure,
        part.experiment.clock.when(times),
        states,
        spec.about,
        spec.time_unit,
        word,
    )
    page.figure("states", drawing, caption)
