"""Starting the server under test, and reading what it prints."""

import itertools
import socket

import pytest

from nimd.check.watch import sanitizers
from nimd.check.watch.servers import NoServer, SpawnedServer


@pytest.mark.slow
def test_a_server_that_exits_and_then_hangs_is_stopped_and_started_afresh(tmp_path):
    script = f"echo >> {tmp_path}/starts; mkdir {tmp_path}/once || sleep 60"
    server = SpawnedServer(["sh", "-c", script, "{port}"], 0.5)
    try:
        for _ in range(2):
            with pytest.raises(NoServer, match="did not listen"):
                server.connect(0.1)
    finally:
        server.close()
    assert (tmp_path / "starts").read_text().count("\n") == 3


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


@pytest.mark.parametrize("rest", ["", "  ", ": x", " on address 0x1"])
@pytest.mark.parametrize("level", ["ERROR", "WARNING"])
def test_a_sanitizer_report_that_is_cut_short_still_counts(level, rest):
    [report] = sanitizers.reports(f"==1=={level}: AddressSanitizer: {rest}")
    assert report.what == "an error"
