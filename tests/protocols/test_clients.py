import pytest
from twisted.internet.defer import Deferred, ensureDeferred
from twisted.internet.protocol import connectionDone
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.trial.unittest import SynchronousTestCase

from nimd.games import IllegalMove, Nim, TicTacToe, choose_move
from nimd.protocols.client import ANSWER_SECONDS, MAX_UNREAD, ClientError
from nimd.protocols.hello.client import HelloClient
from nimd.protocols.ngp import codec
from nimd.protocols.ngp.client import NGPClient
from nimd.protocols.nim3.client import Nim3Client, Reply
from nimd.protocols.ttt.client import TTTClient

CLIENTS = {"ngp": NGPClient, "hello": HelloClient, "ttt": TTTClient}
each_protocol = pytest.mark.parametrize("protocol", CLIENTS)
trial = SynchronousTestCase()


class Wire:
    """A client in the middle of a call, whose server is played by the test."""

    def __init__(self, kind, call, clock=None):
        self.clock = clock or Clock()
        self.client, self.transport = kind(self.clock), StringTransport()
        self.client.makeConnection(self.transport)
        self.call = ensureDeferred(call(self.client))
        self.open = True

    def hear(self, data):
        for byte in data:
            self.client.dataReceived(bytes([byte]))
        if self.transport.disconnecting:
            self.hang_up()
        return self

    def hang_up(self):
        if self.open:
            self.open = False
            self.client.connectionLost(connectionDone)
        return self

    def take(self):
        data = self.transport.value()
        self.transport.clear()
        return data

    def result(self):
        return trial.successResultOf(self.call)

    def error(self):
        assert not self.clock.getDelayedCalls()
        return trial.failureResultOf(self.call, ClientError).getErrorMessage()


def playing(protocol, name="Ada", choose=choose_move, clock=None):
    return Wire(CLIENTS[protocol], lambda client: client.play(name, choose), clock)


def seated(world, protocol, name, choose=choose_move):
    return playing(protocol, name, choose, world.clock), world.connect(protocol)


def pump(*links):
    for _ in range(40):
        for wire, server_side in links:
            server_side.send(wire.take())
            wire.hear(server_side.take())


@pytest.mark.parametrize(
    ("protocol", "verdicts"),
    [("ngp", [True, False]), ("hello", [True, False]), ("ttt", [None, None])],
)
def test_two_perfect_players_reach_the_games_value(world, protocol, verdicts):
    links = seated(world, protocol, "Ada"), seated(world, protocol, "Ben")
    pump(*links)
    outcomes = [wire.result() for wire, _ in links]
    assert [outcome.won for outcome in outcomes] == verdicts
    assert [outcome.opponent for outcome in outcomes] == ["Ben", "Ada"]
    assert all(wire.client.position.ending for wire, _ in links)


@each_protocol
@pytest.mark.parametrize("leaver", [0, 1])
def test_whoever_stays_wins_on_either_turn(world, protocol, leaver):
    thoughts = []

    def think(position):
        thoughts.append(Deferred().addCallback(lambda _: choose_move(position)))
        return thoughts[-1]

    links = [seated(world, protocol, name, think) for name in ("Ada", "Ben")]
    pump(*links)
    links.pop(leaver)[1].leave()
    pump(*links)
    for thought in thoughts[leaver == 0 :]:
        thought.callback(None)
    pump(*links)
    assert links[0][0].result().won is True


@each_protocol
def test_an_illegal_move_is_never_sent(world, protocol):
    links = seated(world, protocol, "Ada", lambda _: (7, 7)), seated(world, protocol, "Ben")
    pump(*links)
    trial.failureResultOf(links[0][0].call, IllegalMove)
    assert not world.log.lines("refused")
    trial.failureResultOf(links[1][0].hang_up().call, ClientError)


@pytest.mark.parametrize(
    "piles", [(7,), (0, 0, 3), (10**30, 5, 1), (1,) * 40, (9, 2, 9, 4, 1), (9,) * 5]
)
def test_ngp_copes_with_any_board(piles):
    wire = playing("ngp")
    wire.take()
    wire.hear(b"0|05|WAIT|0|11|NAME|2|Ben|" + codec.encode(codec.Play(2, piles)))
    move, _ = codec.parse_from_client(wire.take())
    assert Nim(piles).play((move.pile, move.count)).value == -Nim(piles).value


def test_a_failure_is_made_from_a_code_or_its_text():
    assert codec.encode(codec.Fail(codec.Error.INVALID)) == b"0|16|FAIL|10 Invalid|"
    assert codec.Fail(32) == codec.Fail("32 Pile Index")


def test_a_failure_needs_a_known_code():
    with pytest.raises(ValueError, match="not a valid Error"):
        codec.Fail(99)


def test_a_move_that_crosses_a_draw_offer_is_made_again():
    wire = playing("ttt", choose=lambda _: (1, 1)).hear(b"WAIT|0|BEGN|6|X|Ben|")
    wire.hear(b"DRAW|2|S|INVL|17|!Protocol error.|")
    assert wire.take() == b"PLAY|4|Ada|MOVE|6|X|2,2|DRAW|2|R|MOVE|6|X|2,2|"


