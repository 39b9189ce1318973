import pytest

from nimd.core.player import Player, Terms
from nimd.games import Nim
from nimd.tournaments.formats.round_robin import RoundRobin
from tests.tournaments.world import rules


@pytest.mark.parametrize("order", [("Ada", "Ben"), ("Ben", "Ada")])
def test_seats_are_swapped_on_one_opening_whoever_comes_first(world, order):
    world.create("Ada", "Ben", pairs=2, openings="random")
    for _ in range(4):
        world.come(*order)
        world.play_out("Ada")
    results = world.results()
    assert [result.players for result in results] == [("Ada", "Ben"), ("Ben", "Ada")] * 2
    assert results[0].opening == results[1].opening != results[2].opening == results[3].opening
    assert world.column("points") == {"Ada": 2, "Ben": 2}
    assert world.show()["state"] == "finished"


def test_a_half_played_pair_is_finished_first(world):
    world.create("Ada", "Ben", "Cy")
    world.come("Ada", "Ben", "Cy")
    world.win("Ada")
    world.come("Ada")
    assert world.director.entries("Ada")[0]["words"].startswith("Waiting for Ben, to play your")
    world.come("Ben")
    assert world.games() == [("Ben", "Ada")]


def test_a_partner_who_is_slow_to_return_holds_nobody_up_and_is_met_first_later(world):
    world.create("Ada", "Ben", "Cy", "Di")
    world.come("Ada", "Ben")
    world.win("Ada")
    world.come("Cy", "Ada")
    world.wait(RoundRobin.hold_seconds)
    assert world.games() == [("Cy", "Ada")]
    world.win("Ada")
    world.come("Cy", "Ada")
    world.win("Ada")
    world.play_pair("Ben", "Di")
    world.come("Di", "Ben", "Ada")
    assert world.games() == [("Ben", "Ada")]


def test_one_who_is_kept_for_a_partner_is_not_taken_by_an_earlier_one(world):
    world.create("Ada", "Ben", "Cy")
    world.come("Ada", "Ben")
    world.win("Ada")
    world.wait(RoundRobin.hold_seconds)
    world.come("Ada", "Cy")
    world.win("Ada")
    world.come("Ada", "Ben")
    assert world.games() == []
    world.come("Cy")
    assert world.games() == [("Ada", "Cy")]


def test_an_aborted_game_is_played_again(world):
    world.create("Ada", "Ben")
    world.come("Ada", "Ben").protocol.match.abort()
    world.come("Ada", "Ben")
    assert world.games() == [("Ada", "Ben")]
    assert world.director.entries("Ada")[0]["games_left"] == 2


def test_one_who_is_back_before_their_result_is_stored_keeps_their_place(world):
    world.create("Ada", "Ben")
    world.come("Ada", "Ben")
    world.writer.stuck = True
    world.go("Ada")
    world.come("Ada")
    world.writer.finish()
    world.come("Ben")
    assert world.games() == [("Ben", "Ada")]


def wait_for_cy(world):
    world.create("Ada", "Ben", "Cy", away_minutes=1)
    world.play_pair("Ada", "Ben")
    world.come("Ada")
    world.wait(45)
    world.come("Ben")


def test_an_absent_entrant_is_shown_as_holding_up_the_others(world):
    wait_for_cy(world)
    cy = {"name": "Cy", "games_left": 4, "away_seconds": 45, "forfeits_in": 15, "keeps_waiting": 2}
    assert world.show()["holding_up"] == [cy]
    assert world.director.entries("Ada")[0]["words"] == "Waiting for Cy (away)."


