"""Players do anything in any order, and the lobby stays consistent and ends empty."""

from collections import Counter
from contextlib import suppress
from random import Random

import pytest

from nimd.core.challenges import challenge
from nimd.core.names import BOTS
from nimd.core.player import Player, Terms
from nimd.core.refusals import Refusal
from nimd.games import Nim, Reason, TicTacToe

NAMES = ["A", "B", "C", "D", "E", "F", "bot.easy"]
TERMS = [Terms(board, n) for board in (Nim((1, 2)), Nim((2, 2)), TicTacToe()) for n in (1, 1, 3)]


class Witness(Player):
    """Checks that events come in a possible order."""

    open_to = ("nim", "tictactoe")
    plays_series = True
    current = None
    gone = False

    def started(self, match):
        assert self.current is None
        assert not self.gone
        self.current = match

    def moved(self, match, seat, move):
        assert match is self.current or match in self.observing
        assert not self.gone

    def ended(self, match, result):
        assert not self.gone
        if match is self.current:
            self.current = None


class Machine:
    def __init__(self, world, random):
        self.world, self.lobby, self.random = world, world.lobby, random
        self.players = [Witness() for _ in range(8)]

    def step(self):
        lobby, pick = self.lobby, self.random.choice
        player = pick(self.players)
        game, match = pick([0, *lobby.matches]), player.require_match
        actions = [
            lambda: lobby.join(player, pick(NAMES)),
            lambda: player.name or lobby.names.take_nearest(player, pick(NAMES)),
            lambda: lobby.seek(player, pick(TERMS)),
            lambda: lobby.withdraw(player),
            lambda: challenge(lobby, player, pick(NAMES), pick(TERMS)),
            lambda: player.observe(lobby.find(game)),
            lambda: player.unobserve(lobby.find(game)),
            lambda: match().offer_draw(player.seat),
            lambda: match().answer_draw(player.seat, pick([True, False])),
            lambda: pick([lambda: match().resign(player.seat), lambda: self.vanish(player)])(),
            lambda: self.world.clock.advance(pick([0, 0, 1, 3])),
            self.world.recorder.commit,
            *[lambda: self.move(player, match())] * 8,
        ]
        self.world.recorder.slow = pick([True, False])
        with suppress(Refusal):
            pick(actions)()

    def move(self, player, match):
        match.play(player.seat, match.position.random_move(self.random))

    def vanish(self, player):
        self.lobby.leave(player)
        player.gone = True
        self.players[self.players.index(player)] = Witness()

    def check(self):
        lobby = self.lobby
        assert lobby.players == {player.name: player for player in self.players if player.name}
        assert lobby.queues == {p.waiting_for: p for p in self.players if p.waiting_for}
        for player in self.players:
            heard = [match for match in lobby.matches.values() if player in match.audience]
            playing = [player.match] if player.match else []
            assert player.match is player.current
            assert all(match.names[player.seat] == player.name for match in playing)
            assert not (playing and player.waiting_for)
            assert Counter(heard) == Counter([*playing, *player.observing])
        for match in lobby.matches.values():
            assert all(w in self.players or w.name in BOTS for w in match.audience)


@pytest.mark.parametrize("seed", range(12))
def test_anything_in_any_order(make_world, seed):
    world = make_world(move_timeout=9, bot_after=4)
    machine = Machine(world, Random(seed))
    for _ in range(4000):
        machine.step()
        machine.check()
    for player in list(machine.players):
        machine.vanish(player)
    world.finish()
    results = world.recorder.results
    assert sorted(result.id for result in results) == list(range(1, world.recorder.next_id()))
    assert {Reason.LAST_STONE, Reason.FORFEIT, Reason.RESIGNED} <= set(world.lobby.stats.results)
