"""NIM/3.0's packets, to and from bytes. No I/O."""

import re
from collections.abc import Sized
from enum import IntEnum

from attrs import frozen

from nimd.protocols.framing import FrameError, read_number, reject_other_protocol, show

__all__ = [
    "FrameError",
    "Request",
    "Response",
    "Status",
    "encode",
    "parse_request",
    "parse_response",
]

VERSION = (3, 0)
#: Skipped between packets.
SEPARATORS = b" \t\r\n"
MAX_HEAD_BYTES = 8192
MAX_REQUEST_BODY_BYTES = 4096
MAX_RESPONSE_BODY_BYTES = 1024 * 1024
MAX_NAME_CHARACTERS = 32
NAME_RULE = f"A name is at most {MAX_NAME_CHARACTERS} characters."

_WORD = r"[A-Za-z0-9_+.-]+"
WORD = re.compile(_WORD)
_REQUEST_LINE = re.compile(rf"(?ai)((?:{_WORD}[ \t]+)+)NIM/([0-9]{{1,9}})(?:\.([0-9]{{1,9}}))?")
_STATUS_LINE = re.compile(r"NIM/[0-9.]+[ \t]+([0-9]{3})(?:[ \t].*)?")
_NOT_A_HEADER = re.compile(rf"\n(?!{_WORD}[ \t]*:)(.*)".encode())
_CONTENT_LENGTH = re.compile(rb"(?i)\ncontent-length[ \t]*:(.*)")
_END_OF_HEAD = re.compile(rb"\n\r?\n")


class Status(IntEnum):
    """The codes of responses."""

    OK = 200
    HELLO = 201
    BYE = 202
    BEGIN_GAME = 203
    END_GAME = 204
    CONTINUED = 300
    ERROR = 400
    IMPOSSIBLE = 401
    ILLEGAL_MOVE = 402
    FORBIDDEN = 403
    NOT_FOUND = 404
    METHOD_NOT_ALLOWED = 405
    TEAPOT = 418
    INTERNAL_ERROR = 500
    NOT_IMPLEMENTED = 501
    SERVICE_UNAVAILABLE = 503
    NIM_VERSION_NOT_SUPPORTED = 505


_REASONS = {status.value: status.name.replace("_", " ").title() for status in Status}
_REASONS |= {Status.OK: "OK", Status.TEAPOT: "I'm A Teapot"}


@frozen
class Request:
    """A client's packet."""

    #: Upper case.
    method: str
    parameters: tuple[str, ...] = ()
    version: tuple[int, int] = VERSION


@frozen
class Response:
    """The server's packet."""

    status: int
    body: str = ""


def fits(usage: str, parameters: Sized) -> bool:
    """Whether there are as many parameters as a usage such as "NAME [N]" allows."""
    most = len(usage.split())
    return most - usage.count("[") <= len(parameters) <= most


def encode(packet: Request | Response) -> bytes:
    """Raises ValueError if a request's word has a character that the protocol does not allow."""
    if isinstance(packet, Response):
        line, body = f"NIM/3.0 {packet.status:d} {_REASONS[packet.status]}", packet.body.encode()
    else:
        words = (packet.method, *packet.parameters)
        if not all(map(WORD.fullmatch, words)):
            raise ValueError("a word is made of letters, digits and _ - + .")
        line, body = " ".join((*words, "NIM/{}.{}".format(*packet.version))), b""
    return b"%b\r\nContent-Length: %d\r\n\r\n%b" % (line.encode(), len(body), body)


def parse_request(data: bytes) -> tuple[Request | None, bytes]:
    """The first request in `data`, or None if it is unfinished, and the bytes that remain."""
    packet, rest = _parse_packet(data, _REQUEST_LINE, "METHOD ... NIM/3.0", MAX_REQUEST_BODY_BYTES)
    if packet is None:
        return None, rest
    words, major, minor = packet[0].groups("0")
    method, *parameters = words.split()
    return Request(method.upper(), tuple(parameters), (int(major), int(minor))), rest


def parse_response(data: bytes) -> tuple[Response | None, bytes]:
    """The first response in `data`, or None if it is unfinished, and the bytes that remain."""
    packet, rest = _parse_packet(
        data, _STATUS_LINE, "NIM/3.0 STATUS Reason", MAX_RESPONSE_BODY_BYTES
    )
    if packet is None:
        return None, rest
    line, body = packet
    return Response(int(line[1]), body.decode(errors="replace")), rest


def _parse_packet(
    data: bytes, first_line: re.Pattern[str], syntax: str, max_body: int
) -> tuple[tuple[re.Match[str], bytes] | None, bytes]:
    data = data.lstrip(SEPARATORS)
    head = data[:MAX_HEAD_BYTES]
    line, line_ended, _ = head.partition(b"\n")
    found = first_line.fullmatch(line.rstrip(b" \t\r").decode("latin-1"))
    if found is None:
        reject_other_protocol(line)
    if found is None and line_ended:
        raise FrameError(f"{show(line)} is not {syntax}, in words of letters, digits and _ - + .")
    end = _END_OF_HEAD.search(head)
    if found is None or end is None:
        if len(head) == MAX_HEAD_BYTES:
            raise FrameError(f"A packet's head is at most {MAX_HEAD_BYTES} bytes.")
        return None, data
    size = _content_length(head[: end.start()])
    if size > max_body:
        raise FrameError(f"A body is at most {max_body} bytes.")
    if len(data) < end.end() + size:
        return None, data
    return (found, data[end.end() : end.end() + size]), data[end.end() + size :]


def _content_length(head: bytes) -> int:
    if found := _NOT_A_HEADER.search(head):
        raise FrameError(f"{show(found[1])} is not a header.")
    sizes = set()
    for value in set(_CONTENT_LENGTH.findall(head)):
        size = read_number(value.strip(b" \t\r").decode("latin-1"))
        if size is None or size < 0:
            raise FrameError(f"{show(value)} is not a size.")
        sizes.add(size)
    if len(sizes) > 1:
        raise FrameError("The Content-Length headers disagree.")
    return sizes.pop() if sizes else 0
