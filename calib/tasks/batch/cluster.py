"""Sends fits to Dask workers, which need calib but none of the user's files."""

import logging
import os
import threading
import time
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import calib
from calib.data import Dataset
from calib.errors import InputError
from calib.inference.fitfile import FitFile, FitSpec
from calib.language import language, speaking
from calib.methods.target import silent
from calib.models import Model
from calib.report.style import styled
from calib.startup import ALLOCATOR, free_memory_rarely
from calib.tasks.batch.forecasts import asks_for_forecasts, forecast_files
from calib.tasks.fit import run
from calib.tasks.fit.estimate import FEW_DRAWS
from calib.tasks.fit.job import Job, settings_from

Outcome = dict[str, bytes] | str  # a result's files, or why there are none
_ONE_AT_A_TIME = threading.Lock()  # Matplotlib's style and BLAS's thread count belong to the whole process
_LAST_MODEL: dict[str, Model] = {}  # of a worker
_LOOPBACK = "127.0.0.1"
_LOCAL_SETTINGS = {
    # Dask watches itself many times a second, for a dashboard that we do not serve.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.client.scheduler-info-interval": "1h",
    # After this, the cluster gives up for good a worker that had died, if it happens to be restarting just then.
    "distributed.deploy.lost-worker-timeout": "365 days",
    # A worker that replaces a dead one is never told to `free_memory_rarely`, so it gets the same from these.
    **{f"distributed.nanny.pre-spawn-environ.MALLOC_{name}_": size for name, _, size in ALLOCATOR},
    # Each process opens an HTTP port whatever we ask, but it need not serve anything.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a batch runs on Dask, which is not installed. Run pip install '.[batch]' in calib's folder."
        ) from None
    return distributed


@contextmanager
def connected(scheduler: Any, workers: int) -> Iterator[Any]:
    """A client of the scheduler at that address, or of that many new processes on this machine."""
    distributed = require_dask()
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    with ExitStack() as stack:
        if local := scheduler is None:
            scheduler = stack.enter_context(_local_cluster(workers))
        log = logging.getLogger("distributed.client")  # it logs a traceback for what we report in a sentence
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(scheduler, set_as_default=False, timeout=10)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}). Expected the address that `dask scheduler` "
                "prints, such as tcp://10.0.0.1:8786. Leave --scheduler out to run on this machine."
            ) from None
        stack.enter_context(client)
        if local:
            client.run(free_memory_rarely, on_error="ignore")
        yield client


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        # Dask hands these to its workers by setting them in this process, and leaves them there.
        for name in dask.config.get("distributed.nanny.pre-spawn-environ").keys() | {"PYTHONHASHSEED"}:
            stack.callback(_restore, name, os.environ.get(name))
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                # Without an address, the scheduler would take port 8787 even so.
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        except RuntimeError as error:
            raise InputError(
                f"the worker processes did not start ({error}). Each imports the script that was run, so "
                'in a script call calib.batch under `if __name__ == "__main__":`.'
            ) from None
        yield stack.enter_context(cluster)


def _restore(variable: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(variable, None)
    else:
        os.environ[variable] = value


def outcomes(client: Any, jobs: Iterable[tuple[str, Job]], patience: float) -> Iterator[tuple[str, Outcome]]:
    """Each place's outcome, as it comes.

    The scheduler reruns a dead worker's fits a few times, but then blames them all, also one that was only
    waiting there. So those are tried again at the end, one at a time.
    """
    blamed = []
    for place, job, outcome in _fitted(client, jobs, patience):
        if outcome is None:
            blamed.append((place, job))
        else:
            yield place, outcome
    for alone in blamed:
        for place, _, outcome in _fitted(client, [alone], patience):
            yield (
                place,
                "its worker died on every try, perhaps for lack of memory." if outcome is None else outcome,
            )


def _fitted(
    client: Any, jobs: Iterable[tuple[str, Job]], patience: float
) -> Iterator[tuple[str, Job, Outcome | None]]:
    """None where the workers died. Only a few fits are out at a time, so memory does not grow."""
    distributed = require_dask()
    waiting, last_worker = iter(jobs), time.monotonic()
    running: dict[Any, tuple[str, Job]] = {}
    try:
        while True:
            if threads := _threads(client):
                last_worker = time.monotonic()
            elif time.monotonic() - last_worker > patience:
                raise InputError(
                    f"the scheduler has had no worker for {patience:g} s. Start some with `dask worker ADDRESS`, "
                    "or raise batch.wait. A rerun does only the places that are missing."
                )
            while len(running) < max(1, 2 * threads) and (item := next(waiting, None)):
                _, job = item
                arguments = job.fit_toml, job.problem.data, calib.__version__, language()
                running[client.submit(fit_place, *arguments, pure=False)] = item
            if not running:
                return
            pause = time.monotonic() + 1  # then count the workers again
            while time.monotonic() < pause and not any(future.done() for future in running):
                time.sleep(0.05)
            for future in [future for future in running if future.done()]:
                try:
                    outcome = future.result(timeout=60)
                except distributed.KilledWorker:
                    outcome = None
                except Exception as error:
                    if isinstance(error, TimeoutError) and future.status != "error":
                        continue  # its worker died holding the result, which is being made again
                    _threads(client)
                    outcome = f"{type(error).__name__}: {error}"
                future.release()
                yield *running.pop(future), outcome
    finally:
        for future in running:  # a notebook keeps the traceback, and with it these, after Ctrl-C
            future.release()


def _threads(client: Any) -> int:
    with suppress(OSError, RuntimeError, AttributeError):
        if client.status == "running":
            return int(sum(client.nthreads().values()))
    raise InputError(
        "the scheduler no longer answers. Start it again; a rerun does only the places that are missing."
    )


def fit_place(fit_toml: str, data: Dataset, version: str, lang: str = "en") -> Outcome:
    """What a worker runs. Its kernels stay loaded, so it compiles for the first place only."""
    if version != calib.__version__:
        return f"a worker has calib {calib.__version__}, not {version}. Install the same everywhere."
    try:
        with _ONE_AT_A_TIME, speaking(lang):
            file = FitFile(Path("fit.toml"), FitSpec(**tomllib.loads(fit_toml)))
            job = Job(file.name, file.problem(data, _model_of(file)), settings_from(file.spec.fit, None))
            if asks_for_forecasts(file):
                return forecast_files(replace(job, file=file))
            result = run(job, 1, None, False, silent, draw_count=FEW_DRAWS, short=True)
            with styled():  # once for all its figures
                return result.files(figures=False)
    except InputError as error:
        return str(error)


def _model_of(file: FitFile) -> Model:
    """A batch's places share one model, so it is read and analysed once."""
    if (key := repr((file.spec.model, list(file.spec.parameters)))) not in _LAST_MODEL:
        _LAST_MODEL.clear()
        _LAST_MODEL[key] = file.model()
    return _LAST_MODEL[key]
