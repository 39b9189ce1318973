"""The course tools as one file, which needs nothing but Python 3.10 or later."""

import io
import shlex
import stat
import zipfile
from collections.abc import Mapping, Sequence
from importlib.resources import files

from nimd.course import sandbox
from nimd.course.bundle import contents
from nimd.course.rubric import rules

_SHEBANG = b"#!/usr/bin/env python3\n"
_SCRIPTS = ("setup.sh", "run_autograder")

# Any Python must be able to read this far, so it has no f-strings.
_LAUNCHER = """\
import os
import sys

if sys.version_info < {oldest}:
    found = sys.version.split()[0]
    sys.exit("nimd: this is Python " + found + "; run it with {oldest[0]}.{oldest[1]} or later")
# Later imports must work from any folder.
sys.path[0] = os.path.abspath(sys.path[0])

from {module} import main

sys.exit(main(sys.argv[1:]))
"""


def program(commands: Sequence[str], rubric: bytes | None) -> bytes:
    """A file that Python runs as `nimd`, with only these commands."""
    members = _runnable("nimd.cli", [f"nimd.cli.{command}" for command in commands])
    if rubric is not None:
        members[f"nimd/course/rubric/{rules.BUILT_IN}"] = rubric
    return _zip(members, _SHEBANG)


def autograder(arguments: Sequence[str], rubric: bytes | None) -> bytes:
    """An upload for Gradescope, which runs `nimd.cli.autograder` with these arguments."""
    # A submission can read the program, so a rubric, which may hide causes, is kept out of it.
    members = {"nimd.pyz": _zip(_runnable("nimd.cli.autograder", []), _SHEBANG)}
    if rubric is not None:
        members["rubric.toml"] = rubric
        arguments = ["--rubric=/autograder/source/rubric.toml", *arguments]
    for name in _SCRIPTS:
        script = (files(__package__) / name).read_text().replace("@PATH@", sandbox.PATH)
        members[name] = script.replace("@ARGUMENTS@", shlex.join(arguments)).encode(
            errors="surrogateescape"
        )
    return _zip(members)


def _runnable(module: str, others: Sequence[str]) -> dict[str, bytes]:
    launcher = _LAUNCHER.format(oldest=contents.OLDEST_PYTHON, module=module)
    return {"__main__.py": launcher.encode()} | contents.gather([module, *others])


def _zip(members: Mapping[str, bytes], prefix: bytes = b"") -> bytes:
    """It holds no times, so the same members always give the same bytes."""
    whole = io.BytesIO()
    whole.write(prefix)
    with zipfile.ZipFile(whole, "w") as archive:
        for name, data in sorted(members.items()):
            member = zipfile.ZipInfo(name)
            member.external_attr = (stat.S_IFREG | (0o755 if name in _SCRIPTS else 0o644)) << 16
            archive.writestr(member, data, zipfile.ZIP_DEFLATED)
    return whole.getvalue()
