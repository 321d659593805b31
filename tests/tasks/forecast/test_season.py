import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.data.series import regular
from calib.tasks.forecast.backtest import Backtest, PastForecast
from calib.tasks.forecast.bands import SeriesForecast
from calib.tasks.forecast.baselines import climatology, regression
from calib.tasks.forecast.checks import about_series, about_skill
from calib.tasks.forecast.pool import Pool
from calib.tasks.forecast.scores import LEVELS, interval_score
from calib.tasks.forecast.season import Season, next_season
from calib.tasks.forecast.spec import ForecastSpec

# Quick to fit, and with all the options of season-forecast.
WAVE = """
[model]
time_unit = "week"
parameters = { level = 50, a = 0, b = 0, population = 1 }
equations = { total = "new" }
define = { new = "level * population * exp(a * cos(t / 8.3045) + b * sin(t / 8.3045))" }
[data.cases]
file = "weeks.csv"
[observe.cases]
sum = "new"
noise = "negative-binomial(10)"
[parameters]
level = { prior = "lognormal(4, 2)", drift = { every = "1 year", sd = 0.5 } }
a = { prior = "normal(0, 1)" }
b = { prior = "normal(0, 1)" }
[fit]
method = "lm"
[forecast]
season = 41
origin_week = 25
score = "raw"
pool = true
"""


