"""Who is on a roster: their ids, who is left out, namesakes, and workbooks."""

import io
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from nimd.course.roster import BadRoster, Person, parse, workbook
from nimd.course.roster.players import explain, name_players

CANVAS = "Student,ID,SIS User ID,SIS Login ID,Section\n    Points Possible,,,,\n"
LONG = "ปิยะวรรณรัตน์ ศรีสุวรรณวงศ์ไพศาล"


def people(text, *columns):
    return [person._replace(lines=()) for person in parse(text.encode(), columns).people]


def names_in(text, *columns):
    return [person.name for person in people(text, *columns)]


def notices(text):
    return " ".join(parse(text.encode()).notices)


@pytest.mark.parametrize(
    ("text", "person"),
    [
        (CANVAS + '"Ray, Ada",11,007,aray,A', Person("Ray, Ada", "aray", "007", "11")),
        (CANVAS + "Ada,11,,a@x.edu,A", Person("Ada", "a@x.edu", "", "11", "a@x.edu")),
        (
            "Identifier,Full name,Email address,Grade\nParticipant 56,Ada Ray,a@x.edu,",
            Person("Ada Ray", system_id="56", email="a@x.edu"),
        ),
        (
            "OrgDefinedId,Username,Last Name,First Name\n#007,#aray,Ray,Ada",
            Person("Ada Ray", "aray", "007"),
        ),
        ("OrgDefinedId,Username,End-of-Line Indicator\n#7,#aray,#", Person("aray", "aray", "7")),
        (
            "Enrol Code,Number,Student Last,Student First Middle\n10100,5550001,RAY,ADA MAE",
            Person("ADA MAE RAY", number="5550001"),
        ),
        ("Legal First Name,Last Name,SID\nAda,Ray,'007", Person("Ada Ray", number="007")),
        ("identifier,github_username,github_id,name\nAda,ar,100001,cyborg", Person("Ada", "ar")),
        ("Ada,a@x.edu", Person("Ada", email="a@x.edu")),
        ("name,id,email\nAda,1.23457E+11,N/A", Person("Ada")),
        ("name,id\nAda,#REF!", Person("Ada")),
        ("name,phone\nAda,5550001", Person("Ada")),
    ],
)
def test_a_person_has_the_ids_that_the_export_gives(text, person):
    assert people(text) == [person]


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("name,role\nAda,Student\nPat,Instructor", 'Pat on line 3: "Instructor" under "role"'),
        ('name,role\nAda,"TA, Student"\nPat,Non-editing teacher', "Pat on line 3"),
        ("name,Enrollment Status\nAda,Enrolled\nBen,Withdrawn", '"Withdrawn" under'),
        ("name,Availability\nAda,Yes\nBen,No", "Ben on line 3"),
        ("LastName,FirstName,ID,Section\n,Ada,1,A\nStudent,Test,9,A", "Canvas's test student"),
        ("Last Name,First Name,Username\n,Ada,a\nLee,Pat,p_previewuser", "test student"),
        ("name,score\nAda,1\nClass average,1\nMax,1", '"Max 1" on line 4: a summary'),
        ("name,email\nAda,a@x.edu\nGenerated on Jan 5, 2027, 9:00", "a summary or a footer"),
        ("Ada\nTotal: 1 student", "a summary or a footer"),
    ],
)
def test_who_is_not_a_student_is_left_out_with_the_reason(text, why):
    assert names_in(text) == ["Ada"]
    assert why in notices(text)


@pytest.mark.parametrize(
    "text",
    [
        "name,score\nAda,1\nMax,2",
        "name,role\nAda,Captain\nMax,",
        "name,status\nAda,Waitlisted\nMax,No submission",
        'Last Name,First Name,Email Address,Quiz\nDate,,,"Jan 5"\nPoints,,,9\n,Ada,,\n,Max,,',
        "SIS Login ID,Student\n,Points Possible\naray,Ada\nmax,Max",
    ],
)
def test_nobody_else_is(text):
    assert names_in(text) == ["Ada", "Max"]


def test_a_roster_of_only_staff_says_why_it_has_nobody():
    with pytest.raises(BadRoster, match=r'everyone in it was left out.*"TA"'):
        names_in("name,role\nPat,TA")


@pytest.mark.parametrize(
    "rows",
    [
        "Ada Ray,1001,,A\nAda Ray,1001,,B",
        "Ada Ray,01001,,A\nAda M. Ray,1001,a@x.edu,B",
        "Ada Ray,,a@x.edu,A\nAda Ray,,A@X.edu,B",
    ],
)
def test_one_student_on_two_rows_is_one_person(rows):
    [person] = parse(f"name,id,email,section\n{rows}".encode()).people
    assert person.lines == (2, 3)


@pytest.mark.parametrize(
    "rows",
    [
        "Wei Lin,1,,A\nWei Lin,2,,A",
        "Wei Lin,,w@x.edu,A\nWei Lin,,w2@x.edu,A",
        "Ada Ray,,parent@x.org,A\nBen Ray,,parent@x.org,A",
        "Ada Ray,1001,,A\nBen Oak,1001,,A",
    ],
)
def test_two_students_are_two_people(rows):
    assert len(people(f"name,id,email,section\n{rows}")) == 2


def test_one_who_has_changed_sections_is_not_left_out():
    roster = parse(b"name,id,status\nAda,7,Dropped\nAda,7,Enrolled")
    assert (roster.people, roster.left_out) == ([Person("Ada", number="7", lines=(3,))], [])


