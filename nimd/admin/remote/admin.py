"""Changing claims and records: through the daemon if one is running, else in the file itself."""

import argparse
import os
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Self, TypeVar

from nimd.admin import changes, commands
from nimd.admin.claims_cache import SPREAD_SECONDS
from nimd.admin.remote import daemons
from nimd.console import progress
from nimd.console.arguments import Failed
from nimd.console.output import note
from nimd.core.names.keys import Claim
from nimd.records import command_line
from nimd.records.sqlite import files
from nimd.records.store import LONG_WRITE_SECONDS, WRITE_SECONDS
from nimd.records.tables import name_search
from nimd.records.tables.seasons import Copied

T = TypeVar("T")

#: Longer than the daemon waits for the database, so that its own error message arrives first.
ANSWER_SECONDS = LONG_WRITE_SECONDS + 4 * WRITE_SECONDS


class RemoteAdmin:
    """The client side of `Admin`. Leaving its `with` block waits for all daemons to see changes."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._may_be_shared = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._may_be_shared and not failure:
            time.sleep(SPREAD_SECONDS)

    def claims(self) -> list[Claim]:
        """The current claims. This changes nothing and creates no file."""
        if answer := self._ask(commands.ClaimNames, claims=[], replace=False):
            return list(answer["earlier"])
        with command_line.database(self._options.db) as db:
            return changes.stored_claims(db)

    def claim(self, claims: Sequence[Claim], *, replace: bool) -> list[Claim]:
        if answer := self._ask(commands.ClaimNames, claims=claims, replace=replace):
            return list(answer["earlier"])
        earlier = self._write(lambda db: changes.claim(db, claims, replace), create=True)
        # A mistaken --db would otherwise show only when the keys are refused.
        note(f"No daemon is listening, so the claims went straight into {self._options.db}.")
        return earlier

    def release(self, names: Sequence[str]) -> list[str]:
        if answer := self._ask(commands.Release, names=names):
            return list(answer["released"])
        return self._write(lambda db: changes.release(db, names))

    def forget(self, name: str) -> str:
        if answer := self._ask(commands.Forget, name=name):
            return str(answer["report"])
        return self._write(lambda db: changes.forget(db, name_search.stored_name(db, name)))

    def results_file(self) -> str:
        """The file's path, once it holds every result so far and is known to be writable."""
        if answer := self._ask(commands.ResultsFile):
            return str(answer["path"] if self._options.admin else self._options.db)
        return self._write(changes.results_file)

    def clear_season(self, copied: Copied) -> None:
        if self._ask(commands.ClearSeason, copied=copied) is None:
            self._write(lambda db: changes.clear_season(db, copied))

    def _ask(self, command: type[commands.Command], **arguments: object) -> dict[str, Any] | None:
        """None if the file is to be changed directly."""
        with progress.spinner("Waiting for the daemon"):
            answer = daemons.ask_if_running(
                self._options, command, seconds=ANSWER_SECONDS, **arguments
            )
        self._may_be_shared |= answer is not None
        return answer

    def _write(self, job: Callable[[sqlite3.Connection], T], *, create: bool = False) -> T:
        path = self._options.db
        # SQLite has a write-ahead log for as long as any process has the file open.
        self._may_be_shared = os.path.exists(files.side_files(Path(os.path.realpath(path)))[0])
        with progress.spinner(f"Changing {path}"), files.translate_errors(path):
            if not (create or Path(path).exists()):
                raise Failed(f"there is no {path}; if the results are elsewhere, give --db FILE")
            with closing(files.open_to_write(path, lambda line: note(f"{path}: {line}"))) as db:
                try:
                    return job(db)
                except commands.Declined as error:
                    raise Failed(error) from None
