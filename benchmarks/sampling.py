"""Effective draws for each CPU second, beside the NUTS of Stan and NumPyro, and whether the posteriors agree.

The peers are in nuts/, and share no code with calib. Every run is kept in --folder, and the tables show all that
is there, so `--run calib` measures calib again beside the peers' earlier runs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from threadpoolctl import threadpool_limits

import calib
from calib import Free, Observe, Problem
from calib.inference.density import LogPosterior
from calib.inference.objective import Workload
from calib.inference.unbounded import Unbounded
from calib.methods.diagnostics import arviz, diagnose
from calib.solve import Scheme
from calib.tasks.fit.job import Job

HERE = Path(__file__).parent
# Steps between two counts, or 0 to adapt them. These are about the fewest that keep the error of the log density
# under 0.01, which is less accuracy than calib asks of itself.
PEERS = {
    "stan-rk45": {"goiania": 0, "boarding_school": 0},
    "stan-rk4": {"goiania": 4, "boarding_school": 4},
    "numpyro-diffrax": {"goiania": 3, "boarding_school": 2},
    "numpyro-rk4": {"goiania": 4, "boarding_school": 4},
}
CHAINS, WARMUP = 4, 1000  # Stan's defaults
STEP_WARMUP = 100  # iterations to find the step, where the metric is given
POINTS = 100  # at which the log densities are compared

Run = dict[str, np.ndarray]


def boarding_school(file: Path) -> Problem:
    return Problem(
        "sir",
        calib.load(file),
        {"in_bed": Observe(value="I", noise="negative-binomial(1 / phi_inv)")},
        {
            "beta": Free(prior="normal(2, 1)", min=0),
            "gamma": Free(prior="normal(0.4, 0.5)", min=0),
            "phi_inv": Free(prior="exponential(5)"),
        },
    )


def by_calib(problem: Problem, seed: int, **mcmc: int) -> dict[str, Any]:
    """`seconds` are the sampler's, as a peer's are: its warm-up, its draws and its tests of convergence.

    The `whole` fit adds the search, the solver's check and the summaries, none of which a peer makes.
    """
    began, reached = time.process_time(), {}

    def note(what: str, done: float) -> None:
        reached.setdefault(what, time.process_time())

    result = calib.fit(problem, "mcmc", seed, workers=1, mcmc=mcmc, progress=note)
    times = {"whole": time.process_time() - began, "seconds": reached["summarising"] - reached["warming up"]}
    return times | {"draws": result.chains(), "divergent": result.sampler["divergences"]}


def run_calib(problem: Problem, seeds: int, folder: Path, ess: int | None) -> None:
    for old in folder.glob("calib-*.npz"):
        old.unlink()
    # With an empty cache, the first of two brief fits is longer by its compiling and imports.
    cold, warm = (by_calib(problem, 1, warmup=10, draws=8)["whole"] for _ in range(2))
    mcmc = {"ess": ess} if ess else {}
    for seed in range(1, seeds + 1):
        np.savez(folder / f"calib-{seed:02}.npz", compiling=cold - warm, **by_calib(problem, seed, **mcmc))


def run_peer(peer: str, name: str, problem: Problem, folder: Path, options: argparse.Namespace) -> None:
    """It starts from calib's draws. On Goiânia it is also given their covariance, in place of a warm-up."""
    draws = np.concatenate(np.load(folder / "calib-01.npz")["draws"])
    points = np.random.default_rng(1).permutation(draws)[:POINTS]
    plain = [unknown.name for unknown in problem.unknowns if not unknown.knot_of]
    named = [dict(zip(plain, point, strict=False)) for point in points]
    tool, solver = peer.split("-")
    task = {"problem": name, "solver": solver, "steps": PEERS[peer][name], "draws": options.draws}
    task["counts"] = problem.observed[0].series.values.astype(int).tolist()
    if name == "goiania":
        named = [one | {"drift": list(point[len(plain) :])} for one, point in zip(named, points, strict=True)]
        months = np.arange("2001-01", "2008-02", dtype="datetime64[M]").astype("datetime64[D]")
        task["edges"] = list((months - months[0]) / np.timedelta64(1, "W"))
        task |= {"warmup": STEP_WARMUP, "metric": np.cov(unconstrained(problem, draws).T).tolist()}
    else:
        task |= {"edges": list(range(15)), "warmup": WARMUP, "metric": None}
    file, found = folder / f"{peer}.json", folder / f"{peer}.npz"
    file.write_text(json.dumps(task | {"points": named, "starts": named[:CHAINS]}))
    subprocess.run([options.peers, HERE / "nuts" / f"with_{tool}.py", file, found], check=True)
    np.savez(found, **dict(np.load(found)), points=points)


def unconstrained(problem: Problem, draws: np.ndarray) -> np.ndarray:
    """The coordinates in which both peers move: a log above one bound, and a logit between two."""
    x = draws.copy()
    for n, unknown in enumerate(problem.unknowns):
        if np.isfinite(unknown.lower):
            x[:, n] = np.log(draws[:, n] - unknown.lower)
        if np.isfinite(unknown.upper):
            x[:, n] -= np.log(unknown.upper - draws[:, n])
    return x


