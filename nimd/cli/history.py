"""`nimd history`: finished games, newest first."""

from datetime import datetime
from itertools import islice

from nimd.cli import listing, tables
from nimd.cli.arguments import Parser, player_name
from nimd.records import queries
from nimd.records.rows import Row, history_row


def main(arguments: list[str]) -> int:
    parser = Parser("history", "Finished games, newest first.")
    parser.add_argument("name", metavar="NAME", nargs="?", type=player_name, help="one player's")
    listing.add_list_options(parser, game=None)
    options = parser.parse_args(arguments)
    with listing.database(options.db) as db:
        if not queries.history(db, None, None, 1):
            nothing = listing.no_games(options.db)
        elif options.name is None:
            nothing = f"No games of {options.game} yet."
        else:
            nothing = f"No games found for {options.name!r}. Letter case matters in a name."
        results = queries.whole_history(db, options.name, options.game)
        tables.show(
            options,
            map(history_row, islice(results, options.limit or None)),
            fields=(
                *("id", "game", "first", "second", "winner", "reason"),
                *("started", "ended", "unrated"),
            ),
            headings=(">Id", "Ended", "Game", "Players", "Winner", "Reason", "Unrated"),
            cells=_cells,
            nothing=nothing,
            flatten=_flatten,
        )
    return 0


def _flatten(row: Row) -> Row:
    first, second = row["players"]
    return row | {"first": first, "second": second}


def _cells(row: Row) -> list[str]:
    return [
        str(row["id"]),
        f"{datetime.fromisoformat(row['ended']).astimezone():%Y-%m-%d %H:%M}",
        row["game"],
        " vs. ".join(row["players"]),
        row["winner"] or "-",
        row["reason"],
        row["unrated"] or "",
    ]
