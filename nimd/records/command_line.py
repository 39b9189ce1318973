"""What the commands on stored results share: their options and the database."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from nimd.console import tables
from nimd.console.arguments import Failed, Parser, file_name, game_id, whole_number
from nimd.core.recorder import RecordsUnavailable
from nimd.games import GAMES
from nimd.records.sqlite import files, paths


def add_database_option(parser: Parser) -> None:
    parser.add_argument(
        "--db",
        metavar="FILE",
        default=paths.default_path_for_commands(),
        type=file_name,
        help="the results file (default: where the daemon keeps it)",
    )


def add_list_options(parser: Parser, game: str | None) -> None:
    add_database_option(parser)
    add_game_option(parser, game)
    parser.add_argument(
        "--limit", metavar="N", type=whole_number, default=20, help="default: 20; 0 for all"
    )
    tables.add_format_options(parser)


def add_game_option(parser: Parser, game: str | None) -> None:
    parser.add_argument(
        "--game", choices=GAMES, default=game, type=game_id, help=f"default: {game or 'all'}"
    )


@contextmanager
def database(path: str) -> Iterator[sqlite3.Connection]:
    """Open the results file to read, or an empty database if the file does not exist yet."""
    try:
        db = files.open_to_read(path) or files.open_to_write(files.MEMORY)
        with closing(db):
            try:
                yield db
            except sqlite3.Error:
                with files.translate_errors(path):
                    raise
    except RecordsUnavailable as error:
        raise Failed(error) from None


def no_games(path: str) -> str:
    return f"No games yet in {path}. If the daemon keeps them elsewhere, give --db FILE."
