"""In a tournament a house bot's replies are fixed, so that equal play gets equal points."""

PAIRS = 4


def play_the_bot(world, name, interrupt=lambda: None):
    """The moves of each game of one who always takes a single stone, by pair and seat."""
    games = {}
    for number in range(2 * PAIRS):
        player = world.come(name).protocol
        while not player.match:
            world.wait(1)
        id, seat = player.match.id, player.seat
        while match := world.lobby.matches.get(id):
            if match.turn == seat:
                match.play(seat, match.position.legal_moves()[0])
                if number == 2 and len(match.moves) in (3, 4):
                    interrupt()
            world.clock.advance(0)
        games[number // 2, seat] = world.results()[-1].moves
    return games


def start(world, *names):
    return world.create(*names, bots=["bot.easy"], pairs=PAIRS)


def test_everyone_gets_the_same_replies(make_world):
    world = make_world()
    start(world, "Ada", "Ben")
    assert play_the_bot(world, "Ada") == play_the_bot(world, "Ben")


def test_a_restart_in_the_middle_of_a_game_changes_no_reply(stored):
    start(stored, "Ada", "Ben")
    assert play_the_bot(stored, "Ada") == play_the_bot(stored, "Ben", stored.restart)


def test_a_crash_changes_no_reply(stored):
    start(stored, "Ada", "Ben")
    before = play_the_bot(stored, "Ada")
    stored.kill()
    stored.start()
    assert play_the_bot(stored, "Ben") == before


def test_the_pairs_are_not_all_alike(make_world):
    world = make_world()
    start(world, "Ada")
    games = play_the_bot(world, "Ada")
    assert len({games[pair, 0] for pair in range(PAIRS)}) > 1


def test_the_same_plan_on_another_server_gets_other_replies(make_world):
    one, other = make_world(), make_world()
    start(one, "Ada")
    start(other, "Ada")
    assert play_the_bot(one, "Ada") != play_the_bot(other, "Ada")
