import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from twisted.internet.threads import blockingCallFromThread

from nimd import cli
from nimd.terminal.runner import Runner
from tests.cli.terminals import Terminal
from tests.daemons import PATIENCE


@pytest.fixture(autouse=True)
def no_key(monkeypatch):
    monkeypatch.delenv("NIMD_KEY", raising=False)


@pytest.fixture
def run(capsys):
    """Run a command that needs no reactor in this process: its status, output and errors."""

    def run(*arguments):
        return cli.main([*map(str, arguments)]), *capsys.readouterr()

    return run


class Command:
    """`play`, `shell` or `bot` on this process's reactor, for a test that is `in_thread`."""

    current = threading.local()

    def __init__(self, threads, capsys, arguments, script):
        self.script, self._capsys = script, capsys
        self._status = threads.submit(self._main, [*map(str, arguments)])

    def _main(self, arguments):
        Command.current.command = self
        return cli.main(arguments)

    def run(self, runner, main):
        self._runner = runner
        blockingCallFromThread(runner.reactor, lambda: runner.supervise(main()))

    def interrupt(self):
        self._runner.reactor.callFromThread(self._runner.stop)
        return self

    def status(self):
        return self._status.result(PATIENCE)

    def finish(self):
        """Its status, and the output and errors of every command so far."""
        return self.status(), *self._capsys.readouterr()


@pytest.fixture
def command(monkeypatch, capsys):
    current = Command.current
    monkeypatch.setattr(Runner, "run", lambda runner, main: current.command.run(runner, main))
    monkeypatch.setattr("nimd.terminal.prompt._standard_input", lambda: [current.command.script])
    monkeypatch.setattr("nimd.terminal.shell.POLL_SECONDS", 0.02)
    monkeypatch.setattr(os, "isatty", lambda descriptor: False)
    threads = ThreadPoolExecutor()
    yield lambda *arguments, script=b"": Command(threads, capsys, arguments, script)
    threads.shutdown(wait=False)


@pytest.fixture
def terminal():
    terminals = []

    def terminal(*arguments, **environment):
        terminals.append(Terminal(*arguments, **environment))
        return terminals[-1]

    yield terminal
    for opened in terminals:
        opened.close()
