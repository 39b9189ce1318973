"""A roster gives the same names as a clean file, or a message with the line and the cause."""

import csv
import io

import pytest

from nimd.console import tables
from nimd.core.names import keys
from nimd.course.roster import parse
from nimd.course.roster.table import BadRoster

NAMES = ["Ada Lovelace", "José Núñez"]
KEY = "key-7h2kq9x0m4bnw8c1zr5t"

SAVED = {
    "list": "Ada Lovelace\nJosé Núñez",
    "untidy list": "# the class\n\n  Ada  Lovelace \n\nJosé\xa0Núñez\u200b\nAda Lovelace\n",
    "list with a header": "NAME\nAda Lovelace\nJosé Núñez\n",
    "title": "CS 214\nMr Smith\n\nName\nAda Lovelace\nJosé Núñez\n",
    "title that is a heading": "Students\n\nName\nAda Lovelace\nJosé Núñez\n",
    "title over a weak heading": "Class roster\nStudent\nAda Lovelace\nJosé Núñez\n",
    "title with a name in it": "Course name,Games\n,\nNo,Name\n1,Ada Lovelace\n,\n2,José Núñez\n",
    "title with a stray quote": 'The "B class\nName,Id\nAda Lovelace,1\nJosé Núñez,2\n',
    "empty column": "name,\nAda Lovelace,\nJosé Núñez,\n",
    "empty first column": ";Name\n;Ada Lovelace\n;José Núñez\n",
    "no header": "1;Ada Lovelace;al@example.org\n2;José Núñez;jn@example.org\n",
    "typed, with no header": "Ada Lovelace, al@example.org\nJosé Núñez, jn@example.org\n",
    "unknown header": "Oppilas;Pisteet\nAda Lovelace;1,5\nJosé Núñez;2,5\n",
    "spaces before quotes": 'id, name\n1, "Ada Lovelace"\n2, "José Núñez"\n',
    "bars": "id|name\n1|Ada Lovelace\n2|José Núñez\n",
    "joined files": "name,id\nAda Lovelace,1\nname,id\nJosé Núñez,2\n",
    "totals": "name,score\nAda Lovelace,1\nJosé Núñez,2\nTotal,3\n",
    "pasted": "```csv\nname\nAda Lovelace\nJosé Núñez\n```\n",
    "notes over two lines": 'name,notes\nAda Lovelace,"one\n# and two"\nJosé Núñez,\n',
    "keys": f"name,key\nAda Lovelace,{KEY}\nJosé Núñez,\n",
    "Excel": 'sep=;\nVorname;Name;Note\nAda;Lovelace;1,0\nJosé;Núñez;="007"\n;;\n',
    "French": "Nom;Prénom\nLovelace;Ada\nNúñez;José\n",
    "whole name and a half": "Name,First name\nAda Lovelace,Ada\nJosé Núñez,José\n",
    "Canvas": "Student,ID,SIS User ID,SIS Login ID,Section,Quiz (12)\n,,,,,Manual Posting\n"
    "    Points Possible,,,,,10.00\nAda Lovelace,1,S1,al,A,\nJosé Núñez,2,S2,jn,A,9\n"
    '"Student, Test",3,,4f1c,A,\n',
    "Moodle": '"First name",Surname,"ID number","Email address","Course total (Real)"\n'
    "Ada,Lovelace,,al@example.org,-\nJosé,Núñez,,jn@example.org,-\n",
    "Blackboard": '"Last Name"\t"First Name"\t"Username"\t"Student ID"\t"Total [Pts: 0] |12"\n'
    '"Lovelace"\t"Ada"\t"al"\t""\t""\n"Núñez"\t"José"\t"jn"\t""\t""\n',
    "Gradescope": "Full Name,First Name,Last Name,SID,Email,Role\n"
    "Ada Lovelace,A,L,1,al@example.org,Student\nJosé Núñez,J,N,2,jn@example.org,Student\n",
    "Google Forms": "Timestamp,What is your name?,Favourite game\n"
    "9/1/2026 10:00:00,Ada Lovelace,Nim\n9/1/2026 10:01:00,José Núñez,Go\n",
}


def names_in(text, *columns):
    return [person.name for person in parse(text.encode(), columns).people]


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_however_it_was_saved_a_roster_gives_the_same_names(text):
    assert names_in(text) == NAMES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding_will_do(encoding):
    people = parse(SAVED["Moodle"].replace("\n", "\r\n").encode(encoding)).people
    assert [person.name for person in people] == NAMES


@pytest.mark.parametrize(
    "names",
    [
        ["Lovelace, Ada", "Hopper, Grace B., Jr.", "Cher"],
        ["Ada", "Player", "Student", "Key"],
        ["Nick", "No Name", "#1 fan", "Total"],
        ["first", "second"],
        ["No Name", "Ada"],
        ["007", "1234567"],
        ["al@example.org", "jn@example.org"],
        ['Ada "the Count" King', "山田\u3000太郎", "bot.easy"],
    ],
    ids=lambda names: names[0],
)
@pytest.mark.parametrize("header", [[], ["name"]], ids=["bare", "headed"])
def test_a_list_is_taken_as_it_is_written(header, names):
    assert names_in("\n".join(header + names)) == names


def test_a_lone_heading_over_addresses_is_not_a_name():
    assert names_in("Email\nada@x.edu\nben@x.edu\n") == ["ada@x.edu", "ben@x.edu"]


