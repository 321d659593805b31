import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.data.series import regular
from calib.inference.fitfile import FitFile
from calib.tasks.forecast import forecast
from calib.tasks.forecast.history import Known, carried_on, fitted_part, known_by
from calib.tasks.forecast.scores import LEVELS

WEATHER = """
[model]
time_unit = "week"
inputs = ["T"]
parameters = { a = 1, b = 0.1, middle = 20 }
equations = { total = "new" }
define = { new = "a * exp(b * (T - middle))" }

[data.cases]
file = "weeks.csv"
[data.T]
file = "weeks.csv"
column = "temperature"
longest_gap = 6

[observe.cases]
sum = "new"
noise = "poisson"

[parameters]
middle = "mean(T)"
a = { prior = "lognormal(log(mean(cases)), 0.1)" }
b = { min = -1, max = 1 }

[fit]
method = "lm"
"""


def weeks(count=130):
    rng = np.random.default_rng(3)
    warmth = 24 + 4 * np.sin(2 * np.pi * np.arange(count) / 52.18) + rng.normal(size=count)
    days = pd.date_range("2015-01-04", periods=count, freq="7D")
    return pd.DataFrame(
        {
            "week_start": days,
            "cases": rng.poisson(50 * np.exp(0.2 * (warmth - 24))),
            "temperature": warmth.round(2),
        }
    )


def weather_fit(folder, table):
    table.to_csv(folder / "weeks.csv", index=False)
    (folder / "weather.toml").write_text(WEATHER)
    return folder / "weather.toml"


def test_bands_of_a_straight_line_are_those_of_linear_regression(tmp_path):
    t = np.arange(1.0, 9)
    y = 50 + 2 * t + np.random.default_rng(0).normal(0, 3, 8)
    (tmp_path / "line.toml").write_text('parameters = { a = 1, b = 1 }\ninitial.y = "a"\nequations.y = "b"')
    problem = calib.Problem(
        str(tmp_path / "line.toml"),
        pd.DataFrame({"time": t, "y": y}),
        {"y": {"value": "y", "noise": "normal(3)"}},
        {"a": {}, "b": {}},
    )
    table = forecast(problem, 8, method="lm").table()
    design, ahead = np.vander(t, 2), np.vander(t + 8, 2)
    sd = 3 * np.sqrt(1 + np.sum(ahead @ np.linalg.inv(design.T @ design) * ahead, axis=1))
    standard = (table.filter(regex="^q").to_numpy() - (ahead @ np.polyfit(t, y, 1))[:, None]) / sd[:, None]
    assert list(table["end"]) == list(t + 8)
    assert standard == pytest.approx(np.tile(stats.norm.ppf(LEVELS), (8, 1)), abs=0.17)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lm", "mcmc"])
def test_future_drift_widens_the_bands_as_a_kalman_filter_says(tmp_path, method):
    logs = np.array([4.0, 4.3, 4.1, 4.6])
    (tmp_path / "level.toml").write_text('parameters.a = 1\nequations.x = "a"')
    problem = calib.Problem(
        str(tmp_path / "level.toml"),
        pd.DataFrame({"time": [1, 2, 3, 4], "y": np.exp(logs)}),
        {"y": {"value": "a", "noise": "lognormal(0.2)"}},
        {"a": {"prior": "lognormal(4, 1)", "drift": {"every": 1, "sd": 0.3, "walk": True}}},
    )
    mean, variance = 4.0, 1 + 0.3**2
    for z in logs:
        variance += 0.3**2
        gain = variance / (variance + 0.2**2)
        mean, variance = mean + gain * (z - mean), (1 - gain) * variance
    sd = np.sqrt(variance + 0.3**2 * np.arange(1, 6) + 0.2**2)
    quantiles = forecast(problem, 5, method=method).series[0].quantiles
    assert (np.log(quantiles) - mean) / sd[:, None] == pytest.approx(
        np.tile(stats.norm.ppf(LEVELS), (5, 1)), abs=0.2
    )


def test_nothing_after_an_origin_reaches_its_forecast(tmp_path):
    table = weeks()
    table.loc[98:101, "temperature"] = (
        np.nan
    )  # a gap across the origin, which a careless bridge would leak over

    def first_forecast(table):
        made = forecast(weather_fit(tmp_path, table), 6, backtest=2, history=100, window=80)
        return np.array([quantiles[0] for quantiles in made.backtest.quantiles.values()])

    original = first_forecast(table)
    later = table.copy()
    later.loc[100:, "cases"] *= 3
    later.loc[100:, "temperature"] += 9
    assert np.array_equal(first_forecast(later), original, equal_nan=True)
    for column in ("cases", "temperature"):
        earlier = table.copy()
        earlier.loc[97, column] += 9
        assert not np.array_equal(first_forecast(earlier)[0], original[0])
    then = forecast(weather_fit(tmp_path, table[:100]), 6, window=80)
    assert np.array_equal(then.series[0].quantiles, original[0])


