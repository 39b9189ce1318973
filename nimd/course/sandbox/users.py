"""Confining a submission where bubblewrap cannot run: root has it run as a user of its own."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nimd.course.sandbox import spare_user
from nimd.course.sandbox.inside import NOBODY

#: For a container that has only 65,536 user ids. No system gives this one out either.
LOW_SPARE_USER = NOBODY - 1
KILL_TRIES, KILL_SECONDS = 10, 1


def unused_user() -> int:
    """A user id that owns nothing. Only root may call this."""
    with tempfile.TemporaryFile() as file, suppress(OSError):
        os.fchown(file.fileno(), user := spare_user() or LOW_SPARE_USER, NOBODY)
        return user
    return LOW_SPARE_USER


@contextmanager
def lent(room: Path, user: int | None) -> Iterator[None]:
    """Give `user` all that is in `room`, and afterwards kill every process of that user."""
    if user is None:
        yield
        return
    for folder, folders, files in os.walk(room):
        for name in [*folders, *files]:
            os.chown(Path(folder, name), user, NOBODY, follow_symlinks=False)
    room.chmod(0o711)
    try:
        yield
    finally:
        _kill_processes(user)


def _kill_processes(user: int) -> None:
    """One signal reaches them all, however fast they fork. They may kill its sender first."""
    command = ["/bin/sh", "-c", "kill -s KILL -- -1"]
    for _ in range(KILL_TRIES):
        with suppress(OSError, subprocess.TimeoutExpired):
            done = subprocess.run(
                command,
                user=user,
                group=NOBODY,
                extra_groups=[],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=KILL_SECONDS,
            )
            if done.returncode >= 0:
                return
