"""Starting the server under test, and reading what it prints."""

import pytest

from nimd.check.watch.servers import NoServer, Started


@pytest.mark.slow
def test_a_server_that_exits_and_then_hangs_is_stopped_and_started_afresh(tmp_path):
    script = f"echo >> {tmp_path}/starts; mkdir {tmp_path}/once || sleep 60"
    server = Started(["sh", "-c", script, "{port}"], 0.5)
    try:
        for _ in range(2):
            with pytest.raises(NoServer, match="did not listen"):
                server.connect(0.1)
    finally:
        server.close()
    assert (tmp_path / "starts").read_text().count("\n") == 3
