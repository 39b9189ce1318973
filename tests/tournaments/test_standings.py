"""Who ranks above whom, and why an entrant has lost."""

import pytest

from nimd.records.tables.forgetting import forget
from nimd.records.tables.tournaments import Entry, Header, State
from nimd.tournaments.formats.base import MAX_TIMEOUTS, SIT_OUT_CLOCKS
from nimd.tournaments.standings import Standings
from nimd.tournaments.supervisor import TICK_SECONDS
from tests.tournaments.world import rules, trial


def ranks(*entries, legacy=False):
    names = [entry.name for entry in entries]
    asked = rules("round-robin", names)._replace(legacy=legacy)
    header = Header(1, State.FINISHED, 0, 0, 0, 0, len(names), asked)
    return {row["name"]: row["rank"] for row in Standings(header, [*entries], {}).rows().values()}


@pytest.mark.parametrize(("legacy", "first"), [(False, "Steady"), (True, "Lucky")])
def test_a_tie_goes_to_many_good_moves_except_in_an_older_tournament(legacy, first):
    lucky = Entry(1, "Lucky", False, games=2, wins=1, decisions=1, correct=1)
    steady = Entry(2, "Steady", False, games=2, wins=1, decisions=8, correct=6)
    assert ranks(lucky, steady, legacy=legacy)[first] == 1


def test_equals_share_a_rank():
    ada, ben = (Entry(0, name, False, games=2, wins=1, decisions=4, correct=4) for name in "AB")
    assert ranks(ada, ben) == {"A": 1, "B": 1}


def on_one_point(name, decisions, correct, **others):
    return Entry(0, name, False, games=2, wins=1, decisions=decisions, correct=correct, **others)


def test_flawless_players_share_a_rank_however_many_decisions_they_had():
    tied = on_one_point("Few", 3, 3), on_one_point("Many", 30, 30), on_one_point("Good", 30, 29)
    assert ranks(*tied) == {"Few": 1, "Many": 1, "Good": 3}


@pytest.mark.parametrize("lapse", ["forfeit_losses", "timeout_losses"])
def test_one_right_move_in_an_unfinished_game_is_not_flawless_play(lapse):
    lucky = on_one_point("Lucky", 1, 1, **{lapse: 1})
    tied = lucky, on_one_point("Perfect", 9, 9), on_one_point("Steady", 8, 6)
    assert ranks(*tied) == {"Perfect": 1, "Steady": 2, "Lucky": 3}


@pytest.mark.parametrize("games", [{}, {"games": 1, "forfeit_losses": 1}, {"games": 2, "wins": 2}])
def test_one_who_has_played_nothing_ranks_below_one_who_has(games):
    played = Entry(1, "Ada", False, forfeited=True, games=1, wins=1, decisions=1, correct=1)
    absent = [Entry(number, str(number), False, forfeited=True) for number in (2, 3)]
    ranked = ranks(played, *absent, Entry(4, "Idle", False, **games))
    assert ranked == {"Ada": 1, "Idle": 2, "2": 2, "3": 2}


def test_looking_in_for_a_second_earns_no_points(world):
    world.create("Ada", "Ben", "Cy", away_minutes=1)
    world.play_pair("Ada", "Ben")
    world.come("Cy")
    world.wait(1)
    world.go("Cy")
    world.wait(58)
    world.wait(2)
    assert world.column("points") == {"Ada": 2, "Ben": 0, "Cy": 0}


def send_a_nul(world):
    world.create("Ada", "Ben", "Cy", exclusive=True)
    world.come("Ada", "Ben").send(b"\0")


def test_a_loss_by_forfeit_is_counted(world):
    send_a_nul(world)
    assert world.column("forfeit_losses") == {"Ada": 0, "Ben": 1, "Cy": 0}


@pytest.mark.parametrize("then", ["nothing", "restart", "stop"])
def test_the_admin_sees_the_last_refusal(stored, then):
    send_a_nul(stored)
    if then == "restart":
        stored.restart()
    elif then == "stop":
        stored.stop()
        stored.start()
    assert stored.column("last_refusal")["Ben"].startswith(r"10 Invalid: '\x00' is not")


def test_a_public_report_has_no_refusal(world):
    send_a_nul(world)
    world.wait(2)
    assert "Invalid" not in str(trial.successResultOf(world.director.show(1)))


def test_being_told_that_there_are_no_more_games_does_not_replace_it(world):
    send_a_nul(world)
    world.drop("Ben")
    world.come("Ben")
    world.add("Ben")
    assert world.column("last_refusal")["Ben"].startswith("10 Invalid")


def test_a_refusal_is_forgotten_with_its_name(world):
    send_a_nul(world)
    world.wait(2)
    trial.successResultOf(world.recorder.write(lambda db: forget(db, "Ben")))
    world.wait(2)
    assert world.column("last_refusal")["[forgotten]"] is None


def hang(world, seconds):
    """Ada and Hung each come back after every game, and only Ada moves."""
    for _ in range(seconds):
        for name in {"Ada", "Hung"} - world.lobby.players.keys():
            world.come(name)
        if (match := world.lobby.players["Ada"].match) and match.names[match.turn] == "Ada":
            match.play(match.turn, (0, 1))
        world.wait(1)


def test_a_hung_bot_is_away_after_a_few_losses_on_time(stored):
    stored.create("Ada", "Hung", pairs=20, move_timeout=2)
    hang(stored, 2 * MAX_TIMEOUTS + 1)
    stored.restart()
    hang(stored, 4)
    assert stored.column("timeout_losses") == {"Ada": 0, "Hung": MAX_TIMEOUTS}
    assert stored.column("status") == {"Ada": "waiting", "Hung": "away"}
    assert "3 games in a row on time" in stored.director.entries("Hung")[0]["not_seated"]


def test_a_hung_bot_forfeits_though_it_is_tried_again(world):
    world.create("Ada", "Hung", pairs=20, move_timeout=1, away_minutes=0.25)
    hang(world, 25)
    assert world.column("status")["Hung"] == "forfeited"
    assert world.column("timeout_losses")["Hung"] == MAX_TIMEOUTS + 1


def test_a_bot_that_has_been_fixed_plays_on(world):
    world.create("Ada", "Hung", pairs=20, move_timeout=1)
    hang(world, MAX_TIMEOUTS + 1)
    assert world.games() == []
    for _ in range(4 * SIT_OUT_CLOCKS):
        if not world.games():
            world.wait(TICK_SECONDS)
    world.play_out("Hung")
    hang(world, 1)
    assert world.column("timeout_losses")["Hung"] == MAX_TIMEOUTS + 1
    assert world.come("Ada", "Hung").protocol.match
