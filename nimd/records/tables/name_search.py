"""Finding a stored name from what someone typed."""

import re
import sqlite3
import sys
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import chain

from nimd.core import names

MAX_SUGGESTIONS = 5
MAX_NAMES_EXAMINED = 20_000
#: Each pair such as "ss" in a search doubles its spellings, until there are this many.
MAX_SPELLINGS = 8

#: Latin, Greek and Cyrillic, their rarer accented letters, and full-width forms.
_ALPHABETS = [range(0x20, 0x530), range(0x1E00, 0x2000), range(0xFF01, 0xFF5F)]
#: Phones type a curly apostrophe where keyboards type a straight one.
_APOSTROPHES = "'\u2018\u2019\u02bb\u02bc"
#: Letters such as ł, ø and đ, which Unicode does not split into a plain letter and an accent.
_MARKED_LETTER = re.compile(r"LATIN SMALL LETTER (?:DOTLESS )?([A-Z])(?: WITH .*)?")
#: Letters that are typed as two.
_LIGATURES = {"ss": "ß", "ae": "æ", "oe": "œ", "th": "þ"}
#: The escapes that `ascii` writes, except those of surrogates, which no name holds.
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u(?!d[89a-f])[0-9a-f]{4}|U000(?!0)[0-9a-f]{5})")


def stored_name(db: sqlite3.Connection, text: str) -> str:
    """The text itself if games are stored under it, and otherwise its canonical form.

    A file may hold names, such as "Ada " with a space, that nobody could take today. One that is
    hard to type can be given as `quoted` gives it.
    """
    unescaped = _ESCAPE.sub(lambda found: chr(int(found[0][2:], 16)), text)
    stored = (name for name in (text, unescaped) if _first_name_from(db, name) == name)
    return next(stored, names.canonical(text))


def quoted(name: str) -> str:
    """A name in quotes. One that is not canonical is escaped, to show invisible characters."""
    return f"'{name}'" if names.canonical(name) == name else ascii(name)


def similar_names(db: sqlite3.Connection, text: str) -> list[str]:
    """Stored names that differ from `text` only in case, accents, spaces or invisible characters.

    It walks the index of names, and skips every name under a prefix that cannot match.
    """
    wanted, start, found = _plain(text), "", list[str]()
    for _ in range(MAX_NAMES_EXAMINED):
        name = _first_name_from(db, start)
        if name is None or len(found) == MAX_SUGGESTIONS:
            break
        if name != text and _plain(name) == wanted:
            found.append(name)
        prefixes = (name[: end + 1] for end in range(len(name)))
        mismatch = next((part for part in prefixes if not wanted.startswith(_plain(part))), None)
        start = mismatch + chr(sys.maxunicode) if mismatch else name + "\x01"
    return found


def containing(part: str) -> list[str]:
    """GLOB patterns that together find the names that hold `part`, in any case or accents."""
    return [*map(_pattern, _spellings(part))]


def _pattern(letters: str) -> str:
    classes = (f"[{one}]" if len(one) > 1 or one in "*?[" else one for one in _variants(letters))
    return f"*{''.join(classes)}*"


def name_filter(part: str) -> Callable[[str], bool]:
    """Whether a name is one that `containing` finds."""
    filters = [*map(_filter, _spellings(part))]
    return filters[0] if len(filters) == 1 else lambda name: any(one(name) for one in filters)


def _filter(letters: str) -> Callable[[str], bool]:
    # Speed: this is the shift-and algorithm, as a regular expression would take 15 ms to compile.
    variants = _variants(letters)
    masks: dict[str, int] = defaultdict(int)
    for index, forms in enumerate(variants, 1):
        for form in forms:
            masks[form] |= 1 << index
    whole = 1 << len(variants)

    def matches(name: str) -> bool:
        # Bit N is set if the last N letters that were read match the first N of `letters`.
        matched = 1
        for letter in name:
            if matched >= whole:
                break
            matched = (matched << 1) & masks.get(letter, 0) | 1
        return matched >= whole

    return matches


def _spellings(part: str) -> list[str]:
    """The ways to write a search. Both "Strauss" and "Strauß" give the two of them."""
    typed = names.printable(names.canonical(part))[: names.MAX_BYTES + 1]
    pairs = {_plain(ligature): pair for pair, ligature in _LIGATURES.items()}
    letters = "".join(pairs.get(_plain(letter), letter) for letter in typed)
    found = [letters]
    # From the right, so that joining a pair moves none of those that are still to be joined.
    for start in reversed(range(len(letters))):
        end = start + 2
        pair = letters[start:end]
        if ligature := _LIGATURES.get(_plain(pair)):
            unjoined = (one for one in found if one[start:end] == pair)
            found += [one[:start] + ligature + one[end:] for one in unjoined]
            del found[MAX_SPELLINGS:]
    return list(dict.fromkeys([*found, typed]))


def _variants(letters: str) -> list[str]:
    """For each character of a search, all the characters that match it."""
    return [
        letter + _forms().get(_plain(letter), "")
        if letter.isalnum() or letter in _APOSTROPHES
        else letter
        for letter in letters
    ]


@cache
def _forms() -> dict[str, str]:
    """Each plain letter, with its forms in other cases and with accents."""
    forms: dict[str, str] = defaultdict(str, {"'": _APOSTROPHES})
    for alphabet in _ALPHABETS:
        for letter in filter(str.isalnum, map(chr, alphabet)):
            forms[_plain(letter)] += letter
    return forms


def _plain(text: str) -> str:
    """Without case, accents, spaces or invisible characters."""
    letters = unicodedata.normalize("NFKD", names.fold(text)).translate(_plain_letters())
    return "".join(letter for letter in letters if unicodedata.category(letter)[0] not in "MZC")


@cache
def _plain_letters() -> dict[int, str]:
    """For `str.translate`: the characters that Unicode's own decomposition leaves as they are."""
    table = dict.fromkeys(map(ord, _APOSTROPHES), "'") | {ord("ð"): "d"}
    for code in chain(*_ALPHABETS):
        if found := _MARKED_LETTER.fullmatch(unicodedata.name(chr(code), "")):
            table[code] = found[1].lower()
    return table


def _first_name_from(db: sqlite3.Connection, start: str) -> str | None:
    query = "SELECT name FROM seats WHERE name >= ? ORDER BY name LIMIT 1"
    row = db.execute(query, [start]).fetchone()
    return str(row[0]) if row else None
