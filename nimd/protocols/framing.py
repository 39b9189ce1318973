"""What the codecs share. No I/O.

Every codec parses with functions of one shape: given the bytes that have arrived, return the first
message and the bytes after it. The message is None if more bytes are needed, and `FrameError` is
raised as soon as no further bytes could help.
"""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from nimd.core.names import keys

M = TypeVar("M")
Parser = Callable[[bytes], tuple[M, bytes]]

_NUMBER = re.compile(r"([+-]?)([0-9]+)")
_START_OF_FRAME = re.compile(rb"(0|[A-Z]{4})\|")


class FrameError(ValueError):
    """The bytes cannot become a message. The text says why, and is safe to print."""


def show(data: bytes, most: int = 40) -> str:
    """Bytes from a peer, quoted and fit for a log line."""
    data = keys.redact(data[: 3 * most].decode("latin-1")).encode("latin-1")
    return repr(data[:most])[1:] + ("..." if len(data) > most else "")


def refuse_frame(data: bytes) -> None:
    """For a reader of lines: a client at the wrong port would never end its line."""
    if _START_OF_FRAME.match(data):
        raise FrameError("That is how an NGP or TTT frame begins, and this is another protocol.")


def read_number(word: str) -> int | None:
    """A whole number in ASCII digits, or None. One too large to mean anything is cut down."""
    found = _NUMBER.fullmatch(word)
    return int(found[1] + "0" + found[2].lstrip("0")[:18]) if found else None


def split_fields(
    body: bytes, length: int, smallest: Sequence[int]
) -> tuple[list[bytes], bytes | None]:
    """Split what has arrived of a body of `length` bytes, whose fields each end in a bar.

    `smallest` has the least size of each field. Returns the finished fields and the start of the
    next one, or None in its place if the body is whole.
    """
    body = body[:length]
    *fields, rest = body.split(b"|", len(smallest))
    if any(len(field) < least for field, least in zip(fields, smallest, strict=False)):
        raise FrameError("a field is empty")
    if len(fields) == len(smallest):
        if (end := len(body) - len(rest)) != length:
            raise FrameError(f"length says {length}, fields end at {end}")
        return fields, None
    current, *later = smallest[len(fields) :]
    needed = max(current - len(rest), 0) + 1 + sum(later) + len(later)
    if len(body) + needed > length:
        raise FrameError(f"length says {length}, fields go on past it")
    return fields, rest
