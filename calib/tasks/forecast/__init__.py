"""Runs a forecast: a fit to the newest data, carried forward, and the same from past origins."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.errors import located
from calib.inference import Problem
from calib.methods.target import Progress, silent
from calib.results.folder import Folder
from calib.tasks.fit.job import Job
from calib.tasks.forecast.plan import Plan
from calib.tasks.forecast.result import ASIDE, Forecast
from calib.tasks.forecast.spec import ForecastSpec


def forecast(
    problem: Problem | str | Path,
    horizon: int | None = None,
    *,
    method: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    out: str | Path | None = None,
    set: Iterable[str] = (),
    progress: Progress | None = None,
    **options: Any,
) -> Forecast:
    """Fit a model to the newest data, and give quantiles of the periods that follow.

    Args:
        problem: A `Problem`, a fit file, a fit that ships, or a result folder.
        horizon: How many periods to forecast. By default it is the fit file's; with `season`, none is needed.
        method: How to fit, as in `fit`. By default it is the fit file's method.
        seed: The seed of the random numbers. By default it is the fit file's, or 1.
        workers: How many threads to use; one for each core by default. The result does not depend on it.
        out: A folder for the forecast and its fit. A result of the same fit there is used again.
        set: Changes to the fit file, as with `--set`, such as `["model.sizes.k=5"]`.
        progress: A function that is called with what is being done, and the share of it that is done.
        **options: The keys of `[forecast]`, as below.

    Keyword Args:
        backtest: Also fit again at this many past origins, and score the forecasts made there.
        incomplete: Leave out this many of the newest periods, and forecast them too.
        window: Fit only this many periods before each origin.
        history: How many periods the first origin of a backtest knows.
        series: The observed series that counts the periods and is scored; by default the first.
        season: The week in which a season begins. The next one is forecast whole, with its total and peak.
        pool: True to combine the model with climatology and the seasonal regression, by learned weights;
            or their weights, such as `{"regression": 0.25}`.
        origin_week: Put a backtest's origins at this week of each year.
        score: `"log"` to score log(1 + value), or `"raw"` to score the values themselves.
        useful_horizon: Warn if more periods than this are forecast without a backtest.

    Returns:
        A forecast, with `summary`, `scores`, `fit`, `series`, `table()`, `plot(ax, series)` and `save(folder)`.
    """
    progress = progress or silent
    job = Job.of(problem, set, {"method": method, "seed": seed}, progress)
    if job.file and job.name == "fit":  # a result folder goes by its own name
        job = replace(job, name=job.file.path.resolve().parent.name)
    given = {key: value for key, value in {"horizon": horizon, **options}.items() if value is not None}
    with located("[forecast]"):
        plan = Plan.of(job, ForecastSpec(**(job.file.spec.forecast if job.file else {}) | given), workers)
    with nullcontext() if out is None else Folder.open(out) as folder:
        earlier = [job.file.path.parent] if job.file else []
        if folder:
            Forecast.check(folder)
            earlier += [folder.path, folder.path / ASIDE]
        made = plan.run(earlier, progress)
        if folder:
            progress("writing the report", 1.0)
            made.write(folder)
    return made
