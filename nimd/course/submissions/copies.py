"""Making the copy of a submission that is built: unpacked, and with no binaries."""

import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from nimd.console import text_files
from nimd.course.submissions import Submission, archives, names
from nimd.course.submissions.archives import BadSubmission, Entry, Unpacker
from nimd.course.submissions.sources import Source

MAX_ARCHIVES = 20
MAX_AUTHOR_BYTES = 4096
#: How many levels of .. work from a copy that is not confined.
LINKED_LEVELS = 3

_BINARY_SUFFIXES = {".o", ".obj", ".a", ".so", ".dylib", ".exe", ".gch", ".pch", ".jar"}
#: ELF, an archive of objects, Mach-O, and a universal Mach-O file or a Java class.
_BINARY_MAGIC = (b"\x7fELF", b"!<arch>\n", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
_DOCUMENT_SUFFIXES = {".txt", ".md", ".html", ".pdf", ".rtf", ".doc", ".docx", ".odt", ".pages"}
_ACCEPTS = re.compile(rb"\baccept4?\s*\(")


class Copy:
    """A submission's files under `top`, and sentences that say what was done with them."""

    def __init__(self, top: Path, *, client: bool = False) -> None:
        self.top = top
        self._client = client
        #: Whether a file is the source of the program that is to be checked.
        self._is_wanted = _is_client if client else _is_server
        #: Where it is built and run.
        self.folder = top
        self.choices: list[str] = []
        self._unpacker = Unpacker()
        self._other_versions: list[Path] = []
        self._other_archives: list[Path] = []

    def unpack(self, submission: Submission) -> None:
        self.top.mkdir()
        self.top.chmod(0o755)
        own_names = names.as_handed_in([source.name for source in submission.sources])
        for rank, source in enumerate(submission.sources):
            self._unpacker.unpack(_contents(source, own_names[rank], rank), self.top)

    def link(self, folder: Path) -> None:
        """Copy a folder as it is, among links to its neighbours, so that ../Makefile works."""
        levels = folder.parents[:LINKED_LEVELS]
        base = self.top
        self.top = self.folder = base / folder.relative_to(levels[-1])
        shutil.copytree(folder, self.top, symlinks=True, copy_function=_copy_if_plain)
        for inner, _, _ in os.walk(self.top):
            os.chmod(inner, 0o755)
        for level in levels:
            with suppress(OSError):
                for path in level.iterdir():
                    if not folder.is_relative_to(path):
                        (base / path.relative_to(levels[-1])).symlink_to(path)

    def choose_folder(self, wanted: str, *, needs_makefile: bool) -> None:
        """Open the archives in it, newest first, until the server's folder turns up."""
        for opened in range(MAX_ARCHIVES + 1):
            packed = [path for path in files(self.top) if archives.is_archive(path)]
            folders = self._named(wanted) if wanted else self._with_makefiles()
            if not packed or (folders and (wanted or self._has_program(folders[0]))):
                break
            if opened == MAX_ARCHIVES:
                raise BadSubmission(f"no server is in the first {MAX_ARCHIVES} archives in it")
            self._open(max(packed, key=self._likelihood))
        self._say("Left out, as not plain files or as links to outside", self._unpacker.left_out)
        if wanted and not folders:
            raise BadSubmission(f"it has no folder {wanted}, which the overrides name")
        if self._client and not wanted:  # A script needs no Makefile.
            folders = [*filter(self._has_program, folders)]
        elif needs_makefile and not self._client and not any(map(makefile, folders[:1])):
            held = names.some([self._shown(path) for path in files(self.top)]) or "no files"
            raise BadSubmission(
                f"it has no Makefile{f' in {wanted}' * bool(wanted)}; it has {held}"
            )
        self.folder = folders[0] if folders else _unwrapped(self.top)
        if not wanted:
            self._other_versions = self._differing()
            outside = (one for one in packed if not one.is_relative_to(self.folder))
            self._other_archives = [one for one in outside if not _is_handout(one)]
        self._say("Not unpacked", [one for one in packed if one not in self._other_archives])
        if self.folder != self.top:
            self.choices.append(f"The folder is {self._shown(self.folder)}.")
        self._say("Not chosen", [one for one in folders[1:] if wanted or self._has_program(one)])

    def _differing(self) -> list[Path]:
        """Other versions of the program, or of one of its source files, outside the folder."""
        own = files(self.folder)
        sources = {path.name for path in own if names.is_source(path.name) or path.suffix == ".h"}
        others = (path for path in files(self.top) if not path.is_relative_to(self.folder))
        versions = [path for path in others if path.name in sources or self._is_wanted(path)]
        graded = {head(path, archives.MIB) for path in own} if versions else set()
        return [path for path in versions if head(path, archives.MIB) not in graded]

    def unused(self) -> list[str]:
        """Sentences on what the teacher may want to look at before the mark stands."""
        said = []
        if self._other_versions:
            shown = names.some([self._shown(path) for path in self._other_versions])
            said.append(f"Not graded, and different from what was: {shown}.")
        if self._other_archives:
            shown = names.some([self._shown(path) for path in self._other_archives])
            said.append(f"Not opened, and may hold another version: {shown}.")
        named = [path for path in files(self.top) if path.stem.lower() in ("author", "authors")]
        if not author(self.top, self.folder) and (unread := [p for p in named if head(p, 1)]):
            said.append(f"Not read, as not plain text: {self._shown(unread[0])}.")
        return said

    def _has_program(self, folder: Path) -> bool:
        return any(map(self._is_wanted, files(folder)))

    def _likelihood(self, archive: Path) -> tuple[bool, float, bool]:
        when = self._unpacker.times[archive]
        return not _is_handout(archive), when, names.is_project(archive.name)

    def _open(self, archive: Path) -> None:
        """Put a folder in an archive's place."""
        self.choices.append(f"Unpacked {self._shown(archive)}.")
        with tempfile.TemporaryDirectory(dir=self.top.parent) as aside:
            moved = archive.rename(Path(aside, archive.name))
            self._unpacker.unpack(archives.in_archive(moved), archive)

    def _named(self, wanted: str) -> list[Path]:
        parts = Path(wanted).parts
        folders = [Path(folder) for folder, _, _ in os.walk(self.top)]
        found = [one for one in folders if one.parts[len(one.parts) - len(parts) :] == parts]
        return sorted(found, key=lambda one: (len(one.parts), one))

    def _with_makefiles(self) -> list[Path]:
        def unlikelihood(folder: Path) -> tuple[object, ...]:
            has_author = any(names.is_author(path.name) for path in folder.iterdir())
            signs = folder in above_program, has_author, names.is_project(folder.name)
            return *(not sign for sign in signs), len(folder.parts), str(folder)

        found = list(files(self.top))
        above_program = {
            folder for path in found if self._is_wanted(path) for folder in path.parents
        }
        return sorted({p.parent for p in found if names.is_makefile(p.name)}, key=unlikelihood)

    def discard_binaries(self) -> None:
        now = time.time()
        shipped = binaries(self.top)
        self._say("Discarded, to be built again", shipped)
        for path in shipped:
            path.unlink()
        for path in files(self.top):
            # To make, whatever else could be a program is then older than every source.
            when = now - (60 if path.suffix else 120)
            os.utime(path, (when, when), follow_symlinks=False)

    def _say(self, words: str, paths: list[Path]) -> None:
        if paths:
            self.choices.append(f"{words}: {names.some([self._shown(path) for path in paths])}.")

    def _shown(self, path: Path) -> str:
        return str(path.relative_to(self.top))


def _contents(source: Source, name: str, rank: int) -> Iterator[Entry]:
    """What a folder holds, or else a file, called `name` and as new as its `rank` says."""
    for entry in source.entries():
        if len(entry.parts) > 1:
            yield entry._replace(parts=entry.parts[1:])
        elif not entry.is_folder:
            yield entry._replace(parts=(name,), time=rank)


def _is_handout(archive: Path) -> bool:
    """The course hands out its clients as an archive, which students often leave in."""
    return "client" in archive.name.lower()


def _copy_if_plain(source: str, destination: str) -> None:
    if os.path.isfile(source):
        shutil.copy(source, destination)


def _unwrapped(folder: Path) -> Path:
    while len(inner := list(folder.iterdir())) == 1 and inner[0].is_dir():
        folder = inner[0]
    return folder


def files(folder: Path) -> list[Path]:
    found = (Path(inner, name) for inner, _, held in os.walk(folder) for name in held)
    return sorted(path for path in found if os.path.isfile(path))


def head(path: Path, size: int) -> bytes:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(size)
    return b""


def makefile(folder: Path) -> Path | None:
    """The one that make would read, or else one whose name is nearly right."""
    found = [path for path in folder.iterdir() if names.is_makefile(path.name) and path.is_file()]
    usual = [folder / name for name in ("GNUmakefile", "makefile", "Makefile")]
    return next((path for path in [*usual, *sorted(found)] if path in found), None)


def _is_server(path: Path) -> bool:
    return names.is_source(path.name) and bool(_ACCEPTS.search(head(path, archives.MIB)))


def _is_client(path: Path) -> bool:
    text = head(path, archives.MIB)
    is_prose = path.suffix in ("", ".txt", ".md", ".pdf")
    return not is_prose and b"MOVE" in text and not _ACCEPTS.search(text)


def binaries(folder: Path) -> list[Path]:
    """Programs, objects and libraries, for any system, and what make would take for one."""
    return [
        path
        for path in files(folder)
        if path.suffix in _BINARY_SUFFIXES
        or head(path, 8).startswith(_BINARY_MAGIC)
        or (os.access(path, os.X_OK) and os.path.exists(f"{path}.c"))
    ]


def is_note(top: Path) -> bool:
    """Whether it has documents and nothing else."""
    found = files(top)
    return bool(found) and all(
        not names.is_makefile(path.name)
        and (path.suffix.lower() in _DOCUMENT_SUFFIXES or path.name.upper() in ("AUTHOR", "README"))
        for path in found
    )


def author(top: Path, folder: Path) -> str:
    """The text of the AUTHOR file that is nearest to `folder`."""
    found = [path for path in files(top) if names.is_author(path.name) and not path.is_symlink()]
    found.sort(key=lambda path: len(Path(os.path.relpath(path.parent, folder)).parts))
    with suppress(IndexError, text_files.NotText):
        return text_files.decode(head(found[0], MAX_AUTHOR_BYTES))
    return ""
