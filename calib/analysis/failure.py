"""Says where a model that cannot be solved goes wrong."""

import numpy as np

from calib.errors import InputError
from calib.models.expr import evaluator, symbol
from calib.problem import Problem
from calib.problem.probe import Request
from calib.solve.reference import reference_path


def explain_failure(problem: Problem, everywhere: bool) -> InputError:
    tried = (
        "at any of the parameter values tried" if everywhere and problem.unknowns else "at its start values"
    )
    return InputError(
        f"the model cannot be solved and compared with the data {tried}. At the start, {_cause(problem)}"
    )


@np.errstate(all="ignore")
def _cause(problem: Problem) -> str:
    model, start = problem.model, problem.start[None]
    times = np.linspace(0, problem.until, 201)
    probe = problem.probe([Request(symbol(model.states[0]), times)])
    path, context = reference_path(probe.system, probe.timeline, probe.vectors(start)[0])
    for name, value in zip(model.states, path[0], strict=True):
        if not np.isfinite(value):
            return f"[initial] {name} is {value}. Check its divisions, logs and roots."
    last = int(np.isfinite(path).all(axis=1).sum()) - 1
    if last + 1 < len(path):
        t = probe.timeline.starts[last + 1]
        known = {name: column[last + 1] for name, column in context.items()}
        rates = np.array(
            evaluator(probe.system.rates)(known | dict(zip(model.states, path[last], strict=True)) | {"t": t})
        )
        if not np.isfinite(rates).all():
            name = model.states[int(np.argmin(np.isfinite(rates)))]
            return f"[equations] {name} is not a number at t = {t:.4g}. Check its divisions, logs and roots."
        name = model.states[int(np.argmax(np.abs(rates)))]
        return (
            f"[equations] {name} blows up or becomes undefined soon after t = {t:.4g}. "
            "Check that equation's signs and units, and the parameters' bounds."
        )
    curves, arguments = problem.predict(start, None), problem.noise_arguments(start)
    for observed, (curve,), argument in zip(problem.observed, curves, arguments, strict=True):
        y = observed.series.values
        density = observed.noise.log_density(y, curve, 1.0 if observed.least_squares else argument[0])
        for index in np.flatnonzero(observed.seen & ~np.isfinite(density))[:1]:
            return (
                f"observe.{observed.name} is {curve[index]:.4g} at {observed.series.labels[index]}, where "
                f'noise = "{observed.spec.noise}" cannot give the observed {y[index]:g}. '
                "Check that table and the bounds."
            )
    return "the solver or a prior fails. Move any start off its bound, and remove [solver] if you set it."
