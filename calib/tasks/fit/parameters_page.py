"""The section of a report on the parameters' values."""

from collections.abc import Sequence
from functools import partial

from calib.inference import Problem
from calib.inference.unknown import Unknown
from calib.messages import series_name, term, tr
from calib.report.page import Page
from calib.report.text import NONE, between, figure, numbered, rough
from calib.results.fit import Conclusion, FitRecord, Interval, Parameter, is_knot
from calib.tasks.fit import wording
from calib.tasks.fit.estimate import Estimate
from calib.tasks.fit.posterior_figures import forest_figure
from calib.tasks.fit.sensitivity import LEAST_EFFECTIVE

_MOST_FORESTS = 12
_ROWS_A_FOREST = 50  # which fill a printed page
_MOST_OPEN = 12  # values of single experiments; more are folded, since the forest plots show them


def parameters_section(page: Page, estimate: Estimate, record: FitRecord) -> None:
    problem, names = estimate.problem, wording.determined_first(record)
    labels = tuple(f"[{part.label}]" for part in problem.parts if part.label)
    own = [name for name in names if name.endswith(labels)]
    own = own if len(own) > _MOST_OPEN else []
    page.heading(tr("Parameters"))
    _table(page, record, [name for name in names if name not in set(own)])
    page.bullets(record.warnings_about("identifiability"), folded=tr("Why some values are marked"))
    _forests(page, problem, record)
    _table(page, record, own, tr("Each experiment's own values"))
    _table(page, record, list(filter(is_knot, problem.names)), tr("The drift's knots"))
    _unfitted(page, problem, record)
    if meanings := [[key, term(p.about)] for key, p in problem.model.spec.parameters.items() if p.about]:
        page.table([tr("parameter"), tr("meaning")], meanings, "ll", tr("What each parameter means"))


def priors_section(page: Page, record: FitRecord) -> None:
    found = record.sensitivity
    if not found and not record.reporting:
        return
    page.heading(tr("How much rests on the priors"))
    page.bullets(record.reporting)
    if not found:
        return
    page.text(
        tr(
            "The draws were weighted as if every prior were about 12% wider, and then 11% narrower. Where the priors "
            "settle a conclusion, its interval widens and narrows with them, though its centre may stay."
        )
    )
    if found.effective_draws < LEAST_EFFECTIVE:
        page.text(
            tr(
                "This check is not reliable here: the weighted draws count as only {count:,.0f}, and it needs "
                "{least}. Change the priors and fit again instead.",
                count=found.effective_draws,
                least=LEAST_EFFECTIVE,
            )
        )
    elif not found.reliable:
        page.text(
            tr("This check is not reliable here, since the draws themselves may not stand for the posterior.")
        )
    header = [tr("conclusion"), tr("as fitted"), tr("wider priors"), tr("narrower priors"), tr("note")]
    rows = [
        [_subject(one), *map(_cell, (one.fitted, one.looser, one.tighter)), _change(one, record)]
        for one in found.conclusions
    ]
    page.table(header, rows, "lrrrl", "" if found.reliable else tr("The figures, which are rough"))


def _subject(one: Conclusion) -> str:
    subjects = {
        "reporting": tr("reporting factor of {name}", name=series_name(one.name)),
        "r0": tr("mean R0") + (f", {one.name}" if one.name else ""),
        "total": tr("{name}, reported or not", name=series_name(one.name)),
    }
    return subjects.get(one.kind, one.name)


def _cell(found: Interval) -> str:
    return f"{rough(found.q50)}\n({between(found.q5, found.q95)})"


def _change(one: Conclusion, record: FitRecord) -> str:
    """So small a change of the priors can go unseen in a value that is known to be mostly theirs."""
    if one.shifts:
        return tr("the priors pull it")
    if one.widens:
        return tr("the priors set its width")
    if one.kind == "parameter":
        return wording.flags(record, one.name)
    factor = record.underreporting.get(one.name) if one.kind != "r0" else None
    return tr("mostly the prior") if factor and factor.evidence == "prior" else ""


