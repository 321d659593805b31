import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from cases import DECAY, LINE, problem, sir_infections, timed, write_outbreak
from scipy import stats

import calib
from calib import Free
from calib.methods.ensemble import Ensemble
from calib.methods.transport import Transport

SAMPLERS = ["emcee", "hmc"]


def draws(result):
    return {name: values.to_numpy().ravel() for name, values in result.to_arviz()["posterior"].items()}


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_correlated_gaussian_in_ten_dimensions(sampler):
    times, names = np.linspace(0, 1, 30), [f"c{n}" for n in range(10)]
    design = np.exp(-((times[:, None] - np.arange(10) / 9) ** 2) / 0.05)
    y = design @ np.sin(np.arange(10)) + np.random.default_rng(0).normal(0, 0.1, 30)
    value = " + ".join(f"{name} * exp(-(t - {n} / 9)^2 / 0.05)" for n, name in enumerate(names))
    fit = calib.Problem(
        calib.Model(equations={"y": 0}),
        timed(times, y=y),
        {"y": calib.Observe(value=value, noise="normal(0.1)")},
        dict.fromkeys(names, Free(prior="normal(0, 2)")),
    )
    result = calib.fit(fit, "mcmc", mcmc={"sampler": sampler})
    covariance = np.linalg.inv(design.T @ design / 0.01 + np.eye(10) / 4)
    x = np.column_stack([draws(result)[name] for name in names])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (x - covariance @ design.T @ y / 0.01).T)
    assert result.converged
    assert np.abs(white.mean(axis=1)).max() < 0.1
    assert np.abs(np.cov(white) - np.eye(10)).max() < 0.12


PRIORS = [
    (Free(prior="normal(1, 2)", min=0), stats.truncnorm(-0.5, np.inf, 1, 2).cdf),
    (Free(prior="normal(1, 2)", max=2), stats.truncnorm(-np.inf, 0.5, 1, 2).cdf),
    (Free(prior="lognormal(0, 1)", max=2), lambda v: stats.lognorm(1).cdf(v) / stats.lognorm(1).cdf(2)),
    (Free(prior="logitnormal(-1, 1)"), lambda v: stats.norm(-1).cdf(np.log(v / (1 - v)))),
    (Free(prior="gamma(3, 2)", scale="log"), stats.gamma(3, scale=0.5).cdf),
    (Free(prior="exponential(5)"), stats.expon(scale=0.2).cdf),
    (Free(prior="beta(2, 5)"), stats.beta(2, 5).cdf),
    (Free(prior="uniform(1, 3)", scale="log"), stats.uniform(1, 2).cdf),
    (Free(min=0.01, max=10, scale="log"), stats.loguniform(0.01, 10).cdf),
    (Free(min=-1, max=4), stats.uniform(-1, 5).cdf),
]


@pytest.mark.slow
@pytest.mark.parametrize("priors", [PRIORS[:4], PRIORS[4:7], PRIORS[7:]])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_prior_only_run_returns_each_prior(sampler, priors):
    free = {f"p{n}": entry for n, (entry, _) in enumerate(priors)}
    tables = {"parameters": dict.fromkeys(free, 1), "equations": {"y": " + ".join(free)}}
    result = calib.fit(
        problem(tables, [1, 2, 3], [50, 100, 150], free),
        "mcmc",
        mcmc={"sampler": sampler, "prior_only": True},
    )
    assert result.converged and result.estimate == "prior"
    for name, (_, cdf) in zip(free, priors, strict=True):
        assert stats.kstest(draws(result)[name], cdf).statistic < 0.035, name
        assert abs(result.posterior[name]["learned"]) < 0.2


@pytest.mark.slow
def test_least_squares_gives_students_t_for_a_mean():
    y = np.random.default_rng(0).normal(3, 1, 8)
    result = calib.fit(problem(LINE, np.arange(8), y, {"b": 0, "a": Free(min=-50, max=50)}), "mcmc")
    assert stats.kstest(draws(result)["a"], stats.t(7, y.mean(), stats.sem(y)).cdf).statistic < 0.03
    band = stats.t(7, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / 8)).interval(0.9)
    assert list(result.fitted[["lower", "upper"]].mean()) == pytest.approx(band, abs=0.08)


class Skewed:
    """The logs of two independent gammas, of shapes 3 and 8. A bend moves the second by the square of the first."""

    def __init__(self, bend):
        self.bend = bend

    def straight(self, x):
        return x - self.bend * x[..., :1] ** 2 * [0, 1]

    def cost(self, x):
        return (np.exp(self.straight(x)) - [3, 8] * self.straight(x)).sum(axis=1)


