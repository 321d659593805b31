import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import DECAY, integrate, patch_rates, problem, sir_infections, timed

import calib
from calib.experiment import accuracy
from calib.solve import Scheme

NONE = np.empty((1, 0))
FORCED = {"initial": {"y": 1}, "equations": {"y": "cos(t) * y"}}


def curve(fit, scheme="fine"):
    scheme = accuracy.choose(fit.runs, fit.start[None], 1e-9) if scheme == "fine" else scheme
    return fit.predict(fit.start[None], scheme)[0][0]


@pytest.mark.parametrize(
    ("method", "order"), [("euler", 1), ("heun", 2), ("rk4", 4), ("abm4", 4), ("tsit5", 5)]
)
def test_each_method_has_its_order(method, order):
    times = np.arange(1.0, 5)
    fit, steps = problem(FORCED, times, times, {}), 2.0 ** -np.arange(4, 7)
    errors = [np.abs(curve(fit, Scheme(method, step)) - np.exp(np.sin(times))).max() for step in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("scheme", [Scheme("rodas", tolerance=1e-9), None])
def test_the_adaptive_solvers_follow_a_stiff_closed_form(scheme):
    times = np.linspace(0.5, 10, 20)
    fit = problem({"initial": {"y": 0}, "equations": {"y": "-1e7 * (y - sin(t)) + cos(t)"}}, times, times, {})
    np.testing.assert_allclose(curve(fit, scheme), np.sin(times), atol=1e-7)
    assert accuracy.choose(fit.runs, NONE, 1e-6).method == "rodas"


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "printed"), [((0.6, 0.5), 5.24035), ((1.2, 1.2), 808160)])
@pytest.mark.parametrize("scheme", ["fine", Scheme("rodas", tolerance=1e-8), None])
def test_the_thesis_model_gives_its_totals_and_scipys_curve(rate, printed, scheme):
    values = {"ab": rate[0], "ac": rate[1], "SH0": 350000, "SM0": 240000, "beta": 0.05, "beta[1,2]": 0.01}
    weeks = np.arange(210.0)
    model = calib.Model.load("ross-macdonald", k=3)
    found = curve(
        calib.Problem(model, timed(weeks[1:], cases=weeks[1:]), {"cases": {"sum": "infections"}}, values),
        scheme,
    )
    beta = np.full((3, 3), 0.05)
    beta[0, 1] = 0.01
    start = np.r_[[350000] * 3, 1, [0] * 5, [240000] * 3, [0] * 7]
    expected = np.diff(integrate(patch_rates(3, *rate, beta), start, weeks)[-1])
    assert found.sum() == pytest.approx(printed, rel=2e-6)
    np.testing.assert_allclose(found, expected, atol=1e-6 * expected.max())


@pytest.mark.parametrize(
    ("frame", "edges"),
    [
        ({"year": 2024, "month": [1, 2, 4]}, [0, 31, 60, 91, 121]),
        ({"year": [2023, 2024, 2025]}, [0, 365, 731, 1096]),
        ({"year": [2020, 2020, 2021], "week": [52, 53, 1]}, [0, 7, 14, 21]),
    ],
)
def test_a_flow_is_summed_over_each_periods_real_length(frame, edges):
    data = calib.load(pd.DataFrame(frame | {"cases": 1}))
    fit = calib.Problem(
        "sir", data, {"cases": {"sum": "infections"}}, {"beta": 0.21, "gamma": 0.2, "N": 50000, "I0": 10}
    )
    np.testing.assert_allclose(curve(fit), sir_infections(edges, beta=0.21), rtol=1e-7)


def test_series_with_different_periods_share_one_solve():
    weekly = calib.load(pd.DataFrame({"year": 2023, "week": range(1, 10), "cases": 1}))["cases"]
    monthly = calib.load(pd.DataFrame({"year": 2023, "month": [1, 2], "cases": 1}))["cases"]
    model = calib.Model(time_unit="day", equations={"y": "2 * t"})
    observe = {
        "a": {"sum": "2 * t"},
        "b": {"sum": "2 * t"},
        "c": {"value": "y", "at": "middle"},
        "d": {"sum": "t", "sample": 1},
    }
    fit = calib.Problem(model, {"a": weekly, "b": monthly, "c": monthly, "d": weekly}, observe)
    a, b, c, d = (row[0] for row in fit.predict(NONE, Scheme("rk4", 5)))
    np.testing.assert_allclose(a, np.diff((7 * np.arange(10)) ** 2))
    np.testing.assert_allclose([*b, *c], [31**2, 59**2 - 31**2, 15.5**2, 45**2])
    np.testing.assert_allclose(d, np.arange(63).reshape(9, 7).sum(axis=1))


