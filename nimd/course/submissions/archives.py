"""Reading folders, tar files and zip files alike, and unpacking them safely."""

import bz2
import gzip
import io
import lzma
import os
import posixpath
import re
import stat
import tarfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

MIB = 1024 * 1024
#: For one submission, counting each archive as well as what it holds.
MAX_BYTES = 256 * MIB
MAX_ENTRIES = 10_000
MAX_DEPTH = 40
#: For any archive that is read, which may hold a whole class.
MAX_LISTED_BYTES = 4096 * MIB
MAX_LISTED_ENTRIES = 200_000

SUFFIXES = re.compile(r"(\.(tar|t[gbx]z2?|gz|bz2|xz|zip|zst|rar|7z))+$", re.IGNORECASE)
#: What editors, version control and macOS leave in a folder.
_CLUTTER = re.compile(r"__MACOSX|\._.*|\.(DS_Store|git|hg|svn|venv|vscode|idea)|.*\.dSYM")
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    ValueError,
    OverflowError,
    RuntimeError,
    IndexError,
    OSError,
)


class BadSubmission(Exception):
    """What was handed in cannot be used. The text says why, in one line."""


class Entry(NamedTuple):
    """A file, link or folder, in a folder or an archive. It can be opened until the next one."""

    parts: tuple[str, ...]
    #: As in `os.stat`: the type and the permissions.
    mode: int
    time: float
    #: Reads a file's contents, or a link's target.
    chunks: Callable[[], Iterable[bytes]]

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.mode)


def is_clutter(name: str) -> bool:
    return bool(_CLUTTER.fullmatch(name))


def is_archive(path: Path) -> bool:
    """By its suffix, or by its contents if it has none. A .docx is a zip file too."""
    if not os.path.isfile(path):
        return False
    if not path.suffix:
        with suppress(OSError):
            head = _head(path)
            return head.startswith((b"PK\3\4", *_DECOMPRESSORS)) or head[257:262] == b"ustar"
    return bool(SUFFIXES.search(path.name))


