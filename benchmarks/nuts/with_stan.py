"""Stan's NUTS, for sampling.py: `python with_stan.py TASK.json FOUND.npz`. Needs CmdStan, in $CMDSTAN."""

import json
import logging
import resource
import shutil
import sys
from pathlib import Path

import numpy as np
from cmdstanpy import CmdStanModel

TOLERANCE = 1e-4  # for ode_rk45; like the fixed steps, it leaves an error of about 0.01 in the log density
ACCEPTANCE = 0.9  # on Goiânia; at Stan's 0.8, one draw in twenty diverged and the chains did not converge


def clock() -> float:
    """The CPU seconds of the compiler and of Stan's programs. CmdStanPy's own are left out."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def compiled(name: str, folder: Path) -> tuple[CmdStanModel, float]:
    """The model, and the seconds that compiling it took. Both are kept in the folder."""
    source = Path(shutil.copy2(Path(__file__).with_name(f"{name}.stan"), folder))
    program, took = source.with_suffix(""), source.with_suffix(".seconds")
    if not took.exists() or took.stat().st_mtime < source.stat().st_mtime:
        began = clock()
        CmdStanModel(
            stan_file=source,
            force_compile=True,
            stanc_options={"O1": True},
            cpp_options={"STAN_NO_RANGE_CHECKS": True},
        )
        took.write_text(str(clock() - began))
    return CmdStanModel(exe_file=program), float(took.read_text())


def main() -> None:
    logging.disable(logging.WARNING)
    task = json.loads(Path(sys.argv[1]).read_text())
    model, compiling = compiled(task["problem"], Path(sys.argv[2]).parent)
    data = {key: task[key] for key in ("counts", "edges", "steps")} | {"tolerance": TOLERANCE}
    starts = task["starts"]
    common = {"data": data, "metric": "dense_e", "seed": 1, "parallel_chains": 1, "show_progress": False}
    if task["metric"] is None:
        tuning = {"iter_warmup": task["warmup"]}
    else:  # one chain finds the step for all, and is not timed
        common["inv_metric"] = np.array(task["metric"])
        tuned = model.sample(
            **common,
            chains=1,
            inits=starts[0],
            step_size=0.1,
            adapt_delta=ACCEPTANCE,
            iter_warmup=task["warmup"],
            iter_sampling=1,
            adapt_init_phase=0,
            adapt_metric_window=0,
            adapt_step_size=task["warmup"],
        )
        tuning = {"iter_warmup": 0, "adapt_engaged": False, "step_size": float(tuned.step_size[0])}
    began = clock()
    run = model.sample(**common, **tuning, chains=len(starts), inits=starts, iter_sampling=task["draws"])
    seconds = clock() - began

    draws = np.dstack([run.stan_variable(name).reshape(len(starts), task["draws"], -1) for name in starts[0]])
    densities = [model.log_prob(point, data, jacobian=False, sig_figs=12) for point in task["points"]]
    np.savez(
        sys.argv[2],
        draws=draws,
        gradients=run.method_variables()["n_leapfrog__"].mean(),
        divergent=run.method_variables()["divergent__"].mean(),
        seconds=seconds,
        compiling=compiling,
        log_density=[table["lp__"].item() for table in densities],
    )


if __name__ == "__main__":
    main()
