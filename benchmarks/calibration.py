"""Do 90% intervals hold the truth? The data come from SciPy and NumPy, apart from calib.

    python benchmarks/calibration.py outbreaks [--method mcmc] [--noise 2] [--no-drift]
    python benchmarks/calibration.py priors [--no-drift]
    python benchmarks/calibration.py figure

`outbreaks` fits the three kinds in outbreaks.py, of which two are not the fitted model. `priors` is
simulation-based calibration (Talts and others 2018): every parameter is drawn from its prior, so the truth's
rank among the posterior's draws must be uniform.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import outbreaks
from scipy import special, stats
from scipy.integrate import odeint

import calib
from calib.cores import all_cores

SEIR = {
    "time_unit": "day",
    "parameters": {
        "R0": 2,
        "I0": 200,
        "N": outbreaks.PEOPLE,
        "latent": outbreaks.LATENT,
        "infectious": outbreaks.INFECTIOUS,
    },
    "define": {"infections": "R0 / infectious * S * I / N", "onsets": "E / latent"},
    "initial": {"S": "N - I0", "I": "I0"},
    "equations": {"S": "-infections", "E": "infections - E / latent", "I": "E / latent - I / infectious"},
}
PRIORS = {
    "beta": "lognormal(log(0.4), 0.25)",
    "I0": "lognormal(log(20), 0.5)",
    "rho": "logitnormal(-1.6, 0.5)",
}
PEOPLE, GAMMA, SIZE, DAYS = 20_000, 0.2, 10, 7.0 * np.arange(13)


def weekly(cases: np.ndarray) -> calib.Dataset:
    days = 7.0 * np.arange(1, len(cases) + 1)
    return calib.Dataset([calib.Series("cases", "time", days, days, cases)])


def outbreak_problem(cases: np.ndarray, drift: bool, counted: str) -> calib.Problem:
    return calib.Problem(
        calib.Model(**SEIR),
        weekly(cases),
        {"cases": calib.Observe(sum=counted, reporting="rho", noise="negative-binomial(size)")},
        {
            "R0": calib.Free(prior="lognormal(log(2), 0.5)", drift=drift),
            "rho": calib.Free(prior="logitnormal(-1.4, 1)", drift=drift),
            "I0": calib.Free(prior="lognormal(log(200), 1)"),
            "size": calib.Free(prior="lognormal(log(30), 1.5)"),
        },
    )


def outbreak_trial(
    seed: int, kind: str, method: str, noise: float, drift: bool, counted: str, draws: int | None
) -> list[float]:
    """For R0 and rho, whether the interval held the truth; then their widths; the CPU seconds; and convergence."""
    truth = outbreaks.outbreak(kind, seed, noise, counted)
    began = time.process_time()
    result = calib.fit(
        outbreak_problem(truth.cases, drift, counted),
        method,
        seed,
        workers=1,
        mcmc={"draws": draws} if draws else None,
    )
    ends = np.array(
        [[result.parameters[name][q] for q in ("q5", "q95")] for name in ("R0", "rho")], dtype=float
    )
    held = (ends[:, 0] <= truth[:2]) & (truth[:2] <= ends[:, 1])
    return [*held, *(ends[:, 1] - ends[:, 0]), time.process_time() - began, result.converged]


def prior_trial(seed: int, sampler: str, drift: bool) -> dict[str, float]:
    """The truth's rank among each parameter's draws, as a share; and whether the run converged."""
    rng = np.random.default_rng(seed)
    truth = {
        "beta": rng.lognormal(np.log(0.4), 0.25),
        "I0": rng.lognormal(np.log(20), 0.5),
        "rho": special.expit(rng.normal(-1.6, 0.5)),
    }
    times, knots = DAYS[::2], np.zeros(len(DAYS[::2]))
    if drift:  # the priors that the manual states for drift = true, with a knot every two periods
        sizes = stats.gamma(0.1, scale=1 / 2)
        size = sizes.ppf(rng.uniform(sizes.cdf(0.001), 1))
        sd, memory = rng.lognormal(np.log([size, 4 * 14]), 0.7)
        lags = np.abs(times[:, None] - times)
        knots = rng.multivariate_normal(0 * times, sd**2 * np.exp(-lags / memory))
        truth |= {
            "drift.size": size,
            "beta.drift.sd": sd,
            "beta.drift.memory": memory,
            "beta.drift[3]": knots[2],
        }

    def rates(y, t):
        new = truth["beta"] * np.exp(np.interp(t, times, knots)) * y[0] * y[1] / PEOPLE
        return [-new, new - GAMMA * y[1], new]

    path = odeint(rates, [PEOPLE - truth["I0"], truth["I0"], 0], DAYS, rtol=1e-11, tcrit=times)
    cases = rng.negative_binomial(SIZE, SIZE / (SIZE + truth["rho"] * np.maximum(np.diff(path[:, 2]), 0)))
    free = {name: calib.Free(prior=prior, drift=drift and name == "beta") for name, prior in PRIORS.items()}
    observe = {"cases": calib.Observe(sum="infections", reporting="rho", noise=f"negative-binomial({SIZE})")}
    result = calib.fit(
        calib.Problem("sir", weekly(cases), observe, {"N": PEOPLE, "gamma": GAMMA} | free),
        "mcmc",
        seed,
        workers=1,
        mcmc={"sampler": sampler, "ess": 400, "warmup": 100},
        search={"screen": 200, "starts": 8, "rounds": 0},
    )
    posterior = result.to_arviz()["posterior"]
    return {name: float((posterior[name] < value).mean()) for name, value in truth.items()} | {
        "": result.converged
    }


def on_outbreaks(pool: ProcessPoolExecutor, options: argparse.Namespace) -> None:
    print(
        "| outbreaks | held R0 | held rho | width of R0 | width of rho | CPU seconds: median, most | converged |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    seeds = range(options.first, options.first + (options.sets or (30 if options.method == "mcmc" else 100)))
    for kind in options.kinds:
        trial = partial(
            outbreak_trial,
            kind=kind,
            method=options.method,
            noise=options.noise,
            counted=options.counted,
            draws=options.draws,
            drift=options.drift,
        )
        r0, rho, r0_width, rho_width, seconds, converged = np.array(list(pool.map(trial, seeds))).T
        print(
            f"| {kind} | {r0.sum():.0f} of {len(seeds)} | {rho.sum():.0f} of {len(seeds)} | {np.nanmedian(r0_width):.3f} | {np.nanmedian(rho_width):.4f} "
            f"| {np.median(seconds):.1f}, {seconds.max():.1f} | {converged.sum():.0f} |",
            flush=True,
        )


def on_priors(pool: ProcessPoolExecutor, options: argparse.Namespace) -> None:
    seeds = range(options.first, options.first + (options.sets or 200))
    rows = list(pool.map(partial(prior_trial, sampler=options.sampler, drift=options.drift), seeds))
    print(f"{sum(row.pop('') for row in rows)} of {len(rows)} runs converged; all are counted.\n")
    print(
        "| parameter | in the 90% interval | ranks, by tenth | p of uniform ranks (Kolmogorov-Smirnov) |\n| --- | --- | --- | --- |"
    )
    for name in rows[0]:
        rank = np.array([row[name] for row in rows])
        tenths = " ".join(map(str, np.histogram(rank, 10, (0, 1))[0]))
        print(
            f"| `{name}` | {np.mean(abs(rank - 0.5) <= 0.45):.1%} | {tenths} | {stats.kstest(rank, 'uniform').pvalue:.2f} |"
        )


def error_of_r0(seed: int, drift: bool) -> np.ndarray:
    truth = outbreaks.outbreak("transmission", seed)
    row = calib.fit(outbreak_problem(truth.cases, drift, "onsets"), seed=seed, workers=1).parameters["R0"]
    return np.array([row["q5"], row["value"], row["q95"]]) - truth.R0


def draw(pool: ProcessPoolExecutor, options: argparse.Namespace) -> None:
    """The figure of docs/intervals.md."""
    from calib.report.style import BLUE, INK, RED, panels, styled

    with styled():
        page, axes = panels(2, columns=2, height=3.4)
        for axis, drift in zip(axes, (False, True), strict=True):
            low, value, high = np.array(list(pool.map(partial(error_of_r0, drift=drift), range(25)))).T
            held, x = (low <= 0) & (high >= 0), np.arange(1, len(low) + 1)
            axis.vlines(x, low, high, color=np.where(held, BLUE, RED), linewidth=2.2)
            axis.plot(x, value, "o", color=INK, markersize=2.5)
            axis.axhline(0, color=INK, linewidth=0.8)
            title = f"{'With drift = true' if drift else 'With no drift'}: {held.sum()} of {len(x)} hold the truth"
            axis.set(
                title=title,
                xlabel="outbreak",
                ylabel="estimate of R0, less the truth",
                ylim=(-1.1, 1.1),
                xmargin=0.03,
            )
        page.savefig(Path(__file__).parents[1] / "docs" / "figures" / "intervals.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", choices=["outbreaks", "priors", "figure"])
    parser.add_argument("--sets", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=all_cores())
    parser.add_argument("--drift", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--kinds", nargs="+", default=outbreaks.KINDS, choices=outbreaks.KINDS)
    parser.add_argument("--counted", default="onsets", choices=outbreaks.COUNTED)
    parser.add_argument("--method", default="search")
    parser.add_argument(
        "--draws", type=int, help="the most for each chain; by default a run goes on until it converges"
    )
    parser.add_argument("--noise", type=float, default=1.0)
    parser.add_argument("--sampler", default="auto")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        {"outbreaks": on_outbreaks, "priors": on_priors, "figure": draw}[options.data](pool, options)


if __name__ == "__main__":
    main()
