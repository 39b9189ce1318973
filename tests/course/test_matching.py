"""Whose a submission is."""

import pytest

from nimd.course import roster
from nimd.course.matching import Origin, id_of, likely_ids, match_cell, match_origin

CANVAS = roster.parse(
    """Student,ID,SIS User ID,SIS Login ID,Section
    Points Possible,,,,
"Lovelace, Ada",214,00123456,al1,01
"Okri, Ben",2025,00123457,bo2,01
"Lin, Wei",13,00123458,wl3,01
"Lin, Wei",14,00123459,wl4,01
"Smith, Will",15,00123460,will,01
"Núñez, Zoë",16,00123461,zn6,01
""".encode()
)
MOODLE = roster.parse(
    b"""First name,Last name,ID number,Institution,Department,Email address
Ada,Lovelace,,,,al1@example.edu
Wei,Lin,,,,wl3@example.edu
Wei,Lin,,,,wl4@example.edu
"""
)


def owners(origin, people=CANVAS):
    return " ".join(id_of(p).partition("@")[0] for p in match_origin(origin, people).people)


def doubts(origin, people=CANVAS):
    return " ".join(match_origin(origin, people).doubts)


@pytest.mark.parametrize(
    ("author", "ids"),
    [
        ("al1\nbo2\n", "al1 bo2"),
        ("AL1, bo2.", "al1 bo2"),
        ("al1 will", "al1 will"),
        ("Ada Lovelace al1\nBen Okri bo2", "al1 bo2"),
        ("# Authors\n- **Ada Lovelace** (`al1`)\n- Okri, Ben <bo2@mail.example.edu>", "al1 bo2"),
        ("Ada Lovelace al1 Ben Okri bo2", "al1 bo2"),
        ("NetIDs: al1/bo2", "al1 bo2"),
        ("al1_bo2", "al1 bo2"),
        ("Name: Wei Lin\nNetID: wl4", "wl4"),
        ("Ada Lovelace and Zoe Nunez", "al1 zn6"),
        ("Will Smith will", "will"),
        ("1. Ada Lovelace\n2. Ben Okri", "al1 bo2"),
        ("Written by Ada Lovelace + Ben Okri", "al1 bo2"),
        ("Thanks to Ben Okri for help", ""),
        ("123456", "al1"),
        ("CS 214, fall 2025\n214\nzn6", "zn6"),
        ("Will (al1)", "al1"),
        ("al1 will do the tests", "al1"),
        ("Wei Lin", ""),
        ("Wei Lin wl9", ""),
        ("Wei Lin zn6", ""),
        ("Ada", ""),
        ("al", ""),
    ],
)
def test_author_names_these_people_and_no_others(author, ids):
    assert owners(Origin("x", author=author)) == ids


@pytest.mark.parametrize(
    ("origin", "people", "ids"),
    [
        (Origin("monday/submissions/al1"), CANVAS, "al1"),
        (Origin("al1.py"), CANVAS, "al1"),
        (Origin("x", "Canvas", "14", "linwei"), CANVAS, "wl4"),
        (Origin("x", "Canvas", "14", "linwei", author="al1"), CANVAS, "wl4 al1"),
        (Origin("x", "Canvas", "99", "lovelaceada"), CANVAS, ""),
        (Origin("x", "Canvas", "99", "lovelaceada", author="Ada Lovelace"), CANVAS, ""),
        (Origin("x", "Canvas", "99", "lovelaceada"), MOODLE, "al1"),
        (Origin("x", "Moodle", "13", "Ada Lovelace"), CANVAS, "al1"),
        (Origin("x", "Moodle", "7", "Wei Lin"), MOODLE, ""),
        (Origin("x", "Moodle", "7", "Wei Lin", author="wl4\nal1"), MOODLE, "wl4 al1"),
        (Origin("bo2.tar.gz"), CANVAS, "bo2"),
        (Origin("p4-bo2.zip"), CANVAS, "bo2"),
        (Origin("Ben_Okri/P4"), CANVAS, "bo2"),
        (Origin("13"), CANVAS, ""),
    ],
)
def test_the_name_of_a_submission_says_who_handed_it_in(origin, people, ids):
    assert owners(origin, people) == ids


@pytest.mark.parametrize(
    ("origin", "words"),
    [
        (Origin("x", "Moodle", "7", "Wei Lin"), "could be Lin, Wei (wl3) or Lin, Wei (wl4)"),
        (Origin("x", author="al1\nbo22"), "bo22 is not on the roster"),
        (Origin("x", "Canvas", "99", "doejo"), "doejo is not on the roster"),
        (Origin("x", "Canvas", "13", "linwei", author="al1"), "(wl3), who is not in its AUTHOR"),
        (Origin("x", author="al1 bo2 zn6"), "names 3 people"),
        (Origin("x"), "no AUTHOR file"),
    ],
)
def test_a_doubt_is_reported(origin, words):
    assert words in doubts(origin)


def test_an_ordinary_submission_raises_no_doubt():
    assert not doubts(Origin("x", "Canvas", "13", "linwei", author="CS214 P4\nWei Lin wl3\nal1"))


@pytest.mark.parametrize("cell", ["al1 wl4", "al1, WL4", "123456;123459"])
def test_the_teacher_may_type_any_ids(cell):
    assert [person.login for person in match_cell(cell, CANVAS).people] == ["al1", "wl4"]


def test_a_roster_of_names_gives_ids_that_lead_back_to_them():
    names = roster.parse(b"Ada Lovelace\nBen Okri\n")
    assert match_cell(" ".join(map(id_of, names.people)), names).people == names.people


def test_without_a_roster_only_what_looks_like_an_id_is_taken():
    assert likely_ids("CS214 P4\nAda Lovelace al1\nwill\n") == ["al1", "will"]


@pytest.mark.parametrize(
    ("line", "said"), [("wil", "wil is not on the roster"), ("netids:", ""), ("benokri", "")]
)
def test_an_unknown_login_with_no_digit_is_a_doubt(line, said):
    assert doubts(Origin("x", author=f"al1\n{line}\n")) == said
