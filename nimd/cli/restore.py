"""`nimd restore`: put a backup in the place of the results."""

from pathlib import Path

from nimd.console import progress
from nimd.console.arguments import Parser, file_name
from nimd.console.output import say
from nimd.records import command_line
from nimd.records.sqlite import backups, paths
from nimd.runtime.plurals import plural


def main(arguments: list[str]) -> int:
    parser = Parser("restore", "Put a backup in the place of the results, and keep the old file.")
    parser.add_argument("file", metavar="FILE", type=file_name, help="from nimd backup")
    command_line.add_database_option(parser)
    options = parser.parse_args(arguments)
    with progress.spinner(f"Checking and copying {options.file}"):
        games, kept = backups.restore(Path(options.file), Path(options.db))
    say(f"Restored {plural(games, 'game')} from {options.file} to {options.db}.")
    if kept:
        say(f"The file that was there is now {kept}.")
    if options.db == paths.SERVICE_PATH:
        say(f"To go on, run: systemctl start {' '.join(paths.UNITS)}")
    return 0
