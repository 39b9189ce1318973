import threading
from queue import SimpleQueue

import pytest

from nimd.runtime.worker import CannotStartThread, Worker
from tests.daemons import PATIENCE


@pytest.fixture
def rig():
    calls = SimpleQueue()
    worker = Worker(lambda *call: calls.put(call), "test")
    yield worker, calls
    worker.stop()


def test_blocking_finishes_the_job_but_its_deferred_fires_later(rig):
    worker, calls = rig
    done = worker.run(lambda: 7, block_for=PATIENCE)
    assert not done.called
    assert calls.get_nowait() == (done.callback, 7)


def test_a_job_that_hangs_is_not_waited_for(rig):
    worker, calls = rig
    released = threading.Event()
    done = worker.run(released.wait, block_for=0.001)
    assert calls.empty()
    released.set()
    assert calls.get(timeout=PATIENCE) == (done.callback, True)


def test_no_room_for_a_thread_is_an_error_that_says_what_to_raise(rig, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(CannotStartThread, match="raise the limit"):
        rig[0].start()
