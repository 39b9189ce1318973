"""The file in which a teacher says how to build or start particular submissions."""

import configparser
import shlex

from attrs import evolve

from nimd.console import text_files
from nimd.console.arguments import WrongUsage
from nimd.console.output import note
from nimd.course.submissions import Recipe, Submission

MAX_FILE_BYTES = 1024 * 1024

_KEYS = ("folder", "build", "command")


def apply(path: str | None, submissions: list[Submission]) -> list[Submission]:
    if path is None:
        return submissions
    recipes = _read(path)
    for name in sorted(recipes.keys() - {one.name for one in submissions}):
        note(f"[{name}] in {path} is not used: no submission in this run has that name.")
    return [evolve(one, override=recipes.get(one.name, Recipe())) for one in submissions]


def _read(path: str) -> dict[str, Recipe]:
    parser = configparser.ConfigParser(interpolation=None)
    try:
        lines = text_files.read(path, MAX_FILE_BYTES).split("\n")
        # configparser would take an indented line for more of the value above it.
        parser.read_file(line.strip() for line in lines)
    except OSError as error:
        raise WrongUsage(f"cannot read {path}: {error.strerror}") from None
    except text_files.NotText as error:
        raise WrongUsage(f"{path}: {error}") from None
    except configparser.Error as error:
        line = getattr(error, "lineno", None) or vars(error)["errors"][0][0]
        raise WrongUsage(
            f"{path}: line {line} should be a new [submission], or a new key = value below one"
        ) from None
    return {name: _recipe(f"{path}: [{name}]", dict(parser[name])) for name in parser.sections()}


def _recipe(where: str, values: dict[str, str]) -> Recipe:
    if unknown := sorted(values.keys() - _KEYS):
        raise WrongUsage(f"{where} has {unknown[0]}; the keys are folder, build and command")
    try:
        command = tuple(shlex.split(values.get("command", "")))
    except ValueError:
        raise WrongUsage(f"{where} has an unclosed quotation mark in its command") from None
    if command and not any("{port}" in word for word in command):
        raise WrongUsage(f"{where} needs {{port}} in its command, where the port goes")
    return Recipe(values.get("folder", ""), values.get("build", ""), command)
