"""The search on published PEtab problems, with their nominal values hidden.

    python benchmarks/petab_search.py FOLDER                    # CPU seconds to come near the best known fit
    python benchmarks/petab_search.py FOLDER --pypesto PYTHON   # beside pyPESTO, which that Python has
    python benchmarks/petab_search.py FOLDER --full --workers 2                      # each search to its own end
    python benchmarks/petab_search.py FOLDER Bachmann --full --seconds 600 --seeds 1

FOLDER holds references.csv and problems/NAME/. Each of calib's runs is a process of its own with an empty cache
of kernels. The search is told only its budget: this script watches its costs from outside, and stops it.
"""

import argparse
import csv
import json
import math
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import geometric_mean, mean

import numpy as np
from petab_stopwatch import Stop, Stopwatch
from threadpoolctl import threadpool_limits

import calib
import calib.petab.translation  # before the runs are forked, so that none is charged for the import
from calib.files import cache_folder
from calib.inference.objective import Objective, Workload
from calib.inference.point_fit import optimise
from calib.inference.settings import Settings
from calib.methods import descent
from calib.solve import lanes

WITHIN = 1.92  # of the best known log-likelihood: half the 95% point of chi-square with one degree of freedom
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def without_nominal_values(problem):
    return problem.replace(
        parameters={
            name: {key: value for key, value in entry.given().items() if key not in ("start", "nominal")}
            for name, entry in problem.given.items()
        }
    )


@np.errstate(all="ignore")
def log_likelihood(problem, values):
    """By LSODA, which is independent of the search's solvers."""
    parts = zip(problem.observed, *problem.expected(values[None], None), strict=True)
    return sum(float(one.log_density(means, arguments).sum()) for one, means, arguments in parts)


def search(problem, seed, options):
    settings = Settings(seed=seed, search={"seconds": options.seconds})
    return optimise(problem, settings, "search", Workload(options.workers))


def watch_costs(watch):
    """Show the stopwatch the best point of each batch. Without priors, a cost is minus the log-likelihood."""

    def watched(method):
        def call(self, x):
            answer = method(self, x)
            costs = answer[0] if isinstance(answer, tuple) else answer
            if len(x) and self.likelihood.shape is None:
                watch.saw(-costs.min(), self.space.values(x[costs.argmin()]))
            return answer

        return call

    Objective.cost, Objective.residuals = watched(Objective.cost), watched(Objective.residuals)


def time_compiling():
    """A list that will gain the CPU seconds of writing and compiling each kernel."""
    seconds, compiled = [], lanes._compiled

    def timed(*arguments):
        began = time.process_time()
        kernel = compiled(*arguments)
        seconds.append(time.process_time() - began)
        return kernel

    lanes._compiled = timed
    return seconds


def stopped_run(path, seed, goal, options):
    began = time.process_time()
    problem = without_nominal_values(calib.Problem.from_petab(path))
    reading = time.process_time() - began
    compiling, watch = time_compiling(), Stopwatch(goal, lambda values: log_likelihood(problem, values))
    descent.clock = watch.seconds
    watch_costs(watch)
    with suppress(Stop):
        search(problem, seed, options)
    return {
        "reached": watch.reached,
        "seconds": watch.seconds() - sum(compiling),
        "log_likelihood": watch.best,
        "preparing": reading + sum(compiling),
    }


def full_run(path, seed, options):
    if options.workers == 1:
        descent.clock = time.process_time
    problem, began = without_nominal_values(calib.Problem.from_petab(path)), descent.clock()
    optimum = search(problem, seed, options)
    seconds, peak = descent.clock() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return log_likelihood(problem, optimum.values), [
        f"{optimum.starts['at_best']} of {optimum.starts['tried']}",
        optimum.stationary,
        f"{seconds:.0f}",
        peak // (2**20 if sys.platform == "darwin" else 2**10),
    ]


def in_own_process(run, *arguments):
    with tempfile.TemporaryDirectory() as cache:
        start = os.environ.update, [{"CALIB_CACHE": cache}]
        with threadpool_limits(1), multiprocessing.get_context("fork").Pool(1, *start) as pool:
            return pool.apply(run, arguments)


def by_calib(path, goal, options):
    runs = [in_own_process(stopped_run, path, seed, goal, options) for seed in options.seeds]
    return {"preparing": mean(run["preparing"] for run in runs), "runs": runs}


