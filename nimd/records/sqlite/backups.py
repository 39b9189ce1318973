"""Copying a database whole, and putting a copy back. Failures are `RecordsUnavailable`."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from nimd.core.recorder import RecordsUnavailable
from nimd.records.sqlite import files, places


def back_up(path: Path, target: Path, *, replace: bool = False) -> int:
    """Copy the database at `path`, whether or not it is in use. Returns how many games it holds."""
    with files.translate_errors(str(target)):
        _check_target(path, target, replace)
    with _opened(path) as db:
        return save(db, target, replace=replace)


def save(db: sqlite3.Connection, target: Path, *, replace: bool = False) -> int:
    """Copy one moment of a database, however busy it is. The copy appears whole or not at all."""
    with _copy_for(target, db) as (draft, games):
        _sync(draft)
        if replace:
            draft.replace(target)
        else:
            _link(draft, target)
        _sync(target.parent)
    return games


def restore(backup: Path, path: Path) -> tuple[int, Path | None]:
    """Put a backup at `path`. Returns how many games it holds, and where the old file now is."""
    path = Path(os.path.realpath(path))
    with files.translate_errors(str(path)):
        if path.exists() and not path.is_file():
            raise RecordsUnavailable(f"{path} is not a file; give --db the results file itself")
        if path.exists() and backup.exists() and path.samefile(backup):
            raise RecordsUnavailable(f"{backup} is the results file itself, not a backup of it")
        with _kept_from_daemons(path):
            pass  # A refusal now saves waiting for the copy.
        with _opened(backup) as db:
            files.check_sound(db, str(backup), thoroughly=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            with _copy_for(path, db) as (draft, games):
                _give_to_daemon(draft, path)
                _sync(draft)
                with files.folder_locked(path.parent), _kept_from_daemons(path):
                    kept = _set_aside(path)
                    draft.replace(path)
        _sync(path.parent)
    if kept:
        _absorb_log(kept)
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
    # A statement that calls Python now and then can be stopped by Ctrl-C.
    db.set_progress_handler(lambda: None, 100_000)
    with closing(db), files.translate_errors(str(path)):
        yield db


@contextmanager
def _copy_for(target: Path, db: sqlite3.Connection) -> Iterator[tuple[Path, int]]:
    """A copy under a passing name beside the target, and its number of games."""
    with files.translate_errors(str(target)):
        descriptor, name = tempfile.mkstemp(".part", ".nimd-", target.parent)
        os.close(descriptor)
        try:
            _copy(db, name, target)
            with closing(sqlite3.connect(name)) as copy:
                (games,) = copy.execute("SELECT count(*) FROM games").fetchone()
            yield Path(name), games
        finally:
            for suffix in ("", "-journal"):
                Path(name + suffix).unlink(missing_ok=True)


def _copy(db: sqlite3.Connection, name: str, target: Path) -> None:
    try:
        # Unlike SQLite's own backup, this does not begin again whenever the daemon commits.
        db.execute("VACUUM INTO CAST(? AS TEXT)", [os.fsencode(name)])
    except sqlite3.Error as error:
        raise RecordsUnavailable(f"cannot copy the results to {target}: {error}") from error


def _link(draft: Path, target: Path) -> None:
    """Give a file a name, unless that is taken."""
    try:
        os.link(draft, target)
    except OSError:
        if os.path.lexists(target):
            raise
        draft.rename(target)  # On a filesystem that has no hard links.


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _kept_from_daemons(path: Path) -> Iterator[None]:
    """Refuse a file that is open or may be opened unasked, and hold it locked."""
    if (units := places.active_units()) and places.is_the_services(path):
        raise RecordsUnavailable(
            f"{units[0]} is active, so the daemon could start at any moment;"
            f" first run: systemctl stop {' '.join(places.UNITS)}"
        )
    with files.held_alone(path, f"{path} is open in another process; stop the daemon first"):
        yield


def _give_to_daemon(draft: Path, path: Path) -> None:
    """The old file's owner and mode; or the folder's owner, if the file is missing or root's."""
    models = [file.stat() for file in (path, path.parent) if file.exists()]
    if path.exists():
        draft.chmod(models[0].st_mode & 0o666 | 0o600)
    owner = next((model for model in models if model.st_uid != 0), models[0])
    if os.geteuid() == 0:
        os.chown(draft, owner.st_uid, owner.st_gid)
    else:
        with suppress(PermissionError):
            os.chown(draft, -1, owner.st_gid)


def _set_aside(path: Path) -> Path | None:
    """Move a database out of the way, with any log that would be taken for the next one's."""
    kept, existed = files.name_beside(path, "replaced"), path.exists()
    for suffix in ("", "-wal", "-journal"):
        with suppress(FileNotFoundError):
            os.rename(f"{path}{suffix}", f"{kept}{suffix}")
    files.side_files(path)[1].unlink(missing_ok=True)
    return kept if existed else None


def _absorb_log(path: Path) -> None:
    """Make one file of a database and the log that a crash left, unless it is too damaged."""
    if files.side_files(path)[0].exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA wal_checkpoint")
