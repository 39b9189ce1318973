"""Decoding text files of unknown encoding, with any line ending.

A byte order mark decides the encoding. Without one, zero bytes indicate UTF-16. Otherwise each
line is decoded as UTF-8, falling back to Windows-1252.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from nimd.core import names

MAX_LINE_CHARACTERS = 64 * 1024

#: Passes bytes through unchanged, so that each line can be decoded separately later.
_BYTES = "latin-1"
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LINE_END = re.compile("\r\n?|\n")


class NotText(ValueError):
    """The input is binary, or it or one of its lines is too long."""


def read(path: str | Path, max_bytes: int) -> str:
    """As `decode`, for a file of limited size. Raises `NotText` or `OSError`."""
    with open(path, "rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise NotText(f"it is too long: over {max_bytes // 1024:,} KiB")
    return decode(data)


def decode(data: bytes) -> str:
    """A whole file, in NFC, with a line feed after every line. Raises `NotText`."""
    return "".join(f"{line}\n" for line in lines([data]))


def lines(chunks: Iterable[bytes]) -> Iterator[str]:
    """Each line, in NFC and without its end, as soon as it has arrived. Raises `NotText`."""
    chunks = iter(chunks)
    head = _first_line(chunks)
    encoding, head = _encoding(head)
    text = codecs.iterdecode(chain([head], chunks), encoding, "replace")
    for number, line in enumerate(_split(text), 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise NotText(f"line {number} is longer than {MAX_LINE_CHARACTERS} characters")
        if "\0" in line or (encoding != _BYTES and "\ufffd" in line):
            raise NotText(f"line {number} is not text; save the file as plain text in UTF-8")
        if encoding == _BYTES:
            line = names.decode(line.encode(_BYTES).removeprefix(codecs.BOM_UTF8))
        # Joining files leaves a mark in the middle, and DOS ends a file with Ctrl-Z.
        yield names.normalise(line.lstrip("\ufeff").rstrip("\x1a"))


def wide_encoding(data: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that a file is in, if any."""
    encoding, _ = _encoding(data)
    return None if encoding == _BYTES else encoding


def _first_line(chunks: Iterator[bytes]) -> bytes:
    """Read just enough to detect the encoding: an interactive writer may not send more yet."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) > MAX_LINE_CHARACTERS or re.search(b"(?s).[\r\n]|[\r\n].", head):
            break
    return head


def _encoding(head: bytes) -> tuple[str, bytes]:
    """The encoding, and `head` without its byte order mark."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, head.removeprefix(mark)
    if b"\0" not in head:
        return _BYTES, head
    # In the right byte order, UTF-16 in any script has some ASCII, if only its line ends.
    encoding = max(("utf-16-le", "utf-16-be"), key=lambda order: _ascii(head, order))
    # A stray zero in any other encoding would turn it all into one line of Chinese.
    line_ends = _LINE_END.search(head.decode(encoding, "replace"))
    return encoding if line_ends or 4 * head.count(0) >= len(head) else _BYTES, head


def _ascii(data: bytes, encoding: str) -> int:
    return len(re.findall("[\t\n\r -~]", data.decode(encoding, "replace")))


def _split(text: Iterable[str]) -> Iterator[str]:
    """Split into lines. An overlong line is yielded unfinished, for the caller to reject."""
    rest = previous = ""
    for piece in text:
        fresh = piece.removeprefix("\n") if previous.endswith("\r") else piece
        *finished, rest = _LINE_END.split(rest + fresh)
        yield from finished
        previous = piece
        if len(rest) > MAX_LINE_CHARACTERS:
            break
    if rest:
        yield rest
