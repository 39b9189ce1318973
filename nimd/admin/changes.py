"""The host's changes to the results file. A daemon makes them, or with none, the command itself."""

import sqlite3
from collections.abc import Sequence

from nimd.admin.commands import Declined
from nimd.core import names
from nimd.core.names import keys
from nimd.core.names.keys import Claim
from nimd.core.refusals import Refusal
from nimd.records import sql
from nimd.records.tables import claims, forgetting, lookup, tournaments
from nimd.runtime.plurals import plural


def stored_claims(db: sqlite3.Connection) -> list[Claim]:
    return [Claim(claim.name, claim.key_hash) for claim in claims.load(db)]


def claim(db: sqlite3.Connection, wanted: Sequence[Claim], replace: bool) -> list[Claim]:
    """Store claims, all or none, and return every claim that stood before.

    A name that is claimed already keeps its spelling, and with that its games. One that is on
    the roster of a running tournament takes the roster's, or its key would not enter it.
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
            if not (given_up := claims.release(db, folded)):
                raise Declined(f"{_shown(db, name)} is not claimed, so nothing was released")
            released.append(given_up.name)
    return released


def forget(db: sqlite3.Connection, name: str, *, was_here: bool = False) -> str:
    """Take exactly this name out of the records, and say what was done."""
    shown = _shown(db, name)
    forgotten = forgetting.forget(db, name)
    if not (forgotten.games or forgotten.tournaments or forgotten.was_claimed or was_here):
        claimed = [other for other, _ in stored_claims(db) if names.fold(other) == names.fold(name)]
        similar = dict.fromkeys(claimed + lookup.similar_names(db, name))
        caveat = f". {forgotten.caveat}" if forgotten.caveat and not similar else ""
        raise Declined(
            f"nothing is stored under the name {shown}{did_you_mean([*similar])}{caveat}"
        )
    games = plural(forgotten.games, "game")
    if forgotten.tournaments:
        games += f" and {plural(forgotten.tournaments, 'tournament')}"
    claim = ", and its key is void" if forgotten.was_claimed else ""
    return f"Forgot {shown}: the name is out of {games}{claim}. {forgotten.caveat or ''}".strip()


def did_you_mean(similar: Sequence[str]) -> str:
    quoted = " or ".join(f'"{keys.redact(name)}"' for name in similar[: lookup.MAX_SUGGESTIONS])
    return f"; did you mean {quoted}?" if similar else ""


def _shown(db: sqlite3.Connection, text: str) -> str:
    return keys.Claims(stored_claims(db)).shown(text)
