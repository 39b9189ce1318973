"""Timing a server so that a busy machine does not make it late."""

from collections.abc import Callable, Iterator

from attrs import define, field

from nimd.course.check.watch.procfs import Thread

#: Most answers come within the first pause, before /proc has been read at all.
FIRST_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 0.02, 0.25
#: How often a runnable server is looked at, at first and in the end.
MIN_POLL_SECONDS, MAX_POLL_SECONDS = 0.0005, 0.02
#: A thread that uses this much CPU time without blocking is in a busy loop.
SPIN_SECONDS = 0.25
#: What each thread gets instead, once the server is known to have a busy loop.
SHORT_SPIN_SECONDS = 0.003
#: A thread that uses this much is in no long piece of work either, and its loop is endless.
ENDLESS_SECONDS = 1
#: More busy loops than this are left over from earlier games, and are not waited for.
MAX_SPINNING = 2


@define
class SpinLimit:
    """The CPU time that a runnable thread is given to block. Copies of a server share one."""

    seconds: float = SPIN_SECONDS
    #: What `seconds` becomes once a thread has used it all.
    later: float = SHORT_SPIN_SECONDS
    #: Whether a thread has gone on for `ENDLESS_SECONDS`, and whether a copy is finding that out.
    is_endless: bool = False
    is_being_timed: bool = False


@define
class ServerClock:
    """A clock that stands still while any of a server's threads is waiting for a processor.

    It does no waiting itself. It yields the length of each pause, which the caller spends
    sleeping or reading, and the caller may stop at any point.

    A server with an endless loop runs only while it catches up, to save the processor.
    """

    #: The server's threads at this instant, by id; none if they cannot be seen.
    _threads: Callable[[], dict[int, Thread]] = dict
    _limit: SpinLimit = field(factory=SpinLimit)
    #: Suspends the processes of these threads, and lets all others run.
    _suspend: Callable[[set[int]], None] = lambda threads: None
    #: The seconds that have been counted.
    now: float = 0
    #: The threads that were in a busy loop when the server had last caught up.
    spinning: set[int] = field(factory=set)

    def pauses(self, seconds: float) -> Iterator[float]:
        """Pause for `seconds`, and for as long again as the server is held up."""
        longest = FIRST_PAUSE_SECONDS
        while seconds > 0:
            yield (pause := min(seconds, longest))
            yield from self.catch_up()
            self.now += pause
            seconds, longest = seconds - pause, min(4 * longest, MAX_PAUSE_SECONDS)
        yield 0

    def catch_up(self) -> Iterator[float]:
        """Pause until each thread has blocked, or has shown that it never will."""
        self._suspend(set())
        first_seen_at: dict[int, float] = {}
        spinning = self.spinning if len(self.spinning) > MAX_SPINNING else set()
        has_spun, pause = False, MIN_POLL_SECONDS
        while True:
            runnable = self._runnable()
            spinning &= runnable.keys()
            for id, used in runnable.items():
                # A loop that starts thread after thread must not keep this going.
                if not has_spun:
                    first_seen_at.setdefault(id, used)
            for id in runnable.keys() & first_seen_at.keys():
                if runnable[id] - first_seen_at[id] >= self._limit.seconds:
                    spinning.add(id)
                    has_spun, self._limit.seconds = True, self._limit.later
            if runnable.keys() & first_seen_at.keys() <= spinning:
                break
            yield pause
            pause = min(2 * pause, MAX_POLL_SECONDS)
        if has_spun and not (self._limit.is_endless or self._limit.is_being_timed):
            yield from self._time_loops(spinning, first_seen_at)
        self.spinning = spinning
        # Loops that are not waited for would get no time at all if they were suspended.
        if self._limit.is_endless and 0 < len(spinning) <= MAX_SPINNING:
            self._suspend(spinning)

    def _time_loops(self, spinning: set[int], began: dict[int, float]) -> Iterator[float]:
        """Pause until one of them is endless. Those that block are taken out of `spinning`."""
        self._limit.is_being_timed = True
        try:
            while spinning and not self._limit.is_endless:
                yield MAX_POLL_SECONDS
                runnable = self._runnable()
                spinning &= runnable.keys()
                used = [runnable[id] - began.setdefault(id, runnable[id]) for id in spinning]
                if max(used, default=0) >= ENDLESS_SECONDS:
                    self._limit.is_endless = True
        finally:
            self._limit.is_being_timed = False

    def _runnable(self) -> dict[int, float]:
        """The CPU time of each thread that is not blocked."""
        threads = self._threads()
        if len(threads) > 1 and not any(thread.is_runnable for thread in threads.values()):
            # They are read one by one, so one may have woken another and then blocked.
            threads = self._threads()
        return {id: thread.cpu_seconds for id, thread in threads.items() if thread.is_runnable}
