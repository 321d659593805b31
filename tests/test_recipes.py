"""Each recipe of docs/architecture.md, followed through a fit and its report. The noise's is in observation/."""

from types import SimpleNamespace

import numpy as np
import pytest
from cases import DECAY, problem
from scipy import special, stats

import calib
from calib.data import kinds
from calib.data.readers.reading import Reading
from calib.inference import priors, settings
from calib.methods import mcmc
from calib.methods.target import Candidates
from calib.models import model
from calib.solve import kernel, steppers

TIME = np.arange(1.0, 9)
Y = 20 * np.exp(-0.4 * TIME) + 0.1 * np.cos(7 * TIME)
FREE = {"a": {"min": 1, "max": 100}, "r": {"min": 0.01, "max": 3}}


def reported(fit, folder, *arguments, **options):
    result = calib.fit(fit, *arguments, out=folder, **options)
    assert (folder / "report.html").is_file() and "converged" in repr(calib.Result.load(folder))
    return result


def test_a_new_optimiser(monkeypatch, tmp_path):
    def best_of_many(target, options, rng, progress):
        x = target.draw(rng, 500)
        return Candidates.ranked(x, target.cost(x))

    monkeypatch.setitem(
        settings.OPTIMISERS, "random", settings.Optimiser(best_of_many, starts=lambda options: 500)
    )
    result = reported(problem(DECAY, TIME, Y, FREE), tmp_path / "out", "random")
    assert (
        result.converged and result.method == "random" and result.values["r"] == pytest.approx(0.4, abs=0.02)
    )


def test_a_new_sampler(monkeypatch, tmp_path):
    class Metropolis:
        chains, settling, warmup = 8, 200, (1.0,)
        points_per_chain = staticmethod(lambda size: 1)
        start = staticmethod(
            lambda points, covariance: {"x": points[:, 0], "root": np.linalg.cholesky(covariance)}
        )
        warm = staticmethod(lambda density, state, stage, count, rng, spent: state)
        revise = staticmethod(lambda density, state, rng: state)

        @staticmethod
        def sample(density, state, count, rng):
            x, cost = state["x"].copy(), density.cost(state["x"])
            for _ in range(count):
                trial = x + 2 * rng.standard_normal(x.shape) @ state["root"].T
                moved = (tried := density.cost(trial)) < cost + rng.exponential(size=len(x))
                x[moved], cost[moved] = trial[moved], tried[moved]
                yield state | {"x": x.copy()}, np.zeros(len(x), bool)

    monkeypatch.setitem(mcmc.SAMPLERS, "metropolis", Metropolis)
    fit = problem(DECAY, TIME, Y, {"a": FREE["a"], "r": 0.4}, "normal(0.5)")
    options = {"mcmc": {"sampler": "metropolis", "ess": 400}, "search": {"screen": 50, "starts": 4}}
    posterior, shape = reported(fit, tmp_path / "out", "mcmc", **options).posterior["a"], np.exp(-0.4 * TIME)
    sd = 0.5 / np.linalg.norm(shape)
    assert posterior["mean"] == pytest.approx(Y @ shape / (shape @ shape), abs=0.25 * sd)
    assert posterior["sd"] == pytest.approx(sd, rel=0.2)


def test_a_new_prior(monkeypatch, tmp_path):
    logistic = priors.Family(
        arguments=("middle", "+scale"),
        support=(-np.inf, np.inf),
        scale="linear",
        log_density=lambda v, middle, scale: stats.logistic.logpdf((v - middle) / scale),
        cdf=lambda v, middle, scale: special.expit((v - middle) / scale),
        quantile=lambda q, middle, scale: middle + scale * special.logit(q),
        log_constant=lambda middle, scale: -np.log(scale),
    )
    monkeypatch.setitem(priors.FAMILIES, "logistic", logistic)
    fit = problem(DECAY, TIME, Y, {"a": {"prior": "logistic(15, 0.1)"}, "r": 0.4}, "normal(0.5)")
    grid = np.linspace(14, 21, 7001)
    logs = stats.norm.logpdf(Y, np.outer(grid, np.exp(-0.4 * TIME)), 0.5).sum(axis=1) + stats.logistic.logpdf(
        grid, 15, 0.1
    )
    assert reported(fit, tmp_path / "out", "lm").values["a"] == pytest.approx(grid[logs.argmax()], abs=2e-3)


def test_a_new_runge_kutta_method(monkeypatch, tmp_path):
    monkeypatch.setitem(steppers.EXPLICIT, "midpoint", steppers.Tableau([[], [1 / 2]], [0, 1]))
    monkeypatch.setitem(kernel.KERNELS, "midpoint", kernel.FixedStep)  # made from EXPLICIT on import
    fit = problem(DECAY, TIME, Y, {"a": 20, "r": 0.4}, solver={"method": "midpoint", "step": 1})
    assert list(reported(fit, tmp_path / "out").fitted["fitted"]) == pytest.approx(
        20 * (1 - 0.4 + 0.08) ** TIME
    )


def test_a_new_model(monkeypatch, tmp_path):
    (tmp_path / "decay.toml").write_text(
        'parameters = { a = 1, r = 1 }\ninitial.y = "a"\nequations.y = "-r * y"\n'
    )
    monkeypatch.setattr(model, "BUILT_IN", tmp_path)
    fit = problem(DECAY, TIME, Y, FREE).replace(model="decay")
    assert reported(fit, tmp_path / "out", "lm").model == "decay"


def test_a_new_reader(monkeypatch, tmp_path):
    def read(table):
        minutes, counts = (np.array(table.column(n), dtype=float) for n in range(2))
        series = calib.Series("y", "time", minutes / 60, minutes / 60, counts)
        return Reading("the log", "counter", lambda places: ([series], []))

    reader = SimpleNamespace(recognises=lambda keys: keys == ["tick", "reading"], read=read)
    monkeypatch.setitem(kinds.BY_HEADER, "counter", reader)
    (tmp_path / "log.csv").write_text(
        "tick,reading\n" + "".join(f"{60 * t},{y}\n" for t, y in zip(TIME, Y, strict=True))
    )
    fit = problem(DECAY, TIME, Y, FREE).replace(data=tmp_path / "log.csv")
    assert fit.data.format == "counter"
    assert reported(fit, tmp_path / "out", "lm").values["r"] == pytest.approx(0.4, abs=0.02)
