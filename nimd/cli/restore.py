"""`nimd restore`: put a backup in the place of the results."""

from pathlib import Path

from nimd.cli import listing, progress
from nimd.cli.arguments import Parser, file_name
from nimd.cli.output import say
from nimd.records import backups, places
from nimd.runtime.plurals import several


def main(arguments: list[str]) -> int:
    parser = Parser("restore", "Put a backup in the place of the results, and keep the old file.")
    parser.add_argument("file", metavar="FILE", type=file_name, help="from nimd backup")
    listing.add_database_option(parser)
    options = parser.parse_args(arguments)
    with progress.long_work(f"Checking and copying {options.file}"):
        games, kept = backups.restore(Path(options.file), Path(options.db))
    say(f"Restored {several(games, 'game')} from {options.file} to {options.db}.")
    if kept:
        say(f"The file that was there is now {kept}.")
    if options.db == places.SERVICE_PATH:
        say(f"To go on, run: systemctl start {' '.join(places.UNITS)}")
    return 0
