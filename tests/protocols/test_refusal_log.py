"""A refusal in the log quotes the frame, and counts as the frame's protocol does."""

import pytest

from nimd.core.names.keys import Claim, Claims, hash_key
from nimd.protocols.limits import HANDSHAKE_SECONDS
from tests.core.test_keys import KEY, MISTYPED
from tests.protocols.test_transcripts import Script, cases
from tests.reprs import with_reprs
from tests.world import FACTORIES, greeting


def refusals(world):
    return [line.partition("refused with ")[2] for line in world.log.lines("refused with")]


@pytest.mark.parametrize(
    ("protocol", "sent", "logged"),
    [
        ("ngp", "0|09|MOVE|5|9|", "There is no pile 5; the piles are 0 to 4."),
        ("ngp", "0|11|MOVE|001|4|", "Pile 1 holds 3, so 4 is too many."),
        ("ngp", "0|09|OPEN|Eve|", "a second OPEN"),
        ("ngp", "\0", r"'\x00' is not 0| and a length from 05 to 99, then a bar"),
        ("hello", "4\r\n1\r\n", "There is no heap 4; the heaps are 1 to 3."),
        ("hello", "1\n0\n", "Take at least one coin."),
        ("hello", "one\n\x1b\n", "A move is two lines, each a number."),
        ("nim3", "REMOVE 1 6 NIM/3.0\r\n\r\n", "There is no set 6; the sets are 1 to 5."),
        ("nim3", "JUMP NIM/3.0\r\n\r\n", "There is no method JUMP."),
        ("ttt", "MOVE|6|X|0,0|", "Rows and columns are 1 to 3."),
        ("ttt", "MOVE|6|O|1,1|", "You play X."),
        ("ttt", "MOVE|6|X|a,b|", "Its fields do not fit its code."),
        ("ttt", "WAIT|0|", "Only a server sends that."),
        ("ttt", "MOVE|9|X|1,1|", "length says 9, fields end at 6"),
    ],
)
def test_the_frame_and_the_cause(world, protocol, sent, logged):
    world.pair(protocol)[0].send(sent)
    assert [line.partition(": ")[2] for line in refusals(world)] == [f"{sent!r}: {logged}"]


def test_a_frame_is_quoted_without_its_neighbours_however_it_arrived(world):
    ada, _ = world.pair("ttt")
    ada.send("RSG").send("N|0|")
    world.connect("ttt").send("PLAY|3|Cy|\0\0DRAW|").send("2|S|\0\r\nRSGN|0|MOV")
    assert refusals(world) == [
        "Protocol error: 'DRAW|2|S|': You are not in a game.",
        "Protocol error: 'RSGN|0|': You are not in a game.",
    ]


def test_a_long_frame_is_cut(world):
    world.connect("ngp").send("x" * 5000)
    assert refusals(world)[0].startswith(f"10: '{'x' * 104}'...: ")


@pytest.mark.parametrize("protocol", FACTORIES)
def test_no_frame_is_blamed_for_a_timeout(world, protocol):
    world.connect(protocol)
    world.clock.advance(HANDSHAKE_SECONDS)
    [line] = refusals(world)
    assert line.partition(": ")[2] == "The time for a first message has run out."


@pytest.fixture
def private(world):
    world.lobby.names.claims = Claims([Claim("Ada", hash_key(KEY))])
    world.lobby.names.require_keys = True
    return world


def test_a_frame_is_quoted_around_its_key(private):
    private.seek("ngp", KEY), private.seek("ngp", KEY)
    assert refusals(private) == ["22: '0|30|OPEN|[a key]|': The name Ada is in use."]


DISGUISED = [
    *MISTYPED,
    KEY[:18],
    f"{KEY[:12]}|{KEY[12:]}",
    KEY[4:-1] + "x",
    "\u200b\u200b".join(KEY[:12]) + KEY[12:],
    "".join(chr(ord(letter) + 0xFEE0) for letter in KEY),
]


@pytest.mark.parametrize("protocol", ["ngp", "hello", "ttt"])
def test_a_key_is_hidden_in_any_disguise(private, protocol):
    private.seek(protocol, KEY)  # So that even a disguise that is accepted gets a refusal.
    for typed in DISGUISED:
        private.seek(protocol, typed)
    assert len(private.log.lines("a key")) == len(DISGUISED)
    assert private.log.lines(KEY[12:17]) + private.log.lines(r"\x") == []


@pytest.mark.parametrize("protocol", FACTORIES)
def test_a_name_is_not_taken_for_a_key(private, protocol):
    private.connect(protocol).send(greeting(protocol, "Student20261234"))
    assert "Student20261234" in refusals(private)[0]


def test_no_transcript_puts_a_repr_in_the_log(make_world):
    for case in cases():
        protocol, steps = case.values
        world = make_world()
        script = Script(world, protocol)
        for line in steps:
            script.step(line)
        assert with_reprs(world.log.lines()) == []
