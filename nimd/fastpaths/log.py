"""The daemon's log: lines are batched on the reactor, and written by a thread.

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
from nimd.runtime.plurals import agree, plural
from nimd.runtime.timers import cancel, within
from nimd.runtime.worker import Worker

GATHER_SECONDS = 0.04
#: Waking the thread costs as much as several moves, so after this many back-to-back batches,
#: each batch is held for longer.
BUSY_BATCHES, BUSY_GATHER_SECONDS = 4, 0.5
MAX_UNWRITTEN_LINES = 100_000
CLOSE_SECONDS = 2


class BufferedLog(Log):
    """A log that, while open, intercepts Twisted's events and feeds its observers from a thread."""

    def __init__(
        self, reactor: Any, level: Any, worker: Worker, publisher: LogPublisher = globalLogPublisher
    ) -> None:
        super().__init__(publisher, level)
        self._reactor = reactor
        self._info_enabled = level <= LogLevel.info
        self._worker = worker
        self._publisher = publisher
        self._sinks: list[Sink] = []
        self._lines: list[str] = []
        self._batch_time = 0.0
        self._timer: IDelayedCall | None = None
        self._last_flush = 0.0
        self._consecutive_batches = 0
        # Two counters need no lock: the reactor writes the first, and the worker the second.
        self._lines_queued = self._lines_written = 0
        self._dropped = 0

    def open(self) -> None:
        """Take over the observers, so that Twisted's events and our lines keep their order.

        This reads the private `_observers`. If that is missing, lines are published unbatched.
        """
        self._worker.start()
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
            # Restoring a stuck or broken observer would hang or crash twistd's shutdown.
            if written and not sink.broken:
                self._publisher.addObserver(sink.observer)

    def info(self, line: str) -> None:
        if self._lines:
            self._lines.append(line)
        elif self._info_enabled and not self._sinks:
            super().info(line)
        elif self._info_enabled:
            self._lines.append(line)
            self._batch_time = time.time()
            consecutive = self._reactor.seconds() - self._last_flush < GATHER_SECONDS
            self._consecutive_batches = self._consecutive_batches + 1 if consecutive else 0
            busy = self._consecutive_batches >= BUSY_BATCHES
            wait = BUSY_GATHER_SECONDS if busy else GATHER_SECONDS
            self._timer = self._reactor.callLater(wait, self._flush)

    def _observe(self, event: LogEvent) -> None:
        if level_of(event) < self._level:
            return
        if threading.current_thread() is not self._thread:
            self._reactor.callFromThread(self._observe, event)
            return
        self._flush()
        self._enqueue(1, lambda sink: sink.write_event(event))

    def _flush(self) -> None:
        cancel(self._timer)
        lines, self._lines, when = self._lines, [], self._batch_time
        if lines:
            self._last_flush = self._reactor.seconds()
            self._enqueue(len(lines), lambda sink: sink.write_lines(lines, when))

    def _enqueue(self, count: int, write: Callable[["Sink"], None]) -> None:
        if self._lines_queued - self._lines_written >= MAX_UNWRITTEN_LINES:
            if not self._dropped:
                self._worker.run(lambda: None).addBoth(self._report_dropped)
            self._dropped += count
            return
        self._lines_queued += count
        sinks = self._sinks

        def write_all() -> None:
            for sink in sinks:
                with suppress(Exception):  # There is nowhere to report that it cannot be written.
                    write(sink)
            self._lines_written += count

        self._worker.post(write_all)

    def _report_dropped(self, outcome: object) -> None:
        dropped, self._dropped = self._dropped, 0
        lines, verb = plural(dropped, "line", "d"), agree(dropped, "was", "were")
        self.error(f"{lines} of this log {verb} dropped: it was not read fast enough")


class Sink:
    """One of twistd's observers. A file gets a batch in one write; others get an event a line."""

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
        # Format a placeholder once, and reuse its timestamp prefix for every line.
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