@pytest.mark.parametrize(
    ("text", "remedy", "columns"),
    [
        ("name,lab\nWei,A\nWei,B", r'\(--column "name" --column "lab" would', ["name", "lab"]),
        ("name,nickname\n,Ace\nBen,Bee", r'\(--column "nickname" would settle it\)', ["nickname"]),
        ("name,username\n,aray\nBen,boak", '"username" would .* but would show ids', ["username"]),
    ],
)
def test_a_refusal_gives_a_column_that_settles_it(text, remedy, columns):
    with pytest.raises(BadRoster, match=remedy):
        names_in(text)
    assert len(names_in(text, *columns)) == 2


@pytest.mark.parametrize(
    ("way", "text", "lines"),
    [
        ("with_id", "ARAY", [2]),
        ("with_id", "7", [2]),
        ("with_id", "wlin", [3, 4]),
        ("with_id", "wlin@b.edu", [4]),
        ("with_id", "", []),
        ("with_name", "ada mae ray", [2]),
        ("with_name", "rayadamae", [2]),
        ("with_name", "Lin, Wei", [3, 4]),
        ("with_name", "Ada", []),
    ],
)
def test_a_search_gives_everyone_who_could_be_meant(way, text, lines):
    roster = parse(
        "name,netid,sid,email\nAda Maé Ray,aray,007,\n"
        "Wei Lin,,,wlin@a.edu\nWei Lin,,,wlin@b.edu".encode()
    )
    assert [person.lines[0] for person in getattr(roster, way)(text)] == lines


WEI, OTHER_WEI = Person("Wei Lin", email="wlin@x.edu"), Person("Wei Lin", email="wlin2@x.edu")


def test_namesakes_are_numbered_whatever_the_order_of_the_roster():
    assert name_players([WEI, OTHER_WEI], {}) == name_players([OTHER_WEI, WEI], {})
    assert sorted(name_players([WEI, OTHER_WEI], {})) == ["Wei Lin", "Wei Lin (2)"]


@pytest.mark.parametrize(
    ("person", "holder", "name"),
    [
        (OTHER_WEI, WEI, "Wei Lin (2)"),
        (Person("Wei Lin"), WEI, "Wei Lin"),
        (WEI, Person("Wei Lin"), "Wei Lin"),
        (Person("Lin, Wei", login="wlin"), WEI, "Wei Lin"),
        (
            Person("Wei Lin", "", "1001", email="b@x.edu"),
            WEI._replace(number="1001"),
            "Wei Lin",
        ),
        (Person("Ben Oak", number="1001"), Person("Wei Lin", number="1001"), "Ben Oak"),
        (Person("Wei Oak", number="1"), Person("Wei Lin", number="1"), "Wei Oak"),
    ],
)
def test_a_name_that_is_held_goes_only_to_its_holder(person, holder, name):
    assert name_players([person], {"Wei Lin": holder}, ["Wei Lin"]) == {name: person}


def test_neither_namesake_gets_a_name_that_could_be_the_others():
    assert "Wei Lin" not in name_players([WEI, OTHER_WEI], {"Wei Lin": Person("Wei Lin")})


def test_names_that_the_teacher_has_numbered_are_kept():
    second = OTHER_WEI._replace(name="Wei Lin (2)")
    holders = {"Wei Lin": Person("Wei Lin"), "Wei Lin (2)": Person("Wei Lin")}
    assert name_players([WEI, second], holders) == {"Wei Lin": WEI, "Wei Lin (2)": second}


def test_long_names_are_shortened_and_stay_apart():
    players = name_players([Person(LONG), Person(LONG + "x")], {})
    assert [len(name.encode()) <= 72 for name in players] == [True, True]
    assert "is shortened to" in next(explain(players))


def test_names_that_are_addresses_are_pointed_out():
    assert "anyone can see" in next(explain(name_players(people("Email\na@x.edu\nb@x.edu"), {})))


def saved(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        sheet["B2"].number_format = "00000"
    book.save(file)
    return file.getvalue()


CLASS = [["Name", "Student ID"], ["Ray, Ada", 7], [], ["Ng; Ben", 123456789012.0]]


def test_a_workbook_gives_people_with_their_ids_as_it_shows_them():
    assert parse(saved(Class=CLASS)).people == [
        Person("Ray, Ada", number="00007", lines=(2,)),
        Person("Ng; Ben", number="123456789012", lines=(4,)),
    ]


def test_the_sheet_with_names_is_read_and_named():
    roster = parse(saved(Notes=[["Read me first"]], Class=CLASS))
    assert roster.notices == ['Only the sheet "Class" was read, of 2.']


@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "MAX_SHEETS", "MAX_CELLS"])
def test_a_workbook_has_limits(monkeypatch, limit):
    monkeypatch.setattr(workbook, limit, 0)
    with pytest.raises(BadRoster, match="a workbook has at most"):
        parse(saved(Class=CLASS))


def test_the_text_of_a_workbook_has_a_limit():
    with pytest.raises(BadRoster, match="of text"):
        workbook.as_csv(saved(Class=CLASS), 20)


def test_another_kind_of_archive_is_refused():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "<office/>")
    with pytest.raises(BadRoster, match=r"not an \.xlsx workbook"):
        parse(file.getvalue())


def test_without_openpyxl_a_workbook_is_refused_in_words(monkeypatch):
    data = saved(Class=CLASS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(BadRoster, match="needs openpyxl"):
        parse(data)


@pytest.mark.slow
def test_a_csv_file_needs_no_openpyxl():
    script = "import sys; sys.modules['openpyxl'] = None; from nimd.course import gradebook, roster"
    subprocess.run([sys.executable, "-c", f"{script}; roster.parse(b'Ada')"], check=True)
