import sys

import pytest

from nimd import cli


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a command that needs no reactor in this process: its status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["nimd", *map(str, arguments)])
        return cli.main(), *capsys.readouterr()

    return run
