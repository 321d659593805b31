"""How compiling and solving grow with patches and periods, on one core. Try it with CALIB_CPU=haswell for AVX2."""

import os
import tempfile
import time
import timeit
from functools import partial

import numpy as np

import calib
from calib.solve import Scheme


def measure(patches: int, periods: int) -> tuple[float, float]:
    """Seconds to read and compile the model, and seconds a solve by RK4 at four steps a week."""
    weeks, began = np.arange(1.0, periods + 1), time.perf_counter()
    data = calib.Dataset([calib.Series("cases", "time", weeks, weeks, weeks)])
    model = calib.Model.load("ross-macdonald", k=patches)
    problem = calib.Problem(model, data, {"cases": {"sum": "infections"}}, {"ab": {}, "ac": 2.4 / patches})
    solve = partial(problem.predict, scheme=Scheme("rk4", 0.25))
    solve(np.ones((1, 1)))
    compiled = time.perf_counter() - began
    return compiled, min(
        timeit.repeat(partial(solve, np.full((128, 1), 2.4 / patches)), number=1, repeat=7)
    ) / 128


def main() -> None:
    with tempfile.TemporaryDirectory() as os.environ["CALIB_CACHE"]:
        measure(1, 2)  # imports
        print(
            "| patches | weeks | seconds to compile | µs a solve | times the first row |\n| --- | --- | --- | --- | --- |"
        )
        first = None
        for patches, periods in ((2, 209), (3, 209), (5, 209), (10, 209), (20, 209), (3, 2090)):
            compiled, solve = measure(patches, periods)
            first = first or solve
            print(f"| {patches} | {periods:,} | {compiled:.2f} | {solve * 1e6:,.0f} | {solve / first:.1f} |")


if __name__ == "__main__":
    main()
