import pytest
from hypothesis import given
from hypothesis import strategies as st

from nimd.core import names
from nimd.core.refusals import NameNotAllowed, NameTooLong


@pytest.mark.parametrize("name", ["Ben O'Neil", "李雷", "مريم", "👩\u200d💻", "é" * 36, "=1+1"])
def test_ordinary_names(name):
    names.check(name)
    assert names.decode(name.encode()) == names.sanitize(name) == names.printable(name) == name


@pytest.mark.parametrize("character", "|\0\n\x1b\x7f\x85\u2028\u2029\u202e\u2066\ud800")
def test_unsafe_characters(character):
    with pytest.raises(NameNotAllowed):
        names.check(f"A{character}")


def test_the_limit_is_in_bytes():
    with pytest.raises(NameTooLong):
        names.check("é" * 36 + "x")


def test_windows_1252_is_read_but_its_gaps_are_not():
    assert names.decode(b"\x80 Jos\xe9") == "€ José"
    with pytest.raises(NameNotAllowed):
        names.check(names.decode(b"A\x81"))


@given(st.binary(max_size=200) | st.text(max_size=100).map(str.encode))
def test_anything_can_be_mended(raw):
    mended = names.sanitize(names.decode(raw), " (12)")
    names.check(mended)
    assert mended.endswith(" (12)") and names.normalise(mended) == mended
