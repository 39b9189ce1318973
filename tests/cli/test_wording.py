"""No command shows a `repr`, in its help or when it refuses an argument."""

import argparse
import enum
import importlib

import pytest

from nimd import cli
from nimd.console.arguments import Parser, WrongUsage
from nimd.games import Reason
from nimd.protocols.ngp.codec import Move, Wait
from tests.reprs import with_reprs


class Built(Exception):
    """Stops a command once it has made its parser."""


def parsers_of(command, monkeypatch):
    """The parser of a command, and those of its actions."""

    def stop(parser, *arguments):
        raise Built(parser)

    with monkeypatch.context() as patch, pytest.raises(Built) as built:
        patch.setattr(Parser, "parse_args", stop)
        patch.setattr(Parser, "parse_intermixed_args", stop)
        importlib.import_module(f"nimd.cli.{command}").main(["x"])
    [parser] = built.value.args
    groups = [one for one in parser._actions if isinstance(one, argparse._SubParsersAction)]
    return [parser, *(action for group in groups for action in group.choices.values())]


def messages_of(parser):
    yield from parser.format_help().splitlines()
    for argument in parser._actions:
        for word in ("swiss", "-1", ""):
            try:
                parser._get_values(argument, [word])
            except argparse.ArgumentError as error:
                yield str(error)


@pytest.mark.parametrize("command", [name for name in cli.COMMANDS if name != "serve"])
def test_no_help_or_refused_argument_shows_a_repr(command, monkeypatch):
    parsers = parsers_of(command, monkeypatch)
    assert with_reprs(line for parser in parsers for line in messages_of(parser)) == []


def test_choices_are_listed_as_they_are_typed():
    parser = Parser("x")
    parser.add_argument("--reason", choices=[Reason.LINE, Reason.FULL_GRID], type=str)
    with pytest.raises(WrongUsage, match="'swiss' is unknown; choose from line, full-grid "):
        parser.parse_args(["--reason", "swiss"])


@pytest.mark.parametrize(
    ("endpoint", "why"),
    [
        ("ssl:0:privateKey={file}", "its key or certificate cannot be used"),
        ("tcp:0:colour=red", "a parameter is missing or unknown"),
    ],
)
def test_a_bad_endpoint_is_explained_in_words(run, tmp_path, endpoint, why):
    (file := tmp_path / "junk.pem").write_text("junk")
    _, _, errors = run("serve", "--port", endpoint.format(file=file))
    assert why in errors
    assert with_reprs([errors]) == []


def test_every_kind_of_repr_would_be_found():
    plain = enum.Enum("Colour", "RED").RED
    things = [Move(5, 9), Wait(), Reason.LINE, object(), ["a"], ("a", "b"), {"a": 1}, b"x", int]
    lines = [*map(repr, things), str(plain), repr(KeyError("a")), "choose from 'a', 'b'"]
    assert with_reprs(lines) == lines
