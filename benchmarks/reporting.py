"""The reporting factor of goiania-reporting: how its assumptions move it, whether it is found, and how fast."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import calib

SURVEYS = ((2001, 468, 1585), (2002, 1084, 2906))
IMPORTS = 'parameters.imports={prior="lognormal(log(1e-5 * population), 1)"}'
CHANGES = {
    "imports fitted": [IMPORTS],
    "and shelter too": [IMPORTS, 'parameters.shelter={prior="beta(2, 2)"}'],
    "and reporting drifts by the year": [IMPORTS, 'parameters.rho.drift={every="1 year"}'],
    "and reporting has drift = true": [IMPORTS, "parameters.rho.drift=true"],
}


def surveys(folder: str, day: str, share: float = 1.0) -> list[str]:
    """The change to the fit that puts both surveys on this day of their years, with a share of their people."""
    path = Path(folder, f"{day}-{share}.csv")
    rows = [
        f"{year}-{day},{round(share * positive)},{round(share * tested)}"
        for year, positive, tested in SURVEYS
    ]
    path.write_text("\n".join(["date,positive,tested", *rows]), encoding="utf-8")
    return [f"data.positive.file={path}"]


def assumptions() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cases = {f"surveys on {day}": surveys(folder, day) for day in ("01-01", "02-01", "03-01", "07-01")}
        cases["surveys a quarter of their size"] = surveys(folder, "02-01", 0.25)
        for name, changes in (cases | CHANGES).items():
            result = calib.fit("goiania-reporting", "search", set=changes, workers=1)
            rho = result.parameters["rho"]
            ends = " to ".join("none" if rho[end] is None else f"{rho[end]:.3f}" for end in ("q5", "q95"))
            print(f"{name:32} {rho['value']:.3f} ({ends}), {result.record.status}", flush=True)


def recovery(sets: int) -> None:
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
    from simulated_goiania import simulated_files

    for rho in (0.05, 0.3):
        for seed in range(sets):
            with tempfile.TemporaryDirectory() as folder:
                changes = simulated_files(rho, seed, Path(folder))
                found = calib.fit("goiania-reporting", "search", set=changes).parameters["rho"]
            held = "holds" if found["q5"] < rho < found["q95"] else "misses"
            print(f"{found['value']:.3f} ({found['q5']:.3f} to {found['q95']:.3f}) {held} {rho}", flush=True)


def seeds(chosen: list[int], workers: int | None) -> None:
    """The whole command, with its imports and its report."""
    times = []
    for seed in chosen:
        command = [sys.executable, "-m", "calib", "fit", "goiania-reporting", f"--seed={seed}"]
        command += [f"--workers={workers}"] if workers else []
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            subprocess.run([*command, f"--out={folder}"], capture_output=True)
            times.append(time.perf_counter() - began)
            result = calib.Result.load(folder)
        rho, warned = result.summary["posterior"]["rho"], [warning.code for warning in result.record.warnings]
        print(
            f"seed {seed}: {result.record.status} in {times[-1]:.0f} s ({result.record.sampler.draws} draws); "
            f"rho {rho['q50']:.3f} ({rho['q5']:.3f} to {rho['q95']:.3f}), learned {rho['learned']:.2f}; "
            f"R² {result.quality['series']['cases']['r2']:.3f}; warnings {warned}",
            flush=True,
        )
    print(f"median {statistics.median(times):.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", help="time MCMC with these, such as 1 2 3 4 5")
    parser.add_argument(
        "--recovery", type=int, metavar="SETS", help="fit this many simulations of each truth"
    )
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if given.seeds:
        seeds(given.seeds, given.workers)
    elif given.recovery:
        recovery(given.recovery)
    else:
        assumptions()
