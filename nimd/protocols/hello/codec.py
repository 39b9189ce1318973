"""HELLO's messages, to and from bytes. No I/O."""

import re
from enum import IntEnum

from attrs import frozen

from nimd.core import names
from nimd.protocols.framing import FrameError, read_number, reject_other_protocol, show

__all__ = [
    "Board",
    "FrameError",
    "Hello",
    "Move",
    "Paired",
    "Quit",
    "Refused",
    "Status",
    "Unreadable",
    "Waiting",
    "encode",
    "parse_from_server",
    "parse_greeting",
    "parse_move",
]

MAX_LINE_BYTES = 1024
HEAPS = 3


@frozen
class Hello:
    """A client's greeting, with the name that it wants."""

    name: str


@frozen
class Move:
    """A client takes coins from one heap."""

    #: Counted from 1.
    heap: int
    count: int


@frozen
class Unreadable:
    """A move whose two lines are not both numbers."""

    lines: tuple[bytes, bytes]


@frozen
class Quit:
    """A client resigns."""


@frozen
class Waiting:
    """100: the client is the first of a pair, and will move first."""


@frozen
class Paired:
    """200: the game begins."""

    opponent: str
    heaps: tuple[int, ...]


class Status(IntEnum):
    """The line before a board, which gives the result of a move."""

    MOVED = 0
    OVER = 1
    ILLEGAL = 2


@frozen
class Board:
    """The server's answer to a move."""

    status: Status
    heaps: tuple[int, ...]


@frozen
class Refused:
    """400 or 503, after which the server closes."""

    code: int
    why: str


ServerMessage = Waiting | Paired | Board | Refused


def encode(message: Hello | Move | Quit | ServerMessage) -> bytes:
    """Raises ValueError if a text contains a newline."""
    match message:
        case Hello():
            return _lines(f"HELLO {message.name}")
        case Move():
            return _lines(str(message.heap), str(message.count))
        case Quit():
            return _lines("quit")
        case Waiting():
            return _lines("100")
        case Paired():
            return _lines(f"200 {message.opponent}", *("O" * size for size in message.heaps))
        case Board():
            return _lines(str(message.status.value), *("O" * size for size in message.heaps))
        case Refused():
            return _lines(f"{message.code} {message.why}")


def _lines(*lines: str) -> bytes:
    if any("\n" in line for line in lines):
        raise ValueError("a line cannot contain a line break")
    return "".join(line + "\n" for line in lines).encode()


def parse_greeting(data: bytes) -> tuple[Hello | None, bytes]:
    """A client's first line, or None if it is unfinished, and the bytes that remain."""
    reject_other_protocol(data)
    line, rest = _line(data)
    if line is None:
        return None, data
    found = re.fullmatch(rb"(?is)HELLO(?:\s+(.*))?", line)
    if found is None:
        raise FrameError(f"The first line must be HELLO and a name, not {show(line)}.")
    return Hello(names.decode(found[1] or b"")), rest


def parse_move(data: bytes) -> tuple[Move | Unreadable | Quit | None, bytes]:
    """A client's move or quit, or None if it is unfinished, and the bytes that remain."""
    lines, rest = [], data
    for _ in range(2):
        line, rest = _line(rest)
        if line is None:
            return None, data
        if line.lower() == b"quit":
            return Quit(), rest
        lines.append(line)
    heap, count = (read_number(line.decode("latin-1")) for line in lines)
    if heap is None or count is None:
        return Unreadable((lines[0], lines[1])), rest
    return Move(heap, count), rest


def parse_from_server(data: bytes) -> tuple[ServerMessage | None, bytes]:
    """The first message in `data`, or None if it is unfinished, and the bytes that remain."""
    line, rest = _line(data)
    if line is None:
        return None, data
    code, _, text = names.decode(line).partition(" ")
    if code == "100":
        return Waiting(), rest
    if code in ("400", "503"):
        return Refused(int(code), text), rest
    if code not in ("200", "0", "1", "2"):
        raise FrameError(f"{show(line)} is not a status")
    heaps: list[int] = []
    while len(heaps) < HEAPS:
        coins, rest = _line(rest)
        if coins is None:
            return None, data
        if coins.strip(b"O"):
            raise FrameError(f"{show(coins)} is not a heap")
        heaps.append(len(coins))
    if code == "200":
        return Paired(text, tuple(heaps)), rest
    return Board(Status(int(code)), tuple(heaps)), rest


def _line(data: bytes) -> tuple[bytes | None, bytes]:
    line, ended, rest = data.partition(b"\n")
    if len(line.removesuffix(b"\r")) > MAX_LINE_BYTES:
        raise FrameError(f"A line is at most {MAX_LINE_BYTES} bytes.")
    return (line.strip(), rest) if ended else (None, data)
