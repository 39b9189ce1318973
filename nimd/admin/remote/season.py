"""Starting a new season: copy the results, check the copy, and only then clear what it holds.

The command makes the copy, because a confined daemon cannot write where the host can. Play goes on
meanwhile, and games that end after the copy are the first of the new season.
"""

import os
from pathlib import Path

from nimd.admin.remote.admin import RemoteAdmin
from nimd.console import progress
from nimd.console.arguments import Failed, WrongUsage
from nimd.records import command_line
from nimd.records.sqlite import backups, files
from nimd.records.tables import seasons

#: SQLite and nimd delete or empty files beside a database whose names end like this.
RESERVED_ENDINGS = ("-journal", "-wal", "-shm", ".sock", ".lock", ".people")


def start_season(admin: RemoteAdmin, archive: str) -> int:
    """Put the results aside as `archive`, and return how many games it holds."""
    if archive == "-" or archive.endswith((*RESERVED_ENDINGS, os.sep)):
        raise WrongUsage(f"the results cannot be kept as {archive}; give a name like season1.db")
    if os.path.lexists(archive):
        raise Failed(f"{archive} already exists; choose another name")
    path = admin.results_file()
    with progress.spinner(f"Copying {path}"):
        games = backups.back_up(Path(path), Path(archive))
    try:
        admin.clear_season(_check(archive))
    except (Failed, KeyboardInterrupt) as error:
        # The copy stays: a daemon that has not answered may yet clear the results.
        raise Failed(
            f"{str(error) or 'interrupted'}. Keep {archive}; if nimd history still shows the old"
            " games, run this again with another name"
        ) from None
    return games


def _check(archive: str) -> seasons.Copied:
    with progress.spinner(f"Checking {archive}"), command_line.database(archive) as copy:
        files.check_integrity(copy, archive, thoroughly=True)
        return seasons.contents(copy)
