"""A standard output whose failures can be told from those of any other file."""

import io
import os
import sys
from typing import Any


class WriteError(OSError):
    """Standard output cannot take any more, as on a full disk. A closed pipe is not this."""


class _File(io.FileIO):
    """The descriptor under the buffers, through which every byte passes."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise WriteError(error.errno, error.strerror) from None


def install() -> None:
    """Put it in the place of the process's own, unless whoever called `main` has replaced that."""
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