@pytest.mark.parametrize("scheme", ["fine", Scheme("rodas", tolerance=1e-9), None])
@pytest.mark.parametrize("walk", [False, True])
def test_a_drift_follows_its_knots(scheme, walk):
    times = np.linspace(0.7, 6, 9)
    fit = problem(
        DECAY, times, times, {"r": calib.Free(start=0.3, drift=calib.Drift(every=2, sd=1, walk=walk))}
    )
    knots = np.array([0.2, -0.5, 0.9, 0.1])
    heights = np.cumsum(knots) if walk else knots
    expected = integrate(lambda t, y: -0.3 * np.exp(np.interp(t, [0, 2, 4, 6], heights)) * y, [1.0], times)[0]
    values = np.r_[0.3, knots][None]
    scheme = accuracy.choose(fit.runs, values, 1e-9) if scheme == "fine" else scheme
    np.testing.assert_allclose(fit.predict(values, scheme)[0][0], expected, rtol=1e-6)


def test_a_share_drifts_on_its_logit():
    observe = {"y": {"value": "1", "reporting": "rho"}}
    fit = calib.Problem(
        calib.Model(**DECAY), timed([1, 2], y=[1, 1]), observe, {"rho": {"drift": {"every": 1, "sd": 1}}}
    )
    found = fit.predict(np.array([[0.5, 0, 3, -1]]), Scheme("rk4", 1))[0][0]
    np.testing.assert_allclose(found, 1 / (1 + np.exp([-3, 1])))


def weather(values):
    days = pd.date_range("2023-01-01", periods=len(values))
    return calib.load(pd.DataFrame({"date": days, "T": values}))["T"]


def driven(temperature):
    cases = calib.load(pd.DataFrame({"year": 2023, "week": range(1, 7), "cases": 1}))["cases"]
    model = calib.Model(time_unit="day", inputs=["T"], equations={"y": "T"})
    return calib.Problem(model, {"cases": cases, "T": temperature}, {"cases": {"sum": "T"}})


def test_an_input_holds_each_days_value_and_a_short_gap_is_reported():
    values = np.arange(42.0)
    fit = driven(weather(np.where(values == 10, np.nan, values)))
    np.testing.assert_allclose(curve(fit), values.reshape(6, 7).sum(axis=1))
    assert "Filled 1 missing day" in fit.notes[0]


@pytest.mark.parametrize(
    ("values", "message"), [(np.r_[1, [np.nan] * 30, [1] * 11], "gap of 30 days"), (np.ones(20), "both ends")]
)
def test_an_input_with_a_long_gap_or_a_short_range_is_refused(values, message):
    with pytest.raises(calib.InputError, match=f"input T.*{message}"):
        driven(weather(values))


@pytest.mark.parametrize("scheme", [Scheme("rk4", 0.01), Scheme("rodas", tolerance=1e-6)])
def test_a_failed_solve_spoils_only_its_own_lane(scheme):
    tables = {"parameters": {"r": 1}, "initial": {"y": 1}, "equations": {"y": "r * sqrt(y) * log(r)"}}
    fit = problem(tables, [1, 2], [1, 1], {"r": {}})
    found = fit.predict(np.array([[1.0], [-1.0], [1.0]]), scheme)[0]
    assert np.isnan(found[1]).all()
    np.testing.assert_array_equal(found[[0, 2]], 1)


SOLVE = """
import numpy as np, calib
from calib.solve import Scheme
data = calib.Dataset([calib.Series("y", "time", [1.0], [1.0], [1.0])])
fit = calib.Problem(calib.Model(initial={"y": 1}, equations={"y": "-y"}), data, {"y": {"value": "y"}})
print(fit.predict(np.empty((1, 0)), Scheme("rk4", 0.01))[0][0, 0])
"""


@pytest.mark.slow
def test_the_cache_survives_a_race_damage_and_being_unwritable(tmp_path):
    def solve(cache, count=1, **more):
        env = os.environ | {"CALIB_CACHE": str(cache)} | more
        runs = [
            subprocess.Popen([sys.executable, "-c", SOLVE], env=env, stdout=subprocess.PIPE)
            for _ in range(count)
        ]
        assert [float(run.communicate()[0]) for run in runs] == pytest.approx([np.exp(-1)] * count)

    solve(tmp_path, 3)
    (kernel,) = (tmp_path / "kernels").iterdir()
    whole, written = kernel.read_bytes(), kernel.stat().st_mtime_ns
    solve(tmp_path)
    assert kernel.stat().st_mtime_ns == written
    kernel.write_bytes(whole[:200])
    solve(tmp_path)
    assert kernel.read_bytes() == whole
    solve(kernel)  # a file where the folder should be
