"""What the commands that read results share: their options, the database, and three formats."""

import argparse
import csv
import json
import os
import sqlite3
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice

from rich.cells import cell_len

from nimd.cli.arguments import Failed, Parser, whole_number
from nimd.cli.output import say
from nimd.core.names import printable
from nimd.core.recorder import RecordsUnavailable
from nimd.games import GAMES
from nimd.records import files
from nimd.records.rows import Row

#: A long table is aligned this many rows at a time, so that it need not be held in memory.
ROWS_ALIGNED = 1000


def add_database_option(parser: Parser) -> None:
    parser.add_argument(
        "--db",
        metavar="FILE",
        default=files.default_path(),
        type=os.path.expanduser,
        help="the results file (default: where the daemon keeps it)",
    )


def add_list_options(parser: Parser, game: str | None) -> None:
    add_database_option(parser)
    parser.add_argument(
        "--game", choices=GAMES, default=game, type=_game, help=f"default: {game or 'all'}"
    )
    parser.add_argument(
        "--limit", metavar="N", type=whole_number, default=20, help="default: 20; 0 for all"
    )
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="a JSON list, for programs")
    formats.add_argument("--csv", action="store_true", help="CSV, for spreadsheets")


def _game(text: str) -> str:
    name = text.lower().replace("-", "")
    return "tictactoe" if name == "ttt" else name


@contextmanager
def database(path: str) -> Iterator[sqlite3.Connection]:
    """The results, to read. Where there is no file yet, an empty database stands in."""
    try:
        db = files.open_to_read(path) or files.open_to_write(files.MEMORY)
        with closing(db):
            try:
                yield db
            except sqlite3.Error:
                with files.explained(path):
                    raise
    except RecordsUnavailable as error:
        raise Failed(error) from None


def no_games(path: str) -> str:
    return f"No games yet in {path}. If the daemon keeps them elsewhere, give --db FILE."


def show(
    options: argparse.Namespace,
    rows: Iterable[Row],
    *,
    fields: Sequence[str],
    headings: Sequence[str],
    cells: Callable[[Row], Sequence[str]],
    nothing: str,
) -> None:
    """Print rows in the chosen format: `fields` for CSV; `headings` and `cells` for people."""
    if options.json:
        count = _json(rows)
    elif options.csv:
        count = _csv(rows, fields)
    else:
        count = _table(map(cells, rows), headings)
    if not count:
        print(nothing, file=sys.stderr if options.json or options.csv else sys.stdout)


def _json(rows: Iterable[Row]) -> int:
    count = 0
    for count, row in enumerate(rows, 1):
        sys.stdout.write(("[\n" if count == 1 else ",\n") + json.dumps(row))
    print("\n]" if count else "[]")
    return count


def _csv(rows: Iterable[Row], fields: Sequence[str]) -> int:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(fields)
    count = 0
    for row in rows:
        flat = row | dict(zip(("first", "second"), row.get("players", ()), strict=False))
        writer.writerow(_inert(flat[field]) for field in fields)
        count += 1
    return count


def _inert(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    if not isinstance(value, str):
        return value
    start = unicodedata.normalize("NFKC", value).lstrip()
    return f"'{value}" if start.startswith(("=", "+", "-", "@")) else value


def _table(rows: Iterator[Sequence[str]], headings: Sequence[str]) -> int:
    """A heading that starts with > is for a column that is aligned to the right."""
    titles = [heading.lstrip(">") for heading in headings]
    widths = [*map(len, titles)]

    def line(cells: Sequence[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True))
        return "  ".join(
            gap + cell if heading.startswith(">") else cell + gap
            for cell, gap, heading in zip(cells, gaps, headings, strict=True)
        ).rstrip()

    count = 0
    while page := [[*map(printable, row)] for row in islice(rows, ROWS_ALIGNED)]:
        columns = zip(widths, *page, strict=True)
        widths = [max(width, *map(cell_len, cells)) for width, *cells in columns]
        if not count:
            say(line(titles), "bold")
        print("\n".join(map(line, page)))
        count += len(page)
    return count
