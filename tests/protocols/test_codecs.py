"""Every parser: what it rejects early, and that neither splits nor junk can upset it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nimd.protocols.framing import FrameError
from nimd.protocols.hello import codec as hello
from nimd.protocols.ngp import codec as ngp
from nimd.protocols.nim3 import codec as nim3
from nimd.protocols.ttt import codec as ttt
from tests.properties import for_all
from tests.protocols.parsing import outcome
from tests.world import World, greeting

SAMPLES = [
    (ngp, ngp.parse_from_client, [ngp.Open("Zoë"), ngp.Move(4, 9), ngp.Move(-1, 70), ngp.Fail("")]),
    (
        ngp,
        ngp.parse_from_server,
        [ngp.Wait(), ngp.Name(2, "Ada"), ngp.Play(1, (10, 0)), ngp.Over(2, (0,), True)],
    ),
    (hello, hello.parse_greeting, [hello.Hello("Ada L")]),
    (hello, hello.parse_move, [hello.Move(1, -2), hello.Quit()]),
    (
        hello,
        hello.parse_from_server,
        [
            hello.Waiting(),
            hello.Paired("Ben (2)", (3, 4, 5)),
            hello.Board(hello.Status.OVER, (0, 0, 0)),
            hello.Refused(503, "Full."),
        ],
    ),
    (
        ttt,
        ttt.parse,
        [
            *(ttt.Play("Ada"), ttt.Wait(), ttt.Begin("X", "Ben"), ttt.Move("O", 1, 2)),
            *(ttt.Moved("X", 1, 2, ".X......."), ttt.Resign(), ttt.Draw("S")),
            *(ttt.Invalid("!No."), ttt.Over("W", "Why")),
        ],
    ),
    (nim3, nim3.parse_request, [nim3.Request("REMOVE", ("1", "2")), nim3.Request("PING")]),
    (nim3, nim3.parse_response, [nim3.Response(200, "Zoë\r\n\r\nBen"), nim3.Response(418)]),
]
each_parser = pytest.mark.parametrize(
    ("codec", "parse", "messages"),
    SAMPLES,
    ids=[f"{c.__name__}.{p.__name__}" for c, p, _ in SAMPLES],
)


@st.composite
def streams(draw, pieces):
    """Valid messages with a few bytes corrupted, in random chunks."""
    data = bytearray(b"".join(draw(st.lists(st.sampled_from(pieces), max_size=8))))
    for _ in range(draw(st.integers(0, 2))):
        at = draw(st.integers(0, len(data)))
        junk = st.binary(max_size=3) | st.sampled_from([b"|", b"\n", b"\r\n", b"0", b"9", b" "])
        data[at : at + draw(st.integers(0, 2))] = draw(junk)
    cuts = sorted(draw(st.lists(st.integers(0, len(data)), max_size=12)))
    return [bytes(data[a:b]) for a, b in zip([0, *cuts], [*cuts, len(data)], strict=True)]


@each_parser
def test_messages_survive_a_round_trip_a_byte_at_a_time(codec, parse, messages):
    data = b"".join(map(codec.encode, messages))
    assert outcome(parse, [bytes([byte]) for byte in data]) == messages


@each_parser
@for_all(data=st.data())
def test_no_split_changes_what_is_parsed(codec, parse, messages, data):
    chunks = data.draw(streams([*map(codec.encode, messages)]))
    assert outcome(parse, chunks) == outcome(parse, [b"".join(chunks)])


PIECES = {
    "ngp": [b"0|09|MOVE|4|9|", b"0|09|MOVE|7|1|", b"0|18|FAIL|31 Impatient|", b"0|08|OPEN|Cy|"],
    "hello": [b"1\n", b"3\r\n", b"quit\n", b"x\n"],
    "ttt": [b"MOVE|6|X|1,1|", b"DRAW|2|S|", b"DRAW|2|A|", b"RSGN|0|", b"PLAY|3|Cy|"],
    "nim3": [
        b"%b NIM/3.0\r\n\r\n" % request
        for request in (b"REMOVE 1 1", b"RESIGN", b"PLAY Ben 3", b"PING", b"TOP", b"WHO", b"BYE")
    ],
}


@pytest.mark.parametrize("protocol", PIECES)
@for_all(data=st.data())
def test_no_split_changes_what_either_player_is_sent(protocol, data):
    def heard(chunks):
        world = World()
        ada, ben = world.pair(protocol)
        for chunk in chunks:
            ada.send(chunk)
        world.clock.pump([0.05] * 20)
        # The words of a framing error may quote more or less of what had arrived.
        sent = ada.take().partition(b"NIM/3.0 400")[0], ben.take(), ada.closed, ben.closed
        world.finish()
        return sent

    chunks = data.draw(streams(PIECES[protocol]))
    assert heard(chunks) == heard([b"".join(chunks)])


@pytest.mark.parametrize("protocol", PIECES)
@for_all(greet=st.booleans(), junk=st.binary(max_size=200))
def test_no_bytes_raise(protocol, greet, junk):
    world = World()
    world.connect(protocol).send(greeting(protocol, "Ada") * greet + junk)
    assert world.log.take_bugs() == []
    world.finish()


@pytest.mark.parametrize(
    ("parse", "data"),
    [
        *(
            (ngp.parse_from_client, data)
            for data in [
                *(b"1", b"0x", b"0|1|", b"0|04", b"0|11|G", b"0|05|W", b"0|05|O", b"0|09|OPEN-"),
                *(b"0|11|OPEN|Ben|", b"0|10|OPEN|Alice", b"0|20|OPEN|Ada\n", b"0|09|MOVE|x"),
                *(b"0|09|MOVE|12", b"0|10|MOVE||", b"0|10|MOVE|-|", b"0|11|MOVE|1_"),
            ]
        ),
        *(
            (ttt.parse, data)
            for data in [
                *(b"X", b"PLAYS", b"PLAY||", b"PLAY|256", b"PLAY|0000", b"PLAY|-", b"PLAY|1|"),
                *(b"RSGN|1", b"PLAY|9||", b"PLAY|9|Ada|", b"PLAY|3|Ada", b"MOVE|6|XXXX"),
            ]
        ),
        (hello.parse_greeting, b"x" * 1025),
        (hello.parse_move, b"1\n" + b"1" * 1025),
        (nim3.parse_request, b"GET / HTTP/1.1\r\n"),
        (nim3.parse_request, b"PING NIM/3.0\r\nX: " + b"x" * 8175),
        (nim3.parse_request, b"PING NIM/3.0\r\nContent-Length: 4097\r\n\r\n"),
    ],
    ids=lambda value: repr(value[:24]) if isinstance(value, bytes) else value.__module__,
)
def test_an_error_is_found_at_the_byte_that_makes_it_certain(parse, data):
    assert parse(data[:-1])[0] is None
    with pytest.raises(FrameError):
        parse(data)


def test_looked_up_moves_agree_with_parsed_ones():
    for frame, looked_up in ngp.COMMON_MOVES.items():
        assert ngp.parse_from_client(b"\n" + frame) == looked_up


@pytest.mark.parametrize(
    ("codec", "message"),
    [
        (ngp, ngp.Open("a|b")),
        (ngp, ngp.Open("x" * 94)),
        (ttt, ttt.Play("")),
        (ttt, ttt.Play("a|b")),
        (hello, hello.Hello("a\nb")),
        (nim3, nim3.Request("LOGIN", ("a b",))),
    ],
)
def test_text_that_would_break_out_of_its_field_is_not_encoded(codec, message):
    with pytest.raises(ValueError):
        codec.encode(message)


@given(name=st.text(st.characters(max_codepoint=0x7F), max_size=93), error=st.integers(-1, 1))
def test_an_open_that_is_a_whole_read_is_parsed_like_any_other(name, error):
    def parsed(data):
        try:
            return ngp.parse_from_client(data)
        except ngp.FrameError as refusal:
            return str(refusal)

    frame = f"0|{len(name) + 6 + error:02}|OPEN|{name}|".encode()
    assert parsed(frame) == parsed(b"\n" + frame)


@pytest.mark.parametrize("protocol", ["nim3", "hello"])
@pytest.mark.parametrize("frame", [b"0|09|OPEN|Ada|", b"PLAY|4|Ada|"])
def test_a_frame_at_a_port_for_lines_is_refused_without_waiting_for_a_line_end(
    world, protocol, frame
):
    whole, split = world.connect(protocol), world.connect(protocol)
    whole.send(frame + b"\n")
    for byte in frame[: frame.index(b"|") + 1]:
        split.send(bytes([byte]))
    answer = whole.take()
    assert b"400 " in answer
    assert split.take() == answer
