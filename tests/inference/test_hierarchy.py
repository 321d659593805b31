"""Pooled values and learned drift, against posteriors that are known by quadrature."""

import numpy as np
import pandas as pd
import pytest
from cases import LINE, timed
from scipy import stats

import calib
from calib.inference.decentred import Decentred, frame_at
from calib.inference.density import LogPosterior
from calib.inference.marginal import hyperparameters
from calib.inference.unbounded import Unbounded
from calib.solve import Scheme

BRIEF = {"screen": 200, "starts": 8, "rounds": 0}
LEVELS = (0.05, 0.95)
# Rubin's (1981) eight schools, whose spread may well be zero: the usual test of a funnel.
EFFECTS, ERRORS = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])


def groups(y, sd, spread="exponential(0.2)", **bounds):
    frame = pd.DataFrame({"time": 1.0, "group": [f"g{n}" for n in range(len(y))], "y": y, "sd": sd})
    parameters = {
        "b": 0,
        "a": {"each": True, "prior": "normal(mu, spread)", **bounds},
        "mu": {"prior": "normal(0, 20)"},
        "spread": {"prior": spread},
    }
    observe = {"y": {"value": "y", "noise": "normal(sd)"}}
    return calib.Problem(calib.Model(**LINE), frame, observe, parameters, experiments={"by": "group"})


def quantiles(grid, weights):
    return np.interp(LEVELS, np.cumsum(weights) / weights.sum() - weights / weights.sum() / 2, grid)


def exact_groups(y, sd):
    """90% intervals of the spread, the middle and the first group."""
    mu, spread = np.meshgrid(np.linspace(-40, 40, 81), np.linspace(0.05, 39.95, 400))
    each = stats.norm.logpdf(y, mu[..., None], np.hypot(sd, spread[..., None])).sum(axis=-1)
    weights = np.exp(each - each.max() + stats.norm.logpdf(mu, 0, 20) - 0.2 * spread)
    variance = 1 / (sd[0] ** -2 + spread**-2.0)
    first = np.linspace(-15, 45, 301)
    centre = variance * (y[0] / sd[0] ** 2 + mu / spread**2)
    cdf = [(weights * stats.norm.cdf(at, centre, variance**0.5)).sum() / weights.sum() for at in first[::2]]
    return {
        "spread": quantiles(spread[:, 0], weights.sum(axis=1)),
        "mu": quantiles(mu[0], weights.sum(axis=0)),
        "a[g0]": np.interp(LEVELS, cdf, first[::2]),
    }


def assert_intervals(result, exact, within):
    """Each end is within that share of the interval's width."""
    for name, ends in exact.items():
        row = result.parameters[name]
        assert [row["q5"], row["q95"]] == pytest.approx(ends, abs=within * np.ptp(ends)), name


@pytest.mark.parametrize("method", ["search", pytest.param("mcmc", marks=pytest.mark.slow)])
@pytest.mark.parametrize("sd", [ERRORS, ERRORS / 20], ids=["weak data", "strong data"])
def test_pooled_values_have_their_exact_posterior(method, sd):
    result = calib.fit(groups(EFFECTS, sd), method, search=BRIEF)
    assert result.converged
    assert_intervals(result, exact_groups(EFFECTS, sd), 0.12)


@pytest.mark.slow
def test_the_prior_alone_is_sampled_through_its_funnel():
    result = calib.fit(groups(EFFECTS, ERRORS), "mcmc", mcmc={"prior_only": True})
    assert result.converged
    assert_intervals(
        result, {"spread": stats.expon(scale=5).ppf(LEVELS), "mu": stats.norm(0, 20).ppf(LEVELS)}, 0.1
    )


@pytest.mark.slow
def test_the_profile_of_a_spread_is_its_marginal_likelihood():
    sd, grid = ERRORS / 4, np.linspace(1, 40, 800)
    mu = np.linspace(-20, 40, 601)[:, None, None]
    each = stats.norm.logpdf(EFFECTS, mu, np.hypot(sd, grid[:, None])).sum(axis=-1)
    logs = (each + stats.norm.logpdf(mu[..., 0], 0, 20)).max(axis=0)
    inside = grid[logs > logs.max() - 1.92]
    found = calib.profile(groups(EFFECTS, sd), ["spread", "a[g0]"])
    assert [found["spread"]["lower"], found["spread"]["upper"]] == pytest.approx(inside[[0, -1]], rel=0.03)
    assert found["a[g0]"]["lower"] < EFFECTS[0] < found["a[g0]"]["upper"]


