"""One core's time for a 3-patch, 209-week solve beside the peers, each at its cheapest setting that meets the error.

Needs the `bench` extra, and R for deSolve.
"""

import os
import timeit
from collections.abc import Callable, Iterable, Iterator
from functools import partial

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import numpy as np
from peers import ALPHA_H, GAMMA_H, GAMMA_M, MU_H, MU_M, in_r, rates
from scipy.integrate import odeint

import calib
from calib.models.expr import rewrite, symbol, walk
from calib.solve import Scheme
from calib.solve.kernel import STEP
from calib.solve.lowering import lower
from calib.solve.shortening import shortened
from calib.solve.steppers import EXPLICIT, runge_kutta

ALLOWED, CHECKED = 1e-5, 16
WEEKS = np.arange(210.0)
BETA = np.array([[0, 0.01, 0.05], [0.05, 0, 0.05], [0.05, 0.05, 0]])
START = np.r_[[350000.0] * 3, 1, [0] * 5, [240000] * 3, [0] * 7]
SETS = np.array(
    [[*rate, 0.08, 0.7, *BETA.ravel()] for rate in np.random.default_rng(1).uniform(1.1, 1.3, (256, 2))]
)
Solve = Callable[[np.ndarray], np.ndarray]


def by_odeint(tolerance: float, sets: np.ndarray) -> np.ndarray:
    return np.diff([odeint(rates, START, WEEKS, (p, 3), rtol=tolerance, atol=tolerance)[:, -1] for p in sets])


def by_diffrax(adaptive: bool) -> Iterator[Solve]:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def field(t: float, y: jax.Array, p: jax.Array) -> jax.Array:
        sh, ih, rh, sm, lm, im = y[:-1].reshape(6, 3)
        beta, n = p[4:].reshape(3, 3), sh + ih + rh
        home = 2 - beta.sum(axis=1)
        f = p[0] * sh * (home * im / n + (beta * (im / n)).sum(axis=1))
        g = p[1] * sm / n * (home * ih + (beta * ih).sum(axis=1))
        births = MU_M * (lm + im) + p[2] * jnp.cos(2 * jnp.pi * t / 52 + p[3]) * (sm + lm + im)
        people = [
            (MU_H + ALPHA_H) * ih + MU_H * rh - f,
            f - (MU_H + GAMMA_H + ALPHA_H) * ih,
            GAMMA_H * ih - MU_H * rh,
        ]
        return jnp.concatenate(
            [*people, births - g, g - (MU_M + GAMMA_M) * lm, GAMMA_M * lm - MU_M * im, f.sum()[None]]
        )

    def solve(setting: float, p: jax.Array) -> jax.Array:
        control = diffrax.PIDController(setting, setting) if adaptive else diffrax.ConstantStepSize()
        save = diffrax.SaveAt(ts=WEEKS, fn=lambda t, y, p: y[-1])
        term, first = diffrax.ODETerm(field), None if adaptive else setting
        return jnp.diff(
            diffrax.diffeqsolve(
                term, diffrax.Tsit5(), 0, 209, first, START, p, saveat=save, stepsize_controller=control
            ).ys
        )

    batched = jax.jit(jax.vmap(solve, (None, 0)))
    for setting in 10.0 ** -np.arange(3, 10, 0.25) if adaptive else 2 / 1.15 ** np.arange(20):
        yield lambda sets, setting=setting: np.asarray(batched(setting, sets))


def our_problem() -> calib.Problem:
    data = calib.Dataset([calib.Series("cases", "time", WEEKS[1:], WEEKS[1:], WEEKS[1:])])
    parameters = {"ab": {}, "ac": {}, "SH0": 350000, "SM0": 240000, "beta": 0.05, "beta[1,2]": 0.01}
    return calib.Problem(
        calib.Model.load("ross-macdonald", k=3), data, {"cases": {"sum": "infections"}}, parameters
    )


def cheapest(settings: Iterable[Solve], truth: np.ndarray) -> tuple[float, float, int]:
    """Seconds for one solve, the error, and the index of the first setting that is accurate enough."""
    for index, solve in enumerate(settings):
        error = (np.abs(solve(SETS)[:CHECKED] - truth).max(axis=1) / truth.max(axis=1)).max()
        if error <= ALLOWED:
            once = timeit.timeit(partial(solve, SETS), number=1)
            return (
                min(timeit.repeat(partial(solve, SETS), number=1, repeat=max(3, int(1 / once)))) / len(SETS),
                error,
                index,
            )
    raise RuntimeError("no setting met the error")


def operations(problem: calib.Problem, method: str) -> int:
    """Additions, multiplications and divisions in one step, leaving out those done once a solve."""
    system = shortened(problem.runs.members[0].system)
    y = [symbol(name) for name in (*system.states, *["@sum0"] * len(system.sums))]
    moving = {*y, symbol("t")}
    for node in walk(rewrite(runge_kutta(system, EXPLICIT[method], y, STEP), lower)):
        if moving.intersection(node.args):
            moving.add(node)
    return sum(node.op in ("add", "sub", "mul", "div") for node in moving)


def peak_rate() -> float:
    """Operations a second in a kernel of nothing but independent fused multiply-adds."""
    model = calib.Model(
        parameters={"a": 0.5}, equations={f"y{n}": "(" * 40 + f"y{n}" + " * a + 0.1)" * 40 for n in range(12)}
    )
    data = calib.Dataset([calib.Series("y", "time", [1.0], [1.0], [1.0])])
    problem = calib.Problem(model, data, {"y": {"value": "y0"}}, {"a": {}})
    run = partial(problem.predict, np.full((256, 1), 0.5), Scheme("euler", 1e-3))
    return 256 * 1000 * operations(problem, "euler") / min(timeit.repeat(run, number=1, repeat=20))


def main() -> None:
    truth, problem = by_odeint(1e-12, SETS[:CHECKED]), our_problem()
    ours = {
        method: cheapest(
            (lambda sets, s=Scheme(method, 1 / n): problem.predict(sets[:, :2], s)[0] for n in range(1, 40)),  # noqa: B008
            truth,
        )
        for method in ("rk4", "tsit5")
    }
    rows = {f"calib, {method}, step 1/{row[2] + 1} week": row[:2] for method, row in ours.items()}
    rows["diffrax Tsit5, adaptive, vmap of 256"] = cheapest(by_diffrax(True), truth)[:2]
    rows["diffrax Tsit5, fixed step, vmap of 256"] = cheapest(by_diffrax(False), truth)[:2]
    rows["SciPy odeint, numba right-hand side"] = cheapest(
        (partial(by_odeint, 10.0**-e) for e in np.arange(4, 11, 0.5)), truth
    )[:2]
    for method, seconds, error in in_r("solve.R", [ALLOWED], start=START, sets=SETS, truth=truth):
        rows[f"R deSolve {method}, C right-hand side"] = float(seconds), float(error)

    method = min(ours, key=lambda name: ours[name][0])
    best, _, index = ours[method]
    print("| solver | µs a solve | error | times calib's |\n| --- | --- | --- | --- |")
    for name, (seconds, error) in rows.items():
        print(f"| {name} | {seconds * 1e6:,.0f} | {error:.0e} | {seconds / best:.1f} |")
    rate, peak = operations(problem, method) * 209 * (index + 1) / best, peak_rate()
    print(
        f"\n{rate / 1e9:.0f} billion operations a second: {rate / peak:.0%} of this core's {peak / 1e9:.0f} on pure multiply-adds."
    )


if __name__ == "__main__":
    main()
