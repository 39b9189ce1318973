"""Tournaments in the database.

A game is added to its tournament's scores in the transaction that stores it, so it counts exactly
once whenever the daemon dies. The standings, and what is still to be played, follow from those.
"""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

from nimd.core.result import Result
from nimd.games import Position, Reason, accuracy
from nimd.records import sql
from nimd.records.tables.columns import read_position

#: Part of format version 2.
STATEMENTS_2 = [
    """CREATE TABLE tournaments (
        id INTEGER PRIMARY KEY,
        state TEXT NOT NULL,
        started REAL NOT NULL,
        ended REAL,
        elapsed REAL NOT NULL,
        games INTEGER NOT NULL,
        title TEXT NOT NULL,
        format TEXT NOT NULL,
        game TEXT NOT NULL,
        openings TEXT NOT NULL,
        pairs INTEGER,
        minutes REAL,
        move_timeout REAL NOT NULL,
        away_minutes REAL,
        open INTEGER NOT NULL
    )""",
    "CREATE INDEX tournaments_running ON tournaments (id) WHERE state = 'running'",
    # A name that has been forgotten is NULL. `away_since` is on the scale of `elapsed`.
    """CREATE TABLE entrants (
        tournament INTEGER NOT NULL,
        number INTEGER NOT NULL,
        name TEXT,
        forfeited INTEGER NOT NULL DEFAULT 0,
        away_since REAL,
        PRIMARY KEY (tournament, number),
        UNIQUE (name, tournament)
    ) WITHOUT ROWID""",
    # Two rows for any two entrants who have met, one from each side.
    """CREATE TABLE scores (
        tournament INTEGER NOT NULL,
        entrant INTEGER NOT NULL,
        opponent INTEGER NOT NULL,
        games INTEGER NOT NULL,
        moved_first INTEGER NOT NULL,
        wins INTEGER NOT NULL,
        draws INTEGER NOT NULL,
        decisions INTEGER NOT NULL,
        correct INTEGER NOT NULL,
        last_played REAL NOT NULL,
        PRIMARY KEY (tournament, entrant, opponent)
    ) WITHOUT ROWID""",
]

#: Version 2's scores with version 3's two columns, counted from the games that are still stored.
SCORES_WITH_CAUSES = """
    SELECT scores.*,
        min(ifnull(forfeits, 0), games - wins - draws) AS forfeit_losses,
        min(ifnull(timeouts, 0), games - wins - draws) AS timeout_losses
    FROM main.scores LEFT JOIN (
        SELECT games.tournament, loser.number AS entrant, victor.number AS opponent,
            sum(reason = 'forfeit') AS forfeits, sum(reason = 'timeout') AS timeouts
        FROM main.games
        CROSS JOIN main.entrants AS loser ON loser.tournament = games.tournament
            AND loser.name = CASE winner WHEN 0 THEN second ELSE first END
        CROSS JOIN main.entrants AS victor ON victor.tournament = games.tournament
            AND victor.name = CASE winner WHEN 0 THEN first ELSE second END
        WHERE games.tournament IS NOT NULL AND reason IN ('forfeit', 'timeout') GROUP BY 1, 2, 3
    ) USING (tournament, entrant, opponent)"""

#: Part of format version 3.
STATEMENTS_3 = [
    "ALTER TABLE tournaments ADD COLUMN exclusive INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE tournaments ADD COLUMN legacy INTEGER NOT NULL DEFAULT 1",
    "ALTER TABLE entrants ADD COLUMN dropped INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE entrants ADD COLUMN last_refusal TEXT",
    f"CREATE TEMP TABLE causes AS {SCORES_WITH_CAUSES} WHERE forfeits IS NOT NULL",
    "ALTER TABLE scores ADD COLUMN forfeit_losses INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE scores ADD COLUMN timeout_losses INTEGER NOT NULL DEFAULT 0",
    "REPLACE INTO scores SELECT * FROM causes",
    "DROP TABLE causes",
]

#: The column of each table that holds a tournament's id.
_KEYS = {"tournaments": "id", "entrants": "tournament", "scores": "tournament"}
_ENTRANT_COLUMNS = (
    *("tournament", "number", "name", "forfeited", "away_since", "dropped", "last_refusal"),
)
_TOTALS = ("games", "wins", "draws", "decisions", "correct", "forfeit_losses", "timeout_losses")
_OR_ADD = "ON CONFLICT (tournament, entrant, opponent) DO UPDATE SET " + ", ".join(
    [f"{column} = {column} + excluded.{column}" for column in (*_TOTALS, "moved_first")]
    + ["last_played = excluded.last_played"]
)


