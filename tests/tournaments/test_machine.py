"""Entrants come, go, time out and are kicked, and the daemon restarts, in any order.

Seats come out even, points add up, and every tournament ends.
"""

from collections import Counter, defaultdict
from itertools import combinations
from random import Random

import pytest

from nimd.core.names import BOTS
from nimd.games import Reason, accuracy
from nimd.tournaments.formats.round_robin import RoundRobin

NAMES = ["A", "B", "C", "D", "E"]
MOVE_SECONDS = 20
SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))]


class Machine:
    def __init__(self, world, random, protocol):
        self.world, self.random, self.protocol = world, random, protocol
        self.announced = set()
        #: Some stop coming part of the way through.
        self.keen = [*NAMES, "Outsider"]

    def step(self):
        actions = {
            self.come: 90,
            self.finish_a_game: 40,
            self.move: 10,
            self.go: 6,
            self.kick: 2,
            self.let_time_pass: 30,
            self.hold_the_writer: 4,
            self.world.writer.finish: 20,
            self.lose_interest: 0.3,
            self.restart: 1.5,
        }
        playing = [*self.world.lobby.matches.values()]
        (action,) = self.random.choices([*actions], [*actions.values()])
        action()
        if action != self.restart:
            gone = (match for match in playing if match.id not in self.world.lobby.matches)
            self.announced.update(match.id for match in gone)

    def come(self):
        if (name := self.random.choice(self.keen)) not in self.world.lobby.players:
            self.world.come(name, protocol=self.protocol)

    def someone(self):
        return self.random.choice([*self.world.lobby.players.values(), None])

    def go(self):
        if player := self.someone():
            self.world.go(player.name)

    def kick(self):
        if player := self.someone():
            self.world.lobby.leave(player)
            player.kicked()

    def move(self):
        if (player := self.someone()) and (match := player.match) and not match.decided:
            match.play(match.turn, match.position.random_move(self.random))

    def finish_a_game(self):
        if (player := self.someone()) and player.match:
            self.world.play_out(player.name, **dict.fromkeys(NAMES, "medium"))

    def let_time_pass(self):
        seconds = self.random.choices([0.25, 1, 4, MOVE_SECONDS], [20, 8, 2, 1])[0]
        # A result that waits a second for the file is announced regardless, and could be lost.
        self.world.writer.finish()
        self.world.clock.advance(seconds)

    def hold_the_writer(self):
        self.world.writer.stuck = True

    def lose_interest(self):
        if len(self.keen) > 3:
            self.keen.remove(self.random.choice(self.keen))

    def restart(self):
        world = self.world
        if how := self.random.choice([world.stop, world.kill, None]):
            how()
            world.start()
        else:
            world.restart()

    def check(self):
        lobby = self.world.lobby
        for name, player in lobby.players.items():
            assert sum(map(bool, (player.match, player.reserved_by, player.waiting_for))) == 1
            if tournament := player.reserved_by:
                assert tournament.schedule.entrants[name].status in ("waiting", "playing")
        seated = [name for match in lobby.matches.values() if match.contest for name in match.names]
        assert len(seated) == len(set(seated))

    def run(self, steps):
        for _ in range(steps):
            self.step()
            self.check()
        self.world.writer.finish()

    def check_that_nobody_waits_in_vain(self):
        self.world.wait(RoundRobin.hold_seconds + 1)
        waiting = [
            name for name, status in self.world.column("status").items() if status == "waiting"
        ]
        met = Counter(frozenset(result.players) for result in counted(self.world))
        games = 2 * self.world.show()["pairs"]
        assert all(met[frozenset(two)] == games for two in combinations(waiting, 2))

    def let_it_end(self):
        """Those who are here stay, and do nothing."""
        for _ in range(100):
            self.world.wait(MOVE_SECONDS)
            if not self.world.director.running:
                break
        assert self.world.show()["state"] == "finished"
        assert self.announced <= {result.id for result in self.world.results()}


def counted(world):
    results = world.results()
    return [result for result in results if result.tournament and result.reason != Reason.ABORTED]


def check_pairs(results):
    """Returns the games of any two, having seen that they come in pairs on the same openings."""
    meetings, openings = defaultdict(list), {}
    for result in results:
        meetings[frozenset(result.players)].append(result)
    for games in meetings.values():
        for one, other in zip(games[::2], games[1::2], strict=False):
            assert (one.players, one.opening) == (other.players[::-1], other.opening)
        for number, game in enumerate(games[::2]):
            assert openings.setdefault(number, game.opening) == game.opening
    return meetings


def check_standings(report, results):
    points, games, decisions, correct = Counter(), Counter(), Counter(), Counter()
    for result in results:
        for seat, tally in enumerate(accuracy.tally(result.opening, result.moves)):
            name = result.players[seat]
            points[name] += 0.5 if result.winner is None else result.winner == seat
            games[name] += 1
            decisions[name] += tally.decisions
            correct[name] += tally.correct
    assert report["games"] == len(results)
    assert games.keys() <= {row["name"] for row in report["standings"]}
    for row, cells in zip(report["standings"], report["crosstable"], strict=True):
        name = row["name"]
        assert row["points"] == points[name] + row["won_by_forfeit"] == sum(filter(None, cells))
        assert row["games"] == games[name] + row["won_by_forfeit"] + row["lost_by_forfeit"]
        assert row["accuracy"] == accuracy.share(decisions[name], correct[name])


def begin(world, random, variant):
    game, protocol = random.choice([("nim", "ngp"), ("nim", "ngp"), ("tictactoe", "ttt")])
    plan = {
        "game": game,
        "openings": "random" if game == "nim" and variant % 2 else "standard",
        "bots": random.sample([*BOTS], variant % 3),
        "move_timeout": MOVE_SECONDS,
    }
    return Machine(world, random, protocol), plan


def play_round_robin(world, random, variant, steps):
    machine, plan = begin(world, random, variant)
    pairs = random.randint(2, 4)
    world.create(*NAMES, pairs=pairs, away_minutes=1, **plan)
    for _ in range(5):
        machine.run(steps // 5)
        machine.check_that_nobody_waits_in_vain()
    machine.let_it_end()

    report, results = world.show(), counted(world)
    check_standings(report, results)
    meetings, rows = check_pairs(results), report["standings"]
    forfeited = {row["name"] for row in rows if row["status"] == "forfeited"}
    points = 0
    for two in map(frozenset, combinations([*NAMES, *plan["bots"]], 2)):
        assert len(meetings[two]) == 2 * pairs or (
            two & forfeited and len(meetings[two]) < 2 * pairs
        )
        points += len(meetings[two]) if two <= forfeited else 2 * pairs
    assert sum(row["points"] for row in rows) == points
    assert {row["games"] for row in rows} == {2 * pairs * (len(rows) - 1)}


def play_arena(world, random, variant, steps):
    machine, plan = begin(world, random, variant)
    world.arena(*(NAMES if variant % 4 == 1 else []), minutes=2, **plan)
    machine.run(steps)
    machine.let_it_end()

    report, results = world.show(), counted(world)
    check_standings(report, results)
    check_pairs(results)
    assert sum(row["points"] for row in report["standings"]) == len(results)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("play", [play_round_robin, play_arena])
def test_anything_in_any_order(make_world, play, seed):
    world = make_world(stored=True, bot_after=2)
    play(world, Random(seed), variant=seed, steps=750)
    assert world.show()["games"] > 10