def test_an_input_goes_on_at_its_usual_value_without_moving_the_fit(tmp_path):
    months = np.arange("2015-01", "2018-01", dtype="datetime64[M]").astype("datetime64[D]")
    warmth = np.r_[np.arange(12), np.arange(12) + 2, np.full(12, 99)]
    data = calib.Dataset(
        [regular("cases", "month", months, np.ones(36)), regular("T", "month", months, warmth)]
    )
    problem = FitFile.read(weather_fit(tmp_path, weeks())).problem(data)
    known = known_by(data, np.datetime64("2016-12-31"), {})
    known = {"": Known(known, known["cases"], known["cases"].following(3))}
    past = fitted_part(problem, known, None)
    whole = carried_on(past, known)
    assert list(whole.data["T"].values[-4:]) == [13, 1, 2, 3]
    assert whole.parts[0].experiment.fixed["middle"] == past.parts[0].experiment.fixed["middle"] == 6.5


def test_incomplete_periods_are_left_out_and_forecast(tmp_path):
    table = weeks()
    full = forecast(weather_fit(tmp_path, table), 2, incomplete=3)
    table.loc[129, "cases"] = 1
    table.loc[125:128, "cases"] = table.loc[125:128, "cases"].clip(lower=20)
    assert "--incomplete" in " ".join(forecast(weather_fit(tmp_path, table), 2).summary["warnings"])
    table = weeks()
    table.loc[127:, "cases"] = [3, 1, 0]
    late = forecast(weather_fit(tmp_path, table), 2, incomplete=3).table()
    assert late.equals(full.table())
    assert list(late["period"]) == [f"2017-W{week}" for week in range(24, 29)]


def test_the_command_adds_to_a_result_and_replaces_only_its_own_files(cli, tmp_path):
    fit, folder = weather_fit(tmp_path, weeks()), Path("reports/weather")
    assert cli("fit", fit).returncode == 0
    result = (folder / "result.json").read_bytes()

    done = cli("forecast", fit, "--horizon", 4, "--backtest", 3, "--set", "forecast.window=60")
    scores = json.loads((folder / "scores.json").read_text())
    assert done.returncode == 0
    assert f"{scores['seasonal']['wis']:.3f}" in done.stdout
    every = pd.read_csv(folder / "backtest.csv")
    assert every.groupby("forecaster")["wis"].mean().to_dict() == pytest.approx(
        {name: scores[name]["wis"] for name in ("model", "seasonal", "last", "climatology", "regression")}
    )
    assert calib.Result.load(folder / "forecast-fit").quality["n"] == 60

    assert cli("forecast", folder, "--horizon", 2, "--out", "elsewhere").returncode == 0
    assert not [*Path("elsewhere").glob("scores.json"), *Path("elsewhere").glob("forecast-fit")]

    assert cli("forecast", folder, "--horizon", 2).returncode == 0
    assert (folder / "result.json").read_bytes() == result
    assert len(pd.read_csv(folder / "forecast.csv")) == 2
    assert not [
        *folder.glob("scores.json"),
        *folder.glob("forecast-fit"),
        *folder.glob("figures/backtest*"),
    ]


def test_a_stored_fit_is_reused_unless_its_fit_file_was_edited(tmp_path):
    stored = calib.fit(weather_fit(tmp_path, weeks()))
    folder = calib.Result(stored.summary, stored._files).save(tmp_path / "out")  # with no report, for speed
    text = (folder / "fit.toml").read_text()
    (folder / "fit.toml").write_text(text + "[forecast]\nhorizon = 2\n")
    assert forecast(folder).fit.folder == folder
    (folder / "fit.toml").write_text(text.replace('"mean(T)"', "20"))
    assert forecast(folder, 2).fit.values["middle"] == 20


def test_a_later_forecast_replaces_the_fit_that_an_earlier_one_made(tmp_path):
    for count in (100, 130):
        forecast(weather_fit(tmp_path, weeks(count)), 1, out=tmp_path / "out")
        assert calib.Result.load(tmp_path / "out").quality["n"] == count


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "--horizon 12"),
        ("--horizon 0", "horizon = 0"),
        ("--horizon 4 --backtest 90", "has room for 62"),
        ("--horizon 4 --incomplete 129", "needs at least 2"),
        ("--horizon 4 --set forecast.windo=3", "Did you mean 'window'"),
        ("--horizon 4 --set forecast.series=T", "not observed"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(cli, tmp_path, arguments, message):
    done = cli("forecast", weather_fit(tmp_path, weeks()), *arguments.split())
    assert done.returncode == 2
    assert message in done.stderr
    assert not Path("reports").exists()


def test_the_shipped_file_says_how_to_get_its_data(cli):
    done = cli("forecast", "weekly-forecast")
    assert done.returncode == 2
    assert "calib fetch infodengue" in done.stderr


@pytest.mark.slow
def test_the_documented_backtest_beats_both_baselines_in_goiania(cli, shared, documented):
    rows = (shared / "series/goiania_dengue_weekly_2007_2019.csv").read_text()
    Path("mine.csv").write_text(rows)
    (command,) = (words for words in documented("forecast.md", "sh") if "--backtest" in words)
    # A quarter of the origins, for speed: benchmarks/forecast.py runs them all.
    assert cli(*command, "--set", "data.cases.to=2018", "--backtest", 10, "--workers", 1).returncode == 0
    scores = json.loads(Path("reports/weekly-forecast/scores.json").read_text())
    assert (len(scores["origins"]), scores["horizon"]) == (10, 12)
    assert scores["model"]["wis"] < min(scores["seasonal"]["wis"], scores["last"]["wis"])
    assert scores["model"]["coverage_90"] >= 0.8
