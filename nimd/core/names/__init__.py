"""The one rule for names: a name is safe in a frame, a log line and a terminal, and can be seen."""

import re
import unicodedata

from nimd.core.refusals import NameNotAllowed, NameTooLong
from nimd.games.strategy import LEVELS

MAX_BYTES = 72
GUEST = "guest"
#: What stands in the records for a name that the host has taken out of them.
FORGOTTEN = "[forgotten]"
#: Each house bot's name, and its level.
BOTS = {f"bot.{level}": level for level in LEVELS}
#: Names that nobody can take or claim.
RESERVED = frozenset([*BOTS, FORGOTTEN])

# Controls, line and paragraph separators, bidirectional overrides, and halves of surrogate pairs.
_UNSAFE = "\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff"
_UNPRINTABLE = re.compile(f"[{_UNSAFE}]")
_FORBIDDEN = re.compile(f"[|{_UNSAFE}]")
# The five bytes that Windows-1252 leaves undefined are read as the controls of the same number.
_UNDEFINED = {0xDC00 + byte: byte for byte in (0x81, 0x8D, 0x8F, 0x90, 0x9D)}

# Unicode's default-ignorable characters, and a few more that fonts draw as nothing.
_INVISIBLE = (
    "\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200f\u2060-\u2065"
    "\u206a-\u206f\u3164\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffb"
    "\U0001bca0-\U0001bca3\U0001d159\U0001d173-\U0001d17a\U000e0000-\U000e0fff"
)
_BLANK = r"\s\u2800"
_EMOJI = (
    "\xa9\xae\u203c\u2049\u2122-\u27ff\u2900-\u2bff\u3030\u303d\u3297\u3299\U0001f000-\U0001faff"
)
_JOINING_SCRIPTS = "\u0600-\u0dff\u0f00-\u109f\u1780-\u18af"
_VIRAMAS = "\u094d\u09cd\u0a4d\u0acd\u0b4d\u0bcd\u0c4d\u0ccd\u0d4d\u0dca"
#: The places where one of those changes what is drawn.
_NEEDED = [
    f"(?<=[{_EMOJI}\ufe0f])\u200d(?=[{_EMOJI}])",
    f"(?<=[{_EMOJI}])[\ufe0e\ufe0f]",
    "(?<=[0-9#*])\ufe0f(?=\u20e3)",  # A keycap.
    "(?<=\U0001f3f4)[\U000e0030-\U000e007a]{4,6}\U000e007f",  # The flag of a region.
    f"(?<=[{_JOINING_SCRIPTS}])[\u200c\u200d](?=[{_JOINING_SCRIPTS}])",
    f"(?<=[{_VIRAMAS}])[\u200c\u200d]",
    "(?<=[\u1820-\u18aa])[\u180b-\u180f]",  # The forms of a Mongolian letter.
    "(?<=[\u3400-\u9fff\U00020000-\U0003ffff])[\U000e0100-\U000e01ef]",  # And of an ideograph.
]
_SHOWS_NOTHING = re.compile(f"({'|'.join(_NEEDED)})|[{_INVISIBLE}]|\\A[{_BLANK}]+|[{_BLANK}]\\Z")
_SPACING = re.compile(f"[{_INVISIBLE}{_BLANK}]")


def decode(raw: bytes) -> str:
    """Read UTF-8, or Windows-1252 where it is not UTF-8."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "surrogateescape").translate(_UNDEFINED)
    return normalise(text)


def normalise(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def canonical(text: str) -> str:
    """One spelling for texts that differ only in what cannot be seen."""
    if text.isascii():
        return text.strip()
    # Taking one character out can leave the next with nothing to join, or at the end.
    while (shorter := normalise(_SHOWS_NOTHING.sub(r"\1", text.strip()))) != text:
        text = shorter
    return text


def fold(text: str) -> str:
    """One spelling for texts that could pass for each other: any case, spacing or width."""
    plain = unicodedata.normalize("NFKC", _SPACING.sub("", text)).casefold()
    return unicodedata.normalize("NFKC", _SPACING.sub("", plain))


def check_characters(name: str) -> None:
    if not name:
        raise NameNotAllowed("A name cannot be empty.")
    if found := _FORBIDDEN.search(name):
        raise NameNotAllowed(f"A name cannot contain {found[0]!a}.")


def check(name: str) -> None:
    check_characters(name)
    if (size := len(name.encode())) > MAX_BYTES:
        raise NameTooLong(f"A name is at most {MAX_BYTES} bytes; this one is {size}.")


def accept(text: str) -> str:
    """The name that `text` spells. Raises a `Refusal` if it spells none."""
    check(text)
    if not (name := canonical(text)):
        raise NameNotAllowed("A name must have something in it that can be seen.")
    return name


def sanitize(name: str, suffix: str = "") -> str:
    """The nearest allowed name that ends with `suffix`."""
    whole = canonical(_FORBIDDEN.sub("", name)).encode()
    return (canonical(whole[: MAX_BYTES - len(suffix)].decode(errors="ignore")) or GUEST) + suffix


def printable(text: str) -> str:
    """Any text, with what a name may not hold spelt out as escapes."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
