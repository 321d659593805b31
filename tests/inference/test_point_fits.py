import numpy as np
import pytest
from cases import DECAY, LINE, problem, timed
from scipy import optimize, stats

import calib
from calib import Free
from calib.inference.objective import Workload
from calib.inference.point_fit import rough_optimum
from calib.inference.settings import Settings

TIMES = np.linspace(0.1, 4, 40)
TRUTH = 200 * np.exp(-0.7 * TIMES)
LAWS = {
    "normal(s)": lambda m, s: stats.norm(m, s),
    "lognormal(s / 20)": lambda m, s: stats.lognorm(s / 20, scale=m),
    "poisson": lambda m, s: stats.poisson(m),
    "negative-binomial(s)": lambda m, s: stats.nbinom(s, s / (s + m)),
}
QUICK = {"screen": 500, "starts": 16, "rounds": 1}


def log_density(law, y):
    return (law.logpmf(y) if hasattr(law.dist, "pmf") else law.logpdf(y)).sum()


@pytest.mark.parametrize(
    "method, expected", [("lm", [200, 0.7]), ("mcmc", [200, 0.7]), ("evaluate", [50, 0.2])]
)
def test_a_rough_optimum_is_the_point_that_the_method_stands_for(method, expected):
    free = {"a": Free(start=50, min=1, max=1e4), "r": Free(start=0.2, min=0.01, max=5, scale="log")}
    fit, settings = problem(DECAY, TIMES, TRUTH, free, "normal(1)"), Settings(method=method, search=QUICK)
    assert rough_optimum(fit, settings, Workload()) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("method", ["lm", "search", "anneal"])
@pytest.mark.parametrize("noise", LAWS)
def test_each_noise_gives_scipys_maximum_likelihood(noise, method):
    y = LAWS[noise](TRUTH, 5).rvs(random_state=3).astype(float)
    y[7] = np.nan
    seen = ~np.isnan(y)
    free = {"a": Free(start=50, min=1, max=1e4), "r": Free(start=0.2, min=0.01, max=5, scale="log")}
    free |= {"s": Free(start=1, min=0.01, max=1e3, scale="log")} if noise != "poisson" else {}
    result = calib.fit(
        problem(DECAY, TIMES, y, free, noise), method, search=QUICK, anneal={"evaluations": 5000}
    )

    def cost(p):
        return -log_density(LAWS[noise](p[0] * np.exp(-p[1] * TIMES[seen]), p[-1]), y[seen])

    best = optimize.minimize(
        cost, [200, 0.7, 5][: len(free)], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}
    )
    assert result.converged
    assert [result.values[name] for name in free] == pytest.approx(best.x, rel=1e-4)
    assert (result.quality["n"], result.quality["log_likelihood"]) == (39, pytest.approx(-best.fun, abs=1e-5))
    steps = np.diag(best.x * 1e-4)
    hessian = [
        [
            cost(best.x + u + v) - cost(best.x + u - v) - cost(best.x - u + v) + cost(best.x - u - v)
            for u in steps
        ]
        for v in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4))) * np.diag(steps)
    assert [result.parameters[name]["stderr"] for name in free] == pytest.approx(errors, rel=0.1)


def test_binomial_noise_takes_n_from_a_series():
    data = timed([1, 2, 3], positive=[10, 30, 14], tested=[50, 100, 50])
    model = calib.Model(parameters={"p": 0.5}, equations={"y": 0})
    observe = {"positive": calib.Observe(value="p", noise="binomial(tested)")}
    result = calib.fit(calib.Problem(model, data, observe, {"p": Free(min=0, max=1)}), "lm")
    assert result.values["p"] == pytest.approx(0.27)
    assert result.parameters["p"]["stderr"] == pytest.approx(np.sqrt(0.27 * 0.73 / 200), rel=1e-4)
    assert list(result.fitted["fitted"]) == pytest.approx([13.5, 27, 13.5])
    assert list(result.problem.data) == ["positive", "tested"]


def test_a_known_sd_is_not_rescaled_and_a_prior_gives_the_posterior_mode():
    y = 3 + np.random.default_rng(0).normal(0, 0.1, 40)
    fit = problem(
        LINE, TIMES, y, {"b": 0, "a": Free(prior="normal(1, 0.2)")}, "normal(2)", derived={"twice": "2 * a"}
    )
    result, precision = calib.fit(fit, "lm"), 40 / 4 + 25
    assert result.values["a"] == pytest.approx((y.sum() / 4 + 25) / precision)
    assert result.parameters["a"]["stderr"] == pytest.approx(precision**-0.5, rel=1e-5)
    assert result.derived["twice"]["stderr"] == pytest.approx(2 * precision**-0.5, rel=1e-5)
    assert "posterior mode" in str(result)


