"""Telling a class from a submission, and splitting a class into what each student handed in."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nimd.course.submissions import archives, names
from nimd.course.submissions.archives import BadSubmission, Entry

#: How many levels of a folder are looked at to tell what it is.
DEPTH = 5

#: A folder's contents by name, with None for a file.
Tree = dict[str, "Tree | None"]


class Source(NamedTuple):
    """A file or folder: on disk, or `inside` the archive at `path`."""

    path: Path
    inside: tuple[str, ...] = ()

    @property
    def location(self) -> Path:
        return self.path.joinpath(*self.inside)

    @property
    def name(self) -> str:
        return self.inside[-1] if self.inside else self.path.name

    def entries(self) -> Iterator[Entry]:
        """It and all that it holds. The parts of each begin with its name."""
        if not self.inside:
            yield from archives.on_disk(self.path)
            return
        for entry in archives.in_archive(self.path):
            if entry.parts[: len(self.inside)] == self.inside:
                yield entry._replace(parts=entry.parts[len(self.inside) - 1 :])


class Splitter:
    """Finds what was handed in under a path, and has a note for whatever it passes over."""

    def __init__(self, reports: Path, *, scripts: bool = False) -> None:
        self._reports = reports
        #: Whether a script is a submission by itself, as a path or in a class's folder.
        self._scripts = scripts
        self.notes: list[str] = []

    def split(self, path: Path, *, whole_folders: bool) -> Iterator[Source]:
        """With `whole_folders`, a folder that `is_unpacked` is never taken for a class."""
        is_folder = os.path.isdir(path)
        if names.upload(path.name) or (whole_folders and is_unpacked(path)):
            yield Source(path)
        elif is_folder or archives.is_archive(path):
            tree = self._folder_tree(path) if is_folder else _archive_tree(path)
            if _is_class(path.name, tree) or self._is_class_of_scripts(path.name, tree):
                yield from self._members(Source(path), tree)
                return
            if others := _own_projects(tree) or self._loose_scripts(tree):
                self.notes.append(
                    f"{shown(path)} is graded as one submission, with {names.some(others)} in it."
                    " If those are other students', give each as a path."
                )
            yield Source(path)
        elif self._is_script(path.name):
            yield Source(path)
        else:
            self._pass_over(Source(path))

    def _is_script(self, name: str) -> bool:
        return self._scripts and bool(names.interpreter(name))

    def _loose_scripts(self, tree: Tree) -> list[str]:
        """Several scripts, with nothing to say that they are one student's."""
        found = sorted(name for name in tree if tree[name] is None and self._is_script(name))
        is_one = any(names.is_author(name) or names.is_makefile(name) for name in tree)
        return [] if is_one or len(found) < 2 else found

    def _is_class_of_scripts(self, name: str, tree: Tree) -> bool:
        return names.is_class(name) and bool(self._loose_scripts(tree))

    def _members(self, parent: Source, tree: Tree) -> Iterator[Source]:
        is_on_disk = os.path.isdir(parent.path)
        for name, inner in sorted(tree.items()):
            member = Source(parent.path / name)
            is_archive = archives.is_archive(member.path)
            if not is_on_disk:
                member = Source(parent.path, (*parent.inside, name))
                is_archive = bool(archives.SUFFIXES.search(name))
            if names.upload(name):
                yield member
                continue
            is_script = self._is_script(name) and (
                names.is_class(parent.name) or bool(self._loose_scripts(tree))
            )
            if name.startswith(".") or (inner is None and not is_archive and not is_script):
                self._pass_over(member)
                continue
            if is_archive and is_on_disk and (name.endswith(".zip") or names.is_class(name)):
                inner = _archive_tree(member.path)
            # Only with a reason is a member split again: a student can hand in two archives.
            is_wrapper = len(tree) == 1 and not names.is_class(parent.name)
            has_reason = is_wrapper or names.is_class(name) or any(map(names.upload, inner or {}))
            is_class = _is_class(name, inner or {}) or self._is_class_of_scripts(name, inner or {})
            if inner and has_reason and is_class:
                yield from self._members(member, inner)
            else:
                yield member

    def _pass_over(self, source: Source) -> None:
        why = "hidden" if source.name.startswith(".") else "not a folder or an archive"
        self.notes.append(f"{shown(source.location)} is not graded: it is {why}.")

    def _folder_tree(self, folder: Path, depth: int = DEPTH) -> Tree:
        with suppress(OSError):  # It is reported when it is copied.
            return {
                path.name: self._folder_tree(path, depth - 1) if os.path.isdir(path) else None
                for path in (folder.iterdir() if depth else [])
                if not archives.is_clutter(path.name) and path != self._reports
            }
        return {}


def is_unpacked(path: Path) -> bool:
    """Whether it is a folder, and not one of only archives or a course system's files."""
    with suppress(OSError):
        held = [one for one in path.iterdir() if not archives.is_clutter(one.name)]
        return not held or not all(
            archives.is_archive(one) or names.upload(one.name) for one in held
        )
    return os.path.isdir(path)


def shown(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _archive_tree(path: Path) -> Tree:
    """Empty if it is damaged: it then gets one row, which says so."""
    top: Tree = {}
    try:
        for entry in archives.in_archive(path):
            tree = top
            is_file = not entry.is_folder
            for name in entry.parts[: -1 if is_file else None][:DEPTH]:
                tree[name] = inner = tree.get(name) or {}
                tree = inner
            if is_file:
                tree.setdefault(entry.parts[-1], None)
    except (BadSubmission, OSError):
        return {}
    return top


def _is_class(name: str, tree: Tree) -> bool:
    has_makefile = any(map(names.is_makefile, tree))
    if any(map(names.is_author, tree)) or (has_makefile and any(map(names.is_source, tree))):
        return False
    if any(map(names.upload, tree)):
        return True
    if has_makefile or any(names.is_common(one) and _has_project(one, tree[one]) for one in tree):
        return len(_own_projects(tree)) > (0 if names.is_class(name) else 1)
    members = [one for one in tree if tree[one] is not None or archives.SUFFIXES.search(one)]
    members = [one for one in members if not names.is_common(one) and one[0] != "."]
    if names.is_class(name) or len(members) > 1:
        return bool(members)
    # One folder or archive may only be wrapped around the class.
    return any(
        names.is_class(one) if tree[one] is None else _is_class(one, tree[one] or {})
        for one in members
    )


def _own_projects(tree: Tree) -> list[str]:
    """Those of its folders and archives that could each be a different student's."""
    found = [one for one in sorted(tree) if _has_project(one, tree[one])]
    found = [one for one in found if not names.is_common(one) and not names.is_makefile(one)]
    return found if len(found) > 1 or len(tree) > 1 else []


def _has_project(name: str, tree: Tree | None) -> bool:
    if tree is None:
        return names.is_makefile(name) or bool(archives.SUFFIXES.search(name))
    return any(_has_project(one, inner) for one, inner in tree.items())
