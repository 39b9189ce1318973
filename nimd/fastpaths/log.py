"""The daemon's log: gathered on the reactor, and written from a thread to where twistd was told.

An event of `twisted.logger` costs more than a whole move, so info lines are kept as plain strings
and written together. The thread means that a slow, stuck or closed log never holds up play.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.internet.interfaces import IDelayedCall
from twisted.logger import (
    FileLogObserver,
    LogEvent,
    LogLevel,
    LogPublisher,
    globalLogPublisher,
)

from nimd.runtime.log import Log, level_of
from nimd.runtime.timers import cancel, within
from nimd.runtime.worker import Worker

GATHER_SECONDS = 0.04
#: Waking the thread costs as much as several moves. So after this many batches with no break
#: between them, lines are gathered for longer.
BUSY_BATCHES, BUSY_GATHER_SECONDS = 4, 0.5
MAX_UNWRITTEN_LINES = 100_000
CLOSE_SECONDS = 2


class BufferedLog(Log):
    """A log that stands between Twisted's publisher and its observers while it is open."""

    def __init__(
        self, reactor: Any, level: Any, worker: Worker, publisher: LogPublisher = globalLogPublisher
    ) -> None:
        super().__init__(publisher, level)
        self._reactor = reactor
        self._keeps_info = level <= LogLevel.info
        self._worker = worker
        self._publisher = publisher
        self._sinks: list[Sink] = []
        self._lines: list[str] = []
        self._began = 0.0
        self._timer: IDelayedCall | None = None
        self._flushed = 0.0
        self._unbroken_batches = 0
        # Each is written by one thread alone.
        self._lines_handed_over = self._lines_written = 0
        self._dropped = 0

    def open(self) -> None:
        """Take over the observers, so that Twisted's events and our lines keep their order.

        Their list is private to Twisted. Without it, every line is published as usual.
        """
        self._thread = threading.current_thread()
        self._sinks = [Sink(observer) for observer in getattr(self._publisher, "_observers", ())]
        for sink in self._sinks:
            self._publisher.removeObserver(sink.observer)
        self._publisher.addObserver(self._observe)  # type: ignore[arg-type]

    async def close(self) -> None:
        self._flush()
        written = await within(self._reactor, CLOSE_SECONDS, self._worker.run(lambda: None))
        self._worker.stop()
        self._publisher.removeObserver(self._observe)  # type: ignore[arg-type]
        sinks, self._sinks = self._sinks, []
        for sink in sinks:
            # One that is stuck or broken would only stall or spoil twistd's own last lines.
            if written and not sink.broken:
                self._publisher.addObserver(sink.observer)

    def info(self, line: str) -> None:
        if self._lines:
            self._lines.append(line)
        elif self._keeps_info and not self._sinks:
            super().info(line)
        elif self._keeps_info:
            self._lines.append(line)
            self._began = time.time()
            unbroken = self._reactor.seconds() - self._flushed < GATHER_SECONDS
            self._unbroken_batches = self._unbroken_batches + 1 if unbroken else 0
            busy = self._unbroken_batches >= BUSY_BATCHES
            wait = BUSY_GATHER_SECONDS if busy else GATHER_SECONDS
            self._timer = self._reactor.callLater(wait, self._flush)

    def _observe(self, event: LogEvent) -> None:
        if level_of(event) < self._level:
            return
        if threading.current_thread() is not self._thread:
            self._reactor.callFromThread(self._observe, event)
            return
        self._flush()
        self._hand_over(1, lambda sink: sink.write_event(event))

    def _flush(self) -> None:
        cancel(self._timer)
        lines, self._lines, began = self._lines, [], self._began
        if lines:
            self._flushed = self._reactor.seconds()
            self._hand_over(len(lines), lambda sink: sink.write_lines(lines, began))

    def _hand_over(self, count: int, write: Callable[["Sink"], None]) -> None:
        if self._lines_handed_over - self._lines_written >= MAX_UNWRITTEN_LINES:
            if not self._dropped:
                self._worker.run(lambda: None).addBoth(self._caught_up)
            self._dropped += count
            return
        self._lines_handed_over += count
        sinks = self._sinks

        def write_all() -> None:
            for sink in sinks:
                with suppress(Exception):  # There is nowhere to report that it cannot be written.
                    write(sink)
            self._lines_written += count

        self._worker.post(write_all)

    def _caught_up(self, outcome: object) -> None:
        dropped, self._dropped = self._dropped, 0
        self.error(f"{dropped} lines of this log were dropped: it was not read fast enough")


class Sink:
    """One of twistd's observers. A plain file takes many lines at once; others, one by one."""

    def __init__(self, observer: Any) -> None:
        self.observer = observer
        self.broken = False
        self._format: Callable[[LogEvent], str | None] | None = None
        if isinstance(observer, FileLogObserver):
            self._format = format = observer.formatEvent
            observer.formatEvent = lambda event: event.get("nimd_text") or format(event)

    def write_lines(self, lines: list[str], when: float) -> None:
        event = {
            "log_namespace": "nimd",
            "log_level": LogLevel.info,
            "log_time": when,
            "log_format": "{line}",
        }
        sample = self._format({**event, "line": "\0"}) if self._format else None
        if sample and sample.endswith("\0\n"):
            prefix = sample[:-2]
            self.write_event({"nimd_text": prefix + f"\n{prefix}".join(lines) + "\n"})
        else:
            for line in lines:
                self.write_event({**event, "line": line})

    def write_event(self, event: LogEvent) -> None:
        self.broken = True
        # There is nowhere to report that the log cannot be written.
        with suppress(Exception):
            try:
                self.observer(event)
            except UnicodeEncodeError as error:
                self.observer(
                    {"nimd_text": error.object.encode("ascii", "backslashreplace").decode()}
                )
            self.broken = False
