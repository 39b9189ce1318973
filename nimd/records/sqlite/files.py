"""Opening the database, and refusing a file that is foreign, damaged or too new."""

import fcntl
import itertools
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path

from nimd.core.recorder import RecordsUnavailable
from nimd.records import sql
from nimd.records.sqlite import machine_lock, migration, schema

MEMORY = ":memory:"
OLDEST_SQLITE = (3, 26)
#: A file up to this size is checked page by page at start; a larger one gets `_SPOT_CHECKS`.
MAX_BYTES_CHECKED = 8 * 1024 * 1024
OPEN_TIMEOUT_SECONDS = 5.0
#: How often to look, 50 ms apart, whether others have closed a file that must be migrated.
MIGRATION_ATTEMPTS = 20
#: Speed: a lone result changes a few bytes in each of a dozen pages, which are written whole.
PAGE_BYTES = 1024
#: The write-ahead log is emptied into the file when it is this long.
CHECKPOINT_BYTES = 4 * 2**20

_NO_ROOM_ERRORS = (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN)

#: The first and last row of each of these tables is read, in the order of the column.
_SPOT_CHECKS = [
    ("games", "seq"),
    ("games", "id"),
    ("games", "game"),
    ("seats", "name"),
    ("standings", "game"),
    ("ids", "rowid"),
]


def side_files(path: Path) -> tuple[Path, Path]:
    """SQLite's write-ahead log and its shared-memory index."""
    return Path(f"{path}-wal"), Path(f"{path}-shm")


def is_same_file(path: Path, status: os.stat_result) -> bool:
    try:
        return os.path.samestat(path.stat(), status)
    except OSError:
        return False


def name_beside(path: Path, label: str) -> Path:
    """An unused name, such as nimd.LABEL-20260901-143000.db for nimd.db."""
    stem = f"{path.stem}.{label}-{time.strftime('%Y%m%d-%H%M%S')}"
    endings = (f"-{number}" if number > 1 else "" for number in itertools.count(1))
    names = (path.with_name(stem + ending + path.suffix) for ending in endings)
    return next(name for name in names if not (name.exists() or side_files(name)[0].exists()))


@contextmanager
def folder_locked(folder: Path) -> Iterator[None]:
    """Keep processes that share a database from removing each other's new files.

    Any program can hold this lock, so after a second the caller goes ahead without it.
    """
    with ExitStack() as opened:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            opened.callback(os.close, descriptor)
            for _ in range(100):
                with suppress(BlockingIOError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.01)
        yield


