"""Problems with published answers."""

import numpy as np
import pytest

import calib
from calib import Free, Model, Observe, Problem

NIST = {
    "misra1a": (
        {"equations": {"y": "b2 * (b1 - y)"}},
        [(500, 1e-4), (250, 5e-4)],
        [(2.3894212918e02, 2.7070075241), (5.5015643181e-04, 7.2668688436e-06)],
    ),
    "rat42": (
        {"equations": {"y": "b3 * y * (1 - y / b1)"}, "initial": {"y": "b1 / (1 + exp(b2))"}},
        [(100, 1, 0.1), (75, 2.5, 0.07)],
        [
            (7.2462237576e01, 1.7340283401),
            (2.6180768402, 8.8295217536e-02),
            (6.7359200066e-02, 3.4465663377e-03),
        ],
    ),
}
BOEHM = {
    "Epo": 0.026982514033029,
    "k_exp_hetero": 1.00067973851508e-5,
    "k_exp_homo": 0.006170228086381,
    "k_imp_hetero": 0.0163679184468,
    "k_imp_homo": 97749.3794024716,
    "k_phos": 15766.5070195731,
    "sd1": 3.85261197844677,
    "sd2": 6.59147818673419,
    "sd3": 3.15271275648527,
}


def data(shared, name):
    return calib.load(shared / "problems" / name / "data.csv")


@pytest.mark.parametrize("name", NIST)
@pytest.mark.parametrize(("method", "start"), [("lm", 0), ("lm", 1), ("search", 0), ("anneal", 0)])
def test_nist_certified_values(shared, name, method, start):
    tables, starts, certified = NIST[name]
    free = {f"b{n + 1}": Free(start=value) for n, value in enumerate(starts[start])}
    problem = Problem(
        Model(parameters=dict.fromkeys(free, 1), **tables),
        data(shared, name),
        {"y": Observe(value="y")},
        free,
    )
    result = calib.fit(problem, method)
    assert result.converged
    for key, (value, sd) in zip(free, certified, strict=True):
        assert result.parameters[key]["value"] == pytest.approx(value, rel=1e-6)
        assert result.parameters[key]["stderr"] == pytest.approx(sd, rel=1e-4)


@pytest.mark.parametrize("method", ["lm", pytest.param("search", marks=pytest.mark.slow)])
def test_pinene_from_its_start_on_the_bound(shared, method):
    free = {f"k{n}": Free(start=0, min=0) for n in range(1, 6)}
    rates = [
        "-(k1 + k2) * y1",
        "k1 * y1",
        "k2 * y1 - (k3 + k4) * y3 + k5 * y5",
        "k3 * y3",
        "k4 * y3 - k5 * y5",
    ]
    equations = {f"y{n + 1}": rate for n, rate in enumerate(rates)}
    model = Model(parameters=dict.fromkeys(free, 0), initial={"y1": 100}, equations=equations)
    result = calib.fit(
        Problem(model, data(shared, "pinene"), {y: Observe(value=y) for y in equations}, free), method
    )
    assert result.converged
    assert result.quality["rss"] == pytest.approx(19.872167, rel=1e-6)
    errors = [result.parameters[name]["stderr"] for name in free]
    assert errors == pytest.approx([5.07e-7, 4.91e-7, 3.10e-6, 2.32e-5, 8.38e-6], rel=3e-3)


def boehm(shared, parameters):
    model = Model(
        parameters=dict.fromkeys(BOEHM, 1) | {"s": 0.107, "v": 0.45 / 1.4},
        define={"k": "k_phos * 1.25e-7 * exp(-Epo * t)"},
        initial={"A": "207.6 * 0.693", "B": "207.6 * (1 - 0.693)"},
        equations={
            "A": "-2*k*A^2 - k*A*B + v * (2*k_exp_homo*nAA + k_exp_hetero*nAB)",
            "B": "-2*k*B^2 - k*A*B + v * (2*k_exp_homo*nBB + k_exp_hetero*nAB)",
            "AA": "k*A^2 - k_imp_homo*AA",
            "AB": "k*A*B - k_imp_hetero*AB",
            "BB": "k*B^2 - k_imp_homo*BB",
            "nAA": "k_imp_homo*AA/v - k_exp_homo*nAA",
            "nAB": "k_imp_hetero*AB/v - k_exp_hetero*nAB",
            "nBB": "k_imp_homo*BB/v - k_exp_homo*nBB",
        },
    )
    values = {
        "pSTAT5A_rel": "100 * (AB + 2*s*AA) / (AB + s*A + 2*s*AA)",
        "pSTAT5B_rel": "100 * (AB + 2*(1-s)*BB) / (AB + (1-s)*B + 2*(1-s)*BB)",
        "rSTAT5A_rel": "100 * (AB + s*A + 2*s*AA) / (2*AB + s*A + 2*s*AA + (1-s)*B + 2*(1-s)*BB)",
    }
    observe = {
        name: Observe(value=text, noise=f"normal(sd{n + 1})") for n, (name, text) in enumerate(values.items())
    }
    return Problem(model, data(shared, "boehm"), observe, parameters)


def test_boehm_at_its_nominal_values(shared):
    result = calib.fit(boehm(shared, BOEHM))
    assert (result.status, result.solver["method"]) == ("converged", "rodas")
    assert -result.quality["log_likelihood"] == pytest.approx(138.221997, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lm", "search"])
def test_a_fit_of_boehm_reaches_the_published_likelihood(shared, method):
    # From twice the published values, which of several optima `lm` ends in is a matter of rounding.
    starts = {
        name: np.clip(value * 1.1, 1e-5, 5e4) if method == "lm" else None for name, value in BOEHM.items()
    }
    result = calib.fit(
        boehm(shared, {name: Free(start=s, min=1e-5, max=1e5, scale="log") for name, s in starts.items()}),
        method,
    )
    assert result.converged
    assert -result.quality["log_likelihood"] == pytest.approx(138.222, abs=1e-3)


def test_boarding_school_by_least_squares_from_a_start_on_the_bound(shared):
    free = {"beta": Free(start=3, min=0, max=3), "gamma": Free(start=0.5)}
    result = calib.fit(
        Problem("sir", data(shared, "boarding_school"), {"in_bed": Observe(value="I")}, free), "lm"
    )
    assert result.quality["rss"] == pytest.approx(4121.9, abs=0.1)
    assert result.parameters["gamma"]["stderr"] == pytest.approx(0.0156, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["emcee", "hmc"])
def test_boarding_school_posterior(shared, sampler):
    problem = Problem(
        "sir",
        data(shared, "boarding_school"),
        {"in_bed": Observe(value="I", noise="negative-binomial(1 / phi_inv)")},
        {
            "beta": Free(prior="normal(2, 1)", min=0),
            "gamma": Free(prior="normal(0.4, 0.5)", min=0),
            "phi_inv": Free(prior="exponential(5)"),
        },
        derived={"R0": "beta / gamma", "days": "1 / gamma"},
    )
    result = calib.fit(problem, "mcmc", mcmc={"sampler": sampler})
    assert result.converged
    exact = {
        "beta": (1.735, 0.053),
        "gamma": (0.542, 0.045),
        "R0": (3.222, 0.276),
        "days": (1.858, 0.157),
        "phi_inv": (0.138, 0.075),
    }
    for name, (mean, sd) in exact.items():
        assert result.posterior[name]["mean"] == pytest.approx(mean, abs=0.1 * sd)
        assert result.posterior[name]["sd"] == pytest.approx(sd, rel=0.1)