def test_least_squares_learn_their_sd_beside_the_spread():
    rng = np.random.default_rng(3)
    y = rng.normal(50, 4, (30, 1)) + rng.normal(0, 3, (30, 4))
    frame = pd.DataFrame(
        {"time": np.tile([1.0, 2, 3, 4], 30), "group": np.repeat(np.arange(30), 4), "y": y.ravel()}
    )
    parameters = {
        "b": 0,
        "a": {"each": True, "prior": "normal(mu, spread)"},
        "mu": {"start": 40},
        "spread": {"min": 0},
    }
    problem = calib.Problem(
        calib.Model(**LINE), frame, {"y": {"value": "y"}}, parameters, experiments={"by": "group"}
    )
    values = calib.fit(problem, "lm").values
    within = y.var(axis=1, ddof=1).mean()  # the analysis of variance
    assert values["residual_sd"] == pytest.approx(within**0.5, rel=0.02)
    assert values["spread"] == pytest.approx((y.mean(axis=1).var(ddof=1) - within / 4) ** 0.5, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["search", "mcmc"])
def test_the_spread_of_transmission_among_outbreaks_is_recovered(method):
    from cases import sir_infections

    rng, days = np.random.default_rng(11), 7.0 * np.arange(16)
    betas = rng.lognormal(np.log(0.4), 0.2, 12)
    data = {
        str(n): timed(days[1:], cases=rng.poisson(0.3 * sir_infections(days, beta)))
        for n, beta in enumerate(betas)
    }
    parameters = {
        "N": 50_000,
        "gamma": 0.2,
        "I0": 10,
        "rho": {"prior": "logitnormal(-1, 1)"},
        "beta": {"each": True, "prior": "lognormal(mu, spread)"},
        "mu": {"prior": "normal(-1, 1)"},
        "spread": {"prior": "exponential(2)"},
    }
    observe = {"cases": {"sum": "infections", "reporting": "rho", "noise": "poisson"}}
    result = calib.fit(
        calib.Problem("sir", data, observe, parameters, experiments={"by": "town"}), method, search=BRIEF
    )
    spread = result.parameters["spread"]
    assert result.converged and spread["q5"] < 0.2 < spread["q95"]
    assert spread["value"] == pytest.approx(np.log(betas).std(ddof=1), rel=0.12)


def wandering(seed=2, count=40):
    """A level whose log is an AR(1) process, seen with lognormal noise: all is normal in the logs."""
    rng, times = np.random.default_rng(seed), np.arange(count + 1.0)
    lags = np.abs(times[:, None] - times)
    logs = np.log(50) + rng.multivariate_normal(
        0 * times, 0.09 * np.exp(-lags / 5) + 0.01 * np.eye(len(times))
    )
    parameters = {
        "b": 0,
        "a": 1,
        "level": {"prior": "lognormal(4, 1)", "drift": {"every": 1, "sd": "s", "memory": "m"}},
        "s": {"prior": "exponential(2)"},
        "m": {"prior": "lognormal(log(4), 0.7)"},
    }
    observe = {"y": {"value": "level * y", "noise": "lognormal(0.1)"}}
    return calib.Problem(calib.Model(**LINE), timed(times, y=np.exp(logs)), observe, parameters), logs, lags


@pytest.mark.slow
@pytest.mark.parametrize("method", ["search", "mcmc"])
def test_a_drifts_size_and_memory_have_their_exact_posterior(method):
    problem, logs, lags = wandering()
    sizes, memories, level = np.geomspace(0.08, 1.5, 50), np.geomspace(0.3, 80, 50), np.linspace(2, 6, 400)
    weights, levels = np.zeros((50, 50)), np.zeros(400)
    for (i, j), _ in np.ndenumerate(weights):
        covariance = sizes[i] ** 2 * np.exp(-lags / memories[j]) + 0.01 * np.eye(len(logs))
        prior = sizes[i] * np.exp(-2 * sizes[i]) * stats.norm.pdf(np.log(memories[j]), np.log(4), 0.7)
        weights[i, j] = prior * stats.multivariate_normal.pdf(logs, 4 + 0 * logs, covariance + 1)
        pull = np.linalg.solve(covariance, np.ones(len(logs)))
        levels += weights[i, j] * stats.norm.pdf(
            level, (4 + pull @ logs) / (1 + pull.sum()), (1 + pull.sum()) ** -0.5
        )
    exact = {
        "s": quantiles(sizes, weights.sum(axis=1)),
        "m": quantiles(memories, weights.sum(axis=0)),
        "level": np.exp(quantiles(level, levels)),
    }
    result = calib.fit(problem, method, search=BRIEF)
    assert result.converged
    assert_intervals(result, exact, 0.15)


