"""A progress spinner for slow database work."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from nimd.console.arguments import Failed
from nimd.core.names import printable
from nimd.core.recorder import RecordsUnavailable


@contextmanager
def spinner(message: str) -> Iterator[None]:
    """Show a spinner, and turn signals into `KeyboardInterrupt` so that the block can clean up."""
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
