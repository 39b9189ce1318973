"""The clock that times a server, on made-up threads."""

import itertools

from nimd.course.check.watch.clock import (
    ENDLESS_SECONDS,
    MAX_SPINNING,
    SHORT_SPIN_SECONDS,
    SPIN_SECONDS,
    ServerClock,
    SpinLimit,
)
from nimd.course.check.watch.procfs import Thread

BLOCKED, STARVED = Thread(1, is_runnable=False), Thread(1, is_runnable=True)


def showing(*instants, then):
    """A clock that sees these threads, one instant each time that it looks."""
    return ServerClock(itertools.chain(instants, itertools.repeat(then)).__next__)


def spinner(step):
    """A thread that has used `step` more seconds at each look."""
    return (STARVED._replace(cpu_seconds=used) for used in itertools.count(0, step))


def ends(pauses):
    return len(list(itertools.islice(pauses, 1000))) < 1000


def test_a_blocked_server_is_given_just_the_time():
    assert round(sum(showing(then={1: BLOCKED}).pauses(2)), 6) == 2


def test_the_clock_stands_still_while_a_thread_waits_for_a_processor():
    assert not ends(showing(then={1: BLOCKED, 2: STARVED}).pauses(2))


def test_the_time_for_which_a_server_was_held_up_is_not_counted():
    clock = showing(*[{1: STARVED}] * 500, then={1: BLOCKED})
    assert sum(clock.pauses(2)) > 10
    assert round(clock.now, 6) == 2


def test_a_thread_that_was_woken_while_the_others_were_read_is_waited_for():
    assert not ends(showing({1: BLOCKED, 2: BLOCKED}, then={1: STARVED, 2: BLOCKED}).catch_up())


def test_a_busy_loop_does_not_stop_the_clock():
    clock = ServerClock(({1: thread} for thread in spinner(0.01)).__next__)
    assert ends(clock.pauses(2))
    assert clock.spinning == {1}


def test_long_work_is_no_busy_loop():
    work = [{1: thread} for thread in itertools.islice(spinner(SPIN_SECONDS / 10), 9)]
    clock = showing(*work, then={1: BLOCKED})
    assert len(list(clock.catch_up())) == len(work)
    assert not clock.spinning


def test_a_busy_loop_does_not_hide_a_thread_that_is_held_up():
    clock = ServerClock(({1: thread, 2: STARVED} for thread in spinner(0.01)).__next__)
    assert not ends(clock.catch_up())


def test_a_loop_that_starts_thread_after_thread_does_not_stop_the_clock():
    instants = ({1: thread, new: STARVED} for new, thread in enumerate(spinner(0.01), 2))
    assert ends(ServerClock(instants.__next__).catch_up())


def test_once_one_copy_has_spun_the_others_are_not_given_as_long():
    limit = SpinLimit()
    list(ServerClock(({1: thread} for thread in spinner(0.01)).__next__, limit).catch_up())
    assert limit.seconds == SHORT_SPIN_SECONDS


def suspensions(instants):
    """What a clock asks to have suspended, in turn, as the server catches up twice."""
    asked = []
    clock = ServerClock(instants.__next__, SpinLimit(), asked.append)
    list(itertools.chain(clock.catch_up(), clock.catch_up()))
    return asked


def test_an_endless_loop_runs_only_while_the_server_catches_up():
    assert suspensions({1: thread} for thread in spinner(0.01)) == [set(), {1}, set(), {1}]


def test_work_that_ends_is_never_suspended():
    work = ({1: thread} for thread in itertools.islice(spinner(ENDLESS_SECONDS / 10), 9))
    assert not any(suspensions(itertools.chain(work, itertools.repeat({1: BLOCKED}))))


def test_loops_that_are_too_many_to_wait_for_are_not_suspended():
    ids = range(MAX_SPINNING + 1)
    assert not any(suspensions(dict.fromkeys(ids, thread) for thread in spinner(0.01)))
