"""NGP's messages, to and from bytes. No I/O."""

import re
from collections.abc import Mapping
from enum import IntEnum
from typing import cast

import attrs
from attrs import frozen

from nimd.core import names
from nimd.core.refusals import NameNotAllowed
from nimd.protocols.framing import FrameError, show, split_fields

__all__ = [
    "Error",
    "Fail",
    "FrameError",
    "Move",
    "Name",
    "Open",
    "Over",
    "Play",
    "Wait",
    "encode",
    "parse_from_client",
    "parse_from_server",
]

#: Skipped between frames.
SEPARATORS = b"\r\n"


class Error(IntEnum):
    """The codes of FAIL."""

    INVALID = 10
    LONG_NAME = 21
    ALREADY_PLAYING = 22
    ALREADY_OPEN = 23
    NOT_PLAYING = 24
    IMPATIENT = 31
    PILE_INDEX = 32
    QUANTITY = 33
    SERVER_FULL = 40
    SHUTTING_DOWN = 41
    TIMEOUT = 42
    KEY_NEEDED = 43
    NO_MORE_GAMES = 44

    @property
    def text(self) -> str:
        """As sent in a FAIL: "32 Pile Index"."""
        return f"{self.value} {self.name.replace('_', ' ').title()}"


@frozen
class Open:
    """A client asks for a game under a name."""

    name: str


@frozen
class Wait:
    """The name is accepted, and an opponent is being found."""


@frozen
class Name:
    """The game begins: the recipient's player number, and the opponent's name."""

    number: int
    opponent: str


@frozen
class Play:
    """The board, and the number of the player who is to move."""

    turn: int
    piles: tuple[int, ...]


@frozen
class Move:
    """A client takes stones from one pile."""

    #: Counted from 0.
    pile: int
    count: int


@frozen
class Over:
    """The game has ended: the winner's number, and the last board."""

    winner: int
    piles: tuple[int, ...]
    forfeit: bool = False


def _error_text(error: Error | str) -> str:
    """Raises ValueError for a number that is not an `Error`."""
    return error if isinstance(error, str) else Error(error).text


@frozen
class Fail:
    """A refusal, whose text starts with its code."""

    text: str = attrs.field(converter=_error_text)

    @property
    def code(self) -> int | None:
        found = re.match(r"[0-9]{2}(?![0-9])", self.text)
        return int(found[0]) if found else None

    @property
    def fatal(self) -> bool:
        """Whether the connection closes after it."""
        return self.code not in (Error.IMPATIENT, Error.PILE_INDEX, Error.QUANTITY)


ClientMessage = Open | Move | Fail
ServerMessage = Wait | Name | Play | Over | Fail


def encode(message: ClientMessage | ServerMessage) -> bytes:
    """Raises ValueError if the message does not fit in a frame."""
    match message:
        case Open():
            return _frame("OPEN", message.name)
        case Wait():
            return _frame("WAIT")
        case Name():
            return _frame("NAME", str(message.number), message.opponent)
        case Play():
            return _frame("PLAY", str(message.turn), _board(message.piles))
        case Move():
            return _frame("MOVE", str(message.pile), str(message.count))
        case Over():
            why = "Forfeit" if message.forfeit else ""
            return _frame("OVER", str(message.winner), _board(message.piles), why)
        case Fail():
            return _frame("FAIL", message.text)


def _board(piles: tuple[int, ...]) -> str:
    return " ".join(map(str, piles))


def _frame(*parts: str) -> bytes:
    body = ("|".join(parts) + "|").encode()
    if len(body) > 99 or body.count(b"|") != len(parts):
        raise ValueError("a frame holds at most 99 bytes, and a field cannot contain a bar")
    return b"0|%02d|%b" % (len(body), body)


class _Field:
    """The syntax of a field: `whole` once its bar has arrived, and `partial` before that."""

    def __init__(self, description: str, whole: bytes, partial: bytes) -> None:
        self.description = description
        self.whole, self.partial = re.compile(whole), re.compile(partial)
        self.min_size = 0 if self.whole.fullmatch(b"") else 1


_TEXT = _Field("text", rb"(?s).*", rb"(?s).*")
_NAME = _Field("a name", rb"[^\x00-\x1f\x7f]+", rb"[^\x00-\x1f\x7f]*")
_NUMBER = _Field("a number", rb"-?[0-9]+", rb"-?[0-9]*")
_PLAYER = _Field("1 or 2", rb"[12]", rb"[12]?")
_BOARD = _Field("a board", rb"[0-9]+( [0-9]+)*", rb"([0-9]+ )*[0-9]*")
_WHY = _Field("empty or Forfeit", rb"(Forfeit)?", rb"[A-Za-z]{0,7}")