def log_density(problem: Problem, points: np.ndarray) -> np.ndarray:
    """What calib samples, as a density of the parameters themselves. The Jacobian is taken out by differences."""
    space = Unbounded(problem.unknowns)
    x = space.coordinates(points)
    stretch = space.values(x + 1e-5) - space.values(x - 1e-5)
    density = LogPosterior(problem, space, Scheme("tsit5", 0.1), Workload())
    return -density.cost(x) - np.log(stretch).sum(axis=1)


def summaries(runs: list[Run]) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's mean, 5% and 95% quantiles, averaged over the runs, and their Monte Carlo errors."""
    found, errors = [], []
    for run in runs:
        draws = xarray.Dataset({"x": (("chain", "draw", "parameter"), run["draws"])})
        found.append([run["draws"].mean(axis=(0, 1)), *np.quantile(run["draws"], [0.05, 0.95], axis=(0, 1))])
        with arviz() as az:
            tails = [az.mcse(draws, method="quantile", prob=p) for p in (0.05, 0.95)]
            errors.append([error["x"].to_numpy() for error in (az.mcse(draws, method="mean"), *tails)])
    return np.mean(found, axis=0), np.linalg.norm(errors, axis=0) / len(runs)


def print_speed(runs: dict[str, Run]) -> None:
    print(
        "| sampler | seconds to compile | seconds | draws | gradients a draw | divergent | worst R-hat | least effective size | a second | of the whole fit |"
    )
    print("| --- " * 10 + "|")
    ours, theirs = [], {}
    for name, run in runs.items():
        found = diagnose(run["draws"], run["divergent"])
        rate = found.ess.min() / run["seconds"]
        if name in PEERS:
            theirs[name], gradients, whole = rate, f"{run['gradients']:.0f}", ""
        else:
            ours.append((rate, found.ess.min() / run["whole"]))
            gradients, whole = "", f"{ours[-1][1]:,.2f}"
        print(
            f"| {name} | {run['compiling']:.1f} | {run['seconds']:.2f} | {run['draws'][..., 0].size:,} | {gradients} "
            f"| {found.divergent:.1%} | {found.r_hat.max():.3f} | {found.ess.min():,.0f} | {rate:,.2f} | {whole} |"
        )
    sampler, fit = np.median(ours, axis=0)
    print(f"\ncalib's median is {sampler:,.1f} a second, or {fit:,.1f} with the whole fit.")
    for name, rate in theirs.items():
        print(f"That is {sampler / rate:.1f} and {fit / rate:.1f} times {name}.")
    print()


def print_agreement(problem: Problem, runs: dict[str, Run]) -> None:
    print("| peer | compared | largest z | at | root mean square z | largest gap in log density |")
    print("| --- " * 6 + "|")
    ours, our_error = summaries([run for name, run in runs.items() if name not in PEERS])
    for name in filter(runs.__contains__, PEERS):
        theirs, their_error = summaries([runs[name]])
        z = np.abs(ours - theirs) / np.hypot(our_error, their_error)
        summary, parameter = np.unravel_index(z.argmax(), z.shape)
        gaps = log_density(problem, runs[name]["points"]) - runs[name]["log_density"]
        print(
            f"| {name} | {z.size} | {z.max():.1f} | {('mean', '5%', '95%')[summary]} of {problem.names[parameter]} "
            f"| {np.sqrt(np.mean(z**2)):.2f} | {np.abs(gaps - np.median(gaps)).max():.1g} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, required=True, help="where the runs are kept")
    parser.add_argument(
        "--boarding-school",
        type=Path,
        metavar="CSV",
        help="sample these counts, time,in_bed, and not Goiânia",
    )
    parser.add_argument("--run", nargs="*", choices=["calib", *PEERS], default=["calib", *PEERS])
    parser.add_argument("--seeds", type=int, default=10, help="how many times calib runs")
    parser.add_argument("--ess", type=int, help="the effective size that calib aims at, if not its default")
    parser.add_argument("--draws", type=int, default=1000, help="in each of a peer's chains")
    parser.add_argument("--peers", metavar="PYTHON", default=sys.executable, help="one with the bench extra")
    options = parser.parse_args()
    if options.boarding_school:
        name, problem = "boarding_school", boarding_school(options.boarding_school)
    else:
        name, problem = "goiania", Job.of("goiania-posterior").problem
    folder = options.folder.resolve() / name
    folder.mkdir(parents=True, exist_ok=True)
    if "calib" in options.run:
        run_calib(problem, options.seeds, folder, options.ess)
    elif not (folder / "calib-01.npz").exists():
        parser.error(f"{folder} has no run of calib, which the peers start from. Add calib to --run.")
    for peer in filter(options.run.__contains__, PEERS):
        run_peer(peer, name, problem, folder, options)
    runs = {file.stem: dict(np.load(file)) for file in sorted(folder.glob("*.npz"))}
    print_speed(runs)
    print_agreement(problem, runs)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ |= {"CALIB_CACHE": cache, "OMP_NUM_THREADS": "1"}
        main()
