"""Entrants come, go, hang, are refused, kicked, added and dropped, an arena interrupts, and the
daemon restarts, in any order.

Seats come out even, points add up, and every tournament ends.
"""

from collections import Counter, defaultdict
from itertools import combinations
from random import Random
from unittest.mock import patch

import pytest
from twisted.internet.defer import ensureDeferred

from nimd.core.names import BOTS
from nimd.core.refusals import Refusal
from nimd.games import Reason, accuracy
from nimd.tournaments.formats.base import MAX_TIMEOUTS
from nimd.tournaments.formats.round_robin import RoundRobin
from tests.tournaments.world import trial

NAMES = ["A", "B", "C", "D", "E"]
LATECOMERS = ["F", "G"]
MOVE_SECONDS = 20
SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))]
#: House bots are seeded with the time at which their tournament started.
fixed_wall_clock = patch("time.time", lambda: 1_800_000_000.0)


class Machine:
    def __init__(self, world, random, protocol):
        self.world, self.random, self.protocol = world, random, protocol
        self.announced = set()
        #: Some stop coming part of the way through.
        self.keen = [*NAMES, *LATECOMERS, "Outsider"]
        self.entered, self.dropped, self.refused = set(), set(), set()
        #: What `create` needs for an arena that interrupts, until that has been started.
        self.interruption = None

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
            self.add: 1,
            self.drop: 0.6,
            self.send_a_nul: 2,
            self.start_an_arena: 0.5,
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

    def change(self, how, name):
        """Whether it was made. The name may be unknown, or the tournament over."""
        self.world.writer.finish()
        outcome = ensureDeferred(how(1, [name])).addErrback(lambda failure: failure.trap(Refusal))
        return trial.successResultOf(outcome) is not Refusal

    def add(self):
        if self.change(self.world.director.add, name := self.random.choice(NAMES + LATECOMERS)):
            self.entered.add(name)
            self.dropped.discard(name)

    def drop(self):
        name = self.random.choice(NAMES)
        if len(self.dropped) < 2 and self.change(self.world.director.drop, name):
            self.dropped.add(name)

    def send_a_nul(self):
        player = self.someone()
        if player and player.label == "ngp" and not (player.match and player.match.decided):
            contest = player.match.contest if player.match else player.reserved_by
            if contest and contest.tournament == 1:
                self.refused.add(player.name)
            self.world.named[player.name].send(b"\0")

    def start_an_arena(self):
        if self.interruption and 1 in self.world.director.running:
            self.world.writer.finish()
            self.world.arena(*self.interruption.pop("roster"), **self.interruption)
            self.interruption = None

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
                entrant = tournament.schedule.entrants[name]
                is_hung = entrant.timeouts >= MAX_TIMEOUTS
                assert entrant.status in ("waiting", "playing") or is_hung
        if first := self.world.director.running.get(1):
            self.check_entrants(first)
        seated = [name for match in lobby.matches.values() if match.contest for name in match.names]
        assert len(seated) == len(set(seated))

    def check_entrants(self, tournament):
        for name, entrant in tournament.schedule.entrants.items():
            player = self.world.lobby.players.get(name)
            assert entrant.dropped == (name in self.dropped)
            if player and tournament.rules.exclusive:
                assert player.waiting_for is None
            if player and player.reserved_by is tournament:
                assert self.world.director.ahead_of(tournament, name) is None
        playing = (match for match in tournament.matches.values() if not match.decided)
        assert not self.dropped & {name for match in playing for name in match.names}

    def check_schedule(self):
        """The schedule in memory agrees with the file."""
        tournament, report = self.world.director.running.get(1), self.world.show()
        if tournament and report["seconds_left"] != 0:
            schedule = tournament.schedule
            for row in report["standings"]:
                entrant = schedule.entrants[row["name"]]
                assert schedule.games_left(entrant) == row["games_left"]
                assert entrant.points == row["wins"] + row["draws"] / 2
                assert entrant.counted_games == row["wins"] + row["draws"] + row["losses"]

    def check_report(self):
        """Returns the games that count, having seen that the standings follow from them."""
        report, results = self.world.show(), counted(self.world)
        assert report["games"] == len(results)
        assert {*report["dropped"]} == self.dropped
        assert {row["name"] for row in report["standings"] if row["last_refusal"]} <= self.refused
        check_pairs(results)
        results = [result for result in results if not self.dropped & {*result.players}]
        check_standings(report, results)
        return results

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
        report = self.world.show()
        games = 2 * report["pairs"]
        assert report["seconds_left"] == 0 or all(
            met[frozenset(two)] == games for two in combinations(waiting, 2)
        )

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
    return [
        result for result in results if result.tournament == 1 and result.reason != Reason.ABORTED
    ]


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
    points, games, decisions, correct, lost_by = (Counter() for _ in range(5))
    for result in results:
        for seat, tally in enumerate(accuracy.tally(result.opening, result.moves)):
            name = result.players[seat]
            points[name] += 0.5 if result.winner is None else result.winner == seat
            games[name] += 1
            lost_by[name, result.reason] += result.winner == 1 - seat
            decisions[name] += tally.decisions
            correct[name] += tally.correct
    assert games.keys() <= {row["name"] for row in report["standings"]}
    for row, cells in zip(report["standings"], report["crosstable"], strict=True):
        name = row["name"]
        assert row["points"] == points[name] + row["won_by_forfeit"] == sum(filter(None, cells))
        assert row["games"] == games[name] + row["won_by_forfeit"] + row["lost_by_forfeit"]
        assert row["accuracy"] == accuracy.share(decisions[name], correct[name])
        assert row["forfeit_losses"] == lost_by[name, Reason.FORFEIT]
        assert row["timeout_losses"] == lost_by[name, Reason.TIMEOUT]
        assert decisions[name] or row["rank"] > 1 or not decisions.total()
    played = [row for row in report["standings"] if decisions[row["name"]]]
    assert [row["points"] for row in played] == sorted((r["points"] for r in played), reverse=True)
    order = [
        (row["points"], accuracy.lower_bound(decisions[row["name"]], correct[row["name"]]))
        for row in played
        if row["accuracy"] < 1  # Flawless players may share a rank.
    ]
    assert order == sorted(order, reverse=True)


