"""Admin changes to the results file, made by the daemon or, if none is running, by the command."""

import os
import sqlite3
from collections.abc import Sequence

from nimd.admin.commands import Declined
from nimd.core import names
from nimd.core.names import keys
from nimd.core.names.keys import Claim
from nimd.core.refusals import Refusal
from nimd.records import sql
from nimd.records.tables import claims, forgetting, name_search, seasons, tournaments
from nimd.runtime.plurals import plural

IN_MEMORY = "the daemon keeps its results in memory only; start it with --db FILE"


def stored_claims(db: sqlite3.Connection) -> list[Claim]:
    return [Claim(claim.name, claim.key_hash) for claim in claims.load(db)]


def claim(db: sqlite3.Connection, wanted: Sequence[Claim], replace: bool) -> list[Claim]:
    """Store claims, all or none, and return the claims from before the change.

    A name that is already claimed keeps its spelling, so that it keeps its games. A name on a
    running tournament's roster takes that spelling, so that its key matches the entrant.
    """
    with sql.transaction(db):
        earlier = stored_claims(db)
        known = [*tournaments.on_rosters(db), *(name for name, _ in earlier)]
        spellings = {names.fold(name): name for name in known}
        rows = []
        for text, key_hash in wanted:
            try:
                name = keys.accept_claimed(text)
            except Refusal as refusal:
                raise Declined(f"nothing was claimed. {refusal}") from None
            folded = names.fold(name)
            rows.append((spellings.get(folded, name), folded, key_hash))
        claims.add(db, rows, replace=replace)
    return earlier


def release(db: sqlite3.Connection, wanted: Sequence[str]) -> list[str]:
    """Give up claims, all or none, and return their names as they were claimed."""
    released = []
    with sql.transaction(db):
        for folded, name in {names.fold(name): name for name in wanted}.items():
            if not (removed := claims.release(db, folded)):
                raise Declined(f"{_redacted(db, name)} is not claimed, so nothing was released")
            released.append(removed.name)
    return released


def forget(db: sqlite3.Connection, name: str, *, was_online: bool = False) -> str:
    """Erase exactly this name from the records. Returns a report."""
    shown = _redacted(db, name)
    forgotten = forgetting.forget(db, name)
    if not (forgotten.games or forgotten.tournaments or forgotten.was_claimed or was_online):
        claimed = [other for other, _ in stored_claims(db) if names.fold(other) == names.fold(name)]
        similar = dict.fromkeys(claimed + name_search.similar_names(db, name))
        caveat = f". {forgotten.caveat}" if forgotten.caveat and not similar else ""
        raise Declined(
            f"nothing is stored under the name {shown}{did_you_mean([*similar])}{caveat}"
        )
    games = plural(forgotten.games, "game")
    if forgotten.tournaments:
        games += f" and {plural(forgotten.tournaments, 'tournament')}"
    claim = ", and its key no longer works" if forgotten.was_claimed else ""
    return f"Forgot {shown}: the name is out of {games}{claim}. {forgotten.caveat or ''}".strip()


def results_file(db: sqlite3.Connection) -> str:
    query = "SELECT CAST(file AS BLOB) FROM pragma_database_list WHERE name = 'main'"
    if not (path := db.execute(query).fetchone()[0]):
        raise Declined(IN_MEMORY)
    return os.fsdecode(path)


def clear_season(db: sqlite3.Connection, copied: seasons.Copied) -> None:
    if not seasons.clear(db, copied):
        raise Declined("the results were moved or cleared while they were being copied")


def did_you_mean(similar: Sequence[str]) -> str:
    quoted = " or ".join(
        f'"{keys.redact(name)}"' for name in similar[: name_search.MAX_SUGGESTIONS]
    )
    return f"; did you mean {quoted}?" if similar else ""


def _redacted(db: sqlite3.Connection, text: str) -> str:
    return keys.Claims(stored_claims(db)).shown(text)
