"""What a report concludes, against closed forms and against SciPy."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from cases import LINE, integrate, problem, sir_infections, timed, write_outbreak
from matplotlib.figure import Figure

import calib
from calib.inference.approximation import Draws
from calib.inference.optimum import optimum_at
from calib.inference.quality import fitted_series
from calib.messages import Message
from calib.tasks.fit.closeness import closeness, seasonal_r2
from calib.tasks.fit.contributions import widening, without_drift
from calib.tasks.fit.figures import fit_figure
from calib.tasks.fit.findings import findings, ranked_warnings, verdict
from calib.tasks.fit.sample import Sample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WEEKS = 7 * np.arange(1, 21)
CASES = {"sum": "infections", "reporting": "rho", "noise": "poisson"}
SIR = {"N": 50000, "I0": 10, "gamma": 0.2, "beta": {"start": 0.34, "min": 0.05, "max": 3, "scale": "log"}}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return calib.fit(write_outbreak(tmp_path_factory.mktemp("outbreak")))


def test_a_point_fit_has_r0_and_the_effective_number_of_an_sir(fitted):
    (found,), beta = fitted.record.reproduction, fitted.record.parameters["beta"]
    assert found.mean_r0.q50 == pytest.approx(beta.value / 0.2) == fitted.r0().value
    assert found.mean_r0.q95 - found.mean_r0.q5 == pytest.approx((beta.q95 - beta.q5) / 0.2, rel=0.2)

    def rates(_, y):
        return [-beta.value * y[0] * y[1] / 50000, beta.value * y[0] * y[1] / 50000 - 0.2 * y[1]]

    susceptible = integrate(rates, [49990, 10], np.array(found.times))[0]
    assert found.effective.q50 == pytest.approx(beta.value / 0.2 * susceptible / 50000, rel=1e-3)
    assert (np.array(found.effective.q5) < found.effective.q95).all() and found.spectral_radius is None
    assert (found.dates[0], found.notes[0].code) == ("2023-12-31", "r0-direct")


def test_a_point_fit_has_infections_an_attack_rate_and_bands(fitted):
    (season,), rho = fitted.record.infections["cases"], fitted.record.parameters["rho"]
    total = sir_infections(7 * np.arange(21), fitted.values["beta"]).sum()
    assert season.infections.q5 < season.infections.q50 == pytest.approx(total, rel=1e-5)
    assert season.attack_rate.q50 == pytest.approx(total / 50000, rel=1e-5)
    own = fitted.record.underreporting["cases"]
    assert (own.per_reported.q5, own.per_reported.q50) == pytest.approx((1 / rho.q95, 1 / rho.value))
    peak = fitted.fitted.loc[fitted.fitted["fitted"].idxmax()]
    assert 1 < (peak["upper"] - peak["lower"]) / (2 * 1.645 * np.sqrt(peak["fitted"])) < 1.25
    assert "3.3 infections for each reported case" in findings(fitted.record)[0]


def test_a_short_table_and_a_plot_on_the_users_axes(fitted):
    assert list(fitted.table(short=True).index) == ["beta", "rho", "mean R0"]
    figure = Figure()
    assert fitted.plot(ax=figure.add_subplot(), series="cases") is figure
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), fitted.fitted["fitted"])
    with pytest.raises(calib.InputError, match="Did you mean 'cases'"):
        fitted.plot(series="case")


def test_a_vector_model_leads_with_person_to_person_and_warns_of_a_short_life():
    model = calib.Model.load("esteva-vargas")
    (rate,) = (
        name for name, own in model.parameters.items() if "human" in own.about and "death" in own.about
    )
    data, observe = timed([1, 2, 3], cases=[1, 2, 3]), {"cases": {"sum": "infections"}}
    record = calib.fit(calib.Problem(model, data, observe, {rate: 0.007})).record
    (found,), radius = record.reproduction, model.r0({rate: 0.007}).value
    assert (found.mean_r0.q50, found.spectral_radius.r0.q50[0]) == pytest.approx(
        (radius**2, radius), rel=1e-4
    )
    assert found.mean_r0.q5 is None and any("from person to person" in text for text in findings(record))
    assert any(warning.startswith(rate) for warning in record.warnings_about("plausibility"))


def test_power_scaling_matches_the_conjugate_normal():
    # a has 4 parts of precision from its prior at 0, and 4 from the data at 2.
    own = problem(LINE, [1, 2, 3, 4], [2, 2, 2, 2], {"a": {"prior": "normal(0, 0.5)"}, "b": 0}, "normal(1)")
    found = calib.fit(own, "lm").record.sensitivity
    (a,) = found.conclusions
    assert found.reliable and a.shifts
    for power, moved in zip(found.powers, (a.looser, a.tighter), strict=True):
        assert moved.q50 == pytest.approx(8 / (4 + 4 * power), abs=0.025)
    vague = own.replace(parameters={"a": {"prior": "normal(0, 50)"}, "b": 0})
    (a,) = calib.fit(vague, "lm").record.sensitivity.conclusions
    assert not (a.shifts or a.widens)


@pytest.fixture(scope="module")
def surveyed():
    """Early counts, which cannot tell the reporting factor from the seed; and a survey, which can."""

    def fit(tested):
        weeks = WEEKS[:4]
        new = sir_infections(np.r_[0, weeks], people=1e9, infected=2e4)
        cases = timed(weeks, cases=np.round(1e-4 * new))["cases"]
        survey = timed(weeks[-1:], positive=[round(tested * (new.sum() + 2e4) / 1e9)])["positive"]
        observe = {"cases": CASES, "positive": {"value": "1 - S / N", "noise": f"binomial({tested})"}}
        free = {
            "I0": {"start": 2e4, "min": 1, "max": 1e6, "scale": "log"},
            "rho": {"prior": "logitnormal(-9, 0.5)"},
        }
        return calib.fit(
            calib.Problem("sir", calib.Dataset([cases, survey]), observe, SIR | {"N": 1e9} | free), "lm"
        )

    return fit


def test_a_survey_informs_the_reporting_factor_and_is_not_asked_for_again(surveyed):
    small, large = surveyed(10), surveyed(100000)
    assert small.record.underreporting["cases"].evidence == "prior"
    assert "even with positive" in small.reporting[0] and "serosurvey" not in str(small.summary)
    for shown in (repr(small), small.files(figures=False)["report.html"].decode()):
        assert "Not identifiable" in shown and "serosurvey" not in shown
    assert large.record.underreporting["cases"].evidence == "data"
    assert [one.widens for one in (fit.record.sensitivity.conclusions[0] for fit in (small, large))] == [
        True,
        False,
    ]
    names = large.problem.names
    factors = widening(optimum_at(large.problem, np.array([large.values[name] for name in names])))
    assert factors["positive"][names.index("rho")] > 2 and factors["positive"][names.index("beta")] < 1.1


def test_surveys_of_different_sizes_are_drawn_as_shares():
    data = timed([1, 2], positive=[30, 400], tested=[100, 1000])
    observe = {"positive": {"value": "y", "noise": "binomial(tested)"}}
    model = calib.Model(initial={"y": 0.2}, equations={"y": 0.1})
    fit = calib.Problem(model, data, observe)
    (axis,) = fit_figure(fitted_series(fit, [np.array([30.0, 400])], fit.start), None).axes
    assert axis.get_ylabel() == "positive (%)"
    np.testing.assert_allclose([line.get_ydata() for line in axis.lines], [[30, 40], [30, 40]])


@pytest.fixture(scope="module")
def wandering():
    """An outbreak whose reporting rises and falls, fitted without drift."""
    share = 0.3 * np.exp(0.4 * np.sin(WEEKS / 9))
    counts = np.random.default_rng(1).poisson(share * sir_infections(np.r_[0, WEEKS]))
    rho = {"start": 0.3, "min": 0.01, "max": 1}
    return calib.Problem("sir", timed(WEEKS, cases=counts), {"cases": CASES}, SIR | {"rho": rho})


def test_the_warning_on_correlated_residuals_gives_lines_that_a_fit_file_takes(wandering):
    (warning,) = (
        one for one in calib.fit(wandering, "lm").record.warnings if one.code == "residuals-correlated"
    )
    lines = tomllib.loads("\n".join(re.findall(r"\w+ = \{.*?\}", warning)))
    assert lines == {name: wandering.given[name].given() | {"drift": True} for name in ("beta", "rho")}
    assert "rho.drift.sd" in wandering.replace(parameters=wandering.given | lines).names


def test_drift_counts_by_its_effective_number_and_its_share_is_measured(wandering):
    drift = {"rho": wandering.given["rho"].given() | {"drift": {"every": 7, "sd": 0.3}}}
    drifting = wandering.replace(parameters=wandering.given | drift)
    result, plain = calib.fit(drifting, "lm"), calib.fit(wandering, "lm")
    quality = result.record.quality
    assert quality.free == 23 and 8 < quality.effective < 19
    assert quality.bic == pytest.approx(-2 * quality.log_likelihood + quality.effective * np.log(20))
    optimum = optimum_at(drifting, np.array([result.values[name] for name in drifting.names]))
    steady = closeness(without_drift(drifting, optimum.values, optimum.scheme))
    assert steady.r2 == pytest.approx(plain.record.quality.r2, abs=1e-3)
    assert result.r0([0, 70]).value == pytest.approx([result.values["beta"] / 0.2] * 2)


def test_the_verdict_is_on_the_fit_and_not_on_the_numerics():
    first = np.datetime64("2020-01-05") + np.timedelta64(7, "D") * np.arange(156)
    years = np.arange(156) / 52.18
    values = 50 + 40 * years + 20 * np.cos(2 * np.pi * years)
    series = calib.Series("y", "week", first, first + np.timedelta64(6, "D"), values)
    assert seasonal_r2(series) == pytest.approx(1)

    def judged(parameters):
        model = calib.Model(time_unit="year", **LINE)
        result = calib.fit(
            calib.Problem(model, calib.Dataset([series]), {"y": {"value": "y"}}, parameters), "lm"
        )
        assert result.converged
        return verdict(result.record)

    assert judged({"a": {}, "b": {}}).headline == "The model fits no better than a simple seasonal curve"
    assert judged({"a": {}, "b": 1}).tone == "bad"


def test_warnings_that_list_the_same_names_become_one(wandering):
    free = {"N": {"start": 5e4, "min": 1e4, "max": 1e6}, "I0": {"start": 10, "min": 1, "max": 1e3}}
    record = calib.fit(wandering.replace(parameters=wandering.given | free), "lm").record
    assert len(record.warnings_about("identifiability")) > 1
    assert [text for text in ranked_warnings(record) if "I0" in text] == ranked_warnings(record)[-1:]
    assert "cannot be concluded" in findings(record)[0] and record.underreporting["cases"].factor.q5 is None


def test_draws_that_miss_the_estimate_give_no_interval():
    sample, draws = Sample(np.zeros((102, 1)), point=True), np.arange(101.0)
    assert dict(sample.interval(np.r_[40, draws])) == {"q5": 5, "q50": 40, "q95": 95}
    assert dict(sample.interval(np.r_[2, draws])) == {"q5": None, "q50": 2, "q95": None}


def test_r0_has_no_interval_when_most_draws_failed(wandering, monkeypatch):
    def poor(optimum, count, rng):
        near = optimum.values * (1 + 1e-4 * rng.standard_normal((count, 2)))
        return Draws(near, len(near), [Message("approximation-poor", share=0.98)], [])

    monkeypatch.setattr("calib.tasks.fit.estimate.draws_around", poor)
    record = calib.fit(wandering, "lm").record
    assert record.reproduction[0].mean_r0.q5 is record.infections["cases"][0].infections.q5 is None
    assert "approximation-poor" in [warning.code for warning in record.warnings]


def test_a_phase_that_the_data_cannot_place_leaves_the_total_its_interval():
    times = np.arange(1.0, 41)
    model = {"parameters": {"a": 50, "b": 1e-3, "phi": 0}, "equations": {"x": "0"}}
    model["define"] = {"y": "a * (1 + b * cos(2 * pi * t / 10 - phi))"}
    free = {"a": {"min": 1, "max": 100}, "phi": {"min": -np.pi, "max": np.pi, "periodic": True}}
    counts = {"time": times, "y": np.random.default_rng(0).poisson(50, 40)}
    observe = {"y": {"sum": "y", "noise": "poisson"}}
    result = calib.fit(calib.Problem(calib.Model(**model), pd.DataFrame(counts), observe, free))
    total = calib.simulate(result).record.scenarios["baseline"].figures["total y"]
    assert result.parameters["phi"]["identifiable"] is False
    assert total.upper - total.lower == pytest.approx(2 * 1.645 * np.sqrt(counts["y"].sum()), rel=0.2)
