"""A lenient parser for frames, which notes each quirk in their format."""

import re

from attrs import field, frozen

ERRORS = {
    "10": "Invalid",
    "21": "Long Name",
    "22": "Already Playing",
    "23": "Already Open",
    "24": "Not Playing",
    "31": "Impatient",
    "32": "Pile Index",
    "33": "Quantity",
}
#: The definition words FAIL 22 differently in sections 3.4 and 4.2. Both are accepted.
_ALSO_22 = ("already present", "22 already present")
_FIELDS = {"WAIT": 0, "NAME": 2, "PLAY": 2, "OVER": 3, "FAIL": 1, "OPEN": 1, "MOVE": 2}
#: The types that each side sends.
FROM_SERVER, FROM_CLIENT = "WAIT|NAME|PLAY|OVER|FAIL", "OPEN|MOVE|FAIL"
_START = {
    kinds: re.compile(rf"(?:(\d)\|)?(?:( ?\d{{1,3}})\|)?({kinds})")
    for kinds in (FROM_SERVER, FROM_CLIENT)
}
_NEXT = {kinds: re.compile(rf"0\|\d{{1,3}}\|(?:{kinds})|[\r\n\0]") for kinds in _START}
_PADDING = re.compile(r"[\r\n\0]*")


@frozen
class Frame:
    """A message. Two are equal if they mean the same; bytes between frames have no `kind`."""

    kind: str
    fields: tuple[str, ...] = ()
    raw: str = field(default="", eq=False)
    quirks: tuple[str, ...] = field(default=(), eq=False)

    @classmethod
    def of(cls, body: str) -> "Frame":
        kind, *fields, _ = body.split("|")
        return cls(kind, tuple(fields))

    @property
    def proper(self) -> str:
        """The correct wire form of this frame."""
        return framed("|".join([self.kind, *self.fields, ""])) if self.kind else ""

    @property
    def code(self) -> str:
        return self.fields[0][:2] if self.kind == "FAIL" and self.fields else ""

    @property
    def is_last(self) -> bool:
        """Whether a close should follow."""
        return self.kind == "OVER" or (self.kind == "FAIL" and not self.code.startswith("3"))


def framed(body: str) -> str:
    return f"0|{len(body):02}|{body}"


def take(text: str, kinds: str = FROM_SERVER, *, paused: bool = False) -> tuple[Frame | None, str]:
    """The first frame, if there is one yet, and the rest.

    A frame ends with its last field, whatever its length says. One that lacks a field or a bar
    ends where the next begins, or at its length once the sender has `paused`.
    """
    if padding := _padding(text):
        quirk = "nul" if padding[0] == "\0" else "line-end"
        return Frame("", (), padding, (quirk,)), text[len(padding) :]
    if not (start := _START[kinds].search(text)):
        return None, text
    if start.start():
        return Frame("", (), text[: start.start()], ("stray-bytes",)), text[start.start() :]
    following = _NEXT[kinds].search(text, start.end())
    body = text[start.start(3) : following.start() if following else None]
    stated = int(start[2]) if start[2] else None
    bars = _bars(body, stated)
    if body.count("|") >= bars:
        body = _whole(body, bars, stated)
        rest = text[start.start(3) + len(body) :]
        right = stated in (None, len(body), len(body) + len(_padding(rest)))
        quirks = [] if right else ["wrong-length"]
        quirks += ["field-count"] if body.count("|") > bars else []
    elif following or (paused and len(body) >= (stated or 0) - 1):
        rest = text[start.start(3) + len(body) :]
        quirks = ["field-count" if body.endswith("|") else "no-last-bar"]
    else:
        return None, text
    if start[1] != "0" or not re.fullmatch(r"\d\d", start[2] or ""):
        quirks.append("wrong-header")
    fields, more = _fields(start[3], body.removesuffix("|").split("|")[1:bars])
    return Frame(start[3], fields, text[: start.start(3)] + body, (*quirks, *more)), rest


def complete(start: str, likely: Frame | None) -> Frame | None:
    """The frame of which only the `start` came: the `likely` one if it fits, or else a FAIL."""
    fails = [Frame("FAIL", (f"{code} {words}",)) for code, words in ERRORS.items()]
    for frame in filter(None, [likely, *fails]):
        if frame.proper.startswith(start):
            return frame
    # A length that fits none is that of a FAIL in the server's own words.
    if re.fullmatch(r"0\|\d+\|(FAIL\|)?", start):
        return likely if likely and likely.code else fails[0]
    return None


def _padding(text: str) -> str:
    return match[0] if (match := _PADDING.match(text)) else ""


def _bars(body: str, stated: int | None) -> int:
    """How many bars the sender means this frame to have."""
    usual = _FIELDS[body[:4]] + 1
    if re.match(r"FAIL\|\d\d\|", body) and stated != len("FAIL|10|"):
        return usual + 1
    return usual + 4 if re.match(r"(PLAY|OVER)\|\d\|\d\|", body) else usual


def _whole(body: str, bars: int, stated: int | None) -> str:
    """The body up to its last bar, or up to its stated length if that includes extra fields."""
    least = "|".join(body.split("|")[:bars]) + "|"
    longer = body[: stated or 0]
    return longer if len(least) < len(longer) == stated and longer.endswith("|") else least


def _fields(kind: str, parts: list[str]) -> tuple[tuple[str, ...], list[str]]:
    """The fields as they were meant, and the quirks in them."""
    quirks = []
    if kind == "FAIL":
        said = " ".join(parts)
        meant = _error(said)
        quirks += ["bar-in-fail"] if len(parts) > 1 else []
        quirks += ["fail-wording"] if said != meant and said.lower() not in _ALSO_22 else []
        return (meant,), quirks
    parts += [""] * (_FIELDS[kind] - len(parts))
    if kind in ("PLAY", "OVER"):
        end = 6 if len(parts) >= 6 else 2
        board = "|".join(parts[1:end])
        digits = " ".join(re.findall(r"-?\d", board))
        meant = digits if re.fullmatch(r"\d( \d){4}", digits) else board
        quirks += ["board-format"] if meant != board else []
        parts[1:end] = [meant]
        parts += [""] * (_FIELDS[kind] - len(parts))
    if kind == "OVER" and parts[2] not in ("", "Forfeit"):
        quirks.append("over-wording")
        parts[2] = "Forfeit" if "forf" in parts[2].lower() else ""
    return tuple(parts), quirks


def _error(said: str) -> str:
    if said.lower() in _ALSO_22:
        said = "22"
    for code, words in ERRORS.items():
        if said.startswith(code) or said.lower().startswith(words.lower()):
            return f"{code} {words}"
    return said