@contextmanager
def translate_errors(path: str) -> Iterator[None]:
    """Turn whatever goes wrong with the file into one clear line."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            raise RecordsUnavailable(f"{path} is not a nimd database") from error
        if code == sqlite3.SQLITE_CORRUPT:
            raise RecordsUnavailable(f"{path} is damaged: {error}") from error
        why = getattr(error, "strerror", None) or error
        raise RecordsUnavailable(f"cannot use {path}: {why}") from error


@contextmanager
def exclusive_lock(path: Path, refusal: str) -> Iterator[None]:
    """Lock a database that this process does not have open. Raises if another process has."""
    with machine_lock.held(path), ExitStack() as opened:
        # SQLite holds a lock on both for as long as it has them open, even if they are damaged.
        for held in filter(Path.exists, (path, side_files(path)[1])):
            file = opened.enter_context(held.open("r+b"))
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise RecordsUnavailable(refusal) from None
        yield


def check_safe_to_migrate(path: str, report: migration.Report = lambda line: None) -> None:
    """Refuse an older file that is in use: an earlier nimd could store nothing more in it."""
    file = Path(os.path.realpath(path))
    refusal = f"{path} is in an older format, and is in use; stop the daemon first"
    for _ in range(MIGRATION_ATTEMPTS):
        if not (db := open_as_stored(path)):
            return
        with closing(db):
            if schema.version(db) == len(schema.MIGRATIONS):
                return
        with suppress(RecordsUnavailable), exclusive_lock(file, refusal):
            return
        # The other process may be a daemon like this one, which is about to migrate it or is now.
        with closing(_connect(file, "mode=rw")) as db:
            migration.wait_for_write_lock(db, report)
        time.sleep(0.05)
    raise RecordsUnavailable(refusal)


def open_to_read(path: str) -> sqlite3.Connection | None:
    """A connection that changes nothing and leaves no file, or None if nothing is stored yet."""
    if db := open_as_stored(path):
        with translate_errors(path), _closed_on_error(db):
            db.execute("PRAGMA temp_store = MEMORY")  # The disk may be full.
            migration.add_compatibility_views(db)
            db.execute("PRAGMA query_only = ON")
    return db


def open_as_stored(path: str) -> sqlite3.Connection | None:
    """Like `open_to_read`, without the views for an older format. Do not write through it."""
    file = Path(os.path.realpath(path))
    # Locked first, because another machine makes and removes the side files.
    with translate_errors(path), machine_lock.held(file):
        if not file.exists():
            return None
        if any(os.path.exists(f"{file}-{suffix}") for suffix in ("wal", "journal")):
            mode = "mode=ro"
        elif os.access(file, os.W_OK) and os.access(file.parent, os.W_OK):
            # Only a connection that may write removes SQLite's side files when it closes.
            mode = "mode=rw"
        else:
            mode = "immutable=1"
        try:
            return _open_if_ours(file, path, mode)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in _NO_ROOM_ERRORS:
                raise
        # With no room for the index of the write-ahead log, SQLite can build one in memory. With
        # no room even for an empty log, the file is whole and nobody is writing to it.
        has_log = os.path.exists(f"{file}-wal") or os.path.exists(f"{file}-journal")
        return _open_if_ours(file, path, "mode=ro&readonly_shm=1" if has_log else "immutable=1")


def _open_if_ours(file: Path, path: str, mode: str) -> sqlite3.Connection | None:
    db = _connect(file, mode)
    with _closed_on_error(db):
        if _is_ours(db, path):
            return db
    db.close()
    return None


def open_to_write(path: str, report: migration.Report = lambda line: None) -> sqlite3.Connection:
    """Create or migrate the database. A file that is refused has not been written to."""
    file = None if path == MEMORY else Path(os.path.realpath(path))
    with translate_errors(path), machine_lock.held(file) if file else nullcontext():
        if file:
            if existing := open_as_stored(path):
                with closing(existing):
                    check_integrity(existing, path, thoroughly=False)
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            if os.path.exists(path) and not os.access(path, os.W_OK):
                raise RecordsUnavailable(f"cannot use {path}: it is read-only")
            check_safe_to_migrate(path, report)
        db = _connect(file, "mode=rwc")
        with _closed_on_error(db):
            db.execute(f"PRAGMA page_size = {PAGE_BYTES}")  # An existing file keeps its own.
            pages = CHECKPOINT_BYTES // sql.pragma(db, "page_size")
            db.execute(f"PRAGMA wal_autocheckpoint = {pages}")
            # SQLite does not wait for this lock, and two daemons may be creating the file together.
            sql.retry_while_busy(
                db, "PRAGMA journal_mode = WAL", OPEN_TIMEOUT_SECONDS, lambda: time.sleep(0.01)
            )
            # A commit then survives the death of the process, without waiting for the disk.
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute(f"PRAGMA journal_size_limit = {32 * 1024 * 1024}")
            # What is deleted is overwritten, so that a forgotten name leaves no old copies.
            db.execute("PRAGMA secure_delete = ON")
            migration.migrate(db, report)
            # Speed: the journal of a statement with many rows would spill into a temporary file.
            db.execute("PRAGMA temp_store = MEMORY")
        return db


@contextmanager
def _closed_on_error(db: sqlite3.Connection) -> Iterator[None]:
    try:
        yield
    except BaseException:
        db.close()
        raise


class _Connection(sqlite3.Connection):
    """A connection that keeps other machines from its file until it is closed."""

    locks: ExitStack

    def close(self) -> None:
        super().close()
        self.locks.close()


def _connect(file: Path | None, mode: str) -> sqlite3.Connection:
    """With no file, the database is in memory."""
    _check_sqlite()
    with ExitStack() as locks:
        if file:
            locks.enter_context(machine_lock.held(file))
        db = sqlite3.connect(
            f"{file.as_uri()}?{mode}" if file else MEMORY,
            timeout=OPEN_TIMEOUT_SECONDS,
            isolation_level=None,
            check_same_thread=False,
            factory=_Connection,
            uri=True,
        )
        db.locks = locks.pop_all()
    return db


def _check_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        found = f"this Python has {sqlite3.sqlite_version}"
    elif not _has_json():
        found = "this Python's was built without them"
    else:
        return
    raise RecordsUnavailable(
        f"results need SQLite {'.'.join(map(str, OLDEST_SQLITE))} or later with its JSON functions,"
        f" and {found}; install nimd with a newer Python"
    )


def _has_json() -> bool:
    with closing(sqlite3.connect(MEMORY)) as db, suppress(sqlite3.OperationalError):
        db.execute("SELECT json_array()")
        return True
    return False


def _is_ours(db: sqlite3.Connection, path: str) -> bool:
    """False for an empty database. Raises for another program's, or a newer nimd's."""
    owner, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    # SQLite takes a file of one byte for an empty one.
    if not (owner or version or tables) and os.path.getsize(path) != 1:
        return False
    if owner != schema.APPLICATION_ID or version < 1:
        raise RecordsUnavailable(f"{path} is not a nimd database")
    if version > len(schema.MIGRATIONS):
        raise RecordsUnavailable(
            f"{path} comes from a newer nimd: its format is {version}, "
            f"and this one reads up to {len(schema.MIGRATIONS)}"
        )
    return True


def check_integrity(db: sqlite3.Connection, path: str, *, thoroughly: bool) -> None:
    """Raise if the file is damaged. Only a thorough check takes longer for a large file."""
    if thoroughly or os.path.getsize(path) <= MAX_BYTES_CHECKED:
        check = "integrity_check" if thoroughly else "quick_check"
        (verdict,) = db.execute(f"PRAGMA {check}(1)").fetchone()
        if verdict != "ok":
            raise RecordsUnavailable(f"{path} is damaged: {verdict.splitlines()[-1]}")
    for table, column in _SPOT_CHECKS:
        for order in ("ASC", "DESC"):
            db.execute(f"SELECT * FROM {table} ORDER BY {column} {order} LIMIT 1").fetchall()
