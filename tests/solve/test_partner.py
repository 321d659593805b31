import os
import time
from functools import partial

import pytest

from calib.solve import partner
from calib.solve.partner import Partner

pytestmark = pytest.mark.skipif(not partner.CAN_FORK, reason="this system does not fork")


@pytest.fixture
def willing():
    yield (made := Partner([]))
    made.dismiss()


def _only_here(parent, trouble):
    return trouble() if os.getpid() != parent else "done here"


def _raises():
    raise MemoryError


def test_one_other_process_takes_every_job_and_is_gone_afterwards(willing):
    here, there = willing.share(os.getpid, os.getpid)
    assert here == os.getpid() != there
    assert willing.share(os.getpid, os.getpid) == [here, there]
    willing.dismiss()
    patience = time.monotonic() + 60
    with pytest.raises(ProcessLookupError):
        while time.monotonic() < patience:
            os.kill(there, 0)
            time.sleep(0.01)


def test_a_shared_object_need_not_be_picklable():
    made = Partner([unpicklable := lambda: 7])
    try:
        assert made.share(int, unpicklable) == [0, 7]
        assert made.willing
    finally:
        made.dismiss()


@pytest.mark.parametrize("trouble", [_raises, partial(os._exit, 1), partial(time.sleep, 600)])
def test_the_job_of_a_partner_that_fails_dies_or_hangs_is_done_here(willing, monkeypatch, trouble):
    monkeypatch.setattr(partner, "_GRACE", 0.2)
    assert willing.share(int, partial(_only_here, os.getpid(), trouble)) == [0, "done here"]
    assert not willing.willing


def test_a_jobs_own_error_is_raised_here(willing):
    with pytest.raises(MemoryError):
        willing.share(int, _raises)


def test_a_refused_fork_loses_nothing(willing, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert willing.share(os.getpid, os.getpid) == [os.getpid()] * 2
    assert not willing.willing
