from nimd.games import Nim, TicTacToe


def test_a_series_of_draws_ends(seat):
    world, ada, ben = seat(TicTacToe(), best_of=5)
    series = ada.match.contest
    while ada.match:
        ada.match.offer_draw(ada.seat)
        ada.match.answer_draw(ben.seat, accept=True)
    assert len(world.recorder.results) == 5
    assert series.summary() == "Best of 5: Ada 0, Ben 0. The series ends with no winner."


def test_a_series_ends_once_it_cannot_be_caught(seat):
    world, ada, ben = seat(Nim((2,)), best_of=5)
    while ada.match:
        if ben.seat == 0:
            ada.match.play(ben.seat, (0, 1))
        ada.match.play(ada.seat, (0, ada.match.position.piles[0]))
    assert [result.winner_name for result in world.recorder.results] == ["Ada"] * 3


def test_leaving_between_the_games_of_a_series_forfeits_it(seat):
    world, ada, ben = seat(Nim((1,)), best_of=3)
    world.recorder.slow, series = True, ada.match.contest
    ada.match.play(ada.seat, (0, 1))
    world.lobby.leave(ada)
    world.recorder.commit()
    assert (series.winner, ben.match) == ("Ben", None)


def test_one_whom_the_server_puts_out_between_two_games_does_not_lose_the_next(seat):
    world, ada, ben = seat(Nim((1,)), best_of=3)
    world.recorder.slow, series = True, ada.match.contest
    ada.match.play(ada.seat, (0, 1))
    world.lobby.expel(ada)
    world.recorder.commit()
    assert [result.winner_name for result in world.recorder.results] == ["Ada"]
    assert (series.over, series.winner, ben.match) == (True, None, None)


def test_a_bug_in_telling_a_result_does_not_lose_the_next_game(seat):
    world, ada, ben = seat(Nim((1,)), best_of=3)
    ada.ended = lambda *_: 1 / 0
    ada.match.play(ada.seat, (0, 1))
    assert [result.winner_name for result in world.recorder.results] == ["Ada", None]
    assert ben.match is None
    assert len(world.log.take_bugs()) == 1


def test_a_stopping_server_ends_a_series_with_the_game_in_hand(seat):
    world, ada, _ = seat(Nim((1,)), best_of=3)
    series, drained = ada.match.contest, world.lobby.close()
    ada.match.play(ada.seat, (0, 1))
    assert drained.called
    assert ada.match is None
    assert series.summary() == "Best of 3: Ada 1, Ben 0. The series ends with no winner."