class State(StrEnum):
    """Whether a tournament is over, and why. The values are stored, so they never change."""

    RUNNING = "running"
    FINISHED = "finished"
    STOPPED = "stopped"


class Rules(NamedTuple):
    """The options that a tournament started with. Those its format does not use are None."""

    title: str
    format: str
    game: str
    #: Two entrants play their nth pair of games on the nth of these, wrapping around.
    openings: tuple[Position, ...]
    pairs: int | None
    minutes: float | None
    move_timeout: float
    away_minutes: float | None
    #: Whether it takes names that were not entered at the start.
    open: bool
    #: Whether an entrant who has no games left is kept out of the open queue.
    exclusive: bool = False
    #: Whether it was started in format version 2, and so keeps two rules of that time: ranks go by
    #: points and then plain accuracy, and an open arena takes nobody from a round robin.
    legacy: bool = False


class Header(NamedTuple):
    """A tournament without its entrants."""

    id: int
    state: State
    #: By the wall clock.
    started: float
    ended: float | None
    #: The seconds for which a daemon has run it.
    elapsed: float
    games: int
    #: Those who have been dropped are not counted.
    entrants: int
    rules: Rules


class Entry(NamedTuple):
    """One entrant, with their totals over the games that were played and still count."""

    number: int
    #: None once it has been forgotten.
    name: str | None
    claimed: bool
    forfeited: bool = False
    dropped: bool = False
    away_since: float | None = None
    last_refusal: str | None = None
    games: int = 0
    wins: int = 0
    draws: int = 0
    decisions: int = 0
    correct: int = 0
    #: Games lost by leaving or being disconnected, and games lost on time.
    forfeit_losses: int = 0
    timeout_losses: int = 0
    #: How many of `games` were against entrants who have forfeited the rest.
    games_with_forfeited: int = 0


class Score(NamedTuple):
    """One entrant's games against one other. Both are given by their numbers."""

    entrant: int
    opponent: int
    games: int
    moved_first: int
    points: float
    last_played: float


class Progress(NamedTuple):
    """The state of a running tournament that does not follow from its results."""

    id: int
    #: Distinguishes it from another file's tournament with the same id.
    started: float
    elapsed: float
    away_since: dict[str, float]
    forfeited: list[str]
    last_refusals: dict[str, str]


class Roster(NamedTuple):
    """The names of a tournament's entrants, as they are stored."""

    active: set[str]
    forfeited: set[str]
    dropped: set[str]

    @property
    def names(self) -> set[str]:
        return self.active | self.forfeited | self.dropped


# Writing


def create(db: sqlite3.Connection, rules: Rules, names: Sequence[str]) -> int:
    columns = rules._asdict() | {"openings": ",".join(map(str, rules.openings))}
    row = (None, State.RUNNING, time.time(), None, 0, 0, *columns.values())
    id = sql.insert(db, "INSERT INTO tournaments", [row])
    entrants = [(id, number, name, 0) for number, name in enumerate(names, 1)]
    sql.insert(db, "INSERT INTO entrants (tournament, number, name, away_since)", entrants)
    return id


def add(db: sqlite3.Connection, id: int, names: Sequence[str]) -> None:
    """Enter new names, and take back any that have forfeited or been dropped."""
    _set(db, id, "forfeited", dict.fromkeys(names, False))
    _set(db, id, "dropped", dict.fromkeys(names, False))
    _enter(db, id, names)


def drop(db: sqlite3.Connection, id: int, names: Sequence[str]) -> None:
    """Their scores are kept, and left out of the totals, so that `add` can undo this."""
    _enter(db, id, names)
    _set(db, id, "dropped", dict.fromkeys(names, True))


def _enter(db: sqlite3.Connection, id: int, names: Iterable[str]) -> None:
    db.executemany(
        "INSERT OR IGNORE INTO entrants (tournament, number, name)"
        " SELECT ?1, ifnull(max(number), 0) + 1, ?2 FROM entrants WHERE tournament = ?1",
        [(id, name) for name in names],
    )


def _set(db: sqlite3.Connection, id: int, column: str, by_name: Mapping[str, object]) -> None:
    """Set one column for many entrants, in one statement."""
    columns = ", ".join("value" if each == column else each for each in _ENTRANT_COLUMNS)
    db.execute(
        f"REPLACE INTO entrants SELECT {columns}"
        " FROM json_each(?) CROSS JOIN entrants ON name = key AND tournament = ?",
        [json.dumps(by_name, ensure_ascii=False), id],
    )


