"""Showing the progress of slow work, on standard error."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from nimd.console.arguments import Failed
from nimd.console.output import note
from nimd.core.names import printable
from nimd.core.recorder import RecordsUnavailable


class Progress:
    """A line for each finished piece of work, with the count so far and the time left."""

    def __init__(self, total: int, jobs: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._total, self._jobs, self._clock = total, jobs, clock
        self._done = self._typical = 0
        self._began = clock()

    def advance(self, outcome: str, *, is_typical: bool = True) -> None:
        """Work that is not typical, such as a build that fails at once, does not set the pace."""
        self._done += 1
        self._typical += is_typical
        count = f"{self._done:>{len(str(self._total))}}/{self._total}"
        tell(f"{count}  {self._time_left():>11}  {outcome}")

    def _time_left(self) -> str:
        if not (waiting := self._total - self._done):
            return "done"
        if not self._typical:
            return ""
        # Those that are under way are taken to be half finished.
        begun = min(self._jobs - 1, waiting) / 2
        seconds = (self._clock() - self._began) * (waiting - begun) / (self._typical + begun)
        return f"{seconds / 60:.0f} min left" if seconds > 90 else f"{max(seconds, 1):.0f} s left"


def tell(line: str) -> None:
    """Print a line of progress. The work goes on even if nobody is there to read it."""
    with suppress(OSError):
        note(line)


@contextmanager
def spinner(message: str) -> Iterator[None]:
    """Show a spinner, and turn signals into `KeyboardInterrupt` so that the block can clean up."""
    # Imported late, so that `nimd grade` runs without rich.
    from rich.console import Console
    from rich.text import Text

    stopped = []

    def stop(*_: object) -> None:
        stopped.append(True)
        raise KeyboardInterrupt

    handlers = {
        number: signal.signal(number, stop)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if signal.getsignal(number) is not signal.SIG_IGN
    }
    try:
        with Console(stderr=True, quiet=not sys.stderr.isatty()).status(Text(printable(message))):
            yield
    except RecordsUnavailable as error:
        # SQLite turns an exception in the middle of a statement into an error of its own.
        raise (KeyboardInterrupt if stopped else Failed(error)) from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
