import pytest
from twisted.internet.task import Clock

from nimd.runtime.timers import Deadlines


def test_each_thing_expires_at_its_own_time_on_one_timer():
    clock, expired = Clock(), []
    deadlines = Deadlines(clock, 10, lambda thing: expired.append((thing, clock.seconds())))
    for thing in "abc":
        deadlines.add(thing)
        clock.advance(1)
    deadlines.discard("a")
    assert len(clock.getDelayedCalls()) == 1
    clock.pump([1] * 20)
    assert expired == [("b", 11), ("c", 12)]
    assert not clock.getDelayedCalls()


def test_a_bug_in_one_expiry_does_not_stop_the_next():
    clock, expired = Clock(), []
    deadlines = Deadlines(clock, 1, lambda number: expired.append(1 / number))
    deadlines.add(0)
    deadlines.add(1)
    with pytest.raises(ZeroDivisionError):
        clock.advance(1)
    clock.advance(0)
    assert expired == [1]