def by_pypesto(path, goal, options):
    task = {"path": str(path), "goal": goal, "seeds": options.seeds, "seconds": options.pypesto_seconds}
    done = subprocess.run(
        [options.pypesto, Path(__file__).with_name("petab_pypesto.py")],
        input=json.dumps(task | {"folder": str(cache_folder("benchmark-pypesto") / path.parent.name)}),
        env=os.environ | ONE_THREAD,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def measured(tool, path, goal, options):
    """What that tool did; from the folder of --keep, if it is there."""
    file = options.keep and options.keep / f"{path.parent.name}-{tool.__name__}.json"
    if file and file.exists():
        return json.loads(file.read_text())
    found = tool(path, goal, options)
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(found))
    return found


def seconds_for_each_success(runs):
    """Failed runs count too. With no success, this is a lower bound."""
    return sum(run["seconds"] for run in runs) / max(1, sum(run["reached"] for run in runs))


def cells(found, best):
    times = [
        f"{run['seconds']:.2f}"
        if run["reached"]
        else f"not in {run['seconds']:.0f} ({best - run['log_likelihood']:.1f} short)"
        for run in found["runs"]
    ]
    return [", ".join(times), f"{found['preparing']:.1f}"]


def row(*entries):
    print("|", " | ".join(map(str, entries)), "|", flush=True)


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def race(paths, best, options):
    peer = ["pyPESTO: search", "reading and compiling", "ratio"] if options.pypesto else []
    header("problem", "calib: search", "reading and compiling", *peer)
    solved, ratios = 0, []
    for name, path in paths.items():
        ours = measured(by_calib, path, best[name] - WITHIN, options)
        solved += sum(run["reached"] for run in ours["runs"]) > len(ours["runs"]) / 2
        entries = cells(ours, best[name])
        if options.pypesto:
            theirs = measured(by_pypesto, path, best[name] - WITHIN, options)
            ratios.append(seconds_for_each_success(theirs["runs"]) / seconds_for_each_success(ours["runs"]))
            reached = tuple(any(run["reached"] for run in one["runs"]) for one in (ours, theirs))
            bound = {(True, True): "", (True, False): "over ", (False, True): "under "}.get(
                reached, "unknown: "
            )
            entries += [*cells(theirs, best[name]), f"{bound}{ratios[-1]:.1f}"]
        row(name, *entries)
    print(f"\nWithin {WITHIN} in most seeds: {solved} of {len(paths)}.")
    if ratios:
        print(
            f"Geometric mean of the ratios, with each bound taken as the value: {geometric_mean(ratios):.1f}."
        )


def run_in_full(paths, best, options):
    header(
        "problem",
        "seed",
        "log-likelihood",
        "short by",
        "starts at the best",
        "converged",
        "seconds",
        "peak MB",
    )
    solved = 0
    for name, path in paths.items():
        hits = 0
        for seed in options.seeds:
            found, others = in_own_process(full_run, path, seed, options)
            hits += best[name] - found <= WITHIN
            short = "no best known" if math.isnan(best[name]) else f"{best[name] - found:.2f}"
            row(name, seed, f"{found:.2f}", short, *others)
        solved += hits > len(options.seeds) / 2
    if known := sum(not math.isnan(best[name]) for name in paths):
        print(f"\nWithin {WITHIN} in most seeds: {solved} of {known}.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("folder", type=Path)
    add("names", nargs="*", help="how problems' names begin; by default all with a best known fit")
    add("--seconds", type=float, default=180, help="the budget of each of calib's runs")
    add("--seeds", type=int, nargs="+", default=[1, 2, 3])
    add("--full", action="store_true", help="do not stop at the best known fit")
    add("--workers", type=int, default=1, help="with --full; the time of several is by the wall clock")
    add("--pypesto", metavar="PYTHON", help="a Python that has pyPESTO, AMICI and Fides")
    add("--pypesto-seconds", type=float, default=540, help="for all of its seeds on one problem")
    add("--keep", type=Path, metavar="FOLDER", help="store what is measured, and reuse what is stored")
    options = parser.parse_args()
    with (options.folder / "references.csv").open(encoding="utf-8") as file:
        best = {line["problem"]: float(line["best_known_llh"] or "nan") for line in csv.DictReader(file)}
    known = [name for name in best if not math.isnan(best[name])]
    names = [name for start in options.names for name in best if name.startswith(start)]
    if options.names and not names:
        parser.error(f"no problem's name begins like that; there are {', '.join(best)}")
    if not options.full and (options.workers > 1 or set(names) - set(known)):
        parser.error("several workers, or a problem with no best known fit, need --full")
    paths = {
        name: min((options.folder / "problems" / name).glob("*.yaml"), key=lambda one: len(one.name))
        for name in names or known
    }
    (run_in_full if options.full else race)(paths, best, options)


if __name__ == "__main__":
    main()
