"""`nimd backup`: a whole copy of the results, while the daemon runs or not."""

from pathlib import Path

from nimd.console import progress
from nimd.console.arguments import Parser, file_name
from nimd.console.output import say
from nimd.records import command_line
from nimd.records.sqlite import backups
from nimd.runtime.plurals import plural


def main(arguments: list[str]) -> int:
    parser = Parser("backup", "Save a whole copy of the results. The daemon may be running.")
    parser.add_argument("file", metavar="FILE", type=file_name, help="the copy to make")
    command_line.add_database_option(parser)
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")
    options = parser.parse_args(arguments)
    if options.file == "-":
        parser.error("a backup cannot go to standard output; give a file's name")
    with progress.spinner(f"Copying {options.db}"):
        games = backups.back_up(Path(options.db), Path(options.file), replace=options.force)
    say(f"Saved {plural(games, 'game')} from {options.db} in {options.file}.")
    return 0
