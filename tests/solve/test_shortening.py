import numpy as np
import pytest
from scipy.integrate import solve_ivp
from systems import FINE, STIFF, Case

from calib.models.expr import symbols, walk
from calib.solve import Track
from calib.solve.shortening import shortened

TIMES = [1, 5, 20]


def sir(deaths, **more):
    return Case(
        TIMES,
        parameters={"beta": 0.9, "gamma": 0.3, "mu": 0.02, "alpha": 0.1, "S0": 990, "I0": 10},
        initial={"S": "S0", "I": "I0", "R": 0},
        define={"N": "S + I + R"},
        equations={
            "S": "mu * N - beta * S * I / N - mu * S",
            "I": f"I * (beta * S / N - gamma - mu - {deaths})",
            "R": "gamma * I - mu * R",
        },
        **more,
    )


def by_scipy(beta, gamma, mu, alpha, S0, I0):
    def rates(t, y):
        s, i, r = y
        new = beta * s * i / y.sum()
        return mu * (i + r) - new, new - (gamma + mu + alpha) * i, gamma * i - mu * r

    return solve_ivp(rates, (0, 20), [S0, I0, 0], "DOP853", TIMES, rtol=1e-12, atol=1e-12).y


def work_in_a_step(system):
    nodes = walk([*system.rates, *system.sums])
    return [node.op for node in nodes if node.args and set(symbols(node)) - set(system.parameters)]


@pytest.mark.parametrize("scheme", [FINE, STIFF])
@pytest.mark.parametrize(("deaths", "kept"), [("0", True), ("alpha", False)])
def test_a_population_is_held_only_if_the_equations_keep_it(scheme, deaths, kept):
    case = sir(deaths)
    assert ("div" not in work_in_a_step(shortened(case.system))) == kept
    assert case(scheme)[0] == pytest.approx(by_scipy(0.9, 0.3, 0.02, 0 if kept else 0.1, 990, 10), rel=1e-6)


def test_the_gradient_follows_a_kept_total_to_its_starting_values():
    case, values = sir("0"), np.array([0.9, 0.3, 0.02, 0, 990, 10])
    weights = np.random.default_rng(1).normal(size=(1, 3, 3))
    found = case.adjoint(FINE, values[None], weights)[0]
    for n in (0, 1, 2, 4, 5):
        step = 1e-4 * values[n] * np.eye(6)[n]
        change = by_scipy(*values + step) - by_scipy(*values - step)
        assert found[n] == pytest.approx((weights[0] * change).sum() / (2 * step[n]), rel=1e-5)


def test_an_event_may_change_a_total():
    case = sir("0", events=[{"at": 2, "set": {"S": "S + 5000"}}])
    assert case(FINE) == pytest.approx(case(None), rel=1e-6)


def test_a_total_that_starts_from_an_input_keeps_its_starting_value():
    case = Case(
        [2],
        tracks={"people": Track(np.array([0.0, 2.0]), np.array([100.0, 900.0]))},
        parameters={"k": 30},
        initial={"A": "people", "B": 0},
        equations={"A": "-k * A / (A + B)", "B": "k * A / (A + B)"},
    )
    assert case(FINE)[0, 0, 0] == pytest.approx(100 * np.exp(-0.6))


def test_factors_are_multiplied_before_the_first_step():
    case = Case(
        [1],
        parameters={"a": 2, "b": 3, "c": 5, "d": 7},
        initial={"X": 0.1, "Y": 1},
        equations={"X": "-a * X / b * (c * Y + d * (Y / a))", "Y": 0},
    )
    assert work_in_a_step(shortened(case.system)).count("mul") == 3
    assert case(FINE)[0, 0, 0] == pytest.approx(0.1 * np.exp(-2 / 3 * 8.5), rel=1e-5)


def test_an_infinite_factor_inside_a_function_stays_outside_its_bracket():
    case = Case(
        [1],
        parameters={"a": 2, "b": 3, "width": 0},
        initial={"X": 1, "Y": 0},
        equations={"X": 0, "Y": "tanh((a * X - b) / width)"},
    )
    assert case(FINE)[0, 1, 0] == pytest.approx(-1)


def test_a_stiff_system_that_only_shortening_brings_within_reach_has_no_adjoint():
    # Through their total, each of these states depends on all the others.
    states = [f"y{n}" for n in range(40)]
    case = Case(
        TIMES,
        parameters={"k": 40.0},
        initial=dict.fromkeys(states, 0) | {"y0": 40},
        define={"N": " + ".join(states)},
        equations={name: f"k * ({states[n - 1]} - {name}) / N" for n, name in enumerate(states)},
    )
    assert case(STIFF)[0][0][:2] == pytest.approx(40 * np.exp([-1, -5]), rel=1e-5)  # before any come round
    assert not case.solver.can_pull_back(STIFF)
