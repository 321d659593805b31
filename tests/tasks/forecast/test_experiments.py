import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.tasks.forecast.scores import LEVELS

RATES = {"a": 20, "b": 80, "c": 300, "d": 1000}


def wards():
    """Ward c ends ten weeks early, and d begins thirty weeks late."""
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-05", periods=60, freq="7D")
    spans = {"a": days, "b": days, "c": days[:-10], "d": days[30:]}
    return pd.concat(
        pd.DataFrame({"ward": ward, "date": span, "cases": rng.poisson(RATES[ward], len(span))})
        for ward, span in spans.items()
    ).reset_index(drop=True)


def problem(folder, table):
    (folder / "flat.toml").write_text('time_unit = "week"\nparameters = { a = 1, b = 1 }\nequations.x = "a"')
    return calib.Problem(
        str(folder / "flat.toml"),
        table,
        {"cases": {"sum": "a * b", "noise": "poisson"}},
        {"a": {"prior": "lognormal(5, 3)", "each": True}, "b": {"prior": "lognormal(0, 0.01)"}},
        experiments={"by": "ward"},
    )


@pytest.mark.slow
def test_every_experiment_is_forecast_from_its_own_last_period(tmp_path):
    table = wards()
    made = calib.forecast(
        problem(tmp_path, table), 2, method="lm", backtest=2, history=20, out=tmp_path / "out"
    )
    rows = made.table().groupby("series").first()
    assert list(rows["period"]) == ["2021-W09", "2021-W09", "2020-W52", "2021-W09"]
    for ward, mean in table.groupby("ward")["cases"].mean().items():
        quantiles = rows.loc[f"cases[{ward}]"].filter(regex="^q").to_numpy(float)
        assert quantiles == pytest.approx(stats.poisson(mean).ppf(LEVELS), abs=1 + 0.2 * mean**0.5)
    scored = pd.read_csv(tmp_path / "out/backtest.csv").dropna().groupby("origin")["series"].unique()
    assert ["".join(name[-2] for name in names) for names in scored] == ["abc", "abd"]


def test_a_backtest_cuts_every_experiment_at_the_same_date(tmp_path):
    def first_origin(table):
        made = calib.forecast(problem(tmp_path, table), 2, method="lm", backtest=2, history=20)
        return made.backtest.quantiles["model"][:3]

    table = wards()
    original = first_origin(table)
    table.loc[table["date"] > "2020-05-17", "cases"] *= 5
    assert np.array_equal(first_origin(table), original)
