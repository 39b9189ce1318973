"""The checker's lenient parser for a server's frames."""

import pytest

from nimd.course.check.play.frames import Frame, complete, take

STREAM = "0|05|WAIT|0|16|NAME|1|0 05 WAI|0|17|PLAY|1|1 3 5 7 9|0|18|OVER|2|0 0 0 0 0||"


def read(pieces):
    frames, rest = [], ""
    for piece in pieces:
        frame, rest = take(rest + piece)
        while frame:
            frames.append(frame)
            frame, rest = take(rest)
    return frames


def test_proper_frames_have_no_quirk_wherever_they_are_cut():
    for cut in range(len(STREAM)):
        frames = read([STREAM[:cut], STREAM[cut:]])
        assert "".join(frame.proper for frame in frames) == STREAM
        assert not any(frame.quirks for frame in frames)


@pytest.mark.parametrize(
    ("text", "meant", "quirks"),
    [
        ("0|10|WAIT|", "WAIT|", "wrong-length"),
        ("0|5|WAIT|", "WAIT|", "wrong-header"),
        ("WAIT|", "WAIT|", "wrong-header"),
        ("0|06|WAIT||", "WAIT|", "field-count"),
        ("0|16|FAIL|10|Invalid|", "FAIL|10 Invalid|", "bar-in-fail"),
        ("0|15|FAIL|10|Invalid|", "FAIL|10 Invalid|", "wrong-length bar-in-fail"),
        ("0|08|FAIL|33|", "FAIL|33 Quantity|", "fail-wording"),
        ("0|21|FAIL|already present|", "FAIL|22 Already Playing|", ""),
        ("0|18|PLAY|1|1 3 5 7 9 |", "PLAY|1|1 3 5 7 9|", "board-format"),
        ("0|17|PLAY|1|1|3|5|7|9|", "PLAY|1|1 3 5 7 9|", "board-format"),
        ("0|16|PLAY|1|1 3 5 7 9", "PLAY|1|1 3 5 7 9|", "no-last-bar"),
        ("0|17|OVER|1|0 0 0 0 0|", "OVER|1|0 0 0 0 0||", "field-count"),
        ("0|25|OVER|1|1 3 5 7 9|forfeit|", "OVER|1|1 3 5 7 9|Forfeit|", "over-wording"),
    ],
)
def test_a_quirk_is_noted_and_tolerated(text, meant, quirks):
    for frame in (take(text, paused=True)[0], take(text + "0|05|WAIT|")[0]):
        assert (frame, frame.quirks) == (Frame.of(meant), tuple(quirks.split()))


@pytest.mark.parametrize(
    ("between", "quirk"), [("\r\n", "line-end"), ("\0\0", "nul"), ("hello ", "stray-bytes")]
)
def test_bytes_between_frames_are_a_quirk_of_their_own(between, quirk):
    frames = read([f"0|05|WAIT|{between}0|05|WAIT|"])
    assert [frame.quirks for frame in frames] == [(), (quirk,), ()]


@pytest.mark.parametrize(
    ("start", "code"),
    [("0|", "24"), ("0|20|FA", "24"), ("0|16|", "10"), ("0|31|", "24"), ("Bye", None)],
)
def test_a_frame_that_was_cut_off_is_known_by_its_length(start, code):
    frame = complete(start, Frame.of("FAIL|24 Not Playing|"))
    assert (frame and frame.code) == code
