"""NIM/3.0, in literal bytes. Its edge cases are in test_nim3_details.py and transcripts/."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from nimd.core.lobby import Lobby
from nimd.protocols.nim3.server import Nim3Factory
from tests.protocols.test_ngp import connect


def ask(protocol, request):
    """Send a request, and return the bytes that it is answered with at once."""
    protocol.transport.clear()
    protocol.dataReceived(request + b" NIM/3.0\r\n\r\n")
    return protocol.transport.value()


class LobbyTests(SynchronousTestCase):
    """Ada has logged in."""

    def setUp(self):
        self.clock = Clock()
        self.factory = Nim3Factory(Lobby(clock=self.clock))
        self.ada = connect(self.factory)
        ask(self.ada, b"LOGIN Ada")

    def test_a_ping_with_no_news_is_empty(self):
        self.assertEqual(ask(self.ada, b"PING"), b"NIM/3.0 200 OK\r\nContent-Length: 0\r\n\r\n")

    def test_any_request_stops_the_handshake_timeout(self):
        visitor = connect(self.factory)
        ask(visitor, b"PING")
        self.clock.advance(1000)
        self.assertFalse(visitor.transport.disconnecting)

    def test_seeking_twice_does_not_pair_a_player_with_themselves(self):
        ask(self.ada, b"SEEK")
        self.assertIn(b"NIM/3.0 200 OK\r\n", ask(self.ada, b"SEEK"))
        self.assertFalse(self.factory.lobby.matches)

    def test_a_challenge_takes_the_challenger_out_of_the_queue(self):
        ask(self.ada, b"SEEK")
        self.assertIn(b"NIM/3.0 203 Begin Game\r\n", ask(self.ada, b"PLAY bot.easy"))
        self.assertFalse(self.factory.lobby.queues)


class GameTests(SynchronousTestCase):
    """Ada and Ben are paired, and it is Ada's turn."""

    def setUp(self):
        self.clock = Clock()
        self.factory = Nim3Factory(Lobby(clock=self.clock))
        self.ada, self.ben = connect(self.factory), connect(self.factory)
        ask(self.ada, b"LOGIN Ada")
        ask(self.ben, b"LOGIN Ben")
        ask(self.ada, b"SEEK")
        ask(self.ben, b"SEEK")
        self.clock.advance(1)
        ask(self.ada, b"PING")
        ask(self.ben, b"PING")

    def test_an_observer_is_shown_the_board(self):
        self.assertIn(
            b"\r\n\r\nAda vs. Ben\nset   1  2  3  4  5\nsize  1  3  5  7  9\n",
            ask(connect(self.factory), b"OBSERVE 1"),
        )

    def test_a_move_is_a_count_and_a_set(self):
        self.assertEqual(
            ask(self.ada, b"REMOVE 2 3"),
            b"NIM/3.0 200 OK\r\nContent-Length: 42\r\n\r\n"
            b"Ada takes 2 from set 3\n      1  3  3  7  9",
        )

    def test_a_set_gives_no_more_than_it_has(self):
        self.assertEqual(
            ask(self.ada, b"REMOVE 4 2"),
            b"NIM/3.0 402 Illegal Move\r\nContent-Length: 32\r\n\r\n"
            b"Set 2 holds 3, so 4 is too many.",
        )

    def test_a_move_out_of_turn_is_refused(self):
        self.assertIn(b"NIM/3.0 405 Method Not Allowed\r\n", ask(self.ben, b"REMOVE 1 1"))

    def test_a_player_cannot_seek_a_second_game(self):
        self.assertIn(b"NIM/3.0 405 Method Not Allowed\r\n", ask(self.ada, b"SEEK"))

    def test_news_waits_for_a_request(self):
        self.ben.transport.clear()
        ask(self.ada, b"REMOVE 2 3")
        self.assertEqual(self.ben.transport.value(), b"")

    def test_news_comes_first_as_300_continued(self):
        ask(self.ada, b"REMOVE 2 3")
        self.assertEqual(
            ask(self.ben, b"GAMES"),
            b"NIM/3.0 300 Continued\r\nContent-Length: 42\r\n\r\n"
            b"Ada takes 2 from set 3\n      1  3  3  7  9",
        )

    def test_the_last_object_wins(self):
        ask(self.ada, b"REMOVE 1 1")
        ask(self.ben, b"PING")
        ask(self.ben, b"REMOVE 3 2")
        ask(self.ada, b"PING")
        ask(self.ada, b"REMOVE 5 3")
        ask(self.ben, b"PING")
        ask(self.ben, b"REMOVE 7 4")
        ask(self.ada, b"PING")
        self.assertEqual(
            ask(self.ada, b"REMOVE 9 5"),
            b"NIM/3.0 204 End Game\r\nContent-Length: 52\r\n\r\n"
            b"Ada takes 9 from set 5\n      0  0  0  0  0\nAda wins.",
        )