@pytest.mark.parametrize("columns", [[], ["1"]])
@pytest.mark.parametrize(
    "text", ["Ada,none\nBen,ben@x.org\nCy,cy@x.org", "Ada,jdoe\nBen,bb1234\nCy,cy5678"]
)
def test_a_header_that_is_a_guess_is_pointed_out_with_a_remedy_that_works(text, columns):
    assert "Line 1 was taken for a header" in parse(text.encode(), columns).source
    assert names_in(f"name,other\n{text}", *columns) == ["Ada", "Ben", "Cy"]
    assert "taken for" not in parse(f"name,other\n{text}".encode(), columns).source


def test_with_no_header_the_first_name_is_shown_since_it_may_be_a_title():
    assert 'The first is "Chess Club"' in parse(b"Chess Club\nAda King\nBen Ng").source


def test_a_surname_is_not_taken_for_a_row_of_totals():
    assert names_in("Last,First,Id\nNg,Ben,1\nTotal,Ada,2") == ["Ben Ng", "Ada Total"]


@pytest.mark.parametrize(
    ("text", "columns", "names"),
    [
        (SAVED["Canvas"], ["sis login id"], ["al", "jn"]),
        (SAVED["Blackboard"], ["3"], ["al", "jn"]),
        (SAVED["Moodle"], ["Surname", "1"], ["Lovelace Ada", "Núñez José"]),
        ("Who\nWho,What\nAda,Nim", ["who"], ["Ada"]),
        ("Ada,Student\nBen,Student", ["1"], ["Ada", "Ben"]),
    ],
)
def test_columns_can_be_chosen(text, columns, names):
    assert names_in(text, *columns) == names


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\n\n", "there are no names"),
        (b"name,email\n", "there are no names"),
        (b"PK\x03\x04\x14\0", "save it as CSV"),
        (b'[{"name": "Ada"}]', "save it as CSV"),
        (b"Ada\nB\0n\n", "line 2 is not text"),
        (b"Ada\n\nA|B\n", r"line 3: A name cannot contain '\|'"),
        (b"Ada\n" + b"x" * 201, "line 2: A name is at most 72 bytes"),
        (b"Ada\nbot.Easy\n", "line 2: The name bot.Easy is the server's own"),
        (f"Ada\n{KEY}\n".encode(), "^line 2: A name cannot look like a key.$"),
        (b"Ada King\nBen\nADAKING\n", "line 3: ADAKING could pass for Ada King on line 1"),
        (b"name,score\nWei Li,1\nWei Li,2\n", "line 3: Wei Li is also on line 2"),
        (b'name,note\nAda,"a\nb"\n,late\n', 'line 4: there is no name under "name"'),
        (b'name,note\nAda,"late\nBen,\n', "line 2: a quote is opened and never closed"),
        (b'name\n"Ada\nBen"\n', "line 2: a name has a line break"),
        (b"name,id\nAda,1\nHopper, Grace,2\n", "line 3 has more cells than the header"),
        (b"id,name,email\n1,Hopper, Grace,gh@example.org\n", "line 2 has more cells"),
        (b"Ada,Lovelace\nBen,Ng\n", r"line 1: cannot tell .* 1 \(Ada\), 2 \(Lovelace\)"),
        (b"Ada,Student\nBen,Student\n", "cannot tell"),
        (b"Name,Name\nAda,Ben\n", "line 1: cannot tell"),
        (b"Class roster\nAda\nBen\n", "line 1 could be a title"),
        (b"CS 214\n\nAda\nBen\n", "line 1 could be a title"),
        (b"Club night\n\nAda\nBen\n", "line 1 could be a title"),
        (b"Games\nAda,1\nBen,2\n", "line 1 could be a title"),
        (b"Ada\n" + "Иван".encode("cp1251"), "line 2: .* save the file as CSV UTF-8"),
        ("José\n".encode("mac-roman"), "line 1: .* save the file as CSV UTF-8"),
        ("Jos\ufffd\n".encode(), "line 1: .* looks garbled"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(data, message):
    with pytest.raises(BadRoster, match=message):
        parse(data, accept=keys.accept_claimed)


def test_a_column_that_is_not_there_is_refused():
    with pytest.raises(BadRoster, match='no columns are headed "login"'):
        names_in(SAVED["Moodle"], "login")


@pytest.mark.parametrize(
    ("limit", "message"), [("students.MAX_NAMES", "line 2"), ("MAX_BYTES", "at most")]
)
def test_a_roster_has_limits(monkeypatch, limit, message):
    monkeypatch.setattr(f"nimd.course.roster.{limit}", 1)
    with pytest.raises(BadRoster, match=message):
        names_in("Ada\nBen\n")


AWKWARD = ["=1+1", "-x", "@a", "#b", "a,b", "c;d", 'e"f', '"g"', "name", "Total", "sep=;", "1"]


@pytest.mark.parametrize("key", [KEY, ""])
@pytest.mark.parametrize("names", [AWKWARD, AWKWARD[::-1], ["name"], ["Ada", "Total"]])
def test_a_file_of_keys_is_a_roster(names, key):
    file = io.StringIO()
    tables.write_csv([{"name": name, "key": key} for name in names], ["name", "key"], file)
    assert names_in(file.getvalue()) == names


@pytest.mark.parametrize("separator", ",;\t")
def test_a_separator_inside_quotes_is_part_of_the_name(separator):
    names, file = ["Lovelace, Ada", "Ng; Ben"], io.StringIO()
    csv.writer(file, delimiter=separator).writerows([("Id", "Student"), *enumerate(names)])
    assert names_in(file.getvalue()) == names
