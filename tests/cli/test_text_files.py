import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nimd.console.text_files import MAX_LINE_CHARACTERS, NotText, decode, lines

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
TEXT = ["José", "", "Zoë\t“Z” €", "1 3"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_and_line_end_gives_the_same_lines(encoding):
    for end in ("\n", "\r\n", "\r"):
        for data in (end.join(TEXT).encode(encoding), (end.join(TEXT) + end).encode(encoding)):
            assert decode(data) == "\n".join(TEXT) + "\n"
            assert list(lines(bytes([byte]) for byte in data)) == TEXT


@settings(max_examples=25)
@given(st.lists(st.text("一李上ĊДa ", min_size=1, max_size=4), min_size=2, max_size=4))
def test_utf_16_needs_no_mark_in_any_script(names):
    text = "".join(f"{name}\r\n" for name in names)
    for encoding in ("utf-16-le", "utf-16-be"):
        assert decode(text.encode(encoding)) == text.replace("\r", "")


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (b"", ""),
        (codecs.BOM_UTF16_LE, ""),
        (codecs.BOM_UTF8 + b"Jos\xe9", "José\n"),
        (b"a\n" + codecs.BOM_UTF8 + b"b\x1a", "a\nb\n"),
        ("Jose\u0301".encode("utf-16"), "José\n"),
        ("Ada".encode("utf-16-be"), "Ada\n"),
    ],
)
def test_what_editors_leave_behind_is_dropped(data, text):
    assert decode(data) == text


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"Ada Lovelace\nBen\0jamin\n", "line 2 is not text"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "line 1 is not text"),
        ("a\nb".encode("utf-16")[:-1], "line 2 is not text"),
        (b"a\n" + b"b" * (MAX_LINE_CHARACTERS + 1), "line 2 is longer"),
    ],
    ids=["a zero", "a spreadsheet", "cut short", "no end"],
)
def test_what_is_not_text_is_refused_by_line(data, complaint):
    with pytest.raises(NotText, match=complaint):
        decode(data)


def test_a_line_is_handed_over_before_the_next_is_asked_for():
    chunks = iter([b"1 1\r", b"\n2 2\n"])
    assert next(lines(chunks)) == "1 1"
    assert next(chunks) == b"\n2 2\n"


def test_input_without_a_line_end_is_not_gathered_for_ever():
    with pytest.raises(NotText):
        next(lines(iter(lambda: b"x" * 4096, None)))
