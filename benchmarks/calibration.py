"""Simulation-based calibration (Talts and others 2018): do 90% intervals hold the truth 90% of the time?

Parameters are drawn from the priors and data from those by SciPy, apart from calib. The model is an SIR outbreak
reported weekly, with a free reporting factor and negative-binomial noise.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy import special, stats
from scipy.integrate import odeint

import calib
from calib.solve.workers import all_cores

PRIORS = {
    "beta": "lognormal(log(0.4), 0.25)",
    "I0": "lognormal(log(20), 0.5)",
    "rho": "logitnormal(-1.6, 0.5)",
}
PEOPLE, GAMMA, SIZE, DAYS = 20_000, 0.2, 10, 7.0 * np.arange(13)


def trial(seed: int, sampler: str) -> list[float]:
    """The truth's rank among each parameter's draws, as a share; then whether the run converged."""
    rng = np.random.default_rng(seed)
    truth = beta, first, rho = (
        rng.lognormal(np.log(0.4), 0.25),
        rng.lognormal(np.log(20), 0.5),
        special.expit(rng.normal(-1.6, 0.5)),
    )
    path = odeint(
        lambda y, t: np.array([-1, 1]) * beta * y[0] * y[1] / PEOPLE - [0, GAMMA * y[1]],
        [PEOPLE - first, first],
        DAYS,
        rtol=1e-11,
    )
    cases = rng.negative_binomial(SIZE, SIZE / (SIZE - rho * np.diff(path[:, 0])))
    problem = calib.Problem(
        "sir",
        calib.Dataset([calib.Series("cases", "time", DAYS[1:], DAYS[1:], cases)]),
        {"cases": calib.Observe(sum="infections", reporting="rho", noise=f"negative-binomial({SIZE})")},
        {"N": PEOPLE, "gamma": GAMMA} | {name: calib.Free(prior=prior) for name, prior in PRIORS.items()},
    )
    options = {"sampler": sampler, "ess": 400, "warmup": 100}
    result = calib.fit(
        problem, "mcmc", seed, workers=1, mcmc=options, search={"screen": 200, "starts": 8, "rounds": 0}
    )
    posterior = result.to_arviz()["posterior"]
    return [
        *(float((posterior[name] < value).mean()) for name, value in zip(PRIORS, truth, strict=True)),
        result.converged,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--sampler", default="auto")
    options = parser.parse_args()
    with ProcessPoolExecutor(all_cores(), get_context("spawn")) as pool:
        *ranks, converged = np.array(
            list(pool.map(trial, range(options.sets), [options.sampler] * options.sets))
        ).T
    print(f"{converged.sum():.0f} of {options.sets} runs converged; all are counted.\n")
    print(
        "| parameter | in the 90% interval | ranks, by tenth | p of uniform ranks (Kolmogorov-Smirnov) |\n| --- | --- | --- | --- |"
    )
    for name, rank in zip(PRIORS, ranks, strict=True):
        tenths = " ".join(map(str, np.histogram(rank, 10, (0, 1))[0]))
        print(
            f"| `{name}` | {np.mean(abs(rank - 0.5) <= 0.45):.1%} | {tenths} | {stats.kstest(rank, 'uniform').pvalue:.2f} |"
        )


if __name__ == "__main__":
    main()