@pytest.mark.parametrize(("bend", "leaping"), [(0, True), (5, False)])
def test_an_ensemble_leaps_only_where_that_pays_and_draws_exactly(bend, leaping):
    rng, density = np.random.default_rng(0), Skewed(bend)
    points = np.log(rng.gamma([3, 8], size=(100, 10, 2)))
    state = Ensemble.start(2 * points - density.straight(points), np.eye(2))
    for stage in range(2):
        state = Ensemble.warm(density, state, stage, 60, rng, lambda: False)
    assert state["leaping"] == leaping
    # Only the chains leap. By steps alone they are slow on this ridge, so every walker is counted.
    kept, count = ("x", 1000) if leaping else ("walkers", 100)
    x = density.straight(np.array([later[kept] for later, _ in Ensemble.sample(density, state, count, rng)]))
    for n, shape in enumerate((3, 8)):
        assert stats.kstest(x[..., n].ravel(), stats.loggamma(shape).cdf).statistic < (
            0.01 if leaping else 0.03
        )
    if leaping:
        assert np.corrcoef(x[1:, ..., 0].ravel(), x[:-1, ..., 0].ravel())[0, 1] < 0.25


def test_a_transport_finds_a_normals_covariance_from_chains_that_have_hardly_moved():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6)) * np.logspace(-2, 2, 6)[:, None]
    covariance = root @ root.T
    x = (1 + rng.normal(size=(400, 6)) * [0.4, 0.5, 0.7, 1, 1, 2]) @ root.T
    transport = Transport.learn(
        x, x @ np.linalg.inv(covariance), np.zeros(400), 1e-12 * covariance, bend=False
    )
    learnt = np.linalg.solve(root, transport.scale[:, None] * transport.root)
    np.testing.assert_allclose(learnt @ learnt.T, np.eye(6), atol=1e-6)


