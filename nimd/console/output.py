"""Printing with control characters escaped, and detecting a failed write to standard output."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Any

from nimd.core.names import printable

_COLOURS = ("black", "red", "green", "yellow", "blue", "magenta", "cyan", "white")
#: Each style's number in an ANSI escape sequence.
_STYLES = {"bold": 1, "dim": 2} | {name: 30 + at for at, name in enumerate(_COLOURS)}


class WriteError(OSError):
    """A write to standard output failed, as on a full disk. Not raised for a closed pipe."""


class _File(io.FileIO):
    """The raw file under `sys.stdout`."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise WriteError(error.errno, error.strerror) from None


def install() -> None:
    """Make `sys.stdout` raise `WriteError`, unless the caller of `main` has redirected it."""
    original = sys.__stdout__
    if sys.stdout is not original:
        return
    if original is None:  # Started with the descriptor closed.
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    else:
        sys.stdout = io.TextIOWrapper(
            io.BufferedWriter(_File(original.fileno(), "w", closefd=False)),
            original.encoding,
            errors="backslashreplace",
            line_buffering=original.line_buffering or original.write_through,
        )


def say(line: str = "", style: str = "") -> None:
    """Print one line. `style`, such as "bold red", is ignored unless colour is enabled."""
    line = printable(line)
    colour = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
    if line and style and colour and not os.environ.get("NO_COLOR"):
        line = f"\x1b[{';'.join(str(_STYLES[word]) for word in style.split())}m{line}\x1b[0m"
    print(line, flush=True)


def note(line: str) -> None:
    """Print one line on standard error."""
    print(printable(line), file=sys.stderr)


def listed(names: Sequence[str], most: int = 50) -> str:
    """Names for a sentence. They may have commas in them, so semicolons separate them."""
    more = len(names) - most
    return "; ".join(names[:most]) + (f"; and {more:,} more" if more > 0 else "")


def discard_output() -> None:
    """Call after a failed write, or Python reports the failure again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
