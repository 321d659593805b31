"""The section of a report that only a posterior has."""

from functools import partial

import numpy as np

from calib.messages import tr
from calib.report.page import Page
from calib.report.text import between, figure, fixed
from calib.results.fit import FitRecord, is_knot
from calib.tasks.fit import posterior_figures as figures
from calib.tasks.fit import wording
from calib.tasks.fit.posterior import Posterior

_MOST_PANELS, _MOST_TRACES, _MOST_OPEN_ROWS = 18, 6, 30


def posterior_section(page: Page, estimate: Posterior, record: FitRecord) -> None:
    page.heading(tr("Prior") if estimate.prior_only else tr("Posterior"))
    _tables(page, record)
    if record.modes:
        titles = [tr("chains {chains:list}", chains=mode.chains) for mode in record.modes]
        page.text(tr("The chains sit in separate modes. These are the medians in each:"))
        page.table(
            [tr("parameter"), *titles],
            ([name, *(figure(mode.medians[name]) for mode in record.modes)] for name in record.posterior),
        )

    unknowns, rows = estimate.space.unknowns, record.posterior
    plain = [n for n, unknown in enumerate(unknowns) if not unknown.knot_of]
    columns = sorted(plain, key=lambda n: bool(unknowns[n].experiment))[:_MOST_PANELS]
    shown = [unknowns[n] for n in columns]
    caption = tr("Each prior beside its posterior. Where they coincide, the data said nothing.")
    page.figure("prior-posterior", partial(figures.prior_figure, shown, estimate.draws, rows), caption)
    if len(shown) > 1:
        x = np.column_stack([u.scaled(estimate.draws[u.name][estimate.modes[0]].ravel()) for u in shown])
        caption = tr(
            "A strong correlation means that the data fix a combination of two parameters better than either."
        )
        page.figure(
            "correlations",
            partial(figures.correlation_figure, [unknown.name for unknown in shown], x),
            caption,
        )
    worst = sorted(unknowns, key=lambda unknown: -(rows[unknown.name].r_hat or np.inf))[:_MOST_TRACES]
    caption = tr(
        "Traces of the parameters that mixed worst, a colour for each chain. They should overlap, with no trend."
    )
    page.figure("traces", partial(figures.trace_figure, worst, estimate.draws, rows), caption)


def _tables(page: Page, record: FitRecord) -> None:
    header = [tr("parameter"), tr("median"), tr("90% interval"), tr("prior's 90%"), tr("learned"), "R-hat"]
    header += [tr("eff. size"), tr("note")]

    def row(name: str) -> list[str]:
        own = record.posterior[name]
        prior = tr("derived") if name in record.derived else between(own.prior_q5, own.prior_q95)
        cells = [figure(own.q50, 3), between(own.q5, own.q95), prior, wording.learned(record, name)]
        return [name, *cells, fixed(own.r_hat, ".3f"), fixed(own.ess, ",.0f"), wording.flags(record, name)]

    names = wording.determined_first(record)
    page.table(header, map(row, names[:_MOST_OPEN_ROWS]), "lrrrrrrl")
    page.note(
        tr(
            "Learned is the share of the prior's variance that the data removed: near 0%, the interval is "
            "just the prior."
        )
    )
    knots = list(filter(is_knot, record.posterior))
    for rest, label in (
        (names[_MOST_OPEN_ROWS:], tr("The other parameters")),
        (knots, tr("The drift's knots")),
    ):
        if rest:
            page.table(header, map(row, rest), "lrrrrrrl", label)
