"""HELLO, in literal bytes. Its edge cases are in transcripts/hello.txt."""

from twisted.internet.protocol import connectionDone
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from nimd.core.lobby import Lobby
from nimd.protocols.hello.server import HelloFactory
from tests.protocols.test_ngp import connect


class GreetingTests(SynchronousTestCase):
    """From connecting to being paired."""

    def setUp(self):
        self.factory = HelloFactory(Lobby(clock=Clock()))
        self.ada, self.ben = connect(self.factory), connect(self.factory)

    def test_the_first_arrival_is_told_to_wait(self):
        self.ada.dataReceived(b"HELLO Ada\n")
        self.assertEqual(self.ada.transport.value(), b"100\n")

    def test_the_second_arrival_gets_the_board_at_once(self):
        self.ada.dataReceived(b"HELLO Ada\n")
        self.ben.dataReceived(b"HELLO Ben\n")
        self.assertEqual(self.ben.transport.value(), b"200 Ada\nOOO\nOOOO\nOOOOO\n")

    def test_a_name_in_use_gets_a_number(self):
        self.ada.dataReceived(b"HELLO Ada\n")
        self.ben.dataReceived(b"HELLO Ada\n")
        self.assertEqual(self.ada.transport.value(), b"100\n200 Ada (2)\nOOO\nOOOO\nOOOOO\n")

    def test_the_first_line_must_be_a_greeting(self):
        self.ada.dataReceived(b"HI\n")
        self.assertEqual(
            self.ada.transport.value(), b"400 The first line must be HELLO and a name, not 'HI'.\n"
        )


class GameTests(SynchronousTestCase):
    """Ada and Ben are paired, with 60 seconds a move, and it is Ada's turn."""

    def setUp(self):
        self.clock = Clock()
        factory = HelloFactory(Lobby(clock=self.clock, move_timeout=60))
        self.ada, self.ben = connect(factory), connect(factory)
        self.ada.dataReceived(b"HELLO Ada\n")
        self.ben.dataReceived(b"HELLO Ben\n")
        self.ada.transport.clear()
        self.ben.transport.clear()

    def test_a_move_is_a_heap_and_a_count(self):
        self.ada.dataReceived(b"3\n2\n")
        self.assertEqual(self.ben.transport.value(), b"0\nOOO\nOOOO\nOOO\n")

    def test_heaps_are_counted_from_one(self):
        self.ada.dataReceived(b"0\n1\n")
        self.assertEqual(self.ada.transport.value(), b"2\nOOO\nOOOO\nOOOOO\n")

    def test_the_last_coin_ends_the_game(self):
        self.ada.dataReceived(b"1\n3\n")
        self.ben.dataReceived(b"2\n4\n")
        self.ben.transport.clear()
        self.ada.dataReceived(b"3\n5\n")
        self.assertEqual(self.ben.transport.value(), b"1\n\n\n\n")

    def test_a_forfeit_on_the_winners_turn_ends_the_game(self):
        self.ben.connectionLost(connectionDone)
        self.assertEqual(self.ada.transport.value(), b"1\nOOO\nOOOO\nOOOOO\n")

    def test_a_forfeit_on_the_losers_turn_passes_the_turn_first(self):
        self.clock.advance(60)
        self.assertEqual(self.ben.transport.value(), b"0\nOOO\nOOOO\nOOOOO\n1\nOOO\nOOOO\nOOOOO\n")
