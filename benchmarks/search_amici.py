"""Multi-start pyPESTO on AMICI's forward sensitivities, for search.py. Needs `pip install amici pypesto antimony`.

It is a script of its own, so that it can live in another environment. It prints when it reached each sum of squares.
"""

import json
import logging
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

K = 4
PATCHES = range(K)
NAMES = ["ab", "ac", "omega", "phi", *(f"b{i}{j}" for i in PATCHES for j in PATCHES if j != i)]
NAMES += [f"{state}0_{i}" for state in ("SH", "IH", "SM", "IM") for i in PATCHES]


def build(folder: Path) -> None:
    """Parameters are the logs, as x_NAME."""
    from amici.importers.antimony import antimony2amici

    lines = [f"x_{n} = 0; {n} := {'x_phi' if n == 'phi' else f'exp(x_{n})'}" for n in NAMES]
    mu_h, gamma_h, alpha_h, mu_m, gamma_m = 7 * np.array([3.5e-5, 0.143, 3.5e-4, 0.09, 0.143])
    for i in PATCHES:
        others = [j for j in PATCHES if j != i]
        bites = " + ".join(f"(1 - b{i}{j}) * IM{i} / N{i} + b{i}{j} * IM{j} / N{j}" for j in others)
        people = " + ".join(f"(1 - b{i}{j}) * IH{i} + b{i}{j} * IH{j}" for j in others)
        lines += [f"{s}{i} = exp(x_{s}0_{i})" for s in ("SH", "IH", "SM", "IM")]
        lines += [
            f"RH{i} = 0; LM{i} = 0; N{i} := SH{i} + IH{i} + RH{i}",
            f"f{i} := ab * SH{i} * ({bites}); g{i} := ac * SM{i} / N{i} * ({people})",
            f"SH{i}' = -f{i} + {mu_h + alpha_h} * IH{i} + {mu_h} * RH{i}",
            f"IH{i}' = f{i} - {mu_h + gamma_h + alpha_h} * IH{i}",
            f"RH{i}' = {gamma_h} * IH{i} - {mu_h} * RH{i}",
            f"SM{i}' = -g{i} + {mu_m} * (LM{i} + IM{i}) + omega * cos(2 * pi * time / 52 + phi) * (SM{i} + LM{i} + IM{i})",
            f"LM{i}' = g{i} - {mu_m + gamma_m} * LM{i}",
            f"IM{i}' = {gamma_m} * LM{i} - {mu_m} * IM{i}",
        ]
    lines.append(f"C = 0; C' = {' + '.join(f'f{i}' for i in PATCHES)}")
    antimony2amici("\n".join(lines), model_name="patches", output_dir=folder)


def multistart(folder: Path, given: dict, seed: int) -> list[tuple[float, float]]:
    import amici
    import pypesto
    import pypesto.optimize
    from amici.sim import sundials

    logging.disable(logging.CRITICAL)
    cases, lower, upper = (np.array(given[key]) for key in ("cases", "lower", "upper"))
    model = amici.import_model_module("patches", folder).get_model()
    model.set_timepoints(given["edges"])
    order = [model.get_free_parameter_ids().index(f"x_{name}") for name in NAMES]
    model.set_parameter_list(order)
    total, solver = model.get_state_ids().index("C"), model.create_solver()
    solver.set_relative_tolerance(1e-6)
    solver.set_absolute_tolerance(1e-9)
    solver.set_absolute_tolerance_fsa(1e-3)
    solver.set_sensitivity_method(sundials.SensitivityMethod.forward)
    rng, began, trace = np.random.default_rng(seed), time.perf_counter(), [(0.0, np.inf)]
    deadline = began + given["seconds"]

    def curve(x: np.ndarray, slopes: bool = False) -> tuple[np.ndarray, np.ndarray]:
        model.set_free_parameter_by_id({f"x_{name}": value for name, value in zip(NAMES, x, strict=True)})
        solver.set_sensitivity_order(
            sundials.SensitivityOrder.first if slopes else sundials.SensitivityOrder.none
        )
        if time.perf_counter() > deadline or (run := sundials.run_simulation(model, solver)).status != 0:
            return np.full(len(cases), 1e7), np.zeros((len(cases), len(x)))
        m = np.maximum(0.2 * np.diff(run.x[:, total]), 0)
        if (squares := np.sum((m - cases) ** 2)) < trace[-1][1]:
            trace.append((time.perf_counter() - began, squares))
        return m, 0.2 * np.diff(run.sx[:, :, total], axis=0) if slopes else m

    def log_slopes(x: np.ndarray) -> np.ndarray:
        m, slopes = curve(x, True)
        return slopes / (m[:, None] + 10)

    logs = pypesto.Objective(res=lambda x: np.log((curve(x)[0] + 10) / (cases + 10)), sres=log_slopes)
    plain = pypesto.Objective(res=lambda x: curve(x)[0] - cases, sres=lambda x: curve(x, True)[1])
    optimiser = pypesto.optimize.ScipyOptimizer("ls_trf", options={"max_nfev": 40})
    while time.perf_counter() < deadline:
        x = min(rng.uniform(lower, upper, (100, len(lower))), key=lambda x: np.sum(logs.res(x) ** 2))
        for objective in (logs, plain):
            problem = pypesto.Problem(objective, lower, upper, x_guesses=[x])
            found = pypesto.optimize.minimize(
                problem, optimiser, n_starts=1, progress_bar=False
            ).optimize_result.x[0]
            x = x if found is None else found
    return trace


if __name__ == "__main__":
    where, task = Path(sys.argv[1]), json.load(sys.stdin)
    if not list(where.glob("patches/_patches*")):
        build(where)
    with ProcessPoolExecutor(len(task["seeds"])) as pool:
        traces = pool.map(partial(multistart, where, task), task["seeds"])
        print(json.dumps([point for trace in traces for point in trace]))