def test_ttt_does_not_guess_between_two_last_moves():
    wire = playing("ttt", choose=lambda _: (2, 2)).hear(b"WAIT|0|BEGN|6|O|Ben|")
    wire.hear(b"MOVD|16|X|1,1|XX.XO..O.|MOVD|16|O|3,3|XX.XO..OO|")
    wire.hear(b"OVER|35|L|One player has completed a line.|")
    assert wire.result().won is False
    assert wire.client.position == TicTacToe("XX.XO..OO")


@pytest.mark.parametrize(
    ("protocol", "said", "complaint"),
    [
        ("ngp", b"0|24|FAIL|22 Already Playing|", "name is in use"),
        ("ngp", b"0|12|FAIL|99\x1b[2J|", r"(99\x1b[2J)"),
        ("ngp", b"HTTP/1.1 400", "nonsense"),
        ("ngp", b"0|17|PLAY|1|1 3 5 7 9|0|05|WAIT|", "'0|17|PLAY|1|1 3 5 7 9|' is out of place"),
        ("ngp", b"0|11|NAME|1|Ben|0|09|PLAY|1|1|0|17|FAIL|33 Quantity|", "refused a legal move"),
        ("ngp", b"0|05|WAIT|", "hung up"),
        ("ngp", b"0|05|WA", "in the middle of a message"),
        ("hello", b"503 The server is full.\n", "full"),
        ("hello", b"0\nO\nO\nO\n", "out of place"),
        ("hello", b"O" * 2000, "nonsense"),
        ("ttt", b"INVL|21|Name already in use.|", "Name already in use."),
        ("ttt", b"BEGN|6|Z|Ben|", "nonsense"),
        ("ttt", b"BEGN|6|O|Ben|MOVD|16|X|1,1|XXXXX....|", "nonsense"),
    ],
)
def test_a_bad_reply_raises_a_readable_client_error(protocol, said, complaint):
    assert complaint in playing(protocol).hear(said).hang_up().error()


@each_protocol
def test_an_answer_has_a_deadline(protocol):
    wire = playing(protocol)
    wire.clock.advance(ANSWER_SECONDS)
    assert "not answered" in wire.hang_up().error()


def test_a_timer_that_fires_early_does_not_shorten_the_deadline():
    monotonic = Clock()
    wire = Wire(lambda wall: NGPClient(wall, now=monotonic.seconds), lambda c: c.play("A", min))
    wire.clock.advance(600)
    trial.assertNoResult(wire.call)
    monotonic.advance(ANSWER_SECONDS)
    wire.clock.advance(ANSWER_SECONDS)
    assert "not answered" in wire.hang_up().error()


@each_protocol
def test_a_second_game_on_one_connection_is_an_error_that_spoils_nothing(world, protocol):
    def play_again():
        failure = trial.failureResultOf(wire.client.play("Ada", choose_move), ClientError)
        assert "one game" in failure.getErrorMessage()

    wire, _ = first = seated(world, protocol, "Ada")
    play_again()
    pump(first, seated(world, protocol, "Ben"))
    assert wire.result().opponent == "Ben"
    play_again()


@pytest.mark.parametrize(
    ("protocol", "said"), [("ngp", b"0|05|WAIT|"), ("hello", b"100\n"), ("ttt", b"WAIT|0|")]
)
def test_an_opponent_has_no_deadline(protocol, said):
    wire = playing(protocol).hear(said)
    assert not wire.clock.getDelayedCalls()
    trial.assertNoResult(wire.call)


def test_input_that_nobody_asks_for_is_left_in_the_socket():
    wire = Wire(NGPClient, lambda client: client.receive())
    wire.client.dataReceived(b"0|05|WAIT|" * (MAX_UNREAD // 10 + 2))
    assert wire.result() == codec.Wait()
    assert wire.transport.producerState == "paused"
    while ensureDeferred(wire.client.receive()).called:
        pass
    assert wire.transport.producerState == "producing"


def test_nim3_requests_take_turns():
    wire = Wire(Nim3Client, lambda client: client.request("remove", 2, 1))
    second = ensureDeferred(wire.client.request("WHO"))
    assert wire.take() == b"REMOVE 2 1 NIM/3.0\r\nContent-Length: 0\r\n\r\n"
    assert wire.hear(b"NIM/3.0 405 Method Not Allowed\r\n\r\n").take().startswith(b"WHO ")
    wire.hear(b"NIM/3.0 200 OK\r\n\r\n")
    assert trial.successResultOf(second) == Reply(200, "")
    assert not wire.clock.getDelayedCalls()


def test_a_nim3_reply_carries_the_news_that_came_first():
    wire = Wire(Nim3Client, lambda client: client.request("WHO"))
    wire.client.dataReceived(
        b"NIM/3.0 300 Continued\r\nContent-Length: 4\r\n\r\nnews"
        b"NIM/3.0 405 Method Not Allowed\r\nContent-Length: 2\r\n\r\nno"
    )
    assert wire.result() == Reply(405, "no", "news")


def test_nim3_gives_up_on_silence():
    wire = Wire(Nim3Client, lambda client: client.request("PING"))
    wire.clock.advance(ANSWER_SECONDS)
    assert "not answered" in wire.hang_up().error()


def test_nim3_gives_up_on_endless_news():
    wire = Wire(Nim3Client, lambda client: client.request("PING"))
    assert "without end" in wire.hear(b"NIM/3.0 300 Continued\r\n\r\n" * 101).error()
