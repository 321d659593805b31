"""Intervals after a point fit."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from cases import LINE, problem, sir_infections, timed
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import calib
from calib.inference.approximation import draws_around
from calib.inference.identifiability import identify
from calib.inference.optimum import optimum_at

CASES = Path(__file__).parent / "cases"


def optimum_of(result):
    return optimum_at(result.problem, np.array([result.values[name] for name in result.problem.names]))


def test_a_straight_line_has_students_intervals():
    time = np.arange(8.0)
    y = 3 + 0.5 * time + np.random.default_rng(0).normal(0, 0.4, 8)
    result = calib.fit(problem(LINE, time, y, {"a": {}, "b": {}}, derived={"end": "a + 7 * b"}), "lm")
    line, reach = stats.linregress(time, y), stats.t.ppf(0.95, 6) * np.array([-1, 1])
    assert [result.parameters["b"][q] for q in ("q5", "q95")] == pytest.approx(
        line.slope + reach * line.stderr, rel=1e-4
    )
    at_end = stats.linregress(time - 7, y)
    ends = at_end.intercept + reach * at_end.intercept_stderr
    assert [result.derived["end"][q] for q in ("q5", "q95")] == pytest.approx(ends, rel=1e-4)


def test_a_derived_value_keeps_its_error_though_its_parts_trade():
    expected = json.loads((CASES / "derived-growth-rate" / "expected.json").read_text())["derived"]["r"]
    derived = calib.fit(CASES / "derived-growth-rate" / "fit.toml").derived
    assert derived["r"]["identifiable"] and derived["r"]["value"] == pytest.approx(
        expected["value"], rel=1e-3
    )
    assert derived["r"]["stderr"] == pytest.approx(
        expected["stderr"], rel=3e-3
    )  # it is stated to three digits
    assert not derived["R0"]["identifiable"] and derived["R0"]["q5"] is derived["R0"]["stderr"] is None


def test_a_difference_near_zero_is_determined_though_its_parts_trade():
    tables = {
        "parameters": {"up": 1, "down": 1},
        "initial": {"y": 100},
        "equations": {"y": "(up - down) * y"},
    }
    free = {"up": {"min": 0, "max": 3}, "down": {"min": 0, "max": 3}}
    fit = problem(tables, [1, 2, 3], [100, 100, 100], free, "normal(1)", derived={"r": "up - down"})
    r = calib.fit(fit, "lm").derived["r"]
    assert r["identifiable"] and r["stderr"] == pytest.approx(1 / (100 * np.sqrt(14)), rel=1e-3)


def test_an_infinite_derived_value_raises_no_warning(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = calib.fit(CASES / "derived-runtime-warning" / "fit.toml", out=tmp_path / "out")
    assert result.derived["R0"]["stderr"] is None


def ridge():
    """Counts settle only the product of the population and the reporting factor: a curved ridge."""
    days = 7.0 * np.arange(21)
    cases = np.random.default_rng(4).poisson(0.3 * sir_infections(days))
    parameters = {
        "N": {"prior": "normal(50000, 12000)", "min": 5000},
        "rho": {"prior": "beta(6, 14)"},
        "I0": {"prior": "lognormal(2, 1)"},
        "beta": {"prior": "lognormal(-1, 0.5)"},
        "gamma": {"prior": "lognormal(log(0.2), 0.3)"},
    }
    observe = {"cases": {"sum": "infections", "reporting": "rho", "noise": "poisson"}}
    return calib.Problem("sir", timed(days[1:], cases=cases), observe, parameters), cases


def test_draws_stay_on_a_curved_ridge_so_the_total_has_poissons_interval():
    fit, cases = ridge()
    optimum = optimum_of(calib.fit(fit, search={"screen": 300, "starts": 8, "rounds": 0}))
    drawn = draws_around(optimum, 1000, np.random.default_rng(0))
    totals = fit.predict(drawn.values, optimum.scheme)[0].sum(axis=1)
    exact = stats.gamma(cases.sum()).ppf([0.05, 0.95])
    assert not drawn.warnings and np.quantile(totals, [0.05, 0.95]) == pytest.approx(
        exact, abs=0.15 * np.ptp(exact)
    )
    assert drawn.values[:, fit.names.index("rho")].std() > 0.04  # they still spread along it


def test_draws_use_one_thread_of_blas_whoever_asks_for_them(monkeypatch):
    threads = set()

    def watched(optimum):
        threads.update(library["num_threads"] for library in threadpool_info())
        return identify(optimum)

    result = calib.fit(problem(LINE, [1, 2, 3, 4], [1, 3, 2, 5], {"a": {"start": 1}, "b": 0}), "lm")
    monkeypatch.setattr("calib.inference.approximation.identify", watched)
    with threadpool_limits(2):
        result.draws(10)
    assert threads == {1}


def test_draws_that_cannot_follow_the_approximation_call_for_mcmc():
    """At the top of a cosine the curve has no slope, so the approximation is far too wide."""
    tables = {"parameters": {"angle": 0}, "initial": {"y": "cos(angle)"}, "equations": {"y": 0}}
    fit = problem(tables, [1, 2, 3], [1, 1, 1], {"angle": {"prior": "normal(0.001, 1)"}}, "normal(0.0001)")
    drawn = draws_around(optimum_at(fit, np.array([1e-7])), 200, np.random.default_rng(0))
    assert any("mcmc" in text for text in drawn.warnings)
