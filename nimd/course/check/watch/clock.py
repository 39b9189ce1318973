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
#: More busy loops than this are left over from earlier games, and are not waited for.
MAX_SPINNING = 2


@define
class SpinLimit:
    """The CPU time that a runnable thread is given to block. Copies of a server share one."""

    seconds: float = SPIN_SECONDS
    #: What `seconds` becomes once a thread has used it all.
    later: float = SHORT_SPIN_SECONDS


@define
class ServerClock:
    """A clock that stands still while any of a server's threads is waiting for a processor.

    It does no waiting itself. It yields the length of each pause, which the caller spends
    sleeping or reading, and the caller may stop at any point.
    """

    #: The server's threads at this instant, by id; none if they cannot be seen.
    _threads: Callable[[], dict[int, Thread]] = dict
    _limit: SpinLimit = field(factory=SpinLimit)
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
                self.spinning = spinning
                return
            yield pause
            pause = min(2 * pause, MAX_POLL_SECONDS)

    def _runnable(self) -> dict[int, float]:
        """The CPU time of each thread that is not blocked."""
        threads = self._threads()
        if len(threads) > 1 and not any(thread.is_runnable for thread in threads.values()):
            # They are read one by one, so one may have woken another and then blocked.
            threads = self._threads()
        return {id: thread.cpu_seconds for id, thread in threads.items() if thread.is_runnable}
