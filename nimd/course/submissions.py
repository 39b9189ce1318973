"""Finding the submissions among the paths that a teacher gives."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nimd.console.arguments import WrongUsage
from nimd.core.names import printable

MAX_FILE_NAME_BYTES = 200


class Submission(NamedTuple):
    """A folder, the name of its row, and where its report goes."""

    folder: Path
    name: str
    report: Path


def find(folders: list[str], reports: Path) -> Iterator[Submission]:
    """Skips plain files and the reports folder, which a shell's * may have matched."""
    if missing := [folder for folder in folders if not os.path.lexists(folder)]:
        raise WrongUsage(f"there is no folder {missing[0]}")
    paths = [Path(os.path.abspath(folder)) for folder in folders if os.path.isdir(folder)]
    paths = [path for path in dict.fromkeys(paths) if path != Path(os.path.abspath(reports))]
    if not paths:
        raise WrongUsage(f"{folders[0]} is not a submission's folder")
    parent = os.path.commonpath([path.parent for path in paths])
    taken: set[str] = set()
    for path in paths:
        name = printable(str(path.relative_to(parent)))
        stem = (
            re.sub(r"[^\w.,+@ -]", "_", name).encode()[:MAX_FILE_NAME_BYTES].decode(errors="ignore")
        )
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        yield Submission(path, name, reports / f"{stem}.txt")