def test_a_transport_straightens_a_banana_and_carries_gradients():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(3000, 3))
    x = np.column_stack([z[:, 0], 0.1 * z[:, 1] + z[:, 0] ** 2, z[:, 2]])
    gradients = np.column_stack([z[:, 0] - 20 * z[:, 0] * z[:, 1], 10 * z[:, 1], z[:, 2]])
    transport = Transport.learn(x, gradients, np.zeros(3000), np.eye(3), bend=True)
    assert (
        abs(np.linalg.det(transport.root)) * transport.scale.prod() < 0.3
    )  # 1.4 without shears, 0.1 at best
    back, slopes = transport.from_normal(normal := transport.to_normal(x[:5]))
    np.testing.assert_allclose(back, x[:5], atol=1e-10)
    jacobian = np.stack(
        [(transport.from_normal(normal + 1e-6 * e)[0] - back) / 1e-6 for e in np.eye(3)], axis=1
    )
    np.testing.assert_allclose(
        transport.pull_back(x[:5], slopes), (jacobian @ x[:5, :, None])[..., 0], atol=1e-4
    )
    assert np.ptp(np.linalg.det(jacobian)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_separate_modes_are_reported_and_not_averaged(sampler):
    tables = LINE | {"initial": {"y": "a^2"}}
    fit = problem(tables, np.arange(6), np.full(6, 4.0), {"b": 0, "a": Free(min=-5, max=5)}, "normal(0.1)")
    result = calib.fit(fit, "mcmc", mcmc={"sampler": sampler})
    assert result.status == "not converged" and "2 separate modes" in result.warnings[0]
    assert sorted(mode["medians"]["a"] for mode in result.modes) == pytest.approx([-2, 2], abs=0.01)
    assert result.posterior["a"]["mean"] is None and abs(result.values["a"]) == pytest.approx(2, abs=0.01)


@pytest.mark.slow
def test_a_phase_at_the_end_of_its_turn_is_one_mode():
    times = np.arange(20.0)
    observe = {"y": calib.Observe(value="cos(t + phi)", noise="normal(0.3)")}
    free = {"phi": Free(min="-pi", max="pi", periodic=True)}
    fit = calib.Problem(calib.Model(equations={"y": 0}), timed(times, y=-np.cos(times)), observe, free)
    result = calib.fit(fit, "mcmc")
    assert result.converged and abs(result.posterior["phi"]["mean"]) == pytest.approx(np.pi, abs=0.01)


@pytest.mark.slow
def test_a_serosurvey_pins_the_reporting_factor():
    rng, weeks = np.random.default_rng(4), 7.0 * np.arange(21)
    infections = sir_infections(weeks)
    cases = timed(weeks[1:], cases=rng.poisson(0.12 * infections))["cases"]
    survey = timed([140], survey=[round(1000 * infections.sum() / 1e5)])["survey"]
    # Half of the 100,000 are out of the outbreak's reach, and the counts cannot tell how many.
    parameters = {
        "gamma": 0.2,
        "beta": Free(prior="lognormal(log(0.4), 0.5)"),
        "N": Free(prior="lognormal(log(3e4), 1)", min=1000, max=1e5),
        "I0": Free(prior="lognormal(log(10), 2)", max=500),
        "rho": Free(prior="logitnormal(-1.6, 0.5)"),
    }
    observe = {"cases": {"sum": "infections", "reporting": "rho", "noise": "poisson"}}
    alone = calib.fit(calib.Problem("sir", {"cases": cases}, observe, parameters), "mcmc")
    observe["survey"] = {"value": "(N - S) / 1e5", "noise": "binomial(1000)"}
    both = calib.fit(calib.Problem("sir", {"cases": cases, "survey": survey}, observe, parameters), "mcmc")
    wide, narrow = alone.posterior["rho"], both.posterior["rho"]
    assert alone.converged and both.converged
    assert (
        narrow["q5"] < 0.12 < narrow["q95"] and narrow["q95"] - narrow["q5"] < (wide["q95"] - wide["q5"]) / 5
    )
    assert "mostly the prior" in alone.reporting[0] and "The data narrow it" in both.reporting[0]
    season = both.infections["cases"][0]["infections"]
    assert season["q5"] < infections.sum() < season["q95"]


def test_a_parameter_with_no_prior_and_no_bounds_is_refused():
    with pytest.raises(calib.InputError, match=r"parameters\.r: MCMC needs a prior"):
        calib.fit(problem(DECAY, [1, 2], [1, 1], {"r": Free(min=0)}), "mcmc")


@pytest.mark.slow
def test_goiania_posterior():
    result = calib.fit("goiania-posterior")
    assert result.converged and result.quality["r2"] >= 0.8
    assert 0.85 <= result.quality["series"]["cases"]["coverage_90"] <= 0.97
    assert result.posterior["rho"]["learned"] < 0.3 and "mostly the prior" in result.reporting[0]


@pytest.mark.slow
def test_a_short_run_of_four_patches_does_not_converge(cli):
    run = cli(
        "fit",
        "goiania",
        "--method",
        "mcmc",
        "--set",
        "fit.mcmc={evaluations=30000, chains=4}",
        "--set",
        "fit.search={starts=8, rounds=0}",
    )
    assert run.returncode == 3 and "Not converged" in run.stdout


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_an_interrupted_run_resumes_to_the_same_draws_with_other_workers(tmp_path, sampler):
    fit, options = write_outbreak(tmp_path), {"sampler": sampler, "draws": 300, "warmup": 100}
    whole = calib.fit(fit, "mcmc", workers=1, mcmc=options)

    def stop(what, done):
        if what.startswith("sampling"):
            raise KeyboardInterrupt

    part = calib.fit(fit, "mcmc", out=tmp_path / "out", progress=stop, mcmc=options)
    assert part.status == calib.Result.load(tmp_path / "out").status == "interrupted"
    with pytest.raises(calib.InputError, match="the parameters changed"):
        calib.fit(fit, "mcmc", out=tmp_path / "out", resume=True, set=["parameters.gamma=0.25"], mcmc=options)
    with pytest.raises(calib.InputError, match="the data changed"):
        calib.fit(
            fit, "mcmc", out=tmp_path / "out", resume=True, set=["data.cases.to=2024-W15"], mcmc=options
        )
    resumed = calib.fit(fit, "mcmc", out=tmp_path / "out", resume=True, workers=2, mcmc=options)
    np.testing.assert_array_equal(draws(calib.Result.load(tmp_path / "out"))["beta"], draws(whole)["beta"])
    assert resumed.posterior == whole.posterior


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
@pytest.mark.slow
def test_a_killed_run_spares_the_earlier_result_and_resumes(cli, tmp_path, how):
    fit, out = write_outbreak(tmp_path), tmp_path / "out"
    assert cli("fit", fit, "--out", out).returncode == 0
    earlier = (out / "result.json").read_bytes()
    arguments = ["fit", str(fit), "--out", str(out), "--method", "mcmc"]
    endless = ["--set", "fit.mcmc={ess=100000000, draws=1000000}"]
    run = subprocess.Popen(
        [sys.executable, "-m", "calib", *arguments, *endless],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while not (out / "interrupted" / "result.json").exists() and run.poll() is None:
            time.sleep(0.1)
        assert "another run" in cli(*arguments).stderr
        run.send_signal(getattr(signal, how))
        assert run.wait(120) == {"SIGKILL": -9, "SIGINT": 130}[how]
    finally:
        run.kill()
    assert (out / "result.json").read_bytes() == earlier
    assert calib.Result.load(out / "interrupted").status == "interrupted"
    assert cli(*arguments, "--resume").returncode == 0
    beta = json.loads((out / "result.json").read_text())["posterior"]["beta"]
    assert abs(beta["mean"] - 0.35) < 4 * beta["sd"] and not (out / "interrupted").exists()
    (out / "checkpoint.npz").write_bytes(b"PK broken")
    assert "damaged" in cli(*arguments, "--resume").stderr