def count(db: sqlite3.Connection, results: Iterable[Result]) -> None:
    """Add results to their tournaments' scores, inside the transaction that stores them."""
    by_tournament: dict[int, list[Result]] = {}
    for result in results:
        if result.tournament is not None and result.reason is not Reason.ABORTED:
            by_tournament.setdefault(result.tournament, []).append(result)
    for id, played in by_tournament.items():
        # A game can end after a stop is stored but before the daemon notices the stop.
        if db.execute(
            "SELECT 1 FROM tournaments WHERE id = ? AND state = 'stopped'", [id]
        ).fetchone():
            continue
        numbers = _numbers(db, id, [name for result in played for name in result.players])
        rows = [
            (id, *row)
            for result in played
            if all(name in numbers for name in result.players)
            for row in _score_rows(result, [numbers[name] for name in result.players])
        ]
        sql.insert(db, "INSERT INTO scores", rows, _OR_ADD)
        db.execute("UPDATE tournaments SET games = games + ? WHERE id = ?", [len(rows) // 2, id])


def _score_rows(result: Result, numbers: list[int]) -> Iterator[tuple[Any, ...]]:
    for seat, tally in enumerate(accuracy.tally(result.opening, result.moves)):
        outcome = result.winner == seat, result.winner is None
        lost_by = result.reason if result.winner == 1 - seat else None
        causes = lost_by is Reason.FORFEIT, lost_by is Reason.TIMEOUT
        two = numbers[seat], numbers[1 - seat]
        yield *two, 1, seat == 0, *outcome, *tally, result.ended, *causes


def _numbers(db: sqlite3.Connection, id: int, names: list[str]) -> dict[str, int]:
    """The entrants' numbers. A name enters an open tournament with its first result."""
    query = "SELECT name, number FROM entrants WHERE name IN ({}) AND tournament = ?"
    numbers = dict(sql.select_each(db, query, names, id))
    newcomers = [name for name in dict.fromkeys(names) if name not in numbers]
    if newcomers and (header := find(db, id)) and header.rules.open:
        _enter(db, id, newcomers)
        numbers.update(sql.select_each(db, query, newcomers, id))
    return numbers


def save(db: sqlite3.Connection, progress: Progress) -> Roster | None:
    """None if the tournament is not running in this file."""
    if not db.execute(
        "UPDATE tournaments SET elapsed = ? WHERE id = ? AND started = ? AND state = 'running'",
        [progress.elapsed, progress.id, progress.started],
    ).rowcount:
        return None
    db.execute("UPDATE entrants SET away_since = NULL WHERE tournament = ?", [progress.id])
    _set(db, progress.id, "away_since", progress.away_since)
    _set(db, progress.id, "forfeited", dict.fromkeys(progress.forfeited, True))
    _set(db, progress.id, "last_refusal", progress.last_refusals)
    return roster(db, progress.id)


def end(db: sqlite3.Connection, id: int, state: State) -> bool:
    """False if it was not running."""
    statement = "UPDATE tournaments SET state = ?, ended = ? WHERE id = ? AND state = 'running'"
    return bool(db.execute(statement, [state, time.time(), id]).rowcount)


def forget(db: sqlite3.Connection, name: str) -> int:
    """Take a name out of the tables above, inside the transaction that takes it out of the rest.

    It forfeits whatever it still had to play. Returns how many tournaments it had entered.
    """
    return db.execute(
        "UPDATE entrants SET name = NULL, last_refusal = NULL,"
        " forfeited = forfeited OR tournament IN"
        " (SELECT id FROM tournaments WHERE state = 'running') WHERE name = ?",
        [name],
    ).rowcount


def delete(db: sqlite3.Connection, id: int) -> None:
    for table, key in _KEYS.items():
        db.execute(f"DELETE FROM {table} WHERE {key} = ?", [id])


def copy(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    """Copy running tournaments, unless the target is up to date or has reused their ids."""
    with sql.transaction(target):
        for header in running(source):
            there = find(target, header.id)
            if there and (there.started != header.started or there.games >= header.games):
                continue
            for table, key in _KEYS.items():
                chosen = f"FROM {table} WHERE {key} = ?"
                target.execute(f"DELETE {chosen}", [header.id])
                rows = source.execute(f"SELECT * {chosen}", [header.id]).fetchall()
                sql.insert(target, f"INSERT INTO {table}", rows)


# Reading


def find(db: sqlite3.Connection, id: int) -> Header | None:
    return next(iter(_headers(db, "WHERE id = ?", [id])), None)


def running(db: sqlite3.Connection) -> list[Header]:
    return _headers(db, "WHERE state = 'running' ORDER BY id", [])


def exclusive_ended_after(db: sqlite3.Connection, when: float) -> list[Header]:
    return _headers(db, "WHERE exclusive AND ended > ?", [when])


def roster(db: sqlite3.Connection, id: int) -> Roster:
    found = Roster(set(), set(), set())
    source = "entrants WHERE tournament = ? AND name IS NOT NULL"
    for name, forfeited, dropped in _fetch(db, "name, forfeited, dropped", source, [id]):
        (found.dropped if dropped else found.forfeited if forfeited else found.active).add(name)
    return found


def last_refusal(db: sqlite3.Connection, id: int, name: str) -> str | None:
    query = "SELECT max(last_refusal) FROM entrants WHERE name = ? AND tournament = ?"
    text: str | None = db.execute(query, [name, id]).fetchone()[0]
    return text


def on_rosters(db: sqlite3.Connection) -> list[str]:
    """The names that are on the rosters of running tournaments."""
    query = """SELECT name FROM tournaments JOIN entrants ON tournament = id
        WHERE state = 'running' AND NOT open AND name IS NOT NULL"""
    return [name for (name,) in db.execute(query)]


def latest(db: sqlite3.Connection, limit: int) -> list[Header]:
    """Running tournaments and then the rest, newest first. A limit of 0 means no limit."""
    ended = _headers(db, "WHERE state != 'running' ORDER BY id DESC LIMIT ?", [limit or -1])
    return [*reversed(running(db)), *ended][: limit or None]


def _headers(db: sqlite3.Connection, clauses: str, values: list[float]) -> list[Header]:
    entrants = "SELECT count(*) FROM entrants WHERE tournament = id AND NOT dropped"
    rows = db.execute(
        f"SELECT id, state, started, ended, elapsed, games, ({entrants}),"
        f" {', '.join(Rules._fields)} FROM tournaments {clauses}",
        values,
    )
    return [_header(*row) for row in rows]


def _header(id: int, state: str, *columns: Any) -> Header:
    started, ended, elapsed, games, entrants, title, format, game, openings, *rest = columns
    pairs, minutes, move_timeout, away_minutes, *flags = rest
    boards = tuple(read_position(game, text) for text in openings.split(","))
    rules = Rules(
        title, format, game, boards, pairs, minutes, move_timeout, away_minutes, *map(bool, flags)
    )
    return Header(id, State(state), started, ended, elapsed, games, entrants, rules)


def entries(db: sqlite3.Connection, id: int) -> list[Entry]:
    those_who = "SELECT number FROM entrants WHERE tournament = :id AND"
    query = f"""
        SELECT number, name, name IN (SELECT name FROM claims) IS 1,
            forfeited, dropped, away_since, last_refusal,
            {", ".join(f"ifnull(sum({column}), 0)" for column in _TOTALS)},
            ifnull(sum(games * (opponent IN ({those_who} forfeited))), 0)
        FROM entrants LEFT JOIN scores ON scores.tournament = :id AND entrant = number
            AND opponent NOT IN ({those_who} dropped)
        WHERE entrants.tournament = :id GROUP BY number
    """
    return [Entry(*row) for row in db.execute(query, {"id": id})]


def scores(db: sqlite3.Connection, id: int) -> Iterator[Score]:
    """Grouped by entrant."""
    columns = "entrant, opponent, games, moved_first, wins + draws / 2.0, last_played"
    return map(
        Score._make, _fetch(db, columns, "scores WHERE tournament = ? GROUP BY entrant", [id])
    )


def not_stored(db: sqlite3.Connection, id: int, results: Sequence[Result]) -> list[Result]:
    """Those of a tournament's results that are not in the file.

    They are recognised by their times, because a game is stored under a new id if its own is taken.
    """
    if not results:
        return []
    query = """SELECT started, ended FROM games WHERE tournament = ?
        AND seq >= (SELECT min(seq) FROM minutes WHERE minute >= ?)"""
    missing = {(result.started, result.ended) for result in results}
    missing.difference_update(db.execute(query, [id, min(end for _, end in missing) // 60]))
    return [result for result in results if (result.started, result.ended) in missing]


def _fetch(db: sqlite3.Connection, columns: str, source: str, values: list[Any]) -> Iterator[Any]:
    """`SELECT columns FROM source`, with many rows to each step of the cursor.

    Speed: each step releases the GIL, and then waits to get it back from the reactor.
    """
    query = f"SELECT json_group_array(json_array({columns})) FROM {source}"
    for (rows,) in db.execute(query, values):
        yield from json.loads(rows)
