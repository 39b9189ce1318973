"""Of two daemons on one file, the one that had the tournaments keeps them."""

from pathlib import Path

import pytest

from nimd.tournaments.lock import RESERVED_SECONDS
from tests.tournaments.world import trial


def test_a_restart_keeps_the_tournament_from_a_daemon_that_starts_first(stored, make_world):
    stored.create("Ada", "Ben")
    stored.come("Ada", "Ben")
    stored.pause()
    snapshot = stored.hand_over()
    other = make_world(stored=True)
    other.wait(RESERVED_SECONDS - 1)
    stored.restore(snapshot)
    stored.win("Ada")
    assert not other.director.running
    assert stored.column("points") == {"Ada": 1, "Ben": 0}
    assert not stored.log.lines("another daemon")


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_the_daemon_at_the_same_address_has_it_again(make_world, how):
    first = make_world(stored=True, address="5000")
    first.create("Ada", "Ben")
    getattr(first, how)()
    other = make_world(stored=True, address="6000")
    assert "Another daemon" in other.refusal("Cy", "Di")
    first.start()
    assert (bool(first.director.running), bool(other.director.running)) == (True, False)


@pytest.mark.parametrize("killed", [False, True])
def test_moving_the_lock_file_does_not_give_another_daemon_the_tournament(make_world, killed):
    first = make_world(stored=True, address="5000")
    first.create("Ada", "Ben")
    lock = Path(f"{first.path}.tournaments.lock")
    lock.rename(lock.with_name("archived"))
    if killed:
        first.kill()
    other = make_world(stored=True, address="6000")
    if killed:
        first.start()
    assert (bool(first.director.running), bool(other.director.running)) == (True, False)


def test_another_daemon_takes_over_if_the_first_does_not_come_back(make_world):
    first = make_world(stored=True, address="5000")
    first.create("Ada", "Ben")
    first.kill()
    other = make_world(stored=True, address="6000")
    assert other.log.lines("is not back in 60 s, this one takes over")
    other.wait(RESERVED_SECONDS + 2)
    assert other.director.running
    first.start()
    assert not first.director.running


def test_a_daemon_stops_waiting_once_it_sees_that_the_first_is_running(make_world):
    first = make_world(stored=True, address="5000")
    first.create("Ada", "Ben")
    other = make_world(stored=True, address="6000")
    other.wait(RESERVED_SECONDS + 2)
    first.stop()
    for _ in range(2):
        other.wait(RESERVED_SECONDS + 2)
    assert not other.director.running
    first.start()


def test_the_lock_is_kept_for_nobody_once_no_tournament_is_running(make_world):
    first = make_world(stored=True, address="5000")
    first.create("Ada", "Ben")
    first.kill()
    other = make_world(stored=True, address="6000")
    trial.successResultOf(other.director.stop(1))
    assert other.create("Cy", "Di") == 2
    first.start()
