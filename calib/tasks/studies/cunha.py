"""Cunha and others (2025): a year of weekly cases by four integration methods."""

from typing import Any

import numpy as np

from calib.data import load
from calib.errors import InputError
from calib.messages import tr
from calib.tasks.simulate import simulate
from calib.tasks.studies.claims import Measure
from calib.tasks.studies.page import Panel, Plot
from calib.tasks.studies.study import Findings, Task

_WEEKS = 52


def _counted(task: Task) -> np.ndarray | None:
    if "rs-cases" not in task.files:
        return None
    counted = load(task.files["rs-cases"], start=2024, end=2024)["cases"]
    if (counted.period, len(counted)) != ("week", _WEEKS):
        raise InputError(f"rs-cases holds {counted!r}; expected the 52 weeks of 2024 for the state.")
    return counted.values


def measure(task: Task) -> Findings:
    counted = _counted(task)  # first, so that a wrong file is refused at once
    curves: dict[str, dict[str, np.ndarray]] = {"1/7": {}, "1/5": {}}
    for method in task.given["methods"]:
        scenarios = {rate: {"rho_m": rate} for rate in curves}
        runs = simulate(task.fit, set=[f"solver.method={method}"], scenarios=scenarios).outcome.runs
        for rate in curves:
            curves[rate][method] = runs[rate].observed["cases"][0]
    series = {f"{method}, {rate}": cases for rate in curves for method, cases in curves[rate].items()}

    weeks, peak = np.arange(1, _WEEKS + 1), task.given["peak"]
    points: dict[str, Any] = {"printed peak, RK4": ([peak["week"]], [peak["cases"]])}
    if counted is not None:
        series["counted"] = counted
        points = {"counted": (weeks, counted), **points}
    measures = {}
    for name, cases in series.items():
        detail = ""
        if "counted" in series and name != "counted":
            y = series["counted"]
            detail = f"R² against the counts is {1 - np.nanmean((y - cases) ** 2) / np.nanvar(y):.3f}."
        measures[f"total, {name}"] = Measure(np.nansum(cases), detail)
        measures[f"peak, {name}"] = Measure(np.nanmax(cases))
        measures[f"week, {name}"] = Measure(weeks[np.nanargmax(cases)])

    panels = [
        Panel(
            tr("Cases a week, rho_m = {rate}", rate=rate),
            {m: (weeks, y) for m, y in by_method.items()},
            points,
            tr("week of 2024"),
        )
        for rate, by_method in curves.items()
    ]
    caption = tr("Its figure 1, with the printed rate (left) and with the one that gives its table (right).")
    return Findings(measures, [Plot(caption, panels)])
