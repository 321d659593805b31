"""The report of a fit."""

from calib.language import language, period
from calib.messages import term, tr
from calib.report.equations import equations
from calib.report.page import Page
from calib.report.text import figure, status_text, time_unit
from calib.results.fit import FitRecord
from calib.tasks.fit import dynamics_page, series_page, wording
from calib.tasks.fit.estimate import Estimate
from calib.tasks.fit.findings import findings, ranked_warnings, verdict
from calib.tasks.fit.parameters_page import parameters_section, priors_section
from calib.tasks.fit.posterior import Posterior
from calib.tasks.fit.posterior_page import posterior_section


def fit_page(
    estimate: Estimate, record: FitRecord, fit_file: str, pictures: bool = True, closer: Page | None = None
) -> Page:
    """Without `pictures`, the figures are in the page only. `closer` is a `closer_look` that was begun earlier."""
    page = Page(record.title, _subtitle(estimate, record), pictures)
    of_drift = [] if estimate.brief or estimate.short else dynamics_page.drift_finding(estimate)
    _first_screen(page, estimate, record, of_drift)
    if estimate.brief:
        page.table(*wording.estimates(record))
        return page
    series_page.data_section(page, estimate, record)
    dynamics_page.infections_section(page, estimate, record)
    dynamics_page.reproduction_section(page, estimate, record)
    if not estimate.short:
        dynamics_page.drift_section(page, estimate, record, of_drift)
    series_page.seasons_section(page, estimate, record)
    parameters_section(page, estimate, record)
    if isinstance(estimate, Posterior):
        posterior_section(page, estimate, record)
    priors_section(page, record)
    page.extend(closer or closer_look(estimate, pictures))
    _equations(page, estimate)
    _repeat(page, record, fit_file)
    return page


def closer_look(estimate: Estimate, pictures: bool = True) -> Page:
    """The sections that need no record, so that the painter can draw them while the record is made."""
    page = Page("", figures=pictures)
    if estimate.short:
        _the_rest(page)
    else:
        dynamics_page.hidden_sections(page, estimate)
        series_page.residuals_section(page, estimate)
    return page


def _subtitle(estimate: Estimate, record: FitRecord) -> str:
    problem = estimate.problem
    model = ", ".join([record.model, *(f"{name} = {n}" for name, n in problem.model.spec.sizes.items())])
    leading = [part.observed[0].series for part in problem.parts]
    first = min(leading, key=lambda series: series.start[0]).labels[0]
    last = max(leading, key=lambda series: series.end[-1]).labels[-1]
    text = tr("Model: {model}. Data: {first:period} to {last:period}.", model=model, first=first, last=last)
    if problem.experiments:
        text += " " + tr("Experiments: {count}, by {by}.", count=len(leading), by=problem.experiments.by)
    return text


def _first_screen(page: Page, estimate: Estimate, record: FitRecord, of_drift: list[str]) -> None:
    """That the numerics finished says nothing of the fit, so it comes last and has no colour."""
    judged, converged = verdict(record), record.status in ("converged", "evaluated")
    if not converged:
        status = status_text(record.status).capitalize()
        page.verdict(False, status, tr("The computation did not finish, so do not use these results yet."))
    page.verdict(judged.tone if converged or judged.tone == "bad" else "plain", judged.headline, judged.text)
    if not estimate.brief:
        series_page.lead_figure(page, estimate)
    page.bullets(findings(record, of_drift))
    page.bullets(ranked_warnings(record), warning=True)
    numerics = tr("Numerics: {status}", status=status_text(record.status))
    page.verdict("plain", numerics, wording.how(record), wording.key_figures(record))


def _the_rest(page: Page) -> None:
    page.heading(tr("More figures"))
    page.text(
        tr(
            "A batch leaves out the figures of the residuals, the hidden states and any drift, though its warnings "
            "cover the residuals. To add them, without fitting again, run this in the folder of this page:"
        )
    )
    page.code("calib report ." + _language_option())


def _language_option() -> str:
    return "" if language() == "en" else f" --lang {language()}"


def _equations(page: Page, estimate: Estimate) -> None:
    problem = estimate.problem
    spec, origins = problem.model.spec, {part.experiment.clock.origin for part in problem.parts}
    said = [f"{term(spec.title)}."] if spec.title else []
    if spec.time_unit:
        said.append(tr("Time is in {unit}.", unit=time_unit(spec.time_unit)))
    if len(origins) > 1:
        said.append(tr("It starts at each experiment's first period."))
    elif None not in origins:
        said.append(tr("It starts on {date}.", date=period(str(*origins))))
    if spec.source:
        said.append(tr("Source: {source}.", source=spec.source))
    page.heading(tr("Equations"))
    page.text(" ".join(said))
    page.equations(equations(problem.model))


def _repeat(page: Page, record: FitRecord, fit_file: str) -> None:
    solver = record.solver
    if solver.step:
        setting = tr(
            "It was solved by {method}, with steps of at most {step:.3g}.",
            method=solver.method,
            step=solver.step,
        )
    else:
        setting = tr(
            "It was solved by {method}, with a tolerance of {tolerance:g}.",
            method=solver.method,
            tolerance=solver.tolerance,
        )
    said = [
        tr(
            "The run took {solves:,} solves and {seconds:.1f} s, with seed {seed}.",
            solves=record.evaluations,
            seconds=record.seconds,
            seed=record.seed,
        ),
        setting,
        tr(
            "The curve differs from the independent {solver} solver's by {error} of its peak.",
            solver=solver.checked_with,
            error=figure(solver.error, 2),
        ),
        tr("The folder of this page holds the fit file and the data that it used. From that folder:"),
    ]
    page.heading(tr("Repeat this run"))
    page.text(" ".join(said))
    page.code("calib fit fit.toml --out repeated" + _language_option())
    page.code(fit_file, folded="fit.toml")
    versions = ", ".join(f"{name} {version}" for name, version in record.versions.items())
    hashed = tr("SHA-256 of data.csv: {hash}", hash=record.data_sha256)
    page.code(f"{versions}\n{hashed}", folded=tr("Versions and the data's hash"))