_Grammar = Mapping[bytes, tuple[_Field, ...]]
_FROM_CLIENT: _Grammar = {b"OPEN|": (_NAME,), b"MOVE|": (_NUMBER, _NUMBER), b"FAIL|": (_TEXT,)}
_FROM_SERVER: _Grammar = {
    b"WAIT|": (),
    b"NAME|": (_PLAYER, _TEXT),
    b"PLAY|": (_PLAYER, _BOARD),
    b"OVER|": (_PLAYER, _BOARD, _WHY),
    b"FAIL|": (_TEXT,),
}

_HEADER = re.compile(rb"0\|(0[5-9]|[1-9][0-9])\|")
#: A partial header is valid if the rest of this one completes it.
_SAMPLE_HEADER = b"0|19|"


def parse_from_client(data: bytes) -> tuple[ClientMessage | None, bytes]:
    """The first message in `data`, or None if it is unfinished, and the bytes that remain."""
    if known := COMMON_MOVES.get(data):
        return known
    if (plain := _PLAIN_OPEN.fullmatch(data)) and int(plain[1]) == len(data) - 5:
        return Open(plain[2].decode()), b""
    message, rest = _parse(data, _FROM_CLIENT, "client")
    return cast("ClientMessage | None", message), rest


def parse_from_server(data: bytes) -> tuple[ServerMessage | None, bytes]:
    """The first message in `data`, or None if it is unfinished, and the bytes that remain."""
    message, rest = _parse(data, _FROM_SERVER, "server")
    return cast("ServerMessage | None", message), rest


# Fast path: nearly every read is exactly one OPEN in ASCII, or one of these moves.
_PLAIN_OPEN = re.compile(rb"0\|([0-9]{2})\|OPEN\|([ -{}~]+)\|")
COMMON_MOVES = {
    encode(Move(pile, count)): (Move(pile, count), b"")
    for pile in range(5)
    for count in range(1, 10)
}


def _parse(
    data: bytes, grammar: _Grammar, sender: str
) -> tuple[ClientMessage | ServerMessage | None, bytes]:
    data = data.lstrip(SEPARATORS)
    header = _HEADER.match(data)
    if header is None:
        if not _HEADER.match(data[:5] + _SAMPLE_HEADER[len(data) :]):
            raise FrameError(f"{show(data[:5])} is not 0| and a length from 05 to 99, then a bar")
        return None, data
    length, kind, body = int(header[1]), data[5:10], data[10:104]
    if not kind:
        return None, data
    # No two types start with the same letter.
    known = next((known for known in grammar if known.startswith(kind)), None)
    if known is None:
        raise FrameError(f"{show(kind)} is not a type that a {sender} sends")
    fields = _fields(known + body, length, grammar[known])
    if len(data) < 5 + length:
        return None, data
    return _build(kind, fields), data[5 + length :]


def _fields(body: bytes, length: int, rules: tuple[_Field, ...]) -> list[bytes]:
    (_, *fields), unfinished = split_fields(body, length, [4, *(rule.min_size for rule in rules)])
    for rule, field in zip(rules, fields, strict=False):
        if not rule.whole.fullmatch(field):
            raise FrameError(f"{show(field)} is not {rule.description}")
    if unfinished and not (rule := rules[len(fields)]).partial.fullmatch(unfinished):
        raise FrameError(f"{show(unfinished)} is not {rule.description}")
    return fields


def _build(kind: bytes, fields: list[bytes]) -> ClientMessage | ServerMessage:
    match kind:
        case b"OPEN|":
            return Open(_name(fields[0]))
        case b"MOVE|":
            return Move(int(fields[0]), int(fields[1]))
        case b"WAIT|":
            return Wait()
        case b"NAME|":
            return Name(int(fields[0]), names.decode(fields[1]))
        case b"PLAY|":
            return Play(int(fields[0]), _piles(fields[1]))
        case b"OVER|":
            return Over(int(fields[0]), _piles(fields[1]), bool(fields[2]))
        case _:
            return Fail(names.decode(fields[0]))


def _name(field: bytes) -> str:
    name = names.decode(field)
    try:
        names.check_characters(name)
    except NameNotAllowed as refusal:
        raise FrameError(str(refusal)) from None
    return name


def _piles(field: bytes) -> tuple[int, ...]:
    return tuple(map(int, field.split()))