def _table(page: Page, record: FitRecord, names: Sequence[str], folded: str = "") -> None:
    """A column that would be empty is left out."""
    header = [tr("parameter"), tr("median") if record.sampler else tr("value"), tr("90% interval")]
    header += [tr("std. error"), tr("unit"), tr("bounds, scale"), tr("prior"), tr("note")]
    rows = []
    for name in names:
        row = record.parameters.get(name) or record.derived[name]
        setting = (
            [term(row.unit), _limits(row), row.prior or NONE]
            if isinstance(row, Parameter)
            else ["", tr("derived"), NONE]
        )
        rows.append(
            [
                name,
                figure(row.value),
                between(row.q5, row.q95),
                figure(row.stderr, 3),
                *setting,
                wording.flags(record, name),
            ]
        )
    kept = [n for n in range(len(header)) if any(row[n] not in ("", NONE) for row in rows)]
    if rows:
        align = "".join("lrrrllll"[n] for n in kept)
        page.table([header[n] for n in kept], ([row[n] for n in kept] for row in rows), align, folded)


def _limits(row: Parameter) -> str:
    low, high = "−∞" if row.min is None else figure(row.min), "∞" if row.max is None else figure(row.max)
    limits = tr("none") if row.min is None and row.max is None else tr("{low} to {high}", low=low, high=high)
    return limits if row.scale == "linear" else f"{limits}, {row.scale}"


def _forests(page: Page, problem: Problem, record: FitRecord) -> None:
    """For each parameter that differs between experiments: their values, and the spread that they are drawn from."""
    families: dict[str, list[Unknown]] = {}
    for unknown in problem.unknowns:
        if unknown.experiment and not unknown.knot_of:
            families.setdefault(unknown.name.removesuffix(f"[{unknown.experiment}]"), []).append(unknown)
    pooled_first = sorted(families.items(), key=lambda item: not _parents(item[1][0]))
    drawn = 0
    for name, members in pooled_first:
        if len(members) < 2:
            continue
        spread, caption = _spread(name, members, record)
        members = sorted(members, key=lambda member: -(record.parameters[member.name].value or 0))
        for first in range(0, len(members), 2 * _ROWS_A_FOREST):
            rows = {
                m.experiment: record.parameters[m.name] for m in members[first : first + 2 * _ROWS_A_FOREST]
            }
            if drawn < _MOST_FORESTS:
                drawing = partial(forest_figure, name, rows, members[0].scale == "log", spread)
                page.figure(numbered("forest", drawn), drawing, caption)
            drawn += 1


def _parents(unknown: Unknown) -> list[str]:
    return unknown.prior.parents if unknown.prior else []


def _spread(name: str, members: Sequence[Unknown], record: FitRecord) -> tuple[list[float], str]:
    """The 5%, 50% and 95% points of the distribution that pools these values, if they share one; and a caption."""
    first, parents = members[0], _parents(members[0])
    caption = tr("{name} in each experiment, with its 90% interval.", name=name)
    if not parents or not first.prior or any(member.prior != first.prior for member in members):
        return [], caption
    rows = {parent: record.parameters[parent] for parent in parents}
    prior = first.prior.given({parent: row.value or 0.0 for parent, row in rows.items()})
    points = [
        float(prior.family.cut_quantile(share, first.lower, first.upper, *prior.arguments))
        for share in (0.05, 0.5, 0.95)
    ]
    fitted = [
        f"{parent} = {figure(row.value, 3)} ({between(row.q5, row.q95)})" for parent, row in rows.items()
    ]
    pooling = tr(
        "The values are pooled by {prior}, with {fitted:list}. By that, 90% of such experiments lie in the grey "
        "band, from {low} to {high}.",
        prior=str(first.prior),
        fitted=fitted,
        low=figure(points[0], 3),
        high=figure(points[2], 3),
    )
    return points, f"{caption} {pooling}"


def _unfitted(page: Page, problem: Problem, record: FitRecord) -> None:
    rows, entries = [], problem.parts[0].parameters.entries
    in_model = {name: own for name, (own, _) in problem.unfitted(problem.start).items()}
    for name, row in record.parameters.items():
        if not row.free:
            own = in_model.get(name, name)
            written, known = entries.get(own, ("",))[0], problem.model.parameters.get(own)
            formula = written if isinstance(written, str) else ""
            meaning = term(known.about) if known else ""
            rows.append([name, figure(row.value, 6), term(row.unit), formula, meaning])
    if rows:
        header = [tr("parameter"), tr("value"), tr("unit"), tr("set as"), tr("meaning")]
        page.table(header, rows, "lrlll", tr("Parameters that were not fitted"))
