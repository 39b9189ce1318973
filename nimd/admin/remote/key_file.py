"""Issuing keys as CSV. That is their only copy, so claims are rolled back if writing it fails."""

import os
import re
import stat
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TextIO

from nimd.admin.remote.admin import RemoteAdmin
from nimd.admin.remote.daemons import NoAnswer
from nimd.console import tables
from nimd.console.arguments import Failed, WrongUsage
from nimd.console.output import discard_output, note
from nimd.core import names
from nimd.core.names import keys
from nimd.core.names.keys import Claim
from nimd.course import roster
from nimd.course.roster import MAX_BYTES, Person

FIELDS = ("name", "key")
#: For a file, if anyone in it has an id or an address.
MAIL_MERGE_FIELDS = (*FIELDS, "id", "email")
#: A header of exactly either, with any byte order mark, quoting and separator.
_HEADER = re.compile(
    r'(?i)[\xef\xbb\xbf\xfe\xff]*"?name"?([,;\t] *)"?key"?(\1"?id"?\1"?email"?)?[\r\n]'
)
_RECOVERY = "run this again, and then with --replace for any name whose key you do not have"


def check_output(output: str, source: str) -> None:
    """Refuse to overwrite the roster, unless it is a file of keys and has no other columns."""
    if not os.path.isfile(output):
        return
    with suppress(OSError):
        if not os.path.samestat(os.stat(output), os.stat(0 if source == "-" else source)):
            return
        text = _read_saved(output)
        if not (_HEADER.match(text) and re.search(keys.PATTERN, text)):
            raise WrongUsage(f"saving to {output} would destroy the roster; choose another file")


def saved_people(output: str | None) -> list[Person]:
    """The people in a file of keys who have an id or an address there."""
    if output is None or not os.path.isfile(output) or not _HEADER.match(_read_saved(output)):
        return []
    with suppress(OSError, roster.BadRoster), open(output, "rb") as file:
        return [person for person in roster.parse(file.read(MAX_BYTES)).people if person.id]
    return []


def issue_keys(
    admin: RemoteAdmin,
    wanted: Sequence[str],
    output: str | None,
    *,
    replace: bool,
    holders: Mapping[str, Person],
    on_claimed: Callable[[], object],
) -> None:
    """Claim names and write their keys. If that or `on_claimed` fails, claims are rolled back."""
    fresh = {name: keys.new_key() for name in wanted}
    claims = [Claim(name, keys.hash_key(key)) for name, key in fresh.items()]
    saved = _saved_keys(output)
    if saved and not any(claim.key_hash in saved for claim in admin.claims()):
        raise Failed(
            f"none of the keys in {output} works with these results, and saving would destroy"
            " them; check --db, or choose another file for --output"
        )
    earlier = None
    try:
        with _destination(output) as file:
            earlier = {names.fold(each.name): each for each in admin.claim(claims, replace=replace)}
            rows = _rows(fresh, earlier, saved, replace)
            on_claimed()
            _write(rows, holders if output else {}, file)
    except (Failed, OSError, KeyboardInterrupt) as error:
        if earlier is not None:
            why = getattr(error, "strerror", None) or str(error) or "interrupted"
            outcome = _roll_back(admin, wanted, earlier, replace)
            raise Failed(f"the keys were not written ({why}); {outcome}") from None
        if isinstance(error, NoAnswer | KeyboardInterrupt):
            why = str(error) or "interrupted"
            raise Failed(f"{why}; names may have been claimed, so {_RECOVERY}") from None
        raise
    kept = 0 if replace else sum(names.fold(name) in earlier for name in wanted)
    _summarise(len(wanted) - kept, kept, sum(not key for _, key in rows), output)


def _rows(
    fresh: dict[str, str], earlier: dict[str, Claim], saved: dict[str, str], replace: bool
) -> list[tuple[str, str]]:
    """The names that were asked for, and then any others whose keys are in the file already."""
    rows = {}
    for name, key in fresh.items():
        folded = names.fold(name)
        if claim := earlier.get(folded):
            rows[folded] = claim.name, key if replace else saved.get(claim.key_hash, "")
        else:
            rows[folded] = name, key
    for folded, claim in earlier.items():
        if claim.key_hash in saved:
            rows.setdefault(folded, (claim.name, saved[claim.key_hash]))
    return [*rows.values()]


def _write(rows: Sequence[tuple[str, str]], holders: Mapping[str, Person], file: TextIO) -> None:
    people = {names.fold(name): person for name, person in holders.items()}
    filled = []
    for name, key in rows:
        person = people.get(names.fold(name), Person(name))
        id = person.login or person.number or person.system_id
        filled.append({"name": name, "key": key, "id": id, "email": person.email})
    has_ids = any(row["id"] or row["email"] for row in filled)
    tables.write_csv(filled, MAIL_MERGE_FIELDS if has_ids else FIELDS, file)


def _saved_keys(output: str | None) -> dict[str, str]:
    """The keys in a file that is about to be replaced, by their hashes."""
    if output is None or not os.path.isfile(output):
        return {}
    return {keys.hash_key(key): key for key in re.findall(keys.PATTERN, _read_saved(output))}


def _read_saved(output: str) -> str:
    try:
        with open(output, "rb") as file:
            # Keys are ASCII, so dropping zero bytes is enough to read UTF-16 and UTF-32.
            return file.read(MAX_BYTES).replace(b"\0", b"").decode("latin-1")
    except OSError as error:
        raise Failed(f"cannot read {output}, which may hold keys: {error.strerror}") from None


@contextmanager
def _destination(output: str | None) -> Iterator[TextIO]:
    if output is not None:
        # A carriage return would come along with the last cell that `cut` takes from a line.
        with tables.spreadsheet(output, private=True, newline="\n") as file:
            yield file
            _sync(file)
        return
    try:
        yield sys.stdout
        _sync(sys.stdout)
    except OSError:
        discard_output()
        raise


def _sync(file: TextIO) -> None:
    file.flush()
    with suppress(ValueError):  # A stream in memory has no descriptor.
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            os.fsync(file)


def _roll_back(
    admin: RemoteAdmin, wanted: Sequence[str], earlier: dict[str, Claim], replace: bool
) -> str:
    try:
        if new := [name for name in wanted if names.fold(name) not in earlier]:
            admin.release(new)
        had = [earlier[folded] for folded in map(names.fold, wanted) if folded in earlier]
        if replace and had:
            admin.claim(had, replace=True)
    except (Failed, KeyboardInterrupt):
        return f"the names are still claimed, so {_RECOVERY}"
    return "the claims are as they were"


def _summarise(made: int, kept: int, unknown: int, output: str | None) -> None:
    words = [f"New keys: {made:,}{f', saved in {output}' if output else ''}."]
    if kept:
        words.append(f"Claimed already, and unchanged: {kept:,}.")
    if unknown:
        words.append("A key cannot be shown twice; --replace makes a new one.")
    note(" ".join(words))
