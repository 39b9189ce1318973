"""Starting the server under test, and reading what it prints."""

import itertools
import resource
import signal
import socket

import pytest

from nimd.course.check.watch import procfs, sanitizers, servers
from nimd.course.check.watch.process import Process
from nimd.course.check.watch.servers import NoServer, SpawnedServer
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
        for _ in range(2):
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


@pytest.mark.parametrize(("limit", "stacks"), [(8 << 20, 1), (resource.RLIM_INFINITY, 2)])
def test_stacks_are_known_by_their_size_even_if_it_has_no_limit(limit, stacks, monkeypatch):
    spans = ["1000000-1800000", "2000000-2200000", "3000000-3200000", "4000000-4001000"]
    maps = "".join(f"{span} rw-p 00000000 00:00 0 \n" for span in spans)
    monkeypatch.setattr(procfs, "_read", lambda path: maps)
    monkeypatch.setattr(resource, "getrlimit", lambda which: (limit, limit))
    assert procfs.stacks(1) == stacks


@pytest.mark.parametrize("rest", ["", "  ", ": x", " on address 0x1"])
@pytest.mark.parametrize("level", ["ERROR", "WARNING"])
def test_a_sanitizer_report_that_is_cut_short_still_counts(level, rest):
    [report] = sanitizers.reports(f"==1=={level}: AddressSanitizer: {rest}")
    assert report.what == "an error"
