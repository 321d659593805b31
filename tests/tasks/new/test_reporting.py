"""The fit goiania-reporting: its answer, and whether it finds a reporting factor that is known."""

import pytest
from simulated_goiania import simulated_files

import calib
from calib.tasks.fit.job import Job


def test_it_holds_the_published_surveys():
    data = Job.of("goiania-reporting").problem.data
    assert data["positive"].values / data["tested"].values == pytest.approx([0.295, 0.373], abs=5e-4)


@pytest.mark.slow
def test_the_surveys_tell_the_reporting_factor():
    result = calib.fit("goiania-reporting")
    assert result.converged and result.summary["posterior"]["rho"]["learned"] >= 0.7
    assert result.quality["series"]["cases"]["r2"] >= 0.85
    assert not [warning for warning in result.record.warnings if "correlated in time" in warning]


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.05, 0.3])
def test_a_known_reporting_factor_is_recovered(rho, tmp_path):
    found = [
        calib.fit("goiania-reporting", "search", set=simulated_files(rho, seed, tmp_path)).parameters["rho"]
        for seed in range(3)
    ]
    assert all(rho / 1.5 < one["value"] < 1.5 * rho and one["q95"] < 2.5 * one["q5"] for one in found)
    assert sum(one["q5"] < rho < one["q95"] for one in found) >= 2  # a 90% interval may miss


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.05, 0.3])
def test_its_interval_holds_the_truth_with_imports_fitted(rho, tmp_path):
    """The fit fixes imports at 17 a day and the truth is 10, which pulls rho down."""
    imports = 'parameters.imports={prior="lognormal(log(1e-5 * population), 1)"}'
    changes = [*simulated_files(rho, 0, tmp_path), imports]
    found = calib.fit("goiania-reporting", "search", set=changes).parameters["rho"]
    assert found["q5"] < rho < found["q95"] < 2.5 * found["q5"]