def begin(world, random, variant):
    game, protocol = random.choice([("nim", "ngp"), ("misere", "ngp"), ("tictactoe", "ttt")])
    plan = {
        "game": game,
        "openings": "random" if protocol == "ngp" and variant % 2 else "standard",
        "bots": random.sample([*BOTS], variant % 3),
        "move_timeout": MOVE_SECONDS,
        "exclusive": variant % 4 in (1, 2),
    }
    return Machine(world, random, protocol), plan


@fixed_wall_clock
def play_round_robin(world, random, variant, steps):
    machine, plan = begin(world, random, variant)
    pairs = random.randint(2, 4)
    minutes = 3 if variant % 2 else None
    world.create(*NAMES, pairs=pairs, away_minutes=1, minutes=minutes, **plan)
    roster = NAMES[:3] if variant % 3 else []
    machine.interruption = {"roster": roster, "game": plan["game"], "minutes": 0.4}
    for _ in range(5):
        machine.run(steps // 5)
        machine.check_that_nobody_waits_in_vain()
        machine.check_schedule()
    machine.let_it_end()

    meetings, rows = check_pairs(machine.check_report()), world.show()["standings"]
    names = {*NAMES, *plan["bots"], *machine.entered} - machine.dropped
    assert {row["name"] for row in rows} == names
    forfeited = {row["name"] for row in rows if row["status"] == "forfeited"}
    points = 0
    for two in map(frozenset, combinations(names, 2)):
        played = len(meetings[two])
        assert played == 2 * pairs or (played < 2 * pairs and (two & forfeited or minutes))
        points += 2 * pairs if len(two & forfeited) == 1 else played
    assert sum(row["points"] for row in rows) == points
    assert {row["games"] + row["games_left"] for row in rows} == {2 * pairs * (len(rows) - 1)}


@fixed_wall_clock
def play_arena(world, random, variant, steps):
    machine, plan = begin(world, random, variant)
    world.arena(*(NAMES if variant % 4 == 1 else []), minutes=2, **plan)
    machine.run(steps)
    machine.check_schedule()
    machine.let_it_end()

    results = machine.check_report()
    assert sum(row["points"] for row in world.show()["standings"]) == len(results)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("play", [play_round_robin, play_arena])
def test_anything_in_any_order(make_world, play, seed):
    world = make_world(stored=True, bot_after=2)
    play(world, Random(seed), variant=seed, steps=750)
    assert world.show()["games"] > 10
