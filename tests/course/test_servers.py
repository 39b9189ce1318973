"""Starting the server under test, and reading what it prints."""

import itertools
import shlex
import signal
import socket

import pytest

from nimd.course.check.watch import sanitizers, servers
from nimd.course.check.watch.process import Process
from nimd.course.check.watch.servers import NoServer, SpawnedServer
from tests.course.checking import toy
from tests.daemons import PATIENCE


@pytest.mark.slow
def test_a_server_that_exits_and_then_hangs_is_stopped_and_started_afresh(monkeypatch):
    started = []

    def start(command):
        """The first has exited before the wait for it begins, however busy the machine is."""
        started.append(Process(command if started else ["false"]))
        started[0].wait(PATIENCE)
        return started[-1]

    monkeypatch.setattr(servers, "Process", start)
    server = SpawnedServer(["sleep", "60"], 0.1)
    try:
        with pytest.raises(NoServer, match="did not listen"):
            server.connect(0.1)
    finally:
        server.close()
    assert [process.wait(0) for process in started] == [1, -signal.SIGTERM, -signal.SIGTERM]


def test_the_search_for_a_port_ends(monkeypatch):
    tries = itertools.count()

    class Crowded(socket.socket):
        def bind(self, address):
            if self.type == socket.SOCK_DGRAM:
                assert next(tries) < 10_000
                raise OSError
            super().bind(address)

    monkeypatch.setattr(socket, "socket", Crowded)
    with pytest.raises(NoServer, match="no free port"):
        SpawnedServer(["true", "{port}"]).connect(1)


@pytest.mark.slow
def test_a_server_that_hangs_once_at_start_is_started_again_and_quoted(tmp_path):
    hangs_once = f"mkdir {tmp_path}/once && echo stuck && sleep 60; exec {shlex.join(toy(''))}"
    server = SpawnedServer(["sh", "-c", hangs_once], 0.3)
    try:
        server.connect(0.3).close()
    finally:
        server.close()
    assert server.remarks.failed_start.endswith("The server's last output:\n  stuck")


@pytest.mark.parametrize("opening", ["AddressSanitizer: ", "==7==AddressSanitizer "])
def test_a_failed_check_in_a_sanitizer_is_a_fatal_report(opening):
    line = f'{opening}CHECK failed: sanitizer_thread_registry.cpp:348 "((t)) != (0)" (0x0, 0x0)'
    [report] = sanitizers.reports(f"{line}\n    #3 0x5510 in reap mine.c:12\n")
    assert (report.what, report.is_fatal) == ("CHECK failed at mine.c:12", True)
    assert report.lines[0] == line.removeprefix("==7==")


@pytest.mark.parametrize("rest", ["", "  ", ": x", " on address 0x1"])
@pytest.mark.parametrize("level", ["ERROR", "WARNING"])
def test_a_sanitizer_report_that_is_cut_short_still_counts(level, rest):
    [report] = sanitizers.reports(f"==1=={level}: AddressSanitizer: {rest}")
    assert report.what == "an error"
