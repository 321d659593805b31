"""A forecast and its backtest, as a page and as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from calib.language import period
from calib.messages import Message, tr, translated, trn
from calib.report.page import Page
from calib.report.terminal import blocks, columns, paragraph, remarks
from calib.report.text import NONE, Rows, between, figure, fixed, headline
from calib.tasks.forecast.backtest import Backtest
from calib.tasks.forecast.bands import SeriesForecast
from calib.tasks.forecast.figures import FEW, MOST_PANELS, forecast_figure, horizon_figure, origins_figure
from calib.tasks.forecast.pool import PARTS, Pool
from calib.tasks.forecast.scores import INTERVALS, MEDIAN
from calib.tasks.forecast.season import TARGETS, Season

if TYPE_CHECKING:
    from calib.tasks.forecast.result import Forecast

_LONG = 26  # periods; a longer table is folded on the page
_SHOWN_HORIZONS = 5  # of a pool's weights; forecast.json has them all


def forecast_page(made: Forecast, fit_report: str, files: Sequence[str], figures: bool) -> Page:
    labels = made.series[0].coming.labels
    subtitle = tr("Forecast for {first:period} to {last:period}.", first=labels[0], last=labels[-1])
    page = Page(made.title, subtitle, figures)
    tone = ("fair" if made.warnings else "good") if made.converged else "bad"
    page.verdict(tone, headline(made.status, len(made.warnings)), _how(made), _key_figures(made))
    page.bullets(made.warnings, warning=True)
    _add_forecast(page, made)
    if made.pool:
        page.heading(tr("The pool"))
        page.text(_about_pool(made.pool))
        page.table(*_pool_rows(made.pool))
    if made.backtest:
        _add_backtest(page, made, made.backtest)
    holds = {
        fit_report: tr("the fit that was carried forward"),
        "forecast.csv": tr("every quantile"),
        "challenge.csv": tr("the same in the columns of the Infodengue-Mosqlimate Dengue Challenge"),
        "scores.json": tr("the scores"),
        "backtest.csv": tr("every past forecast"),
    }
    page.heading(tr("Files"))
    links = [[(name, name), about] for name, about in holds.items() if name in (fit_report, *files)]
    page.table([tr("file"), tr("holds")], links, "ll")
    return page


def forecast_text(made: Forecast) -> str:
    title = f"{made.title}: {headline(made.status, len(made.warnings)).lower()}"
    if made.seasons:
        tables = [_season_rows(made.seasons)]
    elif len(made.series) > FEW:
        tables = [_last_period_rows(made)]
    else:
        tables = [_quantile_rows(one) for one in made.series]
    groups = [[paragraph(title), paragraph(_how(made))], *([columns(*table)] for table in tables)]
    if made.pool:
        groups += [[paragraph(_about_pool(made.pool))], [columns(*_pool_rows(made.pool))]]
    if made.backtest:
        groups += [[paragraph(_about_backtest(made.backtest))], [columns(*_score_rows(made.backtest))]]
    return blocks(*groups, remarks(made.warnings, made.notes))


def _add_forecast(page: Page, made: Forecast) -> None:
    page.heading(tr("Forecast"))
    caption = tr(
        "The bands allow for uncertain parameters, future drift and noise, but not for a wrong model."
    )
    if len(made.series) > MOST_PANELS:
        caption += " " + tr(
            "These are the first {shown} of {count} series.", shown=MOST_PANELS, count=len(made.series)
        )
    page.figure("forecast", forecast_figure(made), caption)
    many = len(made.series) > FEW
    if made.seasons:
        page.table(*_season_rows(made.seasons))
        page.text(
            tr(
                "These come from whole paths, each with its own peak. So the peak is higher than the median "
                "curve's, and the total is not the sum of the weekly medians."
            )
        )
    elif many:
        page.table(*_last_period_rows(made))
    for one in made.series[:MOST_PANELS]:
        folded = tr("{name}, period by period", name=one.name) if many or len(one.coming) > _LONG else ""
        page.table(*_quantile_rows(one), folded=folded)
    page.bullets(made.notes)


def _add_backtest(page: Page, made: Forecast, backtest: Backtest) -> None:
    page.heading(tr("Backtest"))
    page.text(_about_backtest(backtest))
    page.table(*_score_rows(backtest))
    caption = tr("Each origin's median and 90% band, on a log scale, over what then happened.")
    page.figure("backtest", origins_figure(made, backtest), caption)
    if backtest.seasons:
        page.table(*_past_season_rows(backtest.seasons), folded=tr("Past seasons' totals and peaks"))
    caption = tr(
        "The score, and the share of outcomes inside the forecast's 90% band, by distance from the origin."
    )
    page.figure("backtest-scores", horizon_figure(backtest), caption)
    page.table(*_horizon_rows(backtest), folded=tr("The scores by horizon"))


def _how(made: Forecast) -> str:
    first, last = made.fitted
    sentences = [tr("Fitted from {first:period} to {last:period}.", first=first, last=last)]
    if count := made.spec.incomplete:
        sentences.append(
            trn("The newest {count} period is left out.", "The newest {count} periods are left out.", count)
        )
    if made.fit.sampled:
        sentences.append(tr("The bands come from posterior draws."))
    else:
        sentences.append(tr("The bands come from a normal approximation."))
    if made.seasons:
        weeks = made.seasons[0].weeks.labels
        sentences.append(
            tr("The season runs from {first:period} to {last:period}.", first=weeks[0], last=weeks[-1])
        )
    return " ".join(sentences)


def _about_score(backtest: Backtest) -> str:
    if backtest.scale == "raw":
        return tr("The score is the weighted interval score on the values themselves; lower is better.")
    return tr("The score is the weighted interval score on log(1 + value); lower is better.")


def _about_backtest(backtest: Backtest) -> str:
    origins = backtest.origins
    span = period(origins[0])
    if len(origins) > 1:
        span = tr("{low} to {high}", low=span, high=period(origins[-1]))
    text = trn(
        "Backtest of {name} at {count} origin: {span}.",
        "Backtest of {name} at {count} origins: {span}.",
        len(origins),
        name=backtest.forecasts[0].outcome.name,
        span=span,
    )
    return " ".join([text, tr("No fit saw past its origin."), _about_score(backtest)])


def _about_pool(pool: Pool) -> str:
    if not pool.record:
        return tr("The forecast pools these parts, with these weights.")
    text = tr(
        "The forecast pools three parts. Their weights, and each one's score alone, are from the forecasts that "
        "they would have made at {origins:list}.",
        origins=[period(origin) for origin in pool.record.origins],
    )
    return f"{text} {_about_score(pool.record)}"


def _key_figures(made: Forecast) -> list[tuple[str, str]]:
    leading, backtest, figures = made.series[0], made.backtest, []
    if len(made.seasons) == 1:
        season = made.seasons[0]
        total, week = _season_cells(season, "total"), _season_cells(season, "peak_week")
        figures += [
            (tr("median total for {season}", season=season.label), total[0]),
            (tr("90% band"), total[2]),
        ]
        figures.append((tr("median peak week"), week[0]))
    elif not leading.experiment:
        median, _, band = _cells(leading.quantiles[-1])
        figures += [
            (tr("median for {at:period}", at=leading.coming.labels[-1]), median),
            (tr("90% band"), band),
        ]
    if backtest:
        ratios = {
            name: ratio for name in backtest.rivals if name != "unpooled" and (ratio := backtest.ratio(name))
        }
        if ratios:
            best = max(ratios, key=lambda name: ratios[name])
            label = tr("score against {baseline}, the best baseline", baseline=backtest.name_of(best))
            figures.append((label, fixed(ratios[best], ".2f")))
        figures.append((tr("the band held"), fixed(backtest.score("model").coverage[90], ".0%")))
    return figures


def _band_header() -> list[str]:
    return [tr("median"), tr("50% band"), tr("90% band")]


def _cells(quantiles: np.ndarray) -> list[str]:
    return [
        figure(quantiles[MEDIAN], 3),
        *(between(*quantiles[list(INTERVALS[percent])]) for percent in (50, 90)),
    ]


def _season_cells(season: Season, target: str) -> list[str]:
    quantiles = season.quantiles[target]
    if target != "peak_week":
        return _cells(quantiles)
    weeks = [period(season.shown(target, place)) for place in quantiles]
    bands = (INTERVALS[percent] for percent in (50, 90))
    return [weeks[MEDIAN], *(tr("{low} to {high}", low=weeks[low], high=weeks[high]) for low, high in bands)]


def _target_names() -> dict[str, str]:
    return dict(zip(TARGETS, (tr("total"), tr("peak size"), tr("peak week")), strict=True))


def _season_rows(seasons: Sequence[Season]) -> Rows:
    rows = [
        [f"{season.name}, {season.label}: {name}", *_season_cells(season, target)]
        for season in seasons
        for target, name in _target_names().items()
    ]
    return [tr("season"), *_band_header()], rows


def _past_season_rows(seasons: Sequence[Season]) -> Rows:
    header, rows = _season_rows(seasons)
    outcomes = [
        period(season.shown(target, value)) if target == "peak_week" else figure(value, 3)
        for season in seasons
        for target, value in (season.observed or {}).items()
    ]
    return [*header, tr("observed")], [[*row, outcome] for row, outcome in zip(rows, outcomes, strict=True)]


def _quantile_rows(one: SeriesForecast) -> Rows:
    rows = [
        [period(label), *_cells(row)] for label, row in zip(one.coming.labels, one.quantiles, strict=True)
    ]
    return [one.name, *_band_header()], rows


def _last_period_rows(made: Forecast) -> Rows:
    rows = [[one.name, period(one.coming.labels[-1]), *_cells(one.quantiles[-1])] for one in made.series]
    return [tr("series"), tr("last period"), *_band_header()], rows


def _pool_rows(pool: Pool) -> Rows:
    names = [translated(Message(f"forecaster-{part}")) for part in PARTS]
    if not (record := pool.record):  # the weights are the same at every horizon
        shares = zip(names, pool.weights[0], strict=True)
        return [tr("part"), tr("weight")], [[name, fixed(weight, ".0%")] for name, weight in shares if weight]
    steps = np.unique(np.linspace(0, len(pool.weights) - 1, _SHOWN_HORIZONS).round().astype(int))
    rows = []
    for name, part, weights in zip(names, PARTS, pool.weights.T, strict=True):
        score = figure(record.score(part).wis, 3) if part in record.quantiles else NONE
        rows.append([name, score, *(fixed(w, ".0%") for w in weights[steps])])
    first, *others = (int(step) + 1 for step in steps)
    header = [
        tr("weight {count} ahead", count=first),
        *(tr("{count} ahead", count=ahead) for ahead in others),
    ]
    return [tr("part"), tr("score"), *header], rows


def _score_rows(backtest: Backtest) -> Rows:
    rows = []
    for name in backtest.quantiles:
        score, ratio = backtest.score(name), backtest.ratio(name) if name != "model" else None
        shares = [fixed(score.coverage[percent], ".0%") for percent in (50, 90)]
        rows.append(
            [translated(backtest.name_of(name)), _score_text(score.wis), fixed(ratio, ".2f"), *shares]
        )
    ratio_of = tr("pool / this") if "unpooled" in backtest.quantiles else tr("model / this")
    return [tr("forecast"), tr("score"), ratio_of, tr("in 50% band"), tr("in 90% band")], rows


def _score_text(wis: float) -> str:
    return fixed(wis, ".3f") if wis < 10 else figure(wis, 3)


def _horizon_rows(backtest: Backtest) -> Rows:
    each = zip(*map(backtest.by_horizon, backtest.quantiles), strict=True)
    rows = [
        [str(ahead), *(_score_text(score.wis) for score in scores), fixed(scores[0].coverage[90], ".0%")]
        for ahead, scores in enumerate(each, 1)
        if not np.isnan(scores[0].wis)
    ]
    names = [translated(backtest.name_of(name)) for name in backtest.quantiles]
    return [tr("ahead"), *names, tr("in 90% band")], rows