@pytest.mark.parametrize("method", ["lm", "search"])
def test_data_with_no_noise_give_back_the_truth(method):
    result = calib.fit(problem(DECAY, TIMES, TRUTH, {"a": Free(), "r": Free(min=0)}), method, search=QUICK)
    assert result.converged
    assert [result.values["a"], result.values["r"]] == pytest.approx([200, 0.7], rel=1e-6)


@pytest.mark.parametrize(
    ("truth", "free"), [(5e6, Free(start=0, min=0)), (3e-9, Free(min=0, max=1)), (-40, Free(start=0))]
)
def test_the_size_of_a_parameter_does_not_matter(truth, free):
    y = truth * (TIMES + np.random.default_rng(0).normal(0, 0.01, 40))
    result = calib.fit(problem(LINE, TIMES, y, {"a": 0, "b": free}), "lm")
    assert result.converged
    assert result.values["b"] == pytest.approx(y @ TIMES / (TIMES @ TIMES), rel=1e-6)
    assert result.parameters["b"]["identifiable"] and not result.parameters["b"]["at_bound"]


def test_a_parameter_on_its_bound_says_so_and_has_no_error():
    result = calib.fit(problem(DECAY, TIMES, TRUTH, {"a": Free(), "r": Free(min=0.1, max=0.5)}), "lm")
    assert result.converged
    assert result.parameters["r"] | {"value": 0.5, "at_bound": True, "stderr": None} == result.parameters["r"]
    assert any("On a bound" in warning and "r." in warning for warning in result.warnings)


def test_a_product_is_flagged_and_the_rest_keeps_its_error():
    y = TRUTH + np.random.default_rng(1).normal(0, 3, 40)
    tables = DECAY | {"parameters": {"a": 1, "r": 1, "c": 1, "unused": 1}, "initial": {"y": "a * c"}}
    result = calib.fit(problem(tables, TIMES, y, dict.fromkeys(["a", "r", "c", "unused"], Free())), "lm")
    plain = calib.fit(problem(DECAY, TIMES, y, {"a": Free(), "r": Free()}), "lm")
    assert [name for name, row in result.parameters.items() if not row["identifiable"]] == [
        "a",
        "c",
        "unused",
    ]
    assert result.parameters["r"]["stderr"] == pytest.approx(plain.parameters["r"]["stderr"], rel=1e-3)
    assert "Multiplying a by any factor and dividing c by it leaves the curve as it is." in result.warnings


def test_the_search_finds_a_frequency_that_descent_misses():
    tables = {"parameters": {"w": 1}, "equations": {"y": "w * cos(w * t)"}}
    fit = problem(tables, 5 * TIMES, np.sin(5 * TIMES * 3.7), {"w": Free(start=0.5, min=0.1, max=6)})
    assert calib.fit(fit, "lm").quality["r2"] < 0.5
    for method in ("search", "anneal"):
        assert calib.fit(fit, method).values["w"] == pytest.approx(3.7)


@pytest.mark.parametrize(("rounds", "tried"), [(10, 4), (12, 6), (20, 8)])
def test_a_search_that_stalls_gives_its_spare_rounds_to_fresh_starts(rounds, tried):
    """The first start is the optimum, so no round can gain, and no later start may displace it."""
    tables = {"parameters": {"w": 1}, "equations": {"y": "w * cos(w * t)"}}
    free = {"w": Free(start=3.7, min=0.1, max=6)}
    fit = problem(tables, 5 * TIMES, np.sin(5 * TIMES * 3.7), free, "normal(0.1)")
    result = calib.fit(fit, search={"screen": 10, "starts": 4, "rounds": rounds})
    assert result.summary["starts"]["tried"] == tried
    assert result.values["w"] == pytest.approx(3.7)


def test_a_descent_that_runs_out_of_trials_never_reaches_lmfits_own_limit(monkeypatch):
    """Past that limit lmfit tries a point from freed memory, so one fit would give several answers."""
    import lmfit

    stops = []

    class Abort(lmfit.minimizer.AbortFitException):
        def __init__(self, *arguments):
            stops.append(arguments)

    monkeypatch.setattr(lmfit.minimizer, "AbortFitException", Abort)
    fit = problem(DECAY, TIMES, TRUTH, {"a": Free(), "r": Free(start=9)})
    assert not calib.fit(fit, "lm", lm={"iterations": 1}).converged and not stops


