"""The one rule for names: a name is safe in a frame, a log line and a terminal."""

import re
import unicodedata

from nimd.core.refusals import NameNotAllowed, NameTooLong

MAX_BYTES = 72

# Controls, line and paragraph separators, bidirectional overrides, and halves of surrogate pairs.
_UNSAFE = "\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff"
_UNPRINTABLE = re.compile(f"[{_UNSAFE}]")
_FORBIDDEN = re.compile(f"[|{_UNSAFE}]")
# The five bytes that Windows-1252 leaves undefined are read as the controls of the same number.
_UNDEFINED = {0xDC00 + byte: byte for byte in (0x81, 0x8D, 0x8F, 0x90, 0x9D)}


def decode(raw: bytes) -> str:
    """Read UTF-8, or Windows-1252 where it is not UTF-8."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "surrogateescape").translate(_UNDEFINED)
    return normalise(text)


def normalise(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def check_characters(name: str) -> None:
    if not name:
        raise NameNotAllowed("A name cannot be empty.")
    if found := _FORBIDDEN.search(name):
        raise NameNotAllowed(f"A name cannot contain {found[0]!a}.")


def check(name: str) -> None:
    check_characters(name)
    if (size := len(name.encode())) > MAX_BYTES:
        raise NameTooLong(f"A name is at most {MAX_BYTES} bytes; this one is {size}.")


def sanitize(name: str, suffix: str = "") -> str:
    """The nearest allowed name that ends with `suffix`."""
    kept = normalise(_FORBIDDEN.sub("", name)).strip() or "guest"
    return kept.encode()[: MAX_BYTES - len(suffix)].decode(errors="ignore") + suffix


def printable(text: str) -> str:
    """Any text, with what a name may not hold spelt out as escapes."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
