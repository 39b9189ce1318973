"""The promise, with real processes."""

import json
import sqlite3
import threading
from contextlib import closing, suppress

import pytest

from tests.daemons import SHORT_GAME, Peer, nimd, until

pytestmark = pytest.mark.slow


def history(path):
    return json.loads(nimd("history", "--db", path, "--json", "--limit", 0).stdout)


def play_until_killed(port, prefix, told):
    with suppress(OSError):
        for number in range(5000):
            with closing(Peer.to(port).open(f"{prefix}-{number}")) as peer:
                seat = int(peer.expect(rb"NAME\|(.)")[1]) - 1
                for turn, move in enumerate(SHORT_GAME):
                    peer.expect(rb"PLAY\|")
                    if turn % 2 == seat:
                        peer.send(move)
                peer.expect(rb"OVER")
                told.append(f"{prefix}-{number}")


def test_whatever_was_told_survives_sigkill_under_load_with_two_daemons_on_a_file(start, tmp_path):
    path, told = tmp_path / "shared.db", []
    for life in range(2):
        daemons = [start("--db", path) for _ in range(2)]
        threads = [
            threading.Thread(
                target=play_until_killed, args=(daemons[n % 2].port(), f"{life}.{n}", told)
            )
            for n in range(16)
        ]
        for thread in threads:
            thread.start()
        until(lambda life=life: len(told) > 400 * (life + 1))
        for daemon in daemons:
            daemon.kill()
        for thread in threads:
            thread.join()
    games = history(path)
    assert set(told) <= {name for game in games for name in game["players"]}
    assert len({game["id"] for game in games}) == len(games)


@pytest.mark.parametrize("hold", ["BEGIN EXCLUSIVE", "BEGIN; SELECT * FROM games"])
def test_neither_a_lock_nor_a_reader_stops_play(start, tmp_path, hold):
    path = tmp_path / "nimd.db"
    daemon = start("--db", path)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.executescript(hold)
        daemon.play()
        daemon.play()
        assert len(history(path)) == (0 if "EXCLUSIVE" in hold else 2)
    assert daemon.stop() == 0
    assert len(history(path)) == 2
    assert daemon.log().count("cannot store") == ("EXCLUSIVE" in hold)


def test_top_reads_the_same_data(start):
    daemon = start("--nim3-port", 0)
    daemon.play("Ada", "Ben")
    asker = daemon.connect("nim3").send(b"TOP NIM/3.0\r\n\r\n")
    assert asker.expect(rb"1\. Ada: .* 1 won, 0 lost\n2\. Ben")
    assert [row["name"] for row in json.loads(nimd("leaderboard", "--json").stdout)] == [
        "Ada",
        "Ben",
    ]


def test_two_daemons_lose_nothing_when_their_file_is_moved(start, tmp_path):
    path = tmp_path / "nimd.db"
    daemons = [start("--db", path) for _ in range(2)]
    for daemon in daemons:
        daemon.play("Early")
    moved = path.rename(tmp_path / "season1.db")
    for daemon in daemons:
        daemon.play("Late")
    for daemon in daemons:
        assert daemon.stop() == 0
        assert "has been moved" in daemon.log()
    assert [game["winner"] for game in history(moved)] == ["Early"] * 2
    assert [game["winner"] for game in history(path)] == ["Late"] * 2
