import subprocess
import sys

from nimd.protocols.ngp import codec, server
from tests.daemons import SHORT_GAME


def test_the_factory_alone_is_a_working_server_with_no_reactor():
    program = """
import sys
from twisted.internet.testing import StringTransport
from nimd.protocols.ngp.server import NGPFactory

transport, protocol = StringTransport(), NGPFactory().buildProtocol(None)
protocol.makeConnection(transport)
protocol.dataReceived(b"0|09|OPEN|Ada|x")
print(transport.value(), transport.disconnecting, "twisted.internet.reactor" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output == "b'0|05|WAIT|0|16|FAIL|10 Invalid|' True False\n"


def test_the_log_has_a_line_for_everything_with_the_actual_cause(world):
    ada, _ = world.pair("ngp")
    ada.send("0|09|MOVE|0|2|0|09|MOVE|4|9|0|30|OPEN|Ada|")
    assert world.log.lines() == [
        "ngp 192.0.2.1:1234 connected",
        "ngp 192.0.2.1:1234 is Ada",
        "ngp 192.0.2.1:1234 connected",
        "ngp 192.0.2.1:1234 is Ben",
        "game 1: Ada vs. Ben, nim from 1 3 5 7 9",
        "ngp 192.0.2.1:1234 (Ada) refused with 33: '0|09|MOVE|0|2|': "
        "Pile 0 holds 1, so 2 is too many.",
        "game 1: Ada takes 9 from pile 5, leaving 1 3 5 7 0",
        "ngp 192.0.2.1:1234 (Ada) refused with 10: '0|30|OPEN|Ada|': "
        "length says 30, fields end at 9",
        "game 1: Ben beats Ada (forfeit)",
    ]


def test_a_clients_text_is_only_text_in_the_log(world):
    world.seek("ngp", "{x} %s").send(b"0|13|FAIL|31 \n\x1b[m|")
    assert all(line.isprintable() for line in world.log.lines())
    assert world.log.lines("({x} %s) sent FAIL")


def test_what_follows_the_last_move_waits_for_over_and_is_then_dropped(world):
    players = world.pair("ngp")
    world.recorder.slow = True
    for number, move in enumerate(SHORT_GAME[:-1]):
        players[number % 2].send(move)
    for player in players:
        player.take()
    players[0].send(SHORT_GAME[-1] + b"junk")
    players[1].send(SHORT_GAME[0])
    world.recorder.commit()
    assert [player.take() for player in players] == [b"0|18|OVER|1|0 0 0 0 0||"] * 2
    assert not world.lobby.players


def test_looked_up_frames_agree_with_encoded_ones():
    for _ in range(2):
        for seat in (0, 1):
            assert server.play_frame(seat, (1, 0)) == codec.encode(codec.Play(seat + 1, (1, 0)))
            for forfeit in (False, True):
                over = codec.Over(seat + 1, (1, 0), forfeit)
                assert server.over_frame(seat, (1, 0), forfeit) == codec.encode(over)
