"""What a bundle carries: some of nimd's modules, their data, and libraries with their licences."""

import ast
import re
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

import nimd
from nimd.console.arguments import Failed

OLDEST_PYTHON = (3, 10)
#: Each library's packages, and what they are called in a bundle. From 3.11, tomli is `tomllib`.
LIBRARIES = {
    "attrs": {"attr": "attr", "attrs": "attrs"},
    "et-xmlfile": {"et_xmlfile": "et_xmlfile"},
    "openpyxl": {"openpyxl": "openpyxl"},
    "tomli": {"tomli": "tomllib"},
}

_TOP = Path(nimd.__file__).parents[1]
_LICENCE = re.compile("LICEN[CS]E|COPYING|NOTICE|AUTHORS", re.IGNORECASE)
_REINSTALL = "install nimd again, with pipx, uv or pip"

#: A path in the bundle, and its contents.
Member = tuple[str, bytes]


def gather(modules: Iterable[str]) -> dict[str, bytes]:
    """All that these modules of nimd need, by path. Raises `Failed` if a library will not do."""
    own = [*sources(modules), *_TOP.glob("nimd/course/**/*.toml")]
    members = {path.relative_to(_TOP).as_posix(): path.read_bytes() for path in own}
    for name in LIBRARIES:
        members.update(_library(name))
    return members


def sources(modules: Iterable[str]) -> list[Path]:
    """These modules' files, and those of every module of nimd that they import by any route.

    That leaves out the server, which students may have been asked to write.
    """
    found: set[Path] = set()
    names = list(modules)
    for name in names:  # The list grows as it is walked.
        if (source := _source(name)) and source not in found:
            found.add(source)
            names += [name.rpartition(".")[0], *_imports(source)]
    return sorted(found)


def _source(name: str) -> Path | None:
    """None unless `name` is a module or a package of nimd's."""
    if (parts := name.split("."))[0] != "nimd":
        return None
    stem = _TOP.joinpath(*parts)
    for path in (stem / "__init__.py", stem.with_suffix(".py")):
        # Where file names ignore case, the class Sandbox must not be taken for a module.
        if name.islower() and path.is_file():
            return path
    return None


def _imports(source: Path) -> Iterator[str]:
    """Every name that it imports, even inside a function."""
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _library(name: str) -> Iterator[Member]:
    """Its Python source, without any compiled form of that, and its licence."""
    try:
        library = metadata.distribution(name)
    except metadata.PackageNotFoundError:
        raise Failed(f"a bundle carries {name}, which is not installed; {_REINSTALL}") from None
    _check_python(library)
    paths = library.files or []
    licences = [path for path in paths if _LICENCE.match(path.name)]
    if not licences:
        raise Failed(f"{name} was installed without its licence; {_REINSTALL}")
    for path in licences:
        yield f"licences/{name}-{library.version}/{path.name}", path.read_binary()
    for path in paths:
        if path.suffix == ".py" and (package := LIBRARIES[name].get(path.parts[0])):
            yield "/".join([package, *path.parts[1:]]), path.read_binary()


def _check_python(library: metadata.Distribution) -> None:
    lowest = re.search(r">= *3\.(\d+)", "".join(library.metadata.get_all("Requires-Python", [])))
    if lowest and (3, int(lowest[1])) > OLDEST_PYTHON:
        raise Failed(
            f"{library.name} {library.version} needs Python 3.{lowest[1]}, and a bundle must run"
            f" on 3.{OLDEST_PYTHON[1]}; install an older {library.name} beside nimd"
        )
