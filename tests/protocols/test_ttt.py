"""TTT, in literal bytes. Its edge cases are in transcripts/ttt.txt."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from nimd.core.lobby import Lobby
from nimd.protocols.ttt.server import TTTFactory
from tests.protocols.test_ngp import connect


class OpeningTests(SynchronousTestCase):
    """From connecting to being paired."""

    def setUp(self):
        factory = TTTFactory(Lobby(clock=Clock()))
        self.ada, self.ben = connect(factory), connect(factory)

    def test_play_is_answered_with_wait(self):
        self.ada.dataReceived(b"PLAY|4|Ada|")
        self.assertEqual(self.ada.transport.value(), b"WAIT|0|")

    def test_the_second_arrival_plays_o(self):
        self.ada.dataReceived(b"PLAY|4|Ada|")
        self.ben.dataReceived(b"PLAY|4|Ben|")
        self.assertEqual(self.ben.transport.value(), b"WAIT|0|BEGN|6|O|Ada|")

    def test_nuls_between_frames_are_skipped(self):
        self.ada.dataReceived(b"PLAY|4|Ada|".ljust(255, b"\0"))
        self.ben.dataReceived(b"PLAY|4|Ben|\0RSGN|0|\0")
        self.assertIn(b"One player has resigned.", self.ada.transport.value())

    def test_a_name_has_one_holder(self):
        self.ada.dataReceived(b"PLAY|4|Ada|")
        self.ben.dataReceived(b"PLAY|4|Ada|")
        self.assertEqual(self.ben.transport.value(), b"INVL|21|Name already in use.|")


class GameTests(SynchronousTestCase):
    """Ada and Ben are paired, with 60 seconds a move, and it is Ada's turn."""

    def setUp(self):
        self.clock = Clock()
        factory = TTTFactory(Lobby(clock=self.clock, move_timeout=60))
        self.ada, self.ben = connect(factory), connect(factory)
        self.ada.dataReceived(b"PLAY|4|Ada|")
        self.ben.dataReceived(b"PLAY|4|Ben|")
        self.ada.transport.clear()
        self.ben.transport.clear()

    def test_a_move_is_a_row_and_a_column(self):
        self.ada.dataReceived(b"MOVE|6|X|1,2|")
        self.assertEqual(self.ben.transport.value(), b"MOVD|16|X|1,2|.X.......|")

    def test_a_cell_is_marked_once(self):
        self.ada.dataReceived(b"MOVE|6|X|1,2|")
        self.ben.transport.clear()
        self.ben.dataReceived(b"MOVE|6|O|1,2|")
        self.assertEqual(self.ben.transport.value(), b"INVL|24|That space is occupied.|")

    def test_running_out_of_time_loses(self):
        self.clock.advance(60)
        self.assertEqual(self.ada.transport.value(), b"OVER|30|L|One player ran out of time.|")

    def test_an_accepted_offer_is_a_draw(self):
        self.ben.dataReceived(b"DRAW|2|S|")
        self.ada.dataReceived(b"DRAW|2|A|")
        self.assertEqual(self.ben.transport.value(), b"OVER|32|D|Both players declared a draw.|")

    def offer_six_draws(self):
        for _ in range(5):
            self.ben.dataReceived(b"DRAW|2|S|")
            self.ada.dataReceived(b"DRAW|2|R|")
        self.ada.transport.clear()
        self.ben.dataReceived(b"DRAW|2|S|")

    def test_a_sixth_offer_is_refused(self):
        self.offer_six_draws()
        self.assertEqual(
            self.ben.transport.value(), b"DRAW|2|R|" * 5 + b"INVL|17|!Protocol error.|"
        )

    def test_offers_cannot_keep_the_opponent_from_moving(self):
        self.offer_six_draws()
        self.ada.dataReceived(b"MOVE|6|X|1,1|")
        self.assertEqual(self.ada.transport.value(), b"MOVD|16|X|1,1|X........|")
