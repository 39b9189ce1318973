import pytest

from nimd.core import bots, match
from nimd.core.refusals import NotNow
from nimd.core.result import Unrated
from nimd.games import Nim, Reason, TicTacToe

ADA, BEN = 0, 1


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
    ada.match.offer_draw(ADA)
    assert loses_on_time_after(world, 10) == "Ben"


def test_slow_answers_cost_the_mover_nothing(seat):
    world, ada, _ = seat(TicTacToe(), move_timeout=10)
    world.clock.advance(4)
    for _ in range(3):
        ada.match.offer_draw(ADA)
        world.clock.advance(9.5)
        ada.match.answer_draw(BEN, accept=False)
    assert loses_on_time_after(world, 6) == "Ada"


def test_the_mover_cannot_put_off_a_loss_for_ever_by_offering(seat):
    _, ada, _ = seat(TicTacToe(), move_timeout=10)
    for _ in range(match.MAX_OFFERS_A_MOVE):
        ada.match.offer_draw(ADA)
        ada.match.answer_draw(BEN, accept=False)
    with pytest.raises(NotNow):
        ada.match.offer_draw(ADA)


def test_the_opponents_early_offer_buys_the_mover_no_time(seat):
    world, ada, _ = seat(TicTacToe(), move_timeout=10)
    world.clock.advance(4)
    ada.match.offer_draw(BEN)
    ada.match.answer_draw(ADA, accept=False)
    assert loses_on_time_after(world, 6) == "Ada"


def test_an_offer_at_the_last_moment_cannot_run_the_mover_out(seat):
    world, ada, _ = seat(TicTacToe(), move_timeout=9)
    world.clock.advance(8.75)
    ada.match.offer_draw(BEN)
    assert loses_on_time_after(world, 3) == "Ada"


def test_draw_offers_cannot_fill_the_log(seat):
    world, ada, _ = seat(TicTacToe())
    for _ in range(100):
        ada.match.offer_draw(ADA)
        ada.match.answer_draw(BEN, accept=False)
    assert len(world.log.lines("draw")) == 2 * match.MAX_OFFERS_LOGGED


@pytest.mark.parametrize(
    ("grid", "accepts"), [(".........", True), ("XO..X...O", True), ("OX..O..XX", False)]
)
def test_a_bot_takes_a_draw_unless_it_is_winning(seat, grid, accepts):
    world, ada, _ = seat(TicTacToe(), rival="bot.perfect")
    game = ada.match
    game.position, game.turn = TicTacToe(grid), (9 - grid.count(".")) % 2
    game.offer_draw(ADA)
    world.clock.advance(0)
    assert [result.reason for result in world.recorder.results] == [Reason.AGREED] * accepts


def test_a_bug_in_a_bots_timer_aborts_that_game(seat, monkeypatch):
    world, ada, _ = seat(Nim(), best_of=3, rival="bot.easy")
    monkeypatch.setattr(bots, "choose_move", lambda *_: 1 / 0)
    ada.match.play(ADA, (0, 1))
    world.clock.advance(0)
    assert [result.reason for result in world.recorder.results] == [Reason.ABORTED]
    assert ada.match is None
    assert len(world.log.take_bugs()) == 1


def test_a_bug_in_the_recorder_does_not_strand_the_players(seat):
    world, ada, _ = seat(Nim())
    world.recorder.record = lambda *_, **__: 1 / 0
    ada.match.resign(ADA)
    assert ada.match is None
    assert len(world.log.take_bugs()) == 1


@pytest.mark.parametrize(
    ("rival", "moves", "loser", "unrated"),
    [
        ("Ben", 0, ADA, None),
        ("Ben", 1, BEN, Unrated.ABANDONED),
        ("Ben", 2, BEN, None),
        ("bot.easy", 1, ADA, Unrated.HOUSE_BOT),
    ],
)
def test_only_one_who_did_not_ask_can_leave_early_for_nothing(seat, rival, moves, loser, unrated):
    world, ada, _ = seat(Nim(), rival=rival)
    for number in range(moves):
        ada.match.play(number, (4, 1))
    ada.match.resign(loser)
    assert world.recorder.results[0].unrated is unrated


@pytest.mark.parametrize("order", [("Ada", "Ben|"), ("Ben|", "Ada")])
def test_a_game_is_unrated_whichever_player_has_a_mended_name(world, order):
    first, _ = (world.seek("hello", name) for name in order)
    first.leave()
    assert world.recorder.results[0].unrated is Unrated.SANITIZED_NAME


def test_the_recorder_is_told_whether_other_games_could_share_a_commit(world):
    players = [world.seek("ngp", name) for name in "ABCDEF"]
    players[0].leave()
    world.recorder.slow = True
    players[2].leave()
    players[4].leave()
    assert world.recorder.more_coming == [True, True, False]


def test_looked_up_steps_agree_with_the_rules():
    for position in (Nim((1,)), Nim((1, 2)), TicTacToe()) * 2:
        after, ending, words = match.step(position, (0, 1))
        assert (after, ending) == (position.play((0, 1)), position.play((0, 1)).ending)
        assert words.endswith(str(after))