def years(last="2021-06-20", seed=0):
    """Weekly counts from 2015 to the week that begins on `last`, which is week 25 of 2021."""
    days, rng = pd.date_range("2015-01-04", last, freq="7D"), np.random.default_rng(seed)
    t = np.arange(len(days))
    size = rng.normal(0, 0.5, 20)[(t + 12) // 52]
    return pd.DataFrame({"date": days, "cases": rng.poisson(np.exp(4 + size + 1.5 * np.sin(t / 8.3045)))})


def wave(folder, table):
    table.to_csv(folder / "weeks.csv", index=False)
    (folder / "wave.toml").write_text(WAVE)
    return folder / "wave.toml"


def weekly(values, first="2015-01-04"):
    return regular(
        "cases", "week", np.datetime64(first) + 7 * np.arange(len(values)), np.array(values, float)
    )


@pytest.mark.parametrize(
    ("last", "first", "weeks"),
    [("2021-06-20", "2021-W41", 52), ("2020-06-14", "2020-W41", 53), ("2020-10-04", "2021-W41", 52)],
)
def test_the_next_season_runs_from_week_41_to_week_40(last, first, weeks):
    past = weekly([1], last)
    labels = past.following(120).part(next_season(past, 41)).labels
    assert (labels[0], labels[-1][-3:], len(labels)) == (first, "W40", weeks)


def test_climatology_is_the_same_weeks_quantiles():
    past = weekly(years("2020-06-14")["cases"])
    coming, table = past.following(40), pd.Series(past.values, [label[-2:] for label in past.labels])
    for label, quantiles in zip(coming.labels, climatology(past, coming), strict=True):
        assert quantiles == pytest.approx(table[min(label[-2:], "52")].quantile(LEVELS).to_numpy())


def test_a_raw_score_of_a_point_forecast_is_its_absolute_error():
    assert interval_score(np.array([130.0, 80]), np.full((2, 9), 100.0), "raw") == pytest.approx([30, 20])


def test_totals_and_peaks_come_from_whole_paths():
    """Every path has one week of 100 cases, though the median of each week is 0."""
    season = Season.of("cases", weekly(np.full(50, np.nan)), 100 * np.eye(50))
    assert set(season.quantiles["total"]) == set(season.quantiles["peak"]) == {100}
    assert season.quantiles["peak_week"] == pytest.approx(50 * LEVELS, abs=1)
    flat = Season.of("cases", weekly(np.full(50, np.nan)), np.zeros((2000, 50)))
    assert flat.quantiles["peak_week"][4] == pytest.approx(25, abs=3)


def test_the_weights_go_to_the_part_that_was_right_at_each_horizon():
    outcome, band = weekly(np.full(60, 100)), np.exp(0.1 * stats.norm.ppf(LEVELS))
    near = (np.arange(60) < 6)[:, None]
    parts = {"unpooled": np.where(near, 100, 900) * band, "regression": np.where(near, 900, 100) * band}
    parts["climatology"] = np.tile(900 * band, (60, 1))
    weights = Pool.learned([PastForecast("", str(n), outcome, parts) for n in range(4)], 60, "log").weights
    assert weights.sum(axis=1) == pytest.approx(1)
    assert weights[0, 0] > 0.9
    assert weights[-1, 2] > 0.7


def test_a_pool_averages_log_quantiles_and_keeps_each_paths_rank():
    past, z = weekly(np.full(208, 99)), np.random.default_rng(0).normal(size=(4000, 1))
    paths = np.expm1(8 + z * [1, -1])
    model = SeriesForecast("", past, past.values, past.following(2), paths, True, False)
    pooled = Pool(np.tile([0.5, 0.2, 0.3], (2, 1)), None).applied(model, past)
    assert np.log1p(pooled.paths) == pytest.approx((np.log1p(paths) + np.log(100)) / 2)


@pytest.mark.slow
def test_given_weights_need_no_earlier_fit_and_a_result_folder_keeps_them(tmp_path):
    changes = ["forecast.pool={regression=0.25}"]
    made = calib.forecast(wave(tmp_path, years("2017-06-18")), set=changes, out=tmp_path / "out")
    assert made.pool.record is None and (made.pool.weights == [0.75, 0, 0.25]).all()
    assert not [note for note in made.notes if "teach" in note]
    one, alone = made.series[0], calib.forecast(tmp_path / "out", pool=False).series[0]
    mean = 0.75 * np.log1p(alone.quantiles) + 0.25 * np.log1p(regression(one.past, one.coming))
    assert one.quantiles == pytest.approx(np.expm1(mean), rel=0.02, abs=1)
    assert np.array_equal(calib.forecast(tmp_path / "out").series[0].quantiles, one.quantiles)


@pytest.mark.parametrize("dated", [True, False])
def test_the_model_stands_alone_where_a_given_baseline_cannot_forecast(tmp_path, dated):
    table = years("2015-06-21")
    if not dated:
        table = pd.DataFrame({"time": np.arange(1, len(table) + 1), "cases": table["cases"]})
    file = wave(tmp_path, table)
    file.write_text(
        WAVE[: WAVE.index("season = 41")].replace('"1 year"', "52") + "pool = { regression = 0.25 }"
    )
    made = calib.forecast(file, 4)
    assert made.pool is None and np.isfinite(made.series[0].quantiles).all()


@pytest.mark.slow
def test_nothing_after_the_origin_changes_a_season_or_its_weights(tmp_path):
    """The backtest's origin is 2019-W25, when the season before still had 15 weeks to run."""

    def from_2019(table):
        made = calib.forecast(wave(tmp_path, table), backtest=1, workers=1)
        assert made.backtest.origins == ["2019-W25"]
        return made.backtest

    table = years()
    known = table["date"] <= "2019-06-16"
    original = from_2019(table)
    changed = from_2019(table.assign(cases=table["cases"].where(known, 5000)))
    for name, quantiles in original.quantiles.items():
        assert np.array_equal(changed.quantiles[name], quantiles)
    assert not np.array_equal(original.quantiles["model"], original.quantiles["unpooled"])
    then = calib.forecast(wave(tmp_path, table[known]), workers=1)
    assert then.pool.record.origins == ["2018-W25"]
    assert np.ptp(then.pool.weights, axis=0).max() > 0.01  # they were learned
    assert np.array_equal(then.series[0].quantiles, original.quantiles["model"][0])
    assert np.array_equal(then.seasons[0].quantiles["total"], original.seasons[0].quantiles["total"])
    assert original.scored.sum() == 52


def test_the_shipped_season_needs_only_counts_and_a_population(cli):
    years("2019-06-16").to_csv("mine.csv", index=False)
    done = cli(
        "forecast", "season-forecast", "--set=data.cases.file=mine.csv", "--set=parameters.population=3e5"
    )
    assert done.returncode == 0, done.stderr
    folder = Path("reports/season-forecast")
    challenge, every = pd.read_csv(folder / "challenge.csv"), pd.read_csv(folder / "forecast.csv")[15:]
    assert (
        ",".join(challenge)
        == "date,pred,lower_50,upper_50,lower_80,upper_80,lower_90,upper_90,lower_95,upper_95"
    )
    assert list(challenge["date"][[0, 51]]) == ["2019-10-06", "2020-09-27"]
    assert np.array_equal(challenge[["pred", "lower_80", "upper_95"]], every[["q50", "q10", "q97.5"]])
    assert (challenge["upper_95"] < 25 * challenge["pred"]).all()
    (season,) = json.loads((folder / "forecast.json").read_text())["seasons"]
    assert season["total"]["q5"] < 52 * np.exp(4) * np.i0(1.5) < season["total"]["q95"]
    assert season["peak_week"]["q5"] <= "2020-W13" <= season["peak_week"]["q95"]
    assert "the model alone" in (folder / "forecast.html").read_text()
    assert "season = 41" in (folder / "fit.toml").read_text()


def test_a_poor_fit_and_a_horizon_past_its_use_are_warned_of(tmp_path):
    flat = ["parameters.a=0", "parameters.b=0", "forecast.pool=false", "forecast.useful_horizon=20"]
    made = calib.forecast(wave(tmp_path, years()), set=flat, workers=1)
    assert {"explains-little", "season-past-useful"} <= {warning.code for warning in made.warnings}


def test_bands_that_run_away_are_warned_of():
    past, z = weekly(np.full(208, 99)), np.random.default_rng(0).normal(size=(4000, 1))

    def warnings(sds):
        return about_series(
            [SeriesForecast("", past, past.values, past.following(3), 100 * np.exp(z * sds), True, True)]
        )

    assert not warnings([0.5, 1, 1.3])
    assert [(said.code, said.values["period"]) for said in warnings([0.5, 2, 3])] == [
        ("forecast-runs-away", "2019-W02")
    ]


def test_a_backtest_says_from_which_horizon_a_baseline_wins():
    timeline = SimpleNamespace(spec=ForecastSpec())

    def said(errors, theirs=(10,) * 6):
        quantiles = {
            "model": np.outer(100 + np.array(errors), np.ones(9)),
            "last": np.outer(100.0 + np.array(theirs), np.ones(9)),
        }
        backtest = Backtest([PastForecast("", "1", weekly(np.full(6, 100)), quantiles)], "raw")
        return {warning.code: warning.values for warning in about_skill([], timeline, backtest)}

    assert said([1, 2, 3, 4, 12, 15])["backtest-past-useful"]["ahead"] == 5
    assert "backtest-past-useful" not in said([1, 2, 12, 4, 5, 6])
    assert {"backtest-no-better", "backtest-past-useful"} <= said([9, 20, 20, 20, 20, 20]).keys()
    assert "backtest-past-useful" not in said([11] * 6)
    # Tenfold losses in quiet weeks do not outweigh the gain at the peak.
    assert "backtest-past-useful" not in said([1, 10, 10, 10, 50, 50], theirs=[2, 1, 1, 1, 90, 90])


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (years(), ["--backtest", 9], "has room for 2"),
        (years(), ["--set", "forecast.score=squared"], "'raw'"),
        (years(), ["--set", "forecast.pool={regression=0.6, climatology=0.4}"], "add up to 1;"),
        (years(), ["--set", "forecast.pool={regresion=0.2}"], "regression"),
        (years(), ["--set", "forecast.pool=0.25"], "weights such as"),
        (
            pd.DataFrame({"date": pd.date_range("2015", periods=60, freq="MS"), "cases": 5}),
            [],
            "is not weekly",
        ),
    ],
)
def test_bad_options_are_explained(cli, tmp_path, table, arguments, message):
    done = cli("forecast", wave(tmp_path, table), *arguments)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.slow
def test_a_batch_forecasts_every_place_once(tmp_path):
    pytest.importorskip("distributed")
    places = {"Alfa": years("2019-06-16"), "Beta": years("2019-06-16", seed=1)}
    fit = wave(tmp_path, pd.concat(table.assign(place=name, population=1) for name, table in places.items()))

    def batch(*changes):
        return calib.batch(fit, "all", out=tmp_path / "out", forecast=True, workers=1, set=changes)

    rows = batch().table().set_index("place")
    assert batch().kept == 2
    assert len(pd.read_csv(tmp_path / "out/beta/challenge.csv")) == 52
    assert batch("forecast.pool=false").kept == 0
    alone = calib.forecast(wave(tmp_path, places["Beta"]), workers=1).summary["seasons"][0]
    assert list(rows.loc["Beta", ["forecast_q50", "forecast_q95"]]) == [
        alone["total"]["q50"],
        alone["total"]["q95"],
    ]
