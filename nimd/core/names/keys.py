"""Keys: secrets that are typed where a name would be, so that no client has to change."""

import hashlib
import re
import secrets
import string
import unicodedata
from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import NamedTuple

from nimd.core import names
from nimd.core.refusals import NameNotAllowed, NameTaken

PREFIX = "key-"
LENGTH = 20
PATTERN = f"{PREFIX}[a-z0-9]{{{LENGTH}}}"
#: What is said in a key's place.
HIDDEN = "[a key]"

# A key as a person might mistype it. The prefix or the rest may be well off, but not both, or
# "Ken Christopher Anderson" would be one.
_MISTYPED = re.compile(
    r"""(?ix)
      (?<![a-z]) key [-_] ((?: [a-z0-9]+ [^a-z0-9|']? ){1,4})
    | (?: k.?e.?y | k.?y | ke.? | ey | kye | eky ) [-_] ([a-z0-9]{16,})
    | (?<![a-z]) key [^a-z0-9]{0,3} ([a-z0-9]{16,})
    """
)
# One with slips in both parts. It has a trace of the prefix; `_is_jumble` tells it from words.
_MANGLED = re.compile(
    r"""(?ix)
    (?<![a-z0-9]) (?= [^ ]{0,2} (?: k.{0,2}[ey-] | e.?[y-] | y.?- ) )
    (?: [^a-z0-9|'"]{0,4} [a-z0-9] ){18,26}
    """
)
#: Where a letter meets a digit, or a consonant a consonant: 7 places in 10 in a key, 3 in words.
_AWKWARD = re.compile(r"(?i)(?=[a-z][0-9]|[0-9][a-z]|[b-df-hj-np-tv-xz]{2})")
_MIXED = re.compile("(?i)(?=[a-z][0-9]|[0-9][a-z])")
_WORD = re.compile("[a-z0-9]+", re.IGNORECASE)
_NOT_OF_A_KEY = re.compile("[^a-z0-9]", re.IGNORECASE)
#: With fewer of its characters than this, what is left of a key is neither a key nor a secret.
_FEWEST = LENGTH - 5


class Claim(NamedTuple):
    """A name that the host has given to whoever holds a key."""

    name: str
    key_hash: str


class Claims:
    """The claimed names as they stood at one moment, ready to be looked up."""

    def __init__(self, claims: Iterable[Claim] = ()) -> None:
        self._by_hash = {claim.key_hash: claim for claim in claims}
        self._by_fold = {names.fold(claim.name): claim for claim in self._by_hash.values()}

    def on(self, name: str) -> Claim | None:
        """The claim on a name, or on one that it could pass for."""
        return self._by_fold.get(names.fold(name))

    def for_key(self, text: str) -> Claim | None:
        """A key is read like a claimed name, whatever a phone or a paste has made of it."""
        return self._by_hash.get(hash_key(names.fold(text)))

    def contains_key(self, text: str) -> bool:
        """Whether `text` looks like a key, or has the secret part of a real one in it."""
        if looks_like_key(text):
            return True
        run = _NOT_OF_A_KEY.sub("", names.fold(text))
        stretches = (run[start : start + LENGTH] for start in range(len(run) - LENGTH + 1))
        return any(hash_key(PREFIX + stretch) in self._by_hash for stretch in stretches)

    def shown(self, text: str) -> str:
        """What a log or an error may say of a text that was given as a name."""
        return HIDDEN if self.contains_key(text) else text


def accept_listed(text: str) -> str:
    """The name that `text` spells, for a list of the host's. Raises a `Refusal`."""
    if looks_like_key(text):
        raise NameNotAllowed("A name cannot look like a key.")
    return names.accept(text)


def accept_claimed(text: str) -> str:
    name = accept_listed(text)
    if names.fold(name) in names.RESERVED:
        raise NameTaken(f"The name {name} is the server's own.")
    return name


def new_key() -> str:
    alphabet = string.ascii_lowercase + string.digits
    base = len(alphabet)
    while True:
        number = secrets.randbelow(base**LENGTH)
        secret = "".join(alphabet[number // base**place % base] for place in range(LENGTH))
        # By a wide margin, so that it is still known for a key after a few slips.
        if _is_jumble(secret, awkward=14, digits=4) and len(_MIXED.findall(secret)) >= 8:
            return PREFIX + secret


def hash_key(key: str) -> str:
    # A key is over 100 random bits, so guessing is hopeless without a salt or a slow hash.
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def looks_like_key(text: str) -> bool:
    plain = names.canonical(unicodedata.normalize("NFKC", text))
    return redact(plain) != plain


def redact(text: str) -> str:
    """`text` without whatever looks like a key, for a log or an error."""
    text = _hide(text, _MISTYPED, _is_long_enough)
    return _hide(text, _MANGLED, _is_mangled_key)


def _hide(text: str, pattern: re.Pattern[str], is_key: Callable[[re.Match[str]], bool]) -> str:
    at = 0
    while found := pattern.search(text, at):
        at = found.end()
        if is_key(found):
            start, end = _extent(found)
            text, at = text[:start] + HIDDEN + text[end:], start + len(HIDDEN)
    return text


def _extent(found: re.Match[str]) -> tuple[int, int]:
    """A key may have gaps in it, so a match runs on. This ends it nearest to a key's length."""
    words = [*_WORD.finditer(found.string, *found.span())]
    sizes = dict(zip(accumulate(len(word[0]) for word in words), words, strict=True))
    whole = len("key") + LENGTH
    best = min(sizes, key=lambda size: (size < len("key") + _FEWEST, abs(size - whole)))
    return words[0].start(), sizes[best].end()


def _is_long_enough(found: re.Match[str]) -> bool:
    return len(_NOT_OF_A_KEY.sub("", found[1] or found[2] or found[3])) >= _FEWEST


def _is_mangled_key(found: re.Match[str]) -> bool:
    """Slips leave a key in a piece or two. A sentence or a person's name has words in it."""
    start = " ".join(found[0].split()[:3])
    if len(_NOT_OF_A_KEY.sub("", start)) < LENGTH - 2:
        return False
    return _is_jumble(start) and len(_MIXED.findall(start)) >= 3


def _is_jumble(text: str, awkward: int = 10, digits: int = 1) -> bool:
    """Whether it reads like random letters and digits, and not like words or a hexadecimal id."""
    run = _NOT_OF_A_KEY.sub("", text)
    return (
        len(_AWKWARD.findall(run)) >= awkward
        and sum(map(str.isdigit, run)) >= digits
        and len(re.findall("(?i)[g-z]", run)) >= 6
    )
