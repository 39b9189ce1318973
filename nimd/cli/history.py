"""`nimd history`: finished games, newest first."""

import argparse
import sqlite3
from itertools import islice

from nimd.console import tables
from nimd.console.arguments import Failed, Parser, player_name, whole_number
from nimd.records import command_line
from nimd.records.rows import Row, history_row, read_time
from nimd.records.tables import name_search, queries, tournaments


def main(arguments: list[str]) -> int:
    parser = Parser("history", "Finished games, newest first.")
    parser.add_argument(
        "name", metavar="NAME", nargs="?", type=player_name, help="only this player"
    )
    command_line.add_list_options(parser, game=None)
    parser.add_argument(
        "--since", metavar="WHEN", type=_time, help="such as 2026-09-01 or 2026-09-01T14:30"
    )
    parser.add_argument(
        "--tournament",
        metavar="ID",
        type=whole_number,
        help="only this tournament's games; all of them, unless --limit is given",
    )
    usual_limit = parser.get_default("limit")
    parser.set_defaults(limit=None)
    options = parser.parse_args(arguments)
    id, limit = options.tournament, options.limit
    if limit is None and id is None:
        limit = usual_limit
    with command_line.database(options.db) as db:
        if id is not None and not tournaments.find(db, id):
            raise Failed(f"there is no tournament {id}; nimd tournament list shows them all")
        name = options.name and name_search.stored_name(db, options.name)
        results = queries.whole_history(db, name, options.game, options.since, id)
        tables.show(
            options,
            map(history_row, islice(results, limit or None)),
            fields=(
                *("id", "game", "first", "second", "winner", "reason"),
                *("started", "ended", "unrated", "tournament"),
            ),
            headings=(">Id", "Ended", "Game", "Players", "Winner", "Reason", "Unrated"),
            cells=_cells,
            nothing=_no_games_message(db, name, options),
            flatten=lambda row: row | {"first": row["players"][0], "second": row["players"][1]},
        )
    return 0


def _time(text: str) -> float:
    try:
        return read_time(text, zone=None)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _no_games_message(db: sqlite3.Connection, name: str | None, options: argparse.Namespace) -> str:
    if options.tournament is None and not queries.history(db, None, None, 1):
        return command_line.no_games(options.db)
    if name is not None and not queries.history(db, name, None, 1):
        similar = " or ".join(map(name_search.quoted, name_search.similar_names(db, name)))
        hint = f"Did you mean {similar}?" if similar else "nimd history lists everyone's."
        return f"No games found for {name!r}. {hint}"
    of = f" of {options.game}" if options.game else ""
    by = f" for {name!r}" if name else ""
    within = "" if options.tournament is None else f" in tournament {options.tournament}"
    return f"No games{of}{by}{within} {'yet' if options.since is None else 'since then'}."


def _cells(row: Row) -> list[str]:
    return [
        str(row["id"]),
        tables.local_time(row["ended"]),
        row["game"],
        " vs. ".join(row["players"]),
        row["winner"] or "-",
        row["reason"],
        row["unrated"] or "",
    ]