def test_the_compiled_priors_of_knots_are_those_of_an_ar1_process():
    problem = wandering(count=3)[0]
    space, values = Unbounded(problem.unknowns), np.tile(problem.start, (2, 1))
    sd, memory = np.array([[0.3], [2.0]]), np.array([[5.0], [0.5]])
    values[:, [problem.names.index("s"), problem.names.index("m")]] = np.hstack([sd, memory])
    mean, scale, carry = space.normal_priors(space.prior.children)(space.coordinates(values))
    kept = np.exp(-1 / memory) * [0, 1, 1, 1]
    assert (mean == 0).all()
    assert carry == pytest.approx(kept)
    assert scale == pytest.approx(sd * np.sqrt(1 - kept**2))


@pytest.mark.parametrize("kind", ["drift", "pooled", "pooled and cut off"])
def test_the_decentred_gradient_is_that_of_its_cost(kind):
    bounds = {"min": -40} if "cut off" in kind else {}
    problem = wandering(count=5)[0] if kind == "drift" else groups(EFFECTS, ERRORS, **bounds)
    plain = LogPosterior(problem, Unbounded(problem.unknowns), Scheme("rk4", 0.5))
    frame, _ = frame_at(plain, x := plain.space.coordinates(problem.start), hyperparameters(problem))
    assert (plain.space.normal_priors(frame.latent) is None) == bool(bounds)
    density = Decentred(plain, frame)
    y = density.inward(x[None]) + np.random.default_rng(0).normal(0, 0.3, (3, len(x)))
    slopes = [(density.cost(y + h) - density.cost(y - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
    assert density.gradient(y)[1] == pytest.approx(np.column_stack(slopes), rel=1e-3, abs=1e-3)


def test_a_drift_goes_on_past_the_data_and_returns_to_its_level():
    from calib.inference.unknown import completed

    problem = wandering()[0]
    longer = problem.carried_on(problem.data, until=100)
    known = dict.fromkeys(problem.names, 0.0) | {"level": 50, "s": 0.3, "m": 5, "level.drift[41]": 1.0}
    knots = completed(longer.unknowns, known, 20_000, np.random.default_rng(0))[:, -60:]
    ahead = np.arange(1, 61)
    np.testing.assert_allclose(knots.mean(axis=0), np.exp(-ahead / 5), atol=0.01)
    np.testing.assert_allclose(knots.std(axis=0), 0.3 * np.sqrt(1 - np.exp(-2 * ahead / 5)), rtol=0.03)


@pytest.mark.slow
def test_an_interrupted_run_of_pooled_values_resumes_to_the_same_draws(tmp_path):
    problem, options = groups(EFFECTS[:4], ERRORS[:4]), {"draws": 100, "warmup": 40}
    whole = calib.fit(problem, "mcmc", mcmc=options, search=BRIEF)
    calib.fit(problem, "mcmc", mcmc=options | {"draws": 50}, search=BRIEF, out=tmp_path / "run")
    resumed = calib.fit(problem, "mcmc", mcmc=options, search=BRIEF, out=tmp_path / "run", resume=True)
    assert np.array_equal(resumed.draws(100), whole.draws(100))


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        ({"walk": True, "memory": 3}, "takes no memory"),
        ({"every": 1, "sd": -1}, "its sd is -1"),
        ({"memory": "8 weeks"}, "time_unit"),
        ("yes", "drift"),
    ],
)
def test_a_mistake_in_a_drift_is_explained(drift, message):
    with pytest.raises(calib.InputError, match=message):
        wandering()[0].replace(parameters={"b": 0, "s": 1, "m": 1, "level": {"min": 1, "drift": drift}})
