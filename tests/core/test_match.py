import pytest

from nimd.core import bots, match
from nimd.core.player import Player, Terms
from nimd.core.result import Unrated
from nimd.games import Nim, Reason, TicTacToe


class Somebody(Player):
    open_to = ("nim", "tictactoe")
    plays_series = True


@pytest.fixture
def seat(make_world):
    players = []

    def seat(opening, best_of=1, rival="Ben", **options):
        world = make_world(**options)
        ada, ben = Somebody(), Somebody()
        for player, name in ((ada, "Ada"), (ben, "Ben")):
            world.lobby.join(player, name)
            players.append((world.lobby, player))
        world.lobby.challenge(ada, rival, Terms(opening, best_of))
        return world, ada, ben

    yield seat
    for lobby, player in players:
        lobby.leave(player)


def loses_on_time_after(world, seconds):
    world.clock.advance(seconds - 0.5)
    assert not world.recorder.results
    world.clock.advance(0.5)
    [result] = world.recorder.results
    assert result.reason is Reason.TIMEOUT
    return result.players[1 - result.winner]


def test_the_clock_runs_for_whoever_owes_the_answer(seat):
    world, ada, _ = seat(TicTacToe(), move_timeout=10)
    world.clock.advance(9)
    ada.match.offer_draw(ada)
    assert loses_on_time_after(world, 10) == "Ben"


def test_a_slow_answer_costs_the_mover_nothing_but_asking_again_does(seat):
    world, ada, ben = seat(TicTacToe(), move_timeout=10)
    world.clock.advance(4)
    for wait in (9, 2):
        ada.match.offer_draw(ada)
        world.clock.advance(wait)
        ada.match.answer_draw(ben, accept=False)
    assert loses_on_time_after(world, 4) == "Ada"


def test_the_opponents_offer_buys_the_mover_no_time(seat):
    world, ada, ben = seat(TicTacToe(), move_timeout=10)
    world.clock.advance(4)
    ada.match.offer_draw(ben)
    ada.match.answer_draw(ada, accept=False)
    assert loses_on_time_after(world, 6) == "Ada"


def test_draw_offers_cannot_fill_the_log(seat):
    world, ada, ben = seat(TicTacToe())
    for _ in range(100):
        ada.match.offer_draw(ada)
        ada.match.answer_draw(ben, accept=False)
    assert len(world.log.lines("draw")) == 2 * match.MAX_OFFERS_LOGGED


def test_a_series_of_draws_ends(seat):
    world, ada, ben = seat(TicTacToe(), best_of=5)
    series = ada.match.series
    while ada.match:
        ada.match.offer_draw(ada)
        ada.match.answer_draw(ben, accept=True)
    assert len(world.recorder.results) == 5
    assert series.summary() == "Best of 5: Ada 0, Ben 0. The series ends with no winner."


def test_a_series_ends_once_it_cannot_be_caught(seat):
    world, ada, ben = seat(Nim((2,)), best_of=5)
    while ada.match:
        if ben.seat == 0:
            ada.match.play(ben, (0, 1))
        ada.match.play(ada, (0, ada.match.position.piles[0]))
    assert [result.winner_name for result in world.recorder.results] == ["Ada"] * 3


def test_leaving_between_the_games_of_a_series_forfeits_it(seat):
    world, ada, ben = seat(Nim((1,)), best_of=3)
    world.recorder.slow, series = True, ada.match.series
    ada.match.play(ada, (0, 1))
    world.lobby.leave(ada)
    world.recorder.commit()
    assert (series.winner, ben.match) == ("Ben", None)


def test_a_bot_takes_a_draw_unless_it_is_winning(seat):
    world, ada, _ = seat(TicTacToe(), best_of=3, rival="bot.perfect")
    ada.match.offer_draw(ada)
    world.clock.advance(0)
    assert [result.reason for result in world.recorder.results] == [Reason.AGREED]
    ada.match.position = TicTacToe("XO..X....")
    ada.match.offer_draw(ada)
    world.clock.advance(0)
    assert ada.match.offer is None and len(world.recorder.results) == 1


def test_a_bug_in_a_bots_timer_aborts_that_game(seat, monkeypatch):
    world, ada, _ = seat(Nim(), best_of=3, rival="bot.easy")
    monkeypatch.setattr(bots, "choose_move", lambda *_: 1 / 0)
    ada.match.play(ada, (0, 1))
    world.clock.advance(0)
    assert [result.reason for result in world.recorder.results] == [Reason.ABORTED]
    assert ada.match is None and len(world.log.take_bugs()) == 1


def test_a_bug_in_the_recorder_does_not_strand_the_players(seat):
    world, ada, _ = seat(Nim())
    world.recorder.record = lambda *_, **__: 1 / 0
    ada.match.resign(ada)
    assert ada.match is None and len(world.log.take_bugs()) == 1


@pytest.mark.parametrize(
    ("rival", "moves", "unrated"),
    [("Ben", 2, None), ("Ben", 1, Unrated.ABANDONED), ("bot.easy", 1, Unrated.HOUSE_BOT)],
)
def test_why_a_game_is_unrated(seat, rival, moves, unrated):
    world, ada, _ = seat(Nim(), rival=rival)
    for number in range(moves):
        ada.match.play(ada.match.players[number], (4, 1))
    ada.match.resign(ada)
    assert world.recorder.results[0].unrated is unrated


def test_a_game_under_a_mended_name_is_unrated(world):
    world.seek("hello", "Ada")
    world.seek("hello", "Ada").leave()
    assert world.recorder.results[0].unrated is Unrated.MENDED_NAME


def test_looked_up_steps_agree_with_the_rules():
    for position in (Nim((1,)), Nim((1, 2)), TicTacToe()) * 2:
        after, ending, words = match.step(position, (0, 1))
        assert (after, ending) == (position.play((0, 1)), position.play((0, 1)).ending)
        assert words.endswith(str(after))
