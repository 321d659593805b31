"""The best R² against time on Goiânia with 4 patches, beside multi-start peers on as many cores.

The peers get log scales, compiled equations, screened starts, and log residuals before the true ones, and are credited
with the best point that they ever met. calib is credited only with finished fits: two brief ones and the default.
"""

import argparse
import json
import subprocess
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from itertools import chain
from multiprocessing import get_context

import numpy as np
from peers import HERE, in_r, rates

import calib
from calib.cores import all_cores
from calib.files import cache_folder

K = 4
BOUNDS = (
    [(0.01, 20)] * 2 + [(0.0063, 0.63), (np.exp(-np.pi), np.exp(2 * np.pi))] + [(1e-9, 0.2)] * (K * K - K)
)
BOUNDS += [(1e4, 1.9e6 / K)] * K + [(1e-6, 100)] * K + [(3e4, 2e6)] * K + [(1e-6, 100)] * K
LOWER, UPPER = np.log(BOUNDS).T
EFFORTS = [{"screen": 500, "starts": 8, "rounds": 0}, {"screen": 4000, "starts": 32, "rounds": 2}, {}]
Trace = list[tuple[float, float]]  # the seconds at which each sum of squares was reached


def by_lmfit(cases: np.ndarray, edges: np.ndarray, seconds: float, seed: int) -> Trace:
    import warnings

    import lmfit
    from scipy.integrate import odeint

    warnings.simplefilter("ignore")
    rates(np.ones(6 * K + 1), 0.0, np.ones(4 + K * K), K)  # compiled before the clock starts
    rng, began, trace = np.random.default_rng(seed), time.perf_counter(), [(0.0, np.inf)]
    deadline = began + seconds

    def curve(x: np.ndarray) -> np.ndarray:
        v, beta = np.exp(x), np.zeros((K, K))
        beta[~np.eye(K, dtype=bool)] = v[4 : 4 + K * K - K]
        sh, ih, sm, im = v[-4 * K :].reshape(4, K)
        start, p = np.r_[sh, ih, 0 * sh, sm, 0 * sh, im, 0], np.r_[v[:3], x[3], beta.ravel()]
        m = np.nan_to_num(
            0.2 * np.diff(odeint(rates, start, edges, (p, K), rtol=1e-6, atol=1e-9)[:, -1]), nan=1e7
        ).clip(0, 1e7)
        if (squares := np.sum((m - cases) ** 2)) < trace[-1][1]:
            trace.append((time.perf_counter() - began, squares))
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
    return trace


def by_peers(
    cases: np.ndarray, edges: np.ndarray, seconds: float, run: int, amici: str | None
) -> dict[str, Trace]:
    cores = all_cores()
    seeds, arrays = (
        range(run * cores, (run + 1) * cores),
        {"cases": cases, "edges": edges, "lower": LOWER, "upper": UPPER},
    )
    with ProcessPoolExecutor(cores, get_context("spawn")) as pool:
        found = {
            "lmfit on odeint with numba": list(
                chain(*pool.map(partial(by_lmfit, cases, edges, seconds), seeds))
            )
        }
    with ThreadPoolExecutor(cores) as threads:
        lines = chain(*threads.map(lambda seed: in_r("search.R", [K, seconds, seed], **arrays), seeds))
        found["R minpack.lm on deSolve ode45 with C"] = [
            (float(when), float(squares)) for when, squares in lines
        ]
    if amici:
        task = json.dumps(
            {"seconds": seconds, "seeds": list(seeds)} | {name: a.tolist() for name, a in arrays.items()}
        )
        command = [amici, str(HERE / "search_amici.py"), str(cache_folder("benchmark-amici"))]
        printed = subprocess.run(command, input=task, text=True, stdout=subprocess.PIPE, check=True).stdout
        found["pyPESTO on AMICI with sensitivities"] = json.loads(printed.splitlines()[-1])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--peer-runs", type=int, default=3)
    parser.add_argument("--peer-seconds", type=float, default=60)
    parser.add_argument("--amici", metavar="PYTHON", help="an interpreter that has AMICI and pyPESTO")
    options = parser.parse_args()
    (observed,) = calib.fit("goiania", search=EFFORTS[0]).problem.observed  # this also compiles
    cases, edges = observed.series.values, np.r_[0, observed.ends]
    total, runs = cases.var() * len(cases), defaultdict(list)
    for seed in range(1, options.seeds + 1):
        fits = [calib.fit("goiania", seed=seed, search=workload) for workload in EFFORTS]
        runs["calib"].append([(fit.seconds, total * (1 - fit.quality["r2"])) for fit in fits])
        print(
            f"seed {seed}: R² {fits[-1].quality['r2']:.4f}, {fits[-1].status}, {fits[-1].seconds:.1f} s",
            flush=True,
        )
    for run in range(options.peer_runs):
        for name, trace in by_peers(cases, edges, options.peer_seconds, run, options.amici).items():
            runs[name] += [trace] if trace else []

    limits = [limit for limit in (1, 3, 10, 30) if limit < options.peer_seconds] + [options.peer_seconds]
    print("| median R² within |", *(f"{limit:g} s |" for limit in limits), "best of any run |")
    print("| --- " * (len(limits) + 2) + "|")
    for name, traces in runs.items():
        least = [
            [min((s for when, s in trace if when <= limit), default=np.inf) for limit in limits]
            for trace in traces
        ]
        if traces:
            row = 1 - np.r_[np.median(least, axis=0), np.min(least)] / total
            print(
                f"| {name}, {len(traces)} runs |", *(f"{r2:.3f} |" if np.isfinite(r2) else "|" for r2 in row)
            )


if __name__ == "__main__":
    main()