def test_one_who_stays_away_forfeits_the_rest_and_one_who_waits_does_not(world):
    wait_for_cy(world)
    world.wait(15)
    report = world.show()
    assert report["state"] == "finished"
    assert len(world.results()) == report["games"] == 2
    assert world.column("points") == {"Ada": 4, "Ben": 2, "Cy": 0}
    assert world.column("lost_by_forfeit") == {"Ada": 0, "Ben": 0, "Cy": 4}
    assert report["crosstable"] == [[None, 2, 2], [0, None, 2], [0, 0, None]]
    assert world.games() == [("Ada", "Ben")], "they had asked for a game"


def test_a_game_that_both_forfeit_is_nobodys_point(world):
    world.create("Ada", "Ben", "Cy", "Di", away_minutes=1)
    world.wait(1)
    world.play_pair("Ada", "Ben")
    world.wait(120)
    assert world.column("points") == {"Ada": 6, "Ben": 4, "Cy": 0, "Di": 0}
    assert world.show()["crosstable"][2:] == [[0, 0, None, 0], [0, 0, 0, None]]


def test_looking_in_does_not_put_off_a_forfeit(world):
    world.create("Ada", "Ben", away_minutes=1)
    for name in ("Ada", "Ben") * 2:
        world.come(name)
        world.go(name)
        world.wait(16)
    assert world.column("status") == {"Ada": "forfeited", "Ben": "forfeited"}


def test_one_who_has_finished_plays_in_the_open_queue_or_is_told(world):
    class Patient(Player):
        told = False

        def notify_no_game(self):
            self.told = True
            return True

    world.create("Ada", "Ben", "bot.easy", away_minutes=1)
    world.lobby.join(ada := Patient(), "Ada")
    for _ in range(2):
        world.lobby.seek(ada, Terms(Nim()))
        world.win("Ada")
    world.lobby.seek(ada, Terms(Nim()))
    world.wait(60)
    assert ada.told
    assert not (ada.reserved_by or ada.waiting_for)
    world.come("Ben")
    assert [player.name for player in world.lobby.queues.values()] == ["Ben"]
    world.lobby.leave(ada)


def test_ties_go_to_accuracy(world):
    world.create("Sloppy", "Ada", "Ben", game="tictactoe")
    moves = {"Ada": "perfect", "Ben": "perfect"}
    for _ in range(2):
        world.come("Ada", "Ben", protocol="ttt")
        world.play_out("Ada", **moves)
    for name in ("Ada", "Ada", "Ben", "Ben"):
        world.come(name, "Sloppy", protocol="ttt")
        match = world.lobby.players[name].match
        if match.names[1] == "Sloppy":
            match.play(0, (1, 1))
            match.play(1, (0, 1))  # An edge loses.
        match.offer_draw(0)
        match.answer_draw(1, accept=True)
    assert world.column("points") == {"Ada": 2, "Ben": 2, "Sloppy": 2}
    assert world.column("rank")["Sloppy"] == 3


def test_house_bots_play_each_other_a_move_at_a_time(world):
    world.create("bot.perfect", "bot.easy", pairs=3)
    world.director._tick()
    assert [match.moves for match in world.lobby.matches.values()] == [[]]
    world.wait(1)
    assert world.column("games") == {"bot.perfect": 6, "bot.easy": 6}
    assert world.column("accuracy")["bot.perfect"] == 1
    assert {result.unrated for result in world.results()} == {"house-bot"}


def test_seating_looks_at_no_more_as_the_games_mount_up():
    names = [*map(str, range(8))]
    schedule, looks = RoundRobin(rules("round-robin", names, pairs=20), names), []
    owed = schedule._owed
    schedule._owed = lambda *two: looks.append(two) or owed(*two)
    games = most = 0
    while not schedule.is_over(0):
        for name in filter(lambda name: schedule.wants(name, 0), names):
            looks.clear()
            schedule.arrive(name, 0)
            if game := schedule.next_game(0):
                seats = game.first.name, game.second.name
                schedule.begin(seats, 0)
                schedule.end(seats, 1, 0)
                games += 1
            most = max(most, len(looks))
    assert games == 8 * 7 * 20
    assert 0 < most < len(names)
