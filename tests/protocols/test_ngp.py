"""NGP, tested as Twisted's tutorial would: a factory, a `StringTransport` and literal bytes.

This needs nothing of pytest's, so `trial tests/protocols/test_ngp.py` runs it too.
"""

from twisted.internet.protocol import connectionDone
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.trial.unittest import SynchronousTestCase

from nimd.core.lobby import Lobby
from nimd.protocols.ngp.server import NGPFactory


def connect(factory):
    protocol = factory.buildProtocol(None)
    protocol.makeConnection(StringTransport())
    return protocol


class OpeningTests(SynchronousTestCase):
    """From connecting to being paired."""

    def setUp(self):
        self.clock = Clock()
        self.factory = NGPFactory(Lobby(clock=self.clock))
        self.ada = connect(self.factory)

    def test_the_client_speaks_first(self):
        self.assertEqual(self.ada.transport.value(), b"")

    def test_open_is_answered_with_wait(self):
        self.ada.dataReceived(b"0|09|OPEN|Ada|")
        self.assertEqual(self.ada.transport.value(), b"0|05|WAIT|")

    def test_a_frame_may_come_in_pieces(self):
        self.ada.dataReceived(b"0|09|OP")
        self.assertEqual(self.ada.transport.value(), b"")
        self.ada.dataReceived(b"EN|Ada|")
        self.assertEqual(self.ada.transport.value(), b"0|05|WAIT|")

    def test_frames_may_come_together(self):
        self.ada.dataReceived(b"0|09|OPEN|Ada|0|09|OPEN|Ada|")
        self.assertEqual(self.ada.transport.value(), b"0|05|WAIT|0|21|FAIL|23 Already Open|")

    def test_the_second_arrival_starts_the_game(self):
        ben = connect(self.factory)
        self.ada.dataReceived(b"0|09|OPEN|Ada|")
        ben.dataReceived(b"0|09|OPEN|Ben|")
        self.assertEqual(
            self.ada.transport.value(), b"0|05|WAIT|0|11|NAME|1|Ben|0|17|PLAY|1|1 3 5 7 9|"
        )
        self.assertEqual(ben.transport.value(), b"0|05|WAIT|0|11|NAME|2|Ada|0|17|PLAY|1|1 3 5 7 9|")

    def test_a_wrong_length_is_invalid(self):
        self.ada.dataReceived(b"0|30|OPEN|Ada|")
        self.assertEqual(self.ada.transport.value(), b"0|16|FAIL|10 Invalid|")

    def test_an_invalid_frame_ends_the_connection(self):
        self.ada.dataReceived(b"0|30|OPEN|Ada|")
        self.assertTrue(self.ada.transport.disconnecting)

    def test_a_name_is_at_most_72_bytes(self):
        self.ada.dataReceived(b"0|79|OPEN|" + b"x" * 73 + b"|")
        self.assertEqual(self.ada.transport.value(), b"0|18|FAIL|21 Long Name|")

    def test_a_name_has_one_holder(self):
        connect(self.factory).dataReceived(b"0|09|OPEN|Ada|")
        self.ada.dataReceived(b"0|10|OPEN|Ada |")
        self.assertEqual(self.ada.transport.value(), b"0|24|FAIL|22 Already Playing|")

    def test_a_move_needs_a_game(self):
        self.ada.dataReceived(b"0|09|MOVE|0|1|")
        self.assertEqual(self.ada.transport.value(), b"0|20|FAIL|24 Not Playing|")

    def test_a_silent_client_times_out(self):
        self.clock.advance(300)
        self.assertEqual(self.ada.transport.value(), b"0|16|FAIL|42 Timeout|")


class GameTests(SynchronousTestCase):
    """Ada and Ben are paired, with 60 seconds a move, and it is Ada's turn."""

    def setUp(self):
        self.clock = Clock()
        factory = NGPFactory(Lobby(clock=self.clock, move_timeout=60))
        self.ada, self.ben = connect(factory), connect(factory)
        self.ada.dataReceived(b"0|09|OPEN|Ada|")
        self.ben.dataReceived(b"0|09|OPEN|Ben|")
        self.ada.transport.clear()
        self.ben.transport.clear()

    def test_both_players_hear_a_move(self):
        self.ada.dataReceived(b"0|09|MOVE|4|2|")
        self.assertEqual(self.ada.transport.value(), b"0|17|PLAY|2|1 3 5 7 7|")
        self.assertEqual(self.ben.transport.value(), b"0|17|PLAY|2|1 3 5 7 7|")

    def test_a_move_out_of_turn_is_refused(self):
        self.ben.dataReceived(b"0|09|MOVE|0|1|")
        self.assertEqual(self.ben.transport.value(), b"0|18|FAIL|31 Impatient|")

    def test_the_opponent_is_not_told_of_a_refused_move(self):
        self.ben.dataReceived(b"0|09|MOVE|0|1|")
        self.assertEqual(self.ada.transport.value(), b"")

    def test_a_refused_move_keeps_the_connection(self):
        self.ben.dataReceived(b"0|09|MOVE|0|1|")
        self.assertFalse(self.ben.transport.disconnecting)

    def test_piles_are_counted_from_zero(self):
        self.ada.dataReceived(b"0|09|MOVE|5|1|")
        self.assertEqual(self.ada.transport.value(), b"0|19|FAIL|32 Pile Index|")

    def test_a_pile_gives_no_more_than_it_has(self):
        self.ada.dataReceived(b"0|09|MOVE|0|2|")
        self.assertEqual(self.ada.transport.value(), b"0|17|FAIL|33 Quantity|")

    def test_the_last_stone_wins(self):
        self.ada.dataReceived(b"0|09|MOVE|0|1|")
        self.ben.dataReceived(b"0|09|MOVE|1|3|")
        self.ada.dataReceived(b"0|09|MOVE|2|5|")
        self.ben.dataReceived(b"0|09|MOVE|3|7|")
        self.ben.transport.clear()
        self.ada.dataReceived(b"0|09|MOVE|4|9|")
        self.assertEqual(self.ben.transport.value(), b"0|18|OVER|1|0 0 0 0 0||")
        self.assertTrue(self.ben.transport.disconnecting)

    def test_hanging_up_forfeits(self):
        self.ada.connectionLost(connectionDone)
        self.assertEqual(self.ben.transport.value(), b"0|25|OVER|2|1 3 5 7 9|Forfeit|")

    def test_running_out_of_time_forfeits(self):
        self.clock.advance(60)
        self.assertEqual(self.ben.transport.value(), b"0|25|OVER|2|1 3 5 7 9|Forfeit|")
