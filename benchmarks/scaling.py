"""How compiling and solving grow with patches and periods, on one core, and how long a Mac would compile."""

import os
import tempfile
import time
import timeit
from functools import partial

import numpy as np

import calib
from calib.solve import Scheme
from calib.solve.adjoint import Adjoint
from calib.solve.compiler import Processor, this_processor
from calib.solve.kernel import KERNELS
from calib.solve.lanes import lanes_for
from calib.solve.shortening import shortened

MAC = Processor("arm64-apple-darwin", "apple-m1")


def problem_of(patches: int, periods: int) -> calib.Problem:
    weeks = np.arange(1.0, periods + 1)
    data = calib.Dataset([calib.Series("cases", "time", weeks, weeks, weeks)])
    model = calib.Model.load("ross-macdonald", k=patches)
    return calib.Problem(model, data, {"cases": {"sum": "infections"}}, {"ab": {}, "ac": 2.4 / patches})


def measure(patches: int, periods: int) -> tuple[float, float]:
    """Seconds to read and compile the model, and seconds a solve by RK4 at four steps a week."""
    began = time.perf_counter()
    solve = partial(problem_of(patches, periods).predict, scheme=Scheme("rk4", 0.25))
    solve(np.ones((1, 1)))
    compiled = time.perf_counter() - began
    times = timeit.repeat(partial(solve, np.full((128, 1), 2.4 / patches)), number=1, repeat=15)
    return compiled, min(times) / 128


def compiling(patches: int, method: str, adjoint: bool, processor: Processor) -> float:
    """Seconds to write and compile a kernel, with the lanes that calib would choose for that processor."""
    system = problem_of(patches, 2).runs.members[0].system
    lanes, began = lanes_for(system, processor.lanes), time.process_time()
    system = shortened(system)
    if adjoint:
        kernel = Adjoint(system, method, lanes, tuple(range(len(system.parameters))))
    else:
        kernel = KERNELS[method](system, method, lanes)
    processor.compile(kernel.written().text())
    return time.process_time() - began


def main() -> None:
    measure(1, 2)  # imports
    print(
        "| patches | weeks | seconds to compile | µs a solve | times the first row |\n" + "| --- " * 5 + "|"
    )
    first = None
    for patches, periods in ((2, 209), (3, 209), (5, 209), (10, 209), (20, 209), (3, 2090)):
        compiled, solve = measure(patches, periods)
        first = first or solve
        print(f"| {patches} | {periods:,} | {compiled:.2f} | {solve * 1e6:,.0f} | {solve / first:.1f} |")
    print("\n| patches | kernel | seconds for this processor | for apple-m1 | ratio |\n" + "| --- " * 5 + "|")
    for patches in (4, 20):
        for method, adjoint in (("rk4", False), ("rk4", True), ("tsit5", True), ("rodas", False)):
            if method == "rodas" and not problem_of(patches, 2).runs.can_use(method):
                continue
            here, mac = (compiling(patches, method, adjoint, one) for one in (this_processor(), MAC))
            print(
                f"| {patches} | {method}{' adjoint' * adjoint} | {here:.2f} | {mac:.2f} | {mac / here:.1f} |"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["CALIB_CACHE"]:
        main()
