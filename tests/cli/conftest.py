import sys

import pytest

from nimd import cli
from tests.cli.terminals import Terminal


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a command that needs no reactor in this process: its status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["nimd", *map(str, arguments)])
        return cli.main(), *capsys.readouterr()

    return run


@pytest.fixture
def terminal():
    terminals = []

    def terminal(*arguments, **environment):
        terminals.append(Terminal(*arguments, **environment))
        return terminals[-1]

    yield terminal
    for opened in terminals:
        opened.close()
