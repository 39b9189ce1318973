"""`nimd leaderboard`: the best-rated players."""

from nimd.console import tables
from nimd.console.arguments import Parser
from nimd.records import command_line
from nimd.records.rows import Row, leaderboard_rows
from nimd.records.tables import queries


def main(arguments: list[str]) -> int:
    parser = Parser("leaderboard", "The best-rated players, with their rated games.")
    command_line.add_list_options(parser, game="nim")
    parser.add_argument("--by", choices=queries.ORDERS, default="rating", help="default: rating")
    options = parser.parse_args(arguments)
    with command_line.database(options.db) as db:
        standings = queries.leaderboard(db, options.game, options.limit, by=options.by)
        if queries.history(db, None, None, 1):
            nothing = (
                f"No rated games of {options.game} yet. nimd history says why a game is unrated,"
                " and --game picks another game."
            )
        else:
            nothing = command_line.no_games(options.db)
    tables.show(
        options,
        leaderboard_rows(standings),
        fields=("rank", "game", "name", "rating", "wins", "losses", "draws", "accuracy", "claimed"),
        headings=(">#", "Name", ">Rating", ">Won", ">Lost", ">Drawn", ">Accuracy", ""),
        cells=_cells,
        nothing=nothing,
    )
    return 0


def _cells(row: Row) -> list[str]:
    counts = (str(row[field]) for field in ("wins", "losses", "draws"))
    figures = [f"{row['rating']:.1f}", *counts, tables.percent(row["accuracy"])]
    return [str(row["rank"]), row["name"], *figures, "claimed" if row["claimed"] else ""]
