from nimd.tournaments.formats.arena import GATHER_SECONDS, PATIENCE_SECONDS, Arena
from tests.tournaments.world import rules


def wave(arena, names, now=100):
    """Who is seated with whom, when these arrive in this order."""
    for name in names:
        arena.arrive(name, now)
    assert arena.next_game(now) is None
    now += GATHER_SECONDS
    arena.tick(now)
    pairs = set()
    while game := arena.next_game(now):
        arena.begin(seats := (game.first.name, game.second.name), now)
        pairs.add("".join(sorted(seats)))
    return pairs


def arena_after(*pairs, names="abcdef"):
    """In each of these pairs, the first has won both games."""
    arena = Arena(rules("arena", names, minutes=15), names)
    for winner, loser in pairs:
        for seats, points in ((winner, loser), 1), ((loser, winner), 0):
            arena.begin(seats, 0)
            arena.end(seats, points, 0)
    return arena


def test_the_free_meet_those_near_their_scores():
    assert wave(arena_after("ab", "cd", "ab", "cd"), "adbc") == {"ac", "bd"}


def test_games_against_a_dropped_entrant_do_not_affect_the_pairing():
    arena = arena_after("ae", "ae", "cf", "cf", "bf", "bf")
    arena.drop(arena.entrants["e"], 0)
    assert wave(arena, "acbd") == {"ad", "bc"}


def test_they_affect_it_again_once_the_entrant_is_back():
    arena = arena_after("ae", "ae", "cf", "cf", "bf")
    arena.drop(arena.entrants["e"], 0)
    arena.add("e", 0)
    assert wave(arena, "abcd") == {"ac", "bd"}


def test_two_who_have_just_met_meet_others_if_there_is_any_way():
    arena = arena_after("ab", "cd", "ef")
    for entrant in arena.entrants.values():
        entrant.points = 0
    pairs = wave(arena, "abcdef")
    assert len(pairs) == 3
    assert not pairs & {"ab", "cd", "ef"}


def test_two_meet_again_at_once_if_they_are_alone():
    assert wave(arena_after("ab"), "ab") == {"ab"}


def test_two_meet_again_only_after_a_wait_if_others_are_playing():
    arena = arena_after("ab")
    assert wave(arena, "cd") == {"cd"}
    assert wave(arena, "ab") == set()
    assert wave(arena, "", now=100 + PATIENCE_SECONDS) == {"ab"}


def test_with_an_odd_number_the_leaders_play_as_often_as_the_rest():
    names = "abcdefg"
    arena = arena_after(names=names)
    for now in range(100, 170):
        # The earlier letter always wins, and is back later.
        for winner, loser in wave(arena, names[::-1], now):
            arena.end((winner, loser), 1, now + GATHER_SECONDS)
            arena.end((loser, winner), 0, now + GATHER_SECONDS)
    games = [entrant.games for entrant in arena.entrants.values()]
    assert min(games) >= 0.9 * max(games) > 100


def test_the_odd_one_out_is_first_next_time(world):
    world.arena()
    world.come("Ada", "Ben", "Cy")
    world.wait(1)
    world.win("Ada")
    world.come("Ada", "Ben")
    assert world.games() == [("Ben", "Ada")]
    world.win("Ada")
    world.come("Ada", "Ben")
    world.wait(1)
    assert world.games() == [("Ben", "Cy")]


def test_a_pair_whose_partner_has_gone_is_put_off_until_both_are_free(world):
    world.arena()
    world.come("Ada", "Ben")
    world.wait(1)
    world.win("Ben")
    world.come("Ada", "Cy")
    world.wait(Arena.hold_seconds - 1)
    assert world.games() == []
    world.wait(2)
    assert world.games() == [("Cy", "Ada")]
    world.win("Ada")
    world.come("Ada", "Cy")
    world.win("Ada")
    world.come("Cy", "Ada", "Ben")
    assert world.games() == [("Ben", "Ada")]


def test_when_the_time_is_up_a_pair_may_finish_and_no_other_begins(world):
    world.arena(minutes=1, move_timeout=600)
    world.come("Ada", "Ben", "Cy")
    world.wait(1)
    world.wait(70)
    assert [player.name for player in world.lobby.queues.values()] == ["Cy"]
    world.win("Ada")
    world.wait(5)
    world.come("Ada", "Ben")
    assert world.show()["state"] == "running"
    world.win("Ada")
    assert world.show()["state"] == "finished"
    assert world.column("points") == {"Ada": 2, "Ben": 0}


def test_a_wave_that_falls_after_the_end_seats_nobody():
    assert wave(arena_after(), "ab", now=900 - GATHER_SECONDS) == set()


def test_a_pair_with_one_who_has_been_removed_keeps_nobody():
    arena = arena_after()
    arena.begin(("a", "b"), 899)
    arena.end(("a", "b"), 1, 899)
    assert not arena.is_over(900)
    arena.remove(arena.entrants["b"], 900)
    assert arena.is_over(900)


def test_it_ends_though_a_partner_never_returns(world):
    world.arena(minutes=0.1)
    world.come("Ada", "Ben")
    world.wait(1)
    world.win("Ada")
    world.come("Ada")
    world.wait(PATIENCE_SECONDS + 1)
    assert world.show()["state"] == "finished"
    assert world.column("games") == {"Ada": 1, "Ben": 1}


def test_a_roster_keeps_others_out(world):
    world.arena("Ada", "Ben")
    world.come("Ada", "Xi", "Yu")
    world.wait(2)
    assert world.games() == [("Xi", "Yu")]


def test_house_bots_do_not_run_away_from_the_people(world):
    world.arena(bots=["bot.easy", "bot.perfect"])
    for _ in range(5):
        world.wait(2)
    games = world.column("games")
    assert games == {"bot.easy": 2, "bot.perfect": 2}
