"""Copying a database whole, and putting a copy back. Failures are `RecordsUnavailable`."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from nimd.core.recorder import RecordsUnavailable
from nimd.records.sqlite import files, paths


def back_up(path: Path, target: Path, *, replace: bool = False) -> int:
    """Copy the database at `path`, whether or not it is in use. Returns how many games it holds."""
    with files.translate_errors(str(target)):
        _check_target(path, target, replace)
    with _opened(path) as db:
        return save(db, target, replace=replace)


def save(db: sqlite3.Connection, target: Path, *, replace: bool = False) -> int:
    """Copy a snapshot of a database, however busy it is. The copy appears whole or not at all."""
    with _temporary_copy(target, db) as (copy, games):
        _fsync(copy)
        if replace:
            copy.replace(target)
        else:
            _link_if_free(copy, target)
        _fsync(target.parent)
    return games


def restore(backup: Path, path: Path) -> tuple[int, Path | None]:
    """Put a backup at `path`. Returns how many games it holds, and where the old file now is."""
    path = Path(os.path.realpath(path))
    with files.translate_errors(str(path)):
        if path.exists() and not path.is_file():
            raise RecordsUnavailable(f"{path} is not a file; give --db the results file itself")
        if path.exists() and backup.exists() and path.samefile(backup):
            raise RecordsUnavailable(f"{backup} is the results file itself, not a backup of it")
        with _lock_out_daemons(path):
            pass  # Fail now, if at all, and not after a long copy.
        with _opened(backup) as db:
            files.check_integrity(db, str(backup), thoroughly=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            with _temporary_copy(path, db) as (copy, games):
                _set_owner_and_mode(copy, path)
                _fsync(copy)
                with files.folder_locked(path.parent), _lock_out_daemons(path):
                    kept = _move_aside(path)
                    copy.replace(path)
        _fsync(path.parent)
    if kept and files.side_files(kept)[0].exists():
        # A crash left a write-ahead log. Merge it into the old file, unless that is too damaged.
        with suppress(sqlite3.Error), closing(sqlite3.connect(kept)) as db:
            db.execute("PRAGMA wal_checkpoint")
    return games, kept


def _check_target(path: Path, target: Path, replace: bool) -> None:
    real, wanted = Path(os.path.realpath(path)), Path(os.path.realpath(target))
    if wanted in (real, *files.side_files(real)):
        raise RecordsUnavailable(f"{target} is the results file itself; choose another name")
    if target.exists() and not target.is_file():
        raise RecordsUnavailable(f"{target} is not a file; give the backup a name")
    if os.path.lexists(target) and not replace:
        raise RecordsUnavailable(f"{target} already exists; --force replaces it")
    if (wal := files.side_files(wanted)[0]).exists():
        raise RecordsUnavailable(f"{wal} shows that a database of that name is in use, or was")


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    db = files.open_as_stored(str(path))
    if db is None:
        raise RecordsUnavailable(f"{path} {'is empty' if path.exists() else 'does not exist'}")
    # Calling back into Python lets Ctrl-C interrupt a long statement.
    db.set_progress_handler(lambda: None, 100_000)
    with closing(db), files.translate_errors(str(path)):
        yield db


@contextmanager
def _temporary_copy(target: Path, db: sqlite3.Connection) -> Iterator[tuple[Path, int]]:
    """Yields a temporary copy in the target's folder, and how many games it holds."""
    with files.translate_errors(str(target)):
        descriptor, name = tempfile.mkstemp(".part", ".nimd-", target.parent)
        os.close(descriptor)
        try:
            try:
                _copy(db, name)
            except sqlite3.Error as error:
                raise RecordsUnavailable(f"cannot copy the results to {target}: {error}") from error
            with closing(sqlite3.connect(name)) as copy:
                (games,) = copy.execute("SELECT count(*) FROM games").fetchone()
            yield Path(name), games
        finally:
            for suffix in ("", "-journal", "-wal", "-shm"):
                Path(name + suffix).unlink(missing_ok=True)


def _copy(db: sqlite3.Connection, name: str) -> None:
    """Copy one snapshot, without its free pages, into an empty file."""
    if sqlite3.sqlite_version_info >= (3, 27):
        db.execute("VACUUM INTO CAST(? AS TEXT)", [os.fsencode(name)])
        return
    with closing(sqlite3.connect(name)) as copy:
        db.backup(copy)  # In one step, or it would start again whenever the daemon commits.
        copy.executescript("PRAGMA journal_mode = DELETE; VACUUM")


def _link_if_free(copy: Path, target: Path) -> None:
    """Raises, where a rename would replace the target."""
    try:
        os.link(copy, target)
    except OSError:
        if os.path.lexists(target):
            raise
        copy.rename(target)  # On a filesystem that has no hard links.


def _fsync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _lock_out_daemons(path: Path) -> Iterator[None]:
    """Lock the file. Raises if it is open, or if systemd could start the daemon on it."""
    if (units := paths.active_units()) and paths.is_used_by_service(path):
        raise RecordsUnavailable(
            f"{units[0]} is active, so the daemon could start at any moment;"
            f" first run: systemctl stop {' '.join(paths.UNITS)}"
        )
    with files.exclusive_lock(path, f"{path} is open in another process; stop the daemon first"):
        yield


def _set_owner_and_mode(copy: Path, path: Path) -> None:
    """Use the old file's owner and mode; the folder's owner if that file is missing or root's."""
    statuses = [file.stat() for file in (path, path.parent) if file.exists()]
    if path.exists():
        copy.chmod(statuses[0].st_mode & 0o666 | 0o600)
    owner = next((status for status in statuses if status.st_uid != 0), statuses[0])
    if os.geteuid() == 0:
        os.chown(copy, owner.st_uid, owner.st_gid)
    else:
        with suppress(PermissionError):
            os.chown(copy, -1, owner.st_gid)


def _move_aside(path: Path) -> Path | None:
    """Rename a database and its logs, which SQLite would otherwise apply to the next file."""
    kept, existed = files.name_beside(path, "replaced"), path.exists()
    for suffix in ("", "-wal", "-journal"):
        with suppress(FileNotFoundError):
            os.rename(f"{path}{suffix}", f"{kept}{suffix}")
    files.side_files(path)[1].unlink(missing_ok=True)
    return kept if existed else None
