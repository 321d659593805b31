"""Whole fits of each kind of observation, whose right values come from SciPy."""

import json
from pathlib import Path

import numpy as np
import pytest
from cases import DECAY, problem
from scipy import stats

import calib
from calib.observation.noise import NOISES, Noise

CASES = Path(__file__).parent / "cases"


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in CASES.iterdir()))
def test_each_case_gives_its_values_and_so_does_its_stored_fit(name, tmp_path):
    expected = json.loads((CASES / name / "expected.json").read_text())
    result = calib.fit(CASES / name / "fit.toml", search={"screen": 300, "starts": 16, "rounds": 1})
    assert result.converged
    found = {name: result.values[name] for name in expected["parameters"]}
    assert found == pytest.approx(expected["parameters"], rel=expected["rtol"], abs=0)
    result.save(tmp_path)
    again = calib.fit(tmp_path / "fit.toml", method="lm")
    assert again.values == pytest.approx(result.values, rel=1e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["reporting-delay", "censored-counts"])
def test_annealing_sampling_profiles_and_forecasts_agree(name):
    path, expected = CASES / name / "fit.toml", json.loads((CASES / name / "expected.json").read_text())
    annealed = calib.fit(path, method="anneal", workers=1)
    assert annealed.values == pytest.approx(annealed.values | expected["parameters"], rel=1e-3)
    near = [f"parameters.{name}.start={1.01 * value}" for name, value in expected["parameters"].items()]
    sampled = calib.fit(path, method="mcmc", set=near, mcmc={"draws": 100}, workers=1)
    for name, value in expected["parameters"].items():
        assert abs(sampled.values[name] - value) < annealed.parameters[name]["stderr"]
    profile = calib.profile(path, ["beta"], set=[*near, "fit.method=lm"], workers=1)["beta"]
    width = 2 * 1.96 * annealed.parameters["beta"]["stderr"]
    assert profile["upper"] - profile["lower"] == pytest.approx(width, rel=0.1)
    ahead = calib.forecast(path, set=[*near, "fit.method=lm"], horizon=2, workers=1).table()
    assert len(ahead) and np.isfinite(ahead.select_dtypes("number")).all(axis=None)


class Logistic(Noise):
    """Written as the architecture page says."""

    name, argument = "logistic", "scale"

    def log_density(self, y, m, a):
        return -2 * np.logaddexp((y - m) / (2 * a), (m - y) / (2 * a)) - np.log(a)

    def by_mean(self, y, m, a):
        return np.tanh((y - m) / (2 * a)) / a, 0 * m + 1 / (3 * a**2)

    def by_argument(self, y, m, a):
        z = (y - m) / a
        return (z * np.tanh(z / 2) - 1) / a, 0 * m + 1.43 / a**2

    def distribution(self, m, a):
        return stats.logistic(m, a)

    def stabilised(self, m, a):
        return m / (1.81 * a)


def test_a_new_noise_model_is_one_class(monkeypatch, tmp_path):
    from scipy.optimize import minimize

    monkeypatch.setitem(NOISES, "logistic", Logistic())
    t = np.linspace(0.1, 3, 30)
    y = stats.logistic(10 * np.exp(-0.5 * t), 0.2).rvs(random_state=1)
    free = {"a": {"start": 8}, "r": {}, "w": {}}
    result = calib.fit(problem(DECAY, t, y, free, "logistic(w)"), method="lm")
    best = minimize(lambda p: -stats.logistic.logpdf(y, p[0] * np.exp(-p[1] * t), p[2]).sum(), [10, 0.5, 0.2])
    assert [result.values[name] for name in free] == pytest.approx(best.x, rel=1e-3)
    assert result.summary["quality"]["log_likelihood"] == pytest.approx(-best.fun, abs=1e-4)
    result.save(tmp_path)
    assert "logistic(w)" in (tmp_path / "report.html").read_text(encoding="utf-8")
