"""`nimd bundle`: the course tools as one file to hand out, or as an autograder."""

import argparse
import os
import stat
import zipfile
from contextlib import suppress
from pathlib import Path

from nimd.cli import BUNDLED_COMMANDS, autograder, check
from nimd.console import files
from nimd.console.arguments import Parser, WrongUsage, file_name
from nimd.console.output import say
from nimd.course import bundle

_USAGE = """nimd bundle [--rubric FILE] FILE.pyz
       nimd bundle --gradescope [options] FILE.zip [-- COMMAND ...]"""
_DESCRIPTION = (
    "Write check and grade as one file that needs only Python 3.10, or write an autograder."
    " Every option but --rubric is for an autograder."
)


def main(arguments: list[str]) -> int:
    parser = _parser()
    options, command = check.parse(parser, arguments)
    passed_on = _autograder_arguments(options, command)
    if passed_on and not options.gradescope:
        parser.error(f"{passed_on[0].partition('=')[0]} is for an autograder; add --gradescope")
    # A mistake in these must be found now, and not by a student.
    check.read_settings(options)
    check.read_rubric(options)
    _check_replaceable(options.file)
    rubric = _rubric(options.rubric) if options.rubric else None
    if options.gradescope:
        _write(options.file, bundle.autograder(passed_on, rubric))
        say(f"Wrote {options.file}. Upload it on Gradescope, under Configure Autograder.")
    else:
        _write(options.file, bundle.program(BUNDLED_COMMANDS, rubric), executable=True)
        say(f"Wrote {options.file}. To use it: python3 {options.file} check -- ./nimd {{port}}")
    return 0


def _parser() -> Parser:
    parser = Parser("bundle", _DESCRIPTION, _USAGE)
    parser.add_argument("file", metavar="FILE", type=file_name, help="the file to write")
    parser.add_argument("--gradescope", action="store_true", help="write an autograder")
    autograder.add_options(parser)
    return parser


def _autograder_arguments(options: argparse.Namespace, command: list[str]) -> list[str]:
    """The options that were given, as a command line again."""
    autograder.add_options(parser := Parser())
    words = []
    for name, default in vars(parser.parse_args([])).items():
        flag, value = f"--{name.replace('_', '-')}", getattr(options, name)
        if name != "rubric" and value != default:
            values = value if isinstance(value, list) else [value]
            words += [flag if one is True else f"{flag}={one}" for one in values]
    return [*words, "--", *command] if command else words


def _check_replaceable(path: str) -> None:
    """FILE is easily mistaken for something that is read, such as the rubric."""
    if os.path.isfile(path) and os.path.getsize(path):
        try:
            with zipfile.ZipFile(path) as archive:
                is_ours = bool({"__main__.py", "run_autograder"} & {*archive.namelist()})
        except (OSError, ValueError, zipfile.BadZipFile):
            is_ours = False
        if not is_ours:
            raise WrongUsage(f"{path} exists, and is not a bundle; give another name to write to")


def _rubric(path: str) -> bytes:
    # It has been read once, to check it, and a pipe would now be empty.
    if not os.path.isfile(path):
        raise WrongUsage(f"{path} is not an ordinary file; save the rubric in one")
    return Path(path).read_bytes()


def _write(path: str, data: bytes, *, executable: bool = False) -> None:
    with files.replacing(path) as file:
        file.write(data)
        mode = os.fstat(file.fileno()).st_mode
        if executable and stat.S_ISREG(mode):
            with suppress(OSError):  # Some file systems have no modes.
                os.fchmod(file.fileno(), mode | (mode & 0o444) >> 2)
