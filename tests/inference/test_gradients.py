import numpy as np
import pandas as pd
import pytest
from cases import DECAY, LINE, problem
from scipy import stats

import calib
from calib import Drift, Free
from calib.inference.density import LogPosterior
from calib.inference.objective import Objective
from calib.inference.space import Space
from calib.inference.unbounded import Unbounded
from calib.methods.descent import descend
from calib.methods.hmc import Hamiltonian
from calib.methods.target import Candidates
from calib.solve import Scheme


def differences(density, x):
    return np.column_stack(
        [(density.cost(x + h) - density.cost(x - h)) / 2e-6 for h in 1e-6 * np.eye(x.shape[1])]
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_the_adjoint_gives_a_closed_forms_gradient(threads):
    rng, times = np.random.default_rng(0), np.linspace(0, 3, 7)
    fit = problem(DECAY, times, times, {"a": Free(), "r": Free()})
    values, weights = rng.uniform(0.5, 2, (19, 2)), rng.normal(size=(19, 7))
    a, r = values.T[..., None]
    expected = [
        (weights * slope).sum(axis=1) for slope in (np.exp(-r * times), -a * times * np.exp(-r * times))
    ]
    found = fit.runs.members[0].pull_back(values, Scheme("rk4", 0.001), [weights], threads)
    np.testing.assert_allclose(found.T, expected, atol=1e-9)


@pytest.mark.parametrize("depth", [None, 1e-100])
def test_the_stiff_solvers_adjoint_gives_a_closed_forms_gradient(depth):
    """A leaves at a rate that is a million times B's, so no fixed step could follow both."""
    tables = {
        "parameters": {"fast": 1, "slow": 1, "a": 1},
        "initial": {"A": "a"},
        "equations": {"A": "-fast * A", "y": "fast * A - slow * y"},
    }
    rng, times = np.random.default_rng(0), np.r_[1e-6, np.linspace(0.5, 3, 6)]
    run = problem(tables, times, times, dict.fromkeys(["fast", "slow", "a"], Free())).runs.members[0]
    values, weights = rng.uniform(0.5, 2, (11, 3)) * [1e6, 1, 1], rng.normal(size=(11, 7))

    def bateman(values):
        fast, slow, a = values.T[..., None]
        return (weights * a * fast / (fast - slow) * (np.exp(-slow * times) - np.exp(-fast * times))).sum(
            axis=1
        )

    by_logs = [bateman(values * (1 + 1e-20j * one)).imag / 1e-20 for one in np.eye(3)]
    scheme = Scheme("rodas", tolerance=1e-8, depth=depth)
    assert run.solver.can_pull_back(scheme)
    np.testing.assert_allclose((run.pull_back(values, scheme, [weights]) * values).T, by_logs, atol=1e-6)


def test_a_tape_serves_only_the_values_that_wrote_it():
    times, scheme = np.linspace(0, 3, 7), Scheme("rk4", 0.001, taped=True)
    run = problem(DECAY, times, times, {"a": Free(), "r": Free()}).runs.members[0]
    first, second = np.random.default_rng(0).uniform(0.5, 2, (2, 19, 2))
    np.testing.assert_allclose(run(first, scheme)[0], first[:, :1] * np.exp(-first[:, 1:] * times), atol=1e-9)
    for values in (first, second):
        a, r = values.T[..., None]
        found = run.pull_back(values, scheme, [np.ones((19, 7))])
        np.testing.assert_allclose(found[:, 1], (-a * times * np.exp(-r * times)).sum(axis=1), atol=1e-9)


def every_kind_of_observation(read_with="normal"):
    def table(**columns):
        return calib.load(pd.DataFrame({"year": 2023} | columns))

    weekly = table(week=range(1, 10), cases=[3, 8, np.nan, 20, 31, 25, 12, 9, 4], read=np.arange(5, 14))
    monthly = table(month=[1, 2], total=[70, 50], positive=[4, 9], tested=[40, 50])
    weather = calib.load(
        pd.DataFrame({"date": pd.date_range("2023-01-01", periods=63), "T": np.arange(63) % 5})
    )
    model = calib.Model(
        time_unit="day",
        inputs=["T"],
        parameters={"b": 0.2, "g": 0.1, "I0": 5, "w": 0.5},
        initial={"S": "500 - I0", "I": "I0 * b"},
        define={"f": "b * (1 + w * sin(t / 9) + T / 20) * S * I^0.9 / 500"},
        equations={"S": "-f", "I": "f - max(g, 0.01) * I"},
    )
    observe = {
        "cases": {"sum": "f", "reporting": "rho", "noise": "negative-binomial(2 * size + g)"},
        "read": {"sum": "f", "sample": 3, "noise": read_with},
        "total": {"sum": "f", "noise": "lognormal(size / 10)"},
        "positive": {"value": "rho * (1 - S / 500)", "at": "middle", "noise": "binomial(tested)"},
    }
    parameters = {
        "b": Free(prior="lognormal(log(0.2), 0.2)", drift=Drift(every=20, sd=0.2, walk=True)),
        "rho": Free(prior="beta(5, 5)", drift=Drift(every=30, sd=0.2)),
        "g": Free(min=0.05, max=0.2),
        "w": Free(prior="normal(0.3, 0.1)"),
        "I0": Free(prior="gamma(10, 2)"),
        "size": Free(prior="lognormal(1, 0.3)"),
    }
    return calib.Problem(model, {**weekly, **monthly, **weather}, observe, parameters)


@pytest.mark.parametrize("method", ["heun", "rk4", "abm4"])  # the last has no adjoint
def test_a_posteriors_gradient_is_that_of_its_cost(method):
    fit = every_kind_of_observation()
    density = LogPosterior(fit, Unbounded(fit.unknowns), Scheme(method, 0.4))
    x = density.draw(np.random.default_rng(0), 11)
    cost, gradient = density.gradient(x)
    assert np.isfinite(cost).all()
    np.testing.assert_allclose(cost, density.cost(x))
    np.testing.assert_allclose(gradient, differences(density, x), rtol=1e-3, atol=1e-3)


def test_a_wired_gradient_is_that_of_the_cost_for_any_number_of_chains(monkeypatch):
    fit = every_kind_of_observation(read_with="normal(4)")
    density = LogPosterior(fit, Unbounded(fit.unknowns), Scheme("rk4", 0.4))
    monkeypatch.delattr(LogPosterior, "_in_general")
    rng = np.random.default_rng(0)
    for count in (8, 1, 19, 7, 8):
        cost, gradient = density.gradient(x := density.draw(rng, count))
        np.testing.assert_allclose(cost, density.cost(x))
        np.testing.assert_allclose(gradient, differences(density, x), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("noise", "log_density"),
    [
        ("poisson", stats.poisson.logpmf),
        ("negative-binomial(7)", lambda y, mean: stats.nbinom.logpmf(y, 7, 7 / (7 + mean))),
        ("normal(3)", lambda y, mean: stats.norm.logpdf(y, mean, 3)),
    ],
)
@pytest.mark.parametrize("first", [0, 1])  # at time 0 the mean is 0, which compiled code may take the log of
def test_a_samplers_cost_is_scipys(noise, log_density, first):
    times, y = np.arange(first, 6.0), np.array([0, 3, 0, 11, 14, 9])[first:]
    fit = problem(LINE, times, y, {"a": 0, "b": Free(prior="lognormal(1, 0.5)")}, noise)
    density = LogPosterior(fit, Unbounded(fit.unknowns), Scheme("rk4", 0.5))
    b = np.array([[0.5], [2.0], [3.0], [40.0]])
    truth = -log_density(y, b * times).sum(axis=1) + ((np.log(b[:, 0]) - 1) / 0.5) ** 2 / 2
    np.testing.assert_allclose(density.cost(np.log(b)), truth, rtol=1e-7)


def test_a_quantity_that_is_undefined_only_where_nothing_was_observed_has_a_gradient():
    times, y = np.arange(1.0, 9), np.r_[np.nan, np.nan, np.ones(6)]
    tables = {"parameters": {"r": 1}, "equations": {"x": "r"}, "define": {"y": "log(x - 1.5)"}}
    free = {"r": Free(prior="lognormal(0, 0.05)", drift=Drift(every=1, sd=0.05))}
    fit = problem(tables, times, y, free, "normal(3)")
    density = LogPosterior(fit, Unbounded(fit.unknowns), Scheme("rk4", 0.1))
    cost, gradient = density.gradient(x := density.draw(np.random.default_rng(0), 3))
    assert np.isfinite(cost).all()
    np.testing.assert_allclose(gradient, differences(density, x), rtol=1e-3, atol=1e-3)


def test_a_stiff_posteriors_gradient_is_that_of_its_cost_on_a_fixed_step():
    fit = every_kind_of_observation()
    stiff, fixed = (
        LogPosterior(fit, Unbounded(fit.unknowns), scheme)
        for scheme in (Scheme("rodas", tolerance=1e-8), Scheme("rk4", 0.1))
    )
    x = stiff.draw(np.random.default_rng(0), 5)
    assert fit.runs.can_pull_back(stiff.scheme)
    np.testing.assert_allclose(stiff.gradient(x)[1], differences(fixed, x), rtol=1e-3, atol=1e-3)


def test_an_infinite_slope_along_the_way_does_not_spoil_the_gradient():
    times = np.arange(1.0, 9)
    tables = {"parameters": {"r": 1}, "equations": {"y": "r + y^0.5"}}
    free = {"r": Free(prior="lognormal(0, 0.3)", drift=Drift(every=1, sd=0.3))}
    fit = problem(tables, times, times**2, free, "normal(3)")
    density = LogPosterior(fit, Unbounded(fit.unknowns), Scheme("rk4", 0.1))
    x = density.draw(np.random.default_rng(0), 3)
    np.testing.assert_allclose(density.gradient(x)[1], differences(density, x), rtol=1e-3, atol=1e-3)


def test_a_parameter_too_small_to_matter_grows_back_in_a_few_steps():
    times = np.arange(20.0)
    y = 5 + times + np.random.default_rng(0).normal(0, 0.1, 20)
    fit = problem(LINE, times, y, {"a": Free(), "b": Free(min=1e-9, max=10, scale="log")})
    objective = Objective(fit, Space(fit.unknowns), Scheme("rk4", 1))
    start = Candidates.ranked(objective.space.coordinates(np.array([[14.0, 1e-4]])), np.zeros(1))
    found = objective.space.values(descend(objective, start, 5).x[0])
    assert found == pytest.approx(np.polyfit(times, y, 1)[::-1], rel=1e-3)


@pytest.mark.slow
def test_chains_that_keep_their_momentum_still_draw_exactly():
    class Wide:
        """Five times as wide as the sampler believes, so that it is nearly always far out."""

        def cost(self, x):
            return (x**2).sum(axis=1) / 50

        def gradient(self, x):
            return self.cost(x), x / 25

    rng = np.random.default_rng(0)
    state = Hamiltonian.start(np.zeros((500, 1, 3)), np.eye(3)) | {"step": np.array(1.0)}
    x = np.array([later["x"] for later, _ in Hamiltonian.sample(Wide(), state, 300, rng)])[100:]
    assert stats.kstest(x.ravel(), stats.norm(0, 5).cdf).statistic < 0.01
    steps = np.diff(x, axis=0)
    assert np.corrcoef(steps[1:].ravel(), steps[:-1].ravel())[0, 1] > 0.3  # a random walk's is below 0


@pytest.mark.slow
def test_chains_that_halve_their_steps_at_different_times_still_draw_exactly():
    class Funnel:
        """Neal's: the first coordinate is the log of the second's spread. Its neck is too narrow for the step."""

        calls = 0

        def cost(self, x):
            return x[:, 0] ** 2 / 2 + x[:, 0] + (x[:, 1] * np.exp(-x[:, 0])) ** 2 / 2

        def gradient(self, x):
            self.calls += 1
            pull = x[:, 1] * np.exp(-2 * x[:, 0])
            return self.cost(x), np.column_stack([x[:, 0] + 1 - x[:, 1] * pull, pull])

    rng, funnel = np.random.default_rng(0), Funnel()
    exact = rng.standard_normal((400, 1, 2))
    exact[..., 1] *= np.exp(exact[..., 0])
    state = Hamiltonian.start(exact, np.eye(2)) | {"step": np.array(0.8)}
    x = np.array([later["x"] for later, _ in Hamiltonian.sample(funnel, state, 100, rng)])[20:]
    assert funnel.calls > 100 * 8  # without halvings a draw takes at most four
    assert stats.kstest(x[..., 0].ravel(), stats.norm.cdf).statistic < 0.03
    assert (x[..., 0] < -1.5).mean() == pytest.approx(stats.norm.cdf(-1.5), rel=0.25)


def test_a_tail_that_warm_up_missed_is_learnt_from_the_draws():
    class Tailed:
        """A standard normal, but for 5% that is twenty times as wide in its first coordinate."""

        def cost(self, x):
            first = np.logaddexp(stats.norm.logpdf(x[:, 0]) + np.log(19), stats.norm.logpdf(x[:, 0], 0, 20))
            return x[:, 1] ** 2 / 2 - first

        def gradient(self, x):
            return self.cost(x), differences(self, x)

        def inward(self, x):
            return x

    rng = np.random.default_rng(0)
    state = Hamiltonian.start(np.zeros((4, 1, 2)), np.eye(2))
    state |= {"mode": np.zeros(4, int), "draws": rng.normal(size=(4, 500, 2))}
    assert Hamiltonian.revise(Tailed(), state, rng) is state
    state["draws"][:, :25, 0] *= 20
    revised = Hamiltonian.revise(Tailed(), state, rng)
    assert revised["scale"][0] > 5 * revised["scale"][1] and revised["draws"] is state["draws"]
