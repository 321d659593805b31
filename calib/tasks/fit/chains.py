"""A long MCMC run: checkpoints, and a usable folder whenever it stops."""

import time
from contextlib import suppress

from calib.errors import located
from calib.files import FileHeld
from calib.inference.objective import Workload
from calib.inference.sampling import sample
from calib.methods.target import Progress, State
from calib.results.folder import Folder
from calib.tasks.fit.checkpoint import Checkpoint
from calib.tasks.fit.gather import gather
from calib.tasks.fit.job import Job
from calib.tasks.fit.posterior import estimate_from
from calib.tasks.fit.result import Result, rescued

ASIDE = "interrupted"  # where an unfinished result goes when the folder holds a finished one
_CHECKPOINT_SECONDS, _RESULT_SECONDS = 2, 60
_SAMPLING_PER_RESULT = (
    20  # where a result is slow to make they come less often, and take at most 5% of the time
)


def run_chains(
    job: Job, workload: Workload, folder: Folder | None, resume: bool, progress: Progress
) -> Result:
    """Ctrl-C gives the result so far, once there is one."""
    began = time.perf_counter()
    checkpoint = Checkpoint(folder.path, job) if folder else None
    earlier = checkpoint.load() if checkpoint and resume else None
    state, saved, due = None, -float("inf"), -float("inf")

    def result_of(state: State, brief: bool = False) -> Result:
        return gather(job, estimate_from(job.problem, job.settings, state, brief), workload, began)

    try:
        with located(job.source):
            for state in sample(job.problem, job.settings, workload, earlier, progress):
                if folder and checkpoint and "stop" not in state:
                    if time.monotonic() > saved + _CHECKPOINT_SECONDS:
                        with suppress(FileHeld):  # the next one will do
                            checkpoint.save(state)
                        saved = time.monotonic()
                    # A kill gives no warning, so the result so far is on disk beforehand.
                    if (now := time.monotonic()) > due:
                        with suppress(FileHeld):
                            _write(folder, result_of(state, brief=True))
                        due = now + max(_RESULT_SECONDS, _SAMPLING_PER_RESULT * (time.monotonic() - now))
    except KeyboardInterrupt:
        if state is None:
            raise
    assert state is not None
    if checkpoint:
        with suppress(FileHeld):  # --resume then goes on from the one before
            checkpoint.save({key: value for key, value in state.items() if key != "stop"})
    progress("summarising", 1.0)
    result = result_of(state)
    if folder:
        with rescued(result):
            _write(folder, result)
    return result


def _write(folder: Folder, result: Result) -> None:
    earlier = folder.record()
    if result.record.status == "interrupted" and earlier and earlier.status != "interrupted":
        result.save(folder.path / ASIDE)
        return
    folder.write(result.files())
    result.folder = folder.path
    aside = Folder(folder.path / ASIDE)
    if (unfinished := aside.record()) and unfinished.status == "interrupted":
        aside.clear()
