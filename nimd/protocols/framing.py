"""Helpers for the codecs. No I/O.

Every parser takes the bytes received so far, and returns the first message and the bytes after it.
The message is None if it is incomplete. `FrameError` is raised as soon as the bytes cannot be the
start of a valid message.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

from nimd.core.names import keys

Parser = Callable[[bytes], tuple[Any, bytes]]

#: Enough for the longest NGP frame.
MAX_BYTES_QUOTED = 104

_NUMBER = re.compile(r"([+-]?)([0-9]+)")
_HIDDEN = keys.HIDDEN.encode()
_LONG_FIELD = re.compile(rb"[^|\r\n]{16,}")
#: A long run of mixed letters and digits, as a key is when it is cut short or badly mistyped.
_PART_OF_KEY = re.compile(rb"(?i)(?=(?:[0-9]*[a-z]+[0-9]){2})[a-z0-9]{12,}")
_START_OF_FRAME = re.compile(rb"(0|[A-Z]{4})\|")


class FrameError(ValueError):
    """The bytes cannot become a message. The text says why, and is safe to print."""


def show(data: bytes, limit: int = 40) -> str:
    """Quote a peer's bytes for the log, truncated and with keys redacted."""
    data = keys.redact(data[: 3 * limit].decode("latin-1")).encode("latin-1")
    return repr(data[:limit])[1:] + ("..." if len(data) > limit else "")


def quote_frame(frame: bytes, claims: keys.Claims | None = None) -> str:
    """`show` for a whole frame, which may hold one of the keys in `claims` in any disguise."""
    known = claims or keys.Claims()

    def has_key(data: bytes) -> bool:
        return known.contains_key(data.decode(errors="ignore"))

    # Hide as little as will do: the key, or else its field, or else the whole frame.
    frame = re.sub(keys.PATTERN.encode(), _HIDDEN, frame[: 3 * MAX_BYTES_QUOTED])
    frame = _LONG_FIELD.sub(lambda field: _HIDDEN if has_key(field[0]) else field[0], frame)
    if has_key(frame):
        return "a frame with a key in it"
    if claims:
        frame = _PART_OF_KEY.sub(_HIDDEN, frame)
    return show(frame, MAX_BYTES_QUOTED)


def reject_other_protocol(data: bytes) -> None:
    """Reject an NGP or TTT frame on a line protocol's port, since no newline will follow it."""
    if _START_OF_FRAME.match(data):
        raise FrameError("That is how an NGP or TTT frame begins, and this is another protocol.")


def read_number(word: str) -> int | None:
    """Parse an integer in ASCII digits, or return None. Digits after the 18th are dropped."""
    found = _NUMBER.fullmatch(word)
    return int(found[1] + "0" + found[2].lstrip("0")[:18]) if found else None


def split_fields(
    body: bytes, length: int, min_sizes: Sequence[int]
) -> tuple[list[bytes], bytes | None]:
    """Split a possibly incomplete body of `length` bytes, whose fields each end in a bar.

    `min_sizes` has one entry for each field. Returns the complete fields, and the partial field
    after them, which is None once the body is complete.
    """
    body = body[:length]
    *fields, rest = body.split(b"|", len(min_sizes))
    if any(len(field) < size for field, size in zip(fields, min_sizes, strict=False)):
        raise FrameError("a field is empty")
    if len(fields) == len(min_sizes):
        if (end := len(body) - len(rest)) != length:
            raise FrameError(f"length says {length}, fields end at {end}")
        return fields, None
    current, *later = min_sizes[len(fields) :]
    needed = max(current - len(rest), 0) + 1 + sum(later) + len(later)
    if len(body) + needed > length:
        raise FrameError(f"length says {length}, fields go on past it")
    return fields, rest
