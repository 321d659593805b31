import threading
from concurrent.futures import CancelledError
from contextlib import nullcontext

import numpy as np
import pytest
from threadpoolctl import OpenBLASController, threadpool_info, threadpool_limits

from calib.cores import CAN_FORK
from calib.inference import objective
from calib.inference.objective import Objective, Workload
from calib.inference.space import Space
from calib.methods import search
from calib.methods.descent import descend
from calib.solve import Scheme
from calib.solve.workers import one_blas_thread, side_by_side, together
from calib.tasks.fit.job import Job


def test_a_failed_job_stops_the_one_beside_it():
    began, stopped = threading.Event(), []

    def failing():
        together(began.is_set, 1)
        raise KeyboardInterrupt

    def endless():
        try:
            while True:
                together(lambda: began.set() or True, 1)
        except CancelledError:
            stopped.append(True)

    with pytest.raises(KeyboardInterrupt):
        side_by_side([failing, endless], 2)
    assert stopped


def test_groups_side_by_side_give_the_digits_of_one_worker(monkeypatch):
    monkeypatch.setattr(objective, "_WORTH_TWO_GROUPS", 0)
    problem = Job.of("goiania").problem
    space = Space(problem.unknowns)
    x = space.draw(np.random.default_rng(0), 9)

    def descended(workers, forked=False):
        target = Objective(problem, space, Scheme("rk4", 1.0), workload := Workload(workers))
        with target.partnered() if forked else nullcontext():
            points = search._screened(target, x)
            np.testing.assert_allclose(points.cost, target.cost(points.x), rtol=1e-12)
            for version in [*target.relaxed(), target.accurate_at(x, 1e-2)]:
                points = descend(version, points, 3)
            assert not forked or workload.partner.willing == CAN_FORK
        return points.x, workload.evaluations, workload.workers / workers

    alone = descended(1)
    assert not np.isin(alone[0], x).all()
    np.testing.assert_equal(descended(3), alone)
    np.testing.assert_equal(descended(3, forked=True), alone)


def test_blas_is_not_set_again_while_it_has_one_thread(monkeypatch):
    """After a fork, that would start OpenBLAS's threads, which spin on the cores that we need."""
    settings = []
    with threadpool_limits(2):
        before = threadpool_info()
        with one_blas_thread():
            assert all(library["num_threads"] == 1 for library in threadpool_info())
            with monkeypatch.context() as patch:
                patch.setattr(OpenBLASController, "set_num_threads", settings.append)
                with one_blas_thread():
                    pass
        assert threadpool_info() == before
    assert not settings
