"""Replacing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from nimd.console.arguments import Failed


@contextmanager
def replacing(path: str, *, private: bool = False, follow: bool = True) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only if the block succeeds. Raises `Failed`.

    A `private` file is readable by its owner only. Without `follow`, a link, a pipe or a device at
    `path` is replaced too, rather than written through.
    """
    try:
        with _open(Path(path), private, follow) as descriptor, open(descriptor, "wb") as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Failed(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _open(path: Path, private: bool, follow: bool) -> Iterator[int]:
    if follow:
        if path.exists() and not path.is_file():
            yield os.open(path, os.O_WRONLY)
            return
        path = Path(os.path.realpath(path))
    mode = 0o600 if private else path.stat().st_mode & 0o777 if path.exists() else 0o666
    temporary = path.with_name(f".nimd-{secrets.token_hex(4)}.part")
    try:
        yield os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
