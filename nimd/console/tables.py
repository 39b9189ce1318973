"""Rows as a table for people, JSON for programs, or CSV for spreadsheets."""

import argparse
import csv
import io
import json
import os
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import islice
from typing import Any, TextIO

from nimd.console import files
from nimd.console.arguments import Parser, WrongUsage
from nimd.console.output import say
from nimd.core.names import printable

#: A long table is aligned this many rows at a time, so that it need not be held in memory.
ROWS_ALIGNED = 1000

Row = Mapping[str, Any]


def add_format_options(parser: Parser) -> None:
    """Add the options that `show` reads."""
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="JSON, for programs")
    formats.add_argument("--csv", action="store_true", help="CSV, on standard output")
    add_output_option(parser)


def add_output_option(parser: Parser) -> None:
    parser.add_argument(
        "--output", metavar="FILE", type=output_file, help="save a CSV file for a spreadsheet"
    )


def output_file(text: str) -> str:
    path = os.path.expanduser(text)
    if path in ("", "-"):
        raise argparse.ArgumentTypeError("give a file's name")
    # Check before the database is opened: closing any descriptor of a file drops SQLite's locks.
    for candidate in filter(os.path.isfile, {path, path.removesuffix("-wal").removesuffix("-shm")}):
        with suppress(OSError), open(candidate, "rb") as file:
            if file.read(16) == b"SQLite format 3\0":
                raise argparse.ArgumentTypeError(f"saving to {path} would destroy a database")
    return path


def show(
    options: argparse.Namespace,
    rows: Iterable[Row],
    *,
    fields: Sequence[str],
    headings: Sequence[str],
    cells: Callable[[Any], Sequence[str]],
    nothing: str,
    flatten: Callable[[Any], Row] = dict,
) -> None:
    """Print or save rows in the chosen format, or the message `nothing` if there are none.

    CSV has the `fields` of `flatten(row)`. A table has `cells(row)` under `headings`.
    """
    if options.output and options.json:
        raise WrongUsage("--output saves CSV; to save JSON, use --json > FILE")
    if options.output:
        with spreadsheet(options.output) as file:
            count = write_csv(map(flatten, rows), fields, file)
    elif options.json:
        count = print_json(rows)
    elif options.csv:
        count = write_csv(map(flatten, rows), fields, sys.stdout)
    else:
        count = print_table(map(cells, rows), headings)
    if not count:
        for_people = not (options.json or options.csv or options.output)
        print(printable(nothing), file=sys.stdout if for_people else sys.stderr)


def print_json(rows: Iterable[Row]) -> int:
    """Stream the rows and return their count, as `write_csv` and `print_table` do."""
    count = 0
    for count, row in enumerate(rows, 1):
        sys.stdout.write(("[\n" if count == 1 else ",\n") + json.dumps(row))
    print("\n]" if count else "[]")
    return count


def write_csv(rows: Iterable[Row], fields: Sequence[str], file: TextIO) -> int:
    if file is sys.stdout and isinstance(file, io.TextIOWrapper):
        file.reconfigure(encoding="utf-8", errors=file.errors)  # It is data, whatever the locale.
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(escape_formula, fields))
    count = 0
    for row in rows:
        writer.writerow(escape_formula(row[field]) for field in fields)
        count += 1
    return count


def escape_formula(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    if not isinstance(value, str):
        return value
    start = unicodedata.normalize("NFKC", value).lstrip()
    return f"'{value}" if start.startswith(("=", "+", "-", "@")) else value


@contextmanager
def spreadsheet(path: str, *, private: bool = False, newline: str = "\r\n") -> Iterator[TextIO]:
    """Open a file for `write_csv`, with the byte order mark that Excel needs to detect UTF-8."""
    with (
        files.replacing(path, private=private) as binary,
        io.TextIOWrapper(binary, "utf-8-sig", "backslashreplace", newline) as file,
    ):
        yield file


def print_table(rows: Iterable[Sequence[str]], headings: Sequence[str]) -> int:
    """A heading that starts with > is for a column that is aligned to the right."""
    from rich.cells import cell_len  # Imported late, so that writing CSV needs no rich.

    titles = [printable(heading.removeprefix(">")) for heading in headings]
    widths = [*map(cell_len, titles)]

    def line(cells: Sequence[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True))
        return "  ".join(
            gap + cell if heading.startswith(">") else cell + gap
            for cell, gap, heading in zip(cells, gaps, headings, strict=True)
        ).rstrip()

    count, rows = 0, iter(rows)
    while page := [[*map(printable, row)] for row in islice(rows, ROWS_ALIGNED)]:
        columns = zip(widths, *page, strict=True)
        widths = [max(width, *map(cell_len, cells)) for width, *cells in columns]
        if not count:
            say(line(titles), "bold")
        print("\n".join(map(line, page)))
        count += len(page)
    return count


def percent(share: float | None) -> str:
    """Format a fraction from 0 to 1, never rounding up to 100%."""
    return "-" if share is None else f"{share if share == 1 else min(share, 0.999):.1%}"


def local_time(timestamp: str) -> str:
    return datetime.fromisoformat(timestamp).astimezone().strftime("%Y-%m-%d %H:%M")
