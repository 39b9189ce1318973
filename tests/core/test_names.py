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


@pytest.mark.parametrize(
    "typed",
    [
        "Ada ",
        " Ada",
        "Ada\u200b",
        "A\u200bda",
        "\ufeffAda\xa0",
        "Ada\u3164 ",
        "A\xadda",
        "Ada\u200d",
    ],
)
def test_what_cannot_be_seen_makes_no_other_name(typed):
    assert names.accept(typed) == "Ada"


@pytest.mark.parametrize("typed", [" ", "\u3164", "\u200b \u2800", "\u3000", "\ufe0f"])
def test_a_name_with_nothing_to_see_is_empty(typed):
    with pytest.raises(NameNotAllowed):
        names.accept(typed)


@pytest.mark.parametrize(
    "name", ["👩\u200d💻", "❤\ufe0f", "1\ufe0f\u20e3", "می\u200cروم", "Ada  B"]
)
def test_joiners_that_change_what_is_drawn_are_kept(name):
    assert names.accept(name) == name


@pytest.mark.parametrize("typed", ["ada b", "ADA  B", "AdaB", "\uff21da\u3000B", "𝐀da\u200b B"])  # noqa: RUF001
def test_what_passes_for_a_name_folds_to_the_same(typed):
    assert names.fold(typed) == names.fold("Ada B") != names.fold("Ada C")


@given(st.text(" a\u0301\u200b\u200d\ufe0f\u3164❤ع", max_size=8))
def test_one_pass_finds_the_one_spelling(text):
    assert names.canonical(names.canonical(text)) == names.canonical(text)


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
    assert mended.endswith(" (12)")
    assert names.normalise(mended) == mended
