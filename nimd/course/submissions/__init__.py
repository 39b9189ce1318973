"""Finding the submissions among the paths that a teacher gives, and naming their rows."""

import hashlib
import os
import re
import stat
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from attrs import evolve, frozen

from nimd.console.arguments import WrongUsage
from nimd.core.names import printable
from nimd.course.submissions import archives, names
from nimd.course.submissions.archives import BadSubmission, Entry
from nimd.course.submissions.sources import Source, Splitter, shown

MAX_FILE_NAME_BYTES = 200


@frozen
class Recipe:
    """Where and how to build and start a server. What is left empty is found by looking."""

    folder: str = ""
    build: str = ""
    command: tuple[str, ...] = ()


@frozen
class Submission:
    """What one student or pair handed in, the name of its row, and where its report goes."""

    #: Earliest first. Only a course system's download gives more than one.
    sources: tuple[Source, ...]
    name: str
    report: Path = Path()
    #: These four are from the file names in a download.
    system: str = ""
    system_id: str = ""
    person: str = ""
    late: bool = False
    #: What the teacher has chosen for this submission alone.
    override: Recipe = Recipe()

    @property
    def order(self) -> int:
        """Among those from one system, a later submission has a higher number."""
        return _order(self.sources)

    def digest(self) -> str:
        """Changes when its files or its override do."""
        digest, size = hashlib.sha256(repr(self.override).encode()), 0
        with suppress(BadSubmission, OSError):
            for entry in _files(self.sources):
                digest.update(ascii(entry.parts).encode())
                for chunk in entry.chunks():
                    digest.update(chunk)
                    if (size := size + len(chunk)) > archives.MAX_BYTES:
                        return digest.hexdigest()
        return digest.hexdigest()


class Found(NamedTuple):
    """The submissions, and a sentence for each thing that the teacher may not expect."""

    submissions: list[Submission]
    notes: list[str]


def find(
    given: Sequence[str], reports: Path, *, has_command: bool = False, scripts: bool = False
) -> Found:
    """With a command, each folder is one submission: the command says where its server is."""
    if missing := [path for path in given if not os.path.lexists(path)]:
        raise WrongUsage(f"there is no folder {missing[0]}, nor an archive of that name")
    paths = list(dict.fromkeys(Path(os.path.abspath(path)) for path in given))
    splitter = Splitter(reports_folder := Path(os.path.abspath(reports)), scripts=scripts)
    notes = splitter.notes
    sources: list[Source] = []
    for path in paths:
        unpacked = path.parent / archives.SUFFIXES.sub("", path.name)
        if has_command and unpacked != path and unpacked in paths:
            notes.append(f"{shown(path)} is not graded: {shown(unpacked)} is, in its place.")
        elif path != reports_folder:  # A shell's * may have matched it.
            sources += splitter.split(path, whole_folders=has_command)
    if not sources:
        raise WrongUsage(f"{given[0]} holds no submission; give a folder, a tar file or a zip file")
    found = list(_group(dict.fromkeys(sources), has_command, notes))
    notes += _not_given(paths, reports_folder)
    return Found(list(_with_reports(_with_unique_names(found), reports)), [*map(printable, notes)])


def _files(sources: Iterable[Source]) -> Iterator[Entry]:
    return (entry for one in sources for entry in one.entries() if stat.S_ISREG(entry.mode))


def _order(sources: Sequence[Source]) -> int:
    if (upload := names.upload(sources[-1].name)) and upload.number:
        return upload.number
    with suppress(BadSubmission, OSError, ValueError, OverflowError):
        return int(max(entry.time for entry in _files(sources)))
    return 0


def _group(sources: Iterable[Source], has_command: bool, notes: list[str]) -> Iterator[Submission]:
    """One submission for each source, or for each student of a course system."""
    groups: dict[object, list[Source]] = {}
    for source in sources:
        upload = names.upload(source.name)
        groups.setdefault((upload.system, upload.system_id) if upload else source, []).append(
            source
        )
    for group in groups.values():
        group = _latest(group, notes)
        path = group[-1].location
        start = _start_of_name(path)
        if upload := names.upload(path.parts[start]):
            name = f"{upload.person}_{upload.system_id}"
            late = upload.late or any((names.upload(one.name) or upload).late for one in group)
            ids = upload.system, upload.system_id, upload.person
            yield Submission(tuple(group), name, Path(), *ids, late)
            continue
        end = None if has_command else start + 1
        yield Submission(
            tuple(group), "/".join(path.parts[_start_of_unique_name(path, start) : end])
        )


