import io

import pytest
from twisted.internet.task import Clock
from twisted.logger import LogLevel, LogPublisher, formatEvent, textFileLogObserver
from twisted.trial.unittest import SynchronousTestCase

from nimd.fastpaths import log as log_module
from nimd.fastpaths.log import BufferedLog
from nimd.runtime.log import Log
from tests.records.helpers import InlineWorker


def opened(observer, level=LogLevel.info, publisher=LogPublisher):
    clock, worker = Clock(), InlineWorker()
    log = BufferedLog(clock, level, worker, publisher(observer))
    log.open()
    return log, clock, worker


def say_things(log):
    log.info("one {x}")
    log.info("twö")
    log.warn("three")
    log.info("four")


def test_gathered_lines_agree_with_plain_ones_within_a_tenth_of_a_second():
    plain, gathered = io.StringIO(), io.StringIO()
    say_things(Log(textFileLogObserver(plain, "TIME")))
    log, clock, _ = opened(textFileLogObserver(gathered, "TIME"))
    say_things(log)
    clock.advance(0.1)
    assert gathered.getvalue() == plain.getvalue()


def hidden_observers(observer):
    class Publisher:
        def __init__(self):
            self.inner = LogPublisher(observer)
            self.addObserver, self.removeObserver = (
                self.inner.addObserver,
                self.inner.removeObserver,
            )

        def __call__(self, event):
            self.inner(event)

    return Publisher()


@pytest.mark.parametrize("publisher", [LogPublisher, hidden_observers])
def test_any_other_observer_gets_an_event_a_line_even_without_private_names(publisher):
    events = []
    log, _, _ = opened(events.append, publisher=publisher)
    say_things(log)
    SynchronousTestCase().successResultOf(log.close())
    assert [*map(formatEvent, events)] == ["one {x}", "twö", "three", "four"]


def test_the_level_filters():
    events = []
    log, clock, _ = opened(events.append, LogLevel.warn)
    say_things(log)
    clock.advance(1)
    assert [*map(formatEvent, events)] == ["three"]


def test_a_file_that_cannot_encode_a_name_gets_escapes():
    file = io.TextIOWrapper(io.BytesIO(), "ascii")
    say_things(opened(textFileLogObserver(file))[0])
    assert b"tw\\xf6\n" in file.buffer.getvalue()


def test_a_stuck_log_is_bounded_and_says_what_it_dropped(monkeypatch):
    monkeypatch.setattr(log_module, "MAX_UNWRITTEN_LINES", 4)
    events = []
    log, clock, worker = opened(events.append)
    worker.stuck = True
    for number in range(10):
        log.info(str(number))
        clock.advance(1)
    worker.finish()
    *kept, notice = map(formatEvent, events)
    assert kept == ["0", "1", "2", "3"]
    assert notice.startswith("6 lines")


def after_a_busy_spell():
    events = []
    log, clock, worker = opened(events.append)
    for _ in range(400):
        log.info("busy")
        clock.advance(0.01)
    clock.pump([0.5, 0.5])
    return log, clock, worker, events


def test_a_steady_stream_is_written_in_few_batches():
    _, _, worker, events = after_a_busy_spell()
    assert len(events) == 400
    assert worker.runs < 25


def test_a_line_after_a_busy_spell_is_written_promptly():
    log, clock, _, events = after_a_busy_spell()
    log.info("lone")
    clock.advance(0.05)
    assert formatEvent(events[-1]) == "lone"
