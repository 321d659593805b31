"""The best R² on Goiânia with 4 patches, by seed, beside multi-start peers that get several times as long on as many cores.

The peers get log scales, compiled equations, screened starts, and log residuals before the true ones.
"""

import argparse
import json
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
from peers import HERE, in_r, rates

import calib
from calib.files import cache_folder
from calib.solve.workers import all_cores

K = 4
BOUNDS = (
    [(0.01, 20)] * 2 + [(0.0063, 0.63), (np.exp(-np.pi), np.exp(2 * np.pi))] + [(1e-9, 0.2)] * (K * K - K)
)
BOUNDS += [(1e4, 1.9e6 / K)] * K + [(1e-6, 100)] * K + [(3e4, 2e6)] * K + [(1e-6, 100)] * K
LOWER, UPPER = np.log(BOUNDS).T


def by_lmfit(cases: np.ndarray, edges: np.ndarray, seconds: float, seed: int) -> float:
    """The least sum of squares that it met in the time."""
    import warnings

    import lmfit
    from scipy.integrate import odeint

    warnings.simplefilter("ignore")
    rates(np.ones(6 * K + 1), 0.0, np.ones(4 + K * K), K)  # compiled before the clock starts
    rng, deadline, best = np.random.default_rng(seed), time.perf_counter() + seconds, [np.inf]

    def curve(x: np.ndarray) -> np.ndarray:
        v, beta = np.exp(x), np.zeros((K, K))
        beta[~np.eye(K, dtype=bool)] = v[4 : 4 + K * K - K]
        sh, ih, sm, im = v[-4 * K :].reshape(4, K)
        start, p = np.r_[sh, ih, 0 * sh, sm, 0 * sh, im, 0], np.r_[v[:3], x[3], beta.ravel()]
        m = np.nan_to_num(
            0.2 * np.diff(odeint(rates, start, edges, (p, K), rtol=1e-6, atol=1e-9)[:, -1]), nan=1e7
        ).clip(0, 1e7)
        best[0] = min(best[0], np.sum((m - cases) ** 2))
        return m

    def logs(x: np.ndarray) -> np.ndarray:
        return np.log((curve(x) + 10) / (cases + 10))

    while time.perf_counter() < deadline:
        parameters = lmfit.Parameters()
        for n, value in enumerate(
            min(rng.uniform(LOWER, UPPER, (100, len(LOWER))), key=lambda x: np.sum(logs(x) ** 2))
        ):
            parameters.add(f"x{n}", value, min=LOWER[n], max=UPPER[n])
        for residuals in (logs, lambda x: curve(x) - cases):
            parameters = lmfit.minimize(
                lambda given, f=residuals: f(np.array(given)),
                parameters,
                iter_cb=lambda *_, **__: time.perf_counter() > deadline,
                max_nfev=1000,
                epsfcn=1e-8,
                factor=1.0,
                calc_covar=False,
            ).params
    return best[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--peer-seconds", type=float, default=40)
    parser.add_argument("--amici", metavar="PYTHON", help="an interpreter that has AMICI and pyPESTO")
    options, cores = parser.parse_args(), all_cores()
    calib.fit("goiania", search={"screen": 1, "starts": 1, "rounds": 0})  # warm
    results = [calib.fit("goiania", seed=seed) for seed in range(1, options.seeds + 1)]
    print(
        "R² by seed:",
        *(f"{r.quality['r2']:.4f}" + "*" * (not r.converged) for r in results),
        "(* did not converge)",
    )
    print("| tool | seconds | R² |\n| --- | --- | --- |")
    seconds, r2 = np.median([[r.seconds, r.quality["r2"]] for r in results], axis=0)
    print(f"| calib, median of {options.seeds} seeds | {seconds:.1f} | {r2:.3f} |")

    (observed,) = results[0].problem.observed
    cases, edges, limit = observed.series.values, np.r_[0, observed.ends], options.peer_seconds
    with ProcessPoolExecutor(cores, get_context("spawn")) as pool:
        found = {
            "lmfit on odeint with numba": list(
                pool.map(by_lmfit, *([v] * cores for v in (cases, edges, limit)), range(cores))
            )
        }
    with ThreadPoolExecutor(cores) as threads:
        runs = threads.map(
            lambda seed: in_r(
                "search.R", [K, limit, seed], cases=cases, edges=edges, lower=LOWER, upper=UPPER
            ),
            range(cores),
        )
        found["R minpack.lm on deSolve ode45 with C"] = [float(line[0]) for run in runs for line in run]
    if options.amici:
        arrays = {"cases": cases, "edges": edges, "lower": LOWER, "upper": UPPER}
        task = json.dumps(
            {"seconds": limit, "cores": cores} | {name: array.tolist() for name, array in arrays.items()}
        )
        command = [options.amici, str(HERE / "search_amici.py"), str(cache_folder("benchmark-amici"))]
        printed = subprocess.run(command, input=task, text=True, stdout=subprocess.PIPE, check=True).stdout
        found["pyPESTO on AMICI with sensitivities"] = [float(printed.split()[-1])]
    for name, sums in found.items():
        if sums:
            print(f"| {name} | {limit:.0f} | {1 - min(sums) / (cases.var() * len(cases)):.3f} |")


if __name__ == "__main__":
    main()
