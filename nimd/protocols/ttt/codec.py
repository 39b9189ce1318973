"""TTT's messages, to and from bytes. No I/O."""

import re
from typing import Any

from attrs import frozen

from nimd.core import names
from nimd.games import Reason
from nimd.protocols.framing import FrameError, show, split_fields

__all__ = [
    "Begin",
    "Draw",
    "FrameError",
    "Invalid",
    "Move",
    "Moved",
    "Over",
    "Play",
    "Resign",
    "Unreadable",
    "Wait",
    "encode",
    "parse",
]

ROLES = ("X", "O")
MAX_BYTES = 255
#: Skipped between frames. Clients in C often send a string's NUL, or the whole of their buffer.
SEPARATORS = b"\r\n\0"

PROTOCOL_ERROR = "!Protocol error."
ENDINGS = {
    Reason.LINE: "One player has completed a line.",
    Reason.FULL_GRID: "The grid is full.",
    Reason.RESIGNED: "One player has resigned.",
    Reason.AGREED: "Both players declared a draw.",
    Reason.FORFEIT: "Your opponent has left.",
    Reason.TIMEOUT: "One player ran out of time.",
}


@frozen
class Play:
    """A client asks for a game under a name."""

    name: str


@frozen
class Wait:
    """The name is accepted, and an opponent is being found."""


@frozen
class Begin:
    """The game begins: the recipient's mark, and the opponent's name."""

    role: str
    opponent: str


@frozen
class Move:
    """A client marks a cell."""

    role: str
    #: Counted from 1, like `column`.
    row: int
    column: int


@frozen
class Moved:
    """A move was accepted, and left this grid."""

    role: str
    row: int
    column: int
    grid: str


@frozen
class Resign:
    """A client gives up the game."""


@frozen
class Draw:
    """An offer of a draw, or the answer to one."""

    #: "S" to suggest, "A" to accept, "R" to reject.
    action: str


@frozen
class Invalid:
    """A refusal."""

    why: str


@frozen
class Over:
    """The game has ended."""

    #: "W", "L" or "D", for the recipient.
    outcome: str
    why: str


@frozen
class Unreadable:
    """A well-formed frame with invalid fields. Parsing can go on after it."""

    frame: bytes


Message = Play | Wait | Begin | Move | Moved | Resign | Draw | Invalid | Over

_ROLE, _CELL, _TEXT = r"([XO])\|", r"([0-9]),([0-9])\|", r"([^|]+)\|"
#: For each code: its class, the format string that writes its fields, the regex that reads them.
_CODES: dict[bytes, tuple[type[Message], str, str]] = {
    b"PLAY|": (Play, "{0.name}|", _TEXT),
    b"WAIT|": (Wait, "", ""),
    b"BEGN|": (Begin, "{0.role}|{0.opponent}|", _ROLE + _TEXT),
    b"MOVE|": (Move, "{0.role}|{0.row},{0.column}|", _ROLE + _CELL),
    b"MOVD|": (Moved, "{0.role}|{0.row},{0.column}|{0.grid}|", _ROLE + _CELL + r"([XO.]{9})\|"),
    b"RSGN|": (Resign, "", ""),
    b"DRAW|": (Draw, "{0.action}|", r"([SAR])\|"),
    b"INVL|": (Invalid, "{0.why}|", _TEXT),
    b"OVER|": (Over, "{0.outcome}|{0.why}|", r"([WLD])\|" + _TEXT),
}
_LAYOUTS = {kind: (code, layout) for code, (kind, layout, _) in _CODES.items()}
_LENGTH = re.compile(rb"([0-9]{1,3})(\||\Z)")


def encode(message: Message) -> bytes:
    """Raises ValueError if the message does not fit in a frame."""
    code, layout = _LAYOUTS[type(message)]
    body = layout.format(message).encode()
    if len(body) > MAX_BYTES or body.count(b"|") != layout.count("|") or b"||" in b"|" + body:
        raise ValueError("a frame holds at most 255 bytes, in fields with text and without a bar")
    return b"%b%d|%b" % (code, len(body), body)


def parse(data: bytes) -> tuple[Message | Unreadable | None, bytes]:
    """The first message in `data`, or None if it is unfinished, and the bytes that remain."""
    data = data.lstrip(SEPARATORS)
    code = data[:5]
    if code not in _CODES and not any(known.startswith(code) for known in _CODES):
        raise FrameError(f"{show(code)} is not a code and a bar")
    if len(data) <= 5:
        return None, data
    count = _CODES[code][1].count("|")
    header = _LENGTH.match(data, 5)
    if header is None or int(header[1]) > (MAX_BYTES if count else 0):
        raise FrameError(f"{show(data[5:9])} is not a length that {code[:4].decode()} can have")
    if not header[2]:
        return None, data
    end = header.end() + int(header[1])
    body = data[header.end() : end]
    fields, unfinished = split_fields(body, int(header[1]), [1] * count)
    if unfinished is not None:
        return None, data
    return _build(code, fields) or Unreadable(data[:end]), data[end:]


def _build(code: bytes, fields: list[bytes]) -> Message | None:
    kind, _, pattern = _CODES[code]
    found = re.fullmatch(pattern, "".join(names.decode(field) + "|" for field in fields))
    if found is None:
        return None
    values: list[Any] = list(found.groups())
    if kind in (Move, Moved):
        values[1:3] = map(int, values[1:3])
    return kind(*values)