def _latest(group: list[Source], notes: list[str]) -> list[Source]:
    """One student's files from one download, earliest first."""
    if len(group) == 1:
        return group
    group = sorted(group, key=lambda one: _order([one]))
    kept = [one for one in group if one.location.parent == group[-1].location.parent]
    packed = [one for one in kept if archives.SUFFIXES.search(one.name)]
    if earlier := [one for one in group if one not in kept] + packed[:-1]:
        latest, others = (packed or kept)[-1], [shown(one.location) for one in earlier]
        notes.append(f"{shown(latest.location)} is later than {names.some(others)}, and counts.")
    return kept


def _start_of_name(path: Path) -> int:
    """The last part of a path that says whose it is: ada, in submissions/ada/P4."""
    start = len(path.parts) - 1
    while start > 1 and names.is_common(path.parts[start]):
        if names.is_class(path.parts[start - 1]):
            break
        start -= 1
    return start


def _start_of_unique_name(path: Path, start: int) -> int:
    """Go up while the name is someone else's too, as with ada/work and ben/work.

    This asks the disk, not the command line, so one submission alone gets the same name.
    """
    is_like_it = os.path.isdir if os.path.isdir(path) else os.path.isfile
    while start > 1:
        parent, rest = Path(*path.parts[:start]), Path(*path.parts[start:])
        # Every section may have a folder called submissions, so the one above it says which.
        levels = 2 if names.is_whole_class(parent.name) else 1
        top, below = Path(*path.parts[: start - levels + 1]), path.parts[start - levels + 1 : start]
        if Path.cwd().is_relative_to(top):
            break
        cousins = (other.joinpath(*below) for other in _members(top.parent))
        others = [other for other in cousins if is_like_it(other / rest)]
        if all(other == parent or _are_copies(other, parent) for other in others):
            break
        start -= levels
    return start


def _are_copies(*folders: Path) -> bool:
    """Whether they hold the same class. Making a backup must not rename its rows."""
    one, other = (
        {path.name for path in _members(folder) if not names.is_common(path.name)}
        for folder in folders
    )
    return len(one & other) > max(1, len(one) / 2, len(other) / 2)


def _members(folder: Path) -> list[Path]:
    """Its folders and archives."""
    with suppress(OSError):
        return sorted(
            one for one in folder.iterdir() if os.path.isdir(one) or archives.is_archive(one)
        )
    return []


def _not_given(paths: list[Path], reports: Path) -> Iterator[str]:
    """A pattern such as submissions/*/P4 silently leaves out whoever has no P4."""
    patterns = Counter((path.parent.parent, path.name) for path in paths)
    for (folder, name), count in patterns.items():
        if count < 2:
            continue
        for other in _members(folder):
            is_given = any(path.is_relative_to(other) for path in paths)
            is_ours = other == reports or other.name.startswith(".")
            if not is_given and not is_ours and not os.path.lexists(other / name):
                yield f"{shown(other)} is not graded: it has no {name}, and was not given."


def _with_unique_names(found: list[Submission]) -> Iterator[Submission]:
    """Those that still share a name are told apart by as much of their paths as that takes."""
    for one in found:
        if len(paths := [o.sources[-1].location for o in found if o.name == one.name]) > 1:
            shared = os.path.commonpath([path.parent for path in paths])
            prefix = [one.name] * (Path(shared).name == one.name)
            one = evolve(one, name=str(Path(*prefix, one.sources[-1].location.relative_to(shared))))
        yield evolve(one, name=printable(one.name))


def _with_reports(found: Iterable[Submission], reports: Path) -> Iterator[Submission]:
    taken: set[str] = set()
    for one in found:
        safe = re.sub(r"[^\w.,+@ -]", "_", one.name)
        stem = safe.encode()[:MAX_FILE_NAME_BYTES].decode(errors="ignore")
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        yield evolve(one, report=reports / f"{stem}.txt")