def _head(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(tarfile.BLOCKSIZE)


def on_disk(path: Path) -> Iterator[Entry]:
    """A file, or a folder and all that it holds. Links inside it are not followed."""
    pending: list[tuple[Path, tuple[str, ...], os.stat_result]]
    pending = [(path, (path.name,), path.stat())]
    while pending:
        path, parts, status = pending.pop()
        read = _link_target if stat.S_ISLNK(status.st_mode) else _contents
        yield Entry(parts, status.st_mode, status.st_mtime, partial(read, path))
        if stat.S_ISDIR(status.st_mode):
            inner = sorted(
                (one for one in path.iterdir() if not is_clutter(one.name)), reverse=True
            )
            pending += [(one, (*parts, one.name), one.lstat()) for one in inner]


def _link_target(path: Path) -> list[bytes]:
    return [os.fsencode(os.readlink(path))]


def _contents(path: Path) -> Iterator[bytes]:
    with open(path, "rb") as file:
        yield from iter(partial(file.read, MIB), b"")


def in_archive(path: Path) -> Iterator[Entry]:
    """What a tar or zip file holds, whatever its suffix says. Raises `BadSubmission`."""
    head = _head(path)
    with _reading(path.name):
        listing = _in_zip(path) if head.startswith((b"PK\3\4", b"PK\5\6")) else _in_tar(path, head)
        for count, entry in enumerate(listing):
            if count == MAX_LISTED_ENTRIES:
                raise _too_many()
            if entry.parts and not any(map(is_clutter, entry.parts)):
                yield entry


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        raise BadSubmission(f"{name} is damaged or cut short") from None


def _parts(name: str) -> tuple[str, ...]:
    # Some programs on Windows write backslashes. A leading slash is kept, to be refused.
    name = name.replace("\\", "/")
    return ("/",) * name.startswith("/") + tuple(p for p in name.split("/") if p not in ("", "."))


def _in_zip(path: Path) -> Iterator[Entry]:
    def chunks(member: zipfile.ZipInfo) -> Iterator[bytes]:
        # zipfile puts no bound on what one read of the other methods expands to.
        is_plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if member.flag_bits & 1 or not is_plain:
            raise BadSubmission(f"{path.name} is encrypted or unusually compressed; pack it again")
        with _reading(f"{member.filename} in {path.name}"), archive.open(member) as file:
            yield from iter(partial(file.read, MIB), b"")

    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            mode = member.external_attr >> 16
            if member.filename.endswith(("/", "\\")):
                mode = stat.S_IFDIR
            elif not stat.S_IFMT(mode):
                mode |= stat.S_IFREG
            when = time.mktime((*member.date_time, 0, 0, -1))
            yield Entry(_parts(member.filename), mode, when, partial(chunks, member))


class _BoundedReader(io.BufferedReader):
    """Limits what is read for one header or one chunk of a file.

    tarfile reads a header of any declared size into memory, and newer versions do so in pieces.
    """

    LIMIT = _left = 2 * MIB

    def reset_limit(self) -> None:
        self._left = self.LIMIT

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= self._left:
            raise tarfile.ReadError
        self._left -= size
        return super().read(size)


def _in_tar(path: Path, head: bytes) -> Iterator[Entry]:
    def chunks(member: tarfile.TarInfo) -> Iterator[bytes]:
        if member.issym():
            yield os.fsencode(member.linkname)
        elif member.islnk():  # A hard link's target is relative to the top of the archive.
            yield os.fsencode("../" * (len(_parts(member.name)) - 1) + member.linkname)
        else:
            with _reading(path.name), cast(IO[bytes], archive.extractfile(member)) as file:
                stream.reset_limit()
                while chunk := file.read(MIB):
                    stream.reset_limit()
                    yield chunk

    opener = next((how for magic, how in _DECOMPRESSORS.items() if head.startswith(magic)), open)
    with _BoundedReader(opener(path, "rb")) as stream:
        try:
            archive = tarfile.TarFile(fileobj=stream)
        except tarfile.TarError:
            raise BadSubmission(f"{path.name} is not a tar or zip file; pack it as one") from None
        for member in archive:
            if archive.offset > MAX_LISTED_BYTES:
                raise _too_large()
            kind = stat.S_IFREG if member.isreg() else stat.S_IFDIR if member.isdir() else 0
            kind = stat.S_IFLNK if member.issym() or member.islnk() else kind
            mode = kind | member.mode & 0o777
            yield Entry(_parts(member.name), mode, member.mtime, partial(chunks, member))
            stream.reset_limit()
        # tarfile takes a damaged header for the end. Reading on also verifies a checksum.
        stream.seek(archive.offset)
        stream.reset_limit()
        if not stream.read(stream.LIMIT).startswith(bytes(tarfile.BLOCKSIZE)):
            raise tarfile.ReadError


def _too_large() -> BadSubmission:
    return BadSubmission(f"it is larger than {MAX_BYTES // MIB} MiB when unpacked")


def _too_many() -> BadSubmission:
    return BadSubmission(f"it has more than {MAX_ENTRIES:,} files")


class Unpacker:
    """Writes one submission's files, within the limits.

    It makes only plain files and folders, so nothing that reads or writes them later can be led
    outside. A link is replaced by a copy of its target.
    """

    def __init__(self) -> None:
        self._bytes = self._entries = 0
        #: When each file was last changed, as its entry said.
        self.times: dict[Path, float] = {}
        #: Devices, pipes, and links to anything that was not handed in.
        self.left_out: list[Path] = []

    def unpack(self, entries: Iterable[Entry], folder: Path) -> None:
        """Raises `BadSubmission`, or OSError if the machine is at fault."""
        links = []
        for entry in entries:
            if {"/", ".."} & {*entry.parts}:
                raise BadSubmission(f"{posixpath.join(*entry.parts)} reaches outside its folder")
            path = self._make_room(folder, entry.parts)
            if stat.S_ISLNK(entry.mode):
                text = os.fsdecode(next(iter(entry.chunks()), b"")[:4096])
                links.append((path, Path(os.path.normpath(path.parent / text))))
            else:
                self._write(entry, path)
        for path, target in links:
            is_inside = target.is_relative_to(folder) and not path.is_relative_to(target)
            if not is_inside or not os.path.exists(target) or os.path.exists(path):
                self.left_out.append(path)
                continue
            for entry in list(on_disk(target)):
                parts = (*path.relative_to(folder).parts, *entry.parts[1:])
                self._write(entry, self._make_room(folder, parts))

    def _make_room(self, folder: Path, parts: tuple[str, ...]) -> Path:
        """Count an entry, make the folders above it, and return its path."""
        names = [os.fsencode(part) for part in parts]
        path = folder.joinpath(*parts)
        is_long = max(map(len, names)) > 255 or len(os.fsencode(path)) > 1000
        if is_long or len(parts) > MAX_DEPTH or b"\0" in b"".join(names):
            raise BadSubmission(f"the name {'/'.join(parts)[:60]}... is too long or too deep")
        self._count_entry()
        for depth in range(len(parts)):
            if not (parent := folder.joinpath(*parts[:depth])).is_dir():
                self._count_entry()
                _make_folder(parent)
        return path

    def _count_entry(self) -> None:
        self._entries += 1
        if self._entries > MAX_ENTRIES:
            raise _too_many()

    def _write(self, entry: Entry, path: Path) -> None:
        if entry.is_folder:
            _make_folder(path)
        elif not stat.S_ISREG(entry.mode):
            self.left_out.append(path)
        elif path.is_dir():
            raise BadSubmission(f"{path.name} is both a file and a folder")
        else:
            with open(path, "wb") as file:
                for chunk in entry.chunks():
                    self._bytes += len(chunk)
                    if self._bytes > MAX_BYTES:
                        raise _too_large()
                    file.write(chunk)
            path.chmod(0o755 if entry.mode & 0o111 else 0o644)
            self.times[path] = entry.time


def _make_folder(path: Path) -> None:
    if path.is_file():
        raise BadSubmission(f"{path.name} is both a file and a folder")
    path.mkdir(exist_ok=True)
    path.chmod(0o755)  # Whatever the umask: it may be built as another user.
