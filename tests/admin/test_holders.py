"""Keys follow people from one roster to the next."""

import csv
import io
import os
import sys
from pathlib import Path

import pytest

from tests.admin.test_command import stored

A = "name,email\nWei Lin,wlin@x.edu\nAda Ray,aray@x.edu\n"
B = "name,email\nWei Lin,wlin2@x.edu\nBen Oak,boak@x.edu\n"


@pytest.fixture
def keys(admin):
    def keys(text, *arguments, action="keys"):
        Path("class.csv").write_text(text)
        return admin(action, "--roster", "class.csv", *arguments)

    return keys


def saved(column):
    with open("keys.csv", encoding="utf-8-sig") as file:
        return {row["name"]: row[column] for row in csv.DictReader(file)}


def test_a_namesake_in_another_section_gets_a_key_of_their_own(keys):
    keys(A)
    _, output, errors = keys(B)
    assert "\nWei Lin (2),key-" in output
    assert "Wei Lin (wlin2@x.edu) plays as Wei Lin (2)" in errors


def test_reading_the_sections_again_changes_nothing(keys):
    keys(A), keys(B)
    before = stored()
    keys(B), keys(A)
    assert stored() == before


@pytest.mark.parametrize("is_moved", [False, True])
def test_the_file_of_keys_keeps_each_address_with_its_key(keys, is_moved):
    keys(A, "--output", "keys.csv")
    if is_moved:
        os.remove("n.db.people")
    keys(B, "--output", "keys.csv")
    assert saved("email") == {
        "Wei Lin": "wlin@x.edu",
        "Ada Ray": "aray@x.edu",
        "Wei Lin (2)": "wlin2@x.edu",
        "Ben Oak": "boak@x.edu",
    }


def test_the_file_of_keys_is_its_own_roster(keys, admin):
    keys("name,netid,sid\nWei Lin,wlin,1001\nWei Lin,wlin2,1002\n", "--output", "keys.csv")
    before = Path("keys.csv").read_bytes()
    assert admin("keys", "--roster", "keys.csv", "--output", "keys.csv")[0] == 0
    assert Path("keys.csv").read_bytes() == before


def test_replacing_a_key_keeps_the_id(keys, admin):
    keys("name,sid\nAda,007\n", "--output", "keys.csv")
    admin("keys", "Ada", "--replace", "--output", "keys.csv")
    assert saved("id") == {"Ada": "007"}


@pytest.mark.parametrize("text", ["Ada\n", A])
def test_a_key_can_be_cut_from_its_line(keys, text):
    keys(text, "--output", "keys.csv")
    line = Path("keys.csv").read_bytes().split(b"\n")[1]
    assert line.split(b",")[1].decode() in saved("key").values()


def test_standard_output_has_only_names_and_keys_in_utf_8(keys, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "ascii"))
    keys("name,email\nZoë,z@x.edu\n")
    assert raw.getvalue().startswith("name,key\nZoë,key-".encode())


def test_a_student_who_has_a_new_name_keeps_their_key(keys):
    keys(A)
    assert "still plays as Ada Ray" in keys(A.replace("Ada Ray", "Ada Stone"))[2]
    assert sorted(stored()) == ["Ada Ray", "Wei Lin"]


def test_a_column_that_is_asked_for_gives_new_names(keys):
    keys("name,nickname,email\nAda,Ace,a@x.edu\n")
    keys("name,nickname,email\nAda,Ace,a@x.edu\n", "--column", "nickname")
    assert sorted(stored()) == ["Ace", "Ada"]


def test_who_has_left_is_named_but_not_the_other_section(keys):
    keys(A)
    assert "last roster" not in keys(B)[2]
    assert "not on this one: Ada Ray. " in keys("name,email\nWei Lin,wlin@x.edu\n")[2]


def test_releasing_a_section_spares_a_namesake_in_the_other(keys):
    keys(A), keys(B)
    keys(B, action="release")
    assert sorted(stored()) == ["Ada Ray", "Wei Lin"]


def test_releasing_a_roster_includes_those_who_have_withdrawn(keys):
    keys(A)
    keys("name,status\nAda Ray,Withdrawn\n", action="release")
    assert [*stored()] == ["Wei Lin"]


@pytest.mark.parametrize("action", ["release", "forget"])
def test_an_address_goes_with_its_name(keys, admin, action):
    keys(A)
    admin(action, "Ada Ray")
    assert "aray" not in Path("n.db.people").read_text()


def test_addresses_are_private_and_not_in_the_results(keys):
    keys(A)
    assert os.stat("n.db.people").st_mode & 0o777 == 0o600
    assert b"x.edu" not in Path("n.db").read_bytes()


def test_a_damaged_file_of_people_stops_new_claims(keys):
    keys(A)
    Path("n.db.people").write_text('[{"player": 1}]')
    assert "n.db.people is damaged" in keys(B)[2]
    assert len(stored()) == 2


def test_claims_are_rolled_back_if_their_holders_cannot_be_saved(keys, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fail)
    assert "n.db.people: No space left" in keys(A)[2]
    assert not stored()


def test_a_link_in_place_of_the_file_of_people_is_not_written_through(keys):
    Path("other.json").write_text("[]")
    Path("n.db.people").symlink_to("other.json")
    keys(A)
    assert Path("other.json").read_text() == "[]"
