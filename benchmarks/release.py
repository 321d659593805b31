"""This checkout beside an earlier release, seed by seed in turn, so that both meet the same machine.

    git worktree add ../released 3ddcbdb
    python benchmarks/release.py ../released goiania --workers 2 1 --repeats 4
    python benchmarks/release.py ../released goiania-posterior
    python benchmarks/release.py ../released goias

A time is that of the whole command by the wall clock, with its report. Kernels are compiled beforehand.
Two virtual cores may share one real core. So with `--workers 2 1`, two one-worker fits also run at once, which
shows the most that a second core can give on this machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parents[1]


def run(checkout: Path, fit: str, seed: int, workers: int) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "calib", "fit", fit, "--seed", str(seed), "--workers", str(workers)]
        began = time.perf_counter()
        subprocess.run(
            [*command, "--out", f"{folder}/out"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(checkout)},
            capture_output=True,
        )
        seconds = time.perf_counter() - began
        result = json.loads(Path(folder, "out", "result.json").read_text(encoding="utf-8"))
    r2 = min(series["r2"] for series in result["quality"]["series"].values())
    return {"seconds": seconds, "r2": r2, "converged": result["status"] == "converged"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("released", type=Path, help="a checkout of the release")
    parser.add_argument("fit")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=1, help="of all the seeds, for steadier medians")
    parser.add_argument("--workers", type=int, nargs="+", default=[2], help="the release gets the first")
    given = parser.parse_args()
    setups = {("release", given.workers[0]): given.released.resolve()}
    setups |= {("this checkout", workers): HERE for workers in given.workers}
    for checkout in set(setups.values()):
        run(checkout, given.fit, 1, given.workers[0])
    runs, pairs = {setup: [] for setup in setups}, []
    scaling = {1, 2} <= set(given.workers)
    for seed in list(range(1, given.seeds + 1)) * given.repeats:
        for (name, workers), checkout in setups.items():
            runs[name, workers].append(run(checkout, given.fit, seed, workers))
            print(name, workers, seed, runs[name, workers][-1], file=sys.stderr, flush=True)
        if scaling:
            with ThreadPoolExecutor(2) as pool:
                both = [pool.submit(run, HERE, given.fit, seed, 1) for _ in range(2)]
            pairs.append(max(one.result()["seconds"] for one in both))

    print("| version | workers | median seconds | slowest | converged | least R² | times as fast |")
    print("| --- " * 7 + "|")
    medians = {setup: median(one["seconds"] for one in found) for setup, found in runs.items()}
    for (name, workers), found in runs.items():
        print(
            f"| {name} | {workers} | {medians[name, workers]:.1f} | {max(one['seconds'] for one in found):.1f} "
            f"| {sum(one['converged'] for one in found)} of {len(found)} | {min(one['r2'] for one in found):.3f} "
            f"| {medians['release', given.workers[0]] / medians[name, workers]:.2f} |"
        )
    if scaling:
        gain = medians["this checkout", 1] / medians["this checkout", 2]
        serial = 2 / gain - 1  # Amdahl's law
        print(f"\nTwo workers are {gain:.2f} times one: a serial share of {serial:.0%}.")
        print(f"That predicts {1 / (serial + (1 - serial) / 8):.1f} times for 8 cores.")
        ceiling = 2 * medians["this checkout", 1] / median(pairs)
        print(f"Two separate fits at once do {ceiling:.2f} times the work of one.")


if __name__ == "__main__":
    main()
