"""Keys: secrets that are typed where a name would be, so that no client has to change."""

import hashlib
import re
import secrets
import string
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from nimd.core import names
from nimd.core.refusals import NameNotAllowed, NameTaken

PREFIX = "key-"
LENGTH = 20
PATTERN = f"{PREFIX}[a-z0-9]{{{LENGTH}}}"
#: What is said in a key's place.
HIDDEN = "[a key]"

_EXACT = re.compile(f"(?i)(?<![a-z0-9]){PATTERN}(?![a-z0-9])")
#: The whole prefix and nearly the length, with more digits than a handle has.
_NEARLY = re.compile("(?i)(?<![a-z0-9])key[-_](?=(?:[a-z]*[0-9]){6})[a-z0-9]{17,23}(?![a-z0-9])")
#: A trace of the prefix, then about a key's length of letters and digits, perhaps with gaps.
_CANDIDATE = re.compile(
    r"""(?ix)
    (?: (?=key) | (?<![a-z0-9]) (?= [^ ]{0,2} (?: k.{0,2}[ey-] | e.?[y-] | y.?- ) ) )
    [a-z0-9] (?: [^a-z0-9|'"]{0,4} [a-z0-9] ){17,19} [a-z0-9]*
    """
)
_LETTER_BY_DIGIT = "[a-z][0-9]|[0-9][a-z]"
_TWO_CONSONANTS = "[b-df-hj-np-tv-xz]{2}"
_NOT_OF_A_KEY = re.compile("[^a-z0-9]", re.IGNORECASE)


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
        if _is_random(secret, mixed=8, unpronounceable=14):
            return PREFIX + secret


def hash_key(key: str) -> str:
    # A key is over 100 random bits, so guessing is hopeless without a salt or a slow hash.
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def is_key(text: str) -> bool:
    """Whether `text` has exactly a key's form. That is never a name, on any server."""
    return _EXACT.search(text) is not None


def looks_like_key(text: str) -> bool:
    """Whether `text` has a key in it, exact or mistyped. A name made of words has not."""
    plain = names.canonical(unicodedata.normalize("NFKC", text))
    return redact(plain) != plain


def redact(text: str) -> str:
    """`text` without whatever looks like a key, for a log or an error."""
    text, at = _NEARLY.sub(HIDDEN, _EXACT.sub(HIDDEN, text)), 0
    while found := _CANDIDATE.search(text, at):
        at = found.start() + 1
        # Typing slips leave a key in a few pieces, and a sentence is in many.
        if len(found[0].split()) <= 4 and _is_random(found[0], mixed=4, unpronounceable=10):
            text = text[: found.start()] + HIDDEN + text[found.end() :]
            at = found.start() + len(HIDDEN)
    return text


def _is_random(text: str, mixed: int, unpronounceable: int) -> bool:
    """Whether `text` reads like random letters and digits, not like words or a hexadecimal id.

    It needs `mixed` places where a letter meets a digit, and `unpronounceable` places where that
    happens or two consonants meet: 7 places in 10 of a key, and 3 in 10 of words.
    """
    run = _NOT_OF_A_KEY.sub("", text).lower()
    return (
        len(re.findall(f"(?={_LETTER_BY_DIGIT})", run)) >= mixed
        and len(re.findall(f"(?={_LETTER_BY_DIGIT}|{_TWO_CONSONANTS})", run)) >= unpronounceable
        and len(re.findall("[g-z]", run)) >= 6
    )
