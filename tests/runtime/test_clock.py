"""The clocks, on a reactor that has Twisted's real timers and simulated time."""

import pytest
from twisted.internet.base import ReactorBase

from nimd.runtime.clock import StallFreeClock, install_monotonic


class Machine(ReactorBase):
    """A reactor whose sleep only moves its two clocks on."""

    def __init__(self):
        self.wall, self.uptime = 1e9, 50.0
        self.seconds = lambda: self.wall
        self.heard = []
        self.unread = []
        super().__init__()

    def installWaker(self):
        pass

    def monotonic(self):
        return self.uptime

    def pass_time(self, seconds):
        self.wall += seconds
        self.uptime += seconds

    def serve(self, seconds):
        end = self.uptime + seconds
        while self.uptime < end:
            self.runUntilCurrent()
            self.heard += self.unread
            self.unread = []
            wait = self.timeout()
            self.pass_time(min(seconds if wait is None else wait, end - self.uptime) + 1e-4)

    def alarm(self, seconds):
        return self.callLater(seconds, self.heard.append, "alarm")

    def assert_rings_in(self, seconds, give_or_take=0.01):
        self.serve(seconds - give_or_take)
        assert "alarm" not in self.heard
        self.serve(2 * give_or_take)
        self.runUntilCurrent()
        assert "alarm" in self.heard


def install_stall_free(machine, source):
    clock = StallFreeClock(machine, source)
    clock.install()
    return clock


@pytest.fixture
def machine():
    return Machine()


@pytest.mark.parametrize("install", [install_monotonic, install_stall_free])
@pytest.mark.parametrize("step", [600, -600])
@pytest.mark.parametrize("set_before", [True, False])
def test_a_step_of_the_wall_clock_moves_no_timer(machine, install, step, set_before):
    if set_before:
        alarm = machine.alarm(5)
    install(machine, machine.monotonic)
    if not set_before:
        alarm = machine.alarm(5)
    machine.wall += step
    alarm.reset(3)
    machine.serve(1)
    machine.assert_rings_in(2)


@pytest.mark.parametrize("stall", [0.2, 3, 86400])
def test_a_stall_counts_for_nothing(machine, stall):
    install_stall_free(machine, machine.monotonic)
    machine.alarm(2)
    for _ in range(2):
        machine.serve(0.5)
        machine.seconds()
        machine.pass_time(stall)
    machine.assert_rings_in(1)


def test_input_that_arrived_in_a_stall_is_read_before_a_timer_that_was_nearly_due(machine):
    install_stall_free(machine, machine.monotonic)
    machine.alarm(2)
    machine.serve(1.99)
    machine.pass_time(3)
    machine.seconds()
    machine.unread.append("move")
    machine.pass_time(3)
    machine.serve(0.1)
    assert machine.heard == ["move", "alarm"]


def test_timers_still_fire_on_a_machine_that_always_stalls(machine):
    install_stall_free(machine, machine.monotonic)
    machine.alarm(1)
    for _ in range(40):
        machine.pass_time(1)
        machine.runUntilCurrent()
    assert machine.heard == ["alarm"]


def test_uninstalling_leaves_each_timer_its_time_and_no_heartbeat(machine):
    clock = install_stall_free(machine, machine.monotonic)
    alarm = machine.alarm(2)
    machine.wall += 600
    machine.serve(1)
    clock.uninstall()
    assert machine.seconds() == machine.wall
    assert machine.getDelayedCalls() == [alarm]
    machine.assert_rings_in(1)
