import gc
import signal

import pytest
import pytest_twisted
from hypothesis import HealthCheck, settings
from twisted.logger import formatEvent, globalLogPublisher

from nimd import fastpaths
from tests.daemons import Daemon, LocalDaemon
from tests.world import World

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def nothing_logged_or_left():
    """Fail a test that logged a failure or left a timer, as trial would and pytest does not."""
    from twisted.internet import reactor

    failures = []

    def observe(event):
        if "log_failure" in event:
            failures.append(f"{formatEvent(event)}\n{event['log_failure'].getTraceback()}")

    globalLogPublisher.addObserver(observe)
    yield
    gc.collect(1)  # An unhandled Deferred is logged when it is collected.
    globalLogPublisher.removeObserver(observe)
    timers = reactor.getDelayedCalls()
    described = [str(timer) for timer in timers]
    for timer in timers:
        timer.cancel()
    assert not failures, failures[0]
    assert not described


@pytest.fixture(autouse=True)
def private_state(tmp_path, monkeypatch):
    """No test may touch the results of whoever runs it."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)


@pytest.fixture
def make_world():
    worlds = []

    def make(**options):
        worlds.append(World(**options))
        return worlds[-1]

    yield make
    for world in worlds:
        world.finish()


@pytest.fixture
def world(make_world):
    return make_world()


@pytest_twisted.async_yield_fixture()
async def serve(tmp_path, monkeypatch):
    """Start daemons in this process, and afterwards undo what they did to it."""
    from twisted.internet import reactor

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fastpaths, "tune_collector", lambda: None)
    monkeypatch.setattr(fastpaths.log, "GATHER_SECONDS", 0)
    monkeypatch.setattr(reactor, "doIteration", reactor.doIteration)
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    daemons = []

    def serve(*options):
        daemons.append(LocalDaemon(reactor, *options))
        return daemons[-1]

    yield serve
    for daemon in reversed(daemons):
        await daemon.close()
    for number, handler in handlers.items():
        if signal.getsignal(number) != handler:
            signal.signal(number, handler)


@pytest.fixture
def start(tmp_path):
    """Start real daemons on loopback, which are stopped when the test ends."""
    daemons = []

    def start(*options, **how):
        daemons.append(Daemon(tmp_path, *options, **how))
        return daemons[-1].ready()

    yield start
    for daemon in daemons:
        daemon.kill()
    for daemon in daemons:
        assert "Traceback" not in daemon.log(), daemon.log()