def test_a_step_too_long_fails_the_check():
    result = calib.fit(
        problem(DECAY, TIMES, TRUTH, {"a": Free()}, solver={"method": "euler", "step": 0.1}), "lm"
    )
    assert (result.status, result.solver["method"]) == ("not converged", "euler")
    assert result.solver["error"] == pytest.approx(
        np.abs(0.9 ** np.arange(1, 41) - np.exp(-TIMES)).max() / np.exp(-0.1)
    )


def test_too_few_iterations_do_not_converge():
    result = calib.fit(
        problem(DECAY, TIMES, TRUTH, {"a": Free(), "r": Free(start=9)}), "lm", lm={"iterations": 1}
    )
    assert result.status == "not converged"
    assert "stationary" in result.warnings[0]


def test_a_model_that_blows_up_in_part_of_the_box_still_fits():
    tables = {"parameters": {"r": 1}, "initial": {"y": 1}, "equations": {"y": "r * y^2"}}
    result = calib.fit(
        problem(tables, TIMES, 1 / (1 - 0.2 * TIMES), {"r": Free(min=0, max=10)}), search=QUICK
    )
    assert result.values["r"] == pytest.approx(0.2, rel=1e-6)


@pytest.mark.slow
def test_goiania_with_two_patches_shows_both_symmetries_with_any_number_of_workers():
    changes = [
        "model.sizes.k=2",
        "parameters.rho={min=0.01, max=1}",
        "fit.search={screen=4000, starts=48, rounds=2}",
    ]
    one, two = (calib.fit("goiania", set=changes, workers=workers) for workers in (1, 2))
    assert (one.parameters, one.evaluations) == (two.parameters, two.evaluations)
    assert one.converged and one.quality["r2"] > 0.85
    for name in ("ab", "rho", "SM0[1]", "SM0[2]"):
        assert (one.parameters[name]["identifiable"], one.parameters[name]["stderr"]) == (False, None)
    assert one.parameters["phi"]["identifiable"]
    assert sum("by any factor" in warning for warning in one.warnings) == 2
    assert any(
        warning.startswith("Multiplying ab by any factor and dividing every SM0") for warning in one.warnings
    )


@pytest.mark.slow
def test_goiania_with_four_patches():
    result = calib.fit("goiania")
    assert result.converged and result.quality["r2"] >= 0.91 and result.solver["error"] < 1e-6
    assert not any(result.parameters[name]["identifiable"] for name in ("ab", "SM0[1]", "SM0[4]"))
    assert sum(warning.startswith("Multiplying ab by any factor") for warning in result.warnings) == 1
    assert any("no proof of the mechanism" in warning for warning in result.warnings)


def test_a_linear_models_profile_matches_its_closed_form():
    y = 2 + 0.5 * TIMES + np.random.default_rng(2).normal(0, 0.3, 40)
    found = calib.profile(problem(LINE, TIMES, y, {"a": Free(), "b": Free()}))
    line = stats.linregress(TIMES, y)
    reach = np.sqrt(38 * np.expm1(stats.chi2(1).ppf(0.95) / 40))
    for name, value, error in (("a", line.intercept, line.intercept_stderr), ("b", line.slope, line.stderr)):
        assert [found[name]["lower"], found[name]["upper"]] == pytest.approx(
            value + reach * error * np.array([-1, 1]), abs=0.01 * error
        )


def test_a_profile_is_open_only_on_the_side_that_the_data_leave_open():
    fit = problem(DECAY, [0, 1, 2], [1, 0, 0], {"r": Free(min=0.01, max=50, scale="log")}, "normal(0.1)")
    found = calib.profile(fit)["r"]
    exact = optimize.brentq(
        lambda r: (np.exp(-2 * r) + np.exp(-4 * r)) / 0.01 - stats.chi2(1).ppf(0.95), 0.1, 10
    )
    assert (found["lower"], found["upper"]) == (pytest.approx(exact, rel=0.01), None)


@pytest.mark.slow
def test_the_reporting_factors_profile_in_goiania_is_flat_and_open():
    changes = [
        "model.sizes.k=2",
        "parameters.rho={min=0.01, max=1}",
        "fit.search={screen=2000, starts=32, rounds=1}",
    ]
    found = calib.profile("goiania", ["rho"], set=changes)["rho"]
    assert (found["lower"], found["upper"]) == (None, None)
    assert np.ptp(found["loss"]) < 0.1 and min(found["values"]) < 0.011 and max(found["values"]) > 0.99
