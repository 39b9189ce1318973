"""A gradebook is the roster's own bytes, with one column filled in or added."""

import csv
import io
import random
from argparse import Namespace

import pytest

from nimd.console.arguments import Failed
from nimd.course.gradebook import open_gradebook
from nimd.course.roster import parse
from tests.course.test_people import saved

# In each, «old→new» is what changes when Ada gets 87.5 of 100 for "P4", and Ben gets nothing.
FILLED = {
    "Canvas": "Student,ID,SIS User ID,Section,P4 (501),P4 Current Score\n,,,,Manual Posting,\n"
    '    Points Possible,,,,100.00,(read only)\n"Ray, Ada",11,007,A,«→87.5»,\n'
    '"Oak, Ben",12,008,A,50.00,\n"Student, Test",99,,A,,\n',
    "Moodle": '"First name",Surname,"ID number","Assignment: P4 (Real)",'
    '"Assignment: P4 (Percentage)"\nAda,Ray,007,«-→87.5»,-\nBen,Oak,008,-,-\n',
    "Moodle worksheet": 'Identifier,"Full name",Status,Grade,"Maximum Grade"\n'
    '"Participant 5","Ada Ray",,«→87.5»,100.00\n"Participant 6","Ben Oak",,,100.00\n',
    "Blackboard": '"Last Name"\t"First Name"\t"Username"\t"P4 [Total Pts: 100 Score] |52"\r\n'
    '"Ray"\t"Ada"\t"aray"\t«""→"87.5"»\r\n"Oak"\t"Ben"\t"boak"\t"50.00"\r\n',
    "Brightspace": "OrgDefinedId,Last Name,First Name,P4 Points Grade <Numeric MaxPoints:100>,"
    "End-of-Line Indicator\r\n#007,Ray,Ada,«→87.5»,#\r\n#008,Oak,Ben,50,#\r\n",
    "Sakai": '"Student ID";"Name";"P4 [100]";"* P4"\r\n'
    '"aray";"Ray, Ada";«→"87,5"»;"a\r\n""b"";"\r\n'
    '"boak";"Oak, Ben";"50";\r\n',
    "by hand": "Class roster\n\nname, id, p4\nAda, 007«→,87.5»\n# Ben is away\nBen, 008, 5",
    "two rows": "name,id,lab,P4\nAda,7,A,«→87.5»\nAda,7,B,«→87.5»\nBen,8,A,\n",
}
ADDED = {
    "Canvas": "Student,ID,Section,P3 (500)«→,P4»\n,,,Manual Posting«→,»\n"
    '    Points Possible,,,10.00«→,100»\n"Ray, Ada",11,A,«→,87.5»\n"Oak, Ben",12,A,5.00«→,»\n',
    "Moodle": 'First name,Last name,ID number,«→P4,»"Last downloaded from this course"\n'
    "Ada,Ray,007,«→87.5,»1790000000\nBen,Oak,008,«→,»1790000000\n",
    "Blackboard": '"Last Name","First Name","Username"«→,"P4"»\n"Ray","Ada","aray"«→,"87.5"»\n',
    "Brightspace": "Username,Last Name,First Name,«→P4 Points Grade,»End-of-Line Indicator\n"
    "#aray,Ray,Ada,«→87.5,»#\n#boak,Oak,Ben,«→,»#\n",
    "Sakai": 'Student ID,Name«→,P4 [100]»\naray,"Ray, Ada"«→,87.5»\n',
    "joined": "name,id«→,P4»\nBen,8«→,»\nname,id«→,P4»\nAda,7«→,87.5»\n",
    "short rows": "name,id,note«→,P4»\rAda«→,,,87.5»\rBen,8«→,,»\r\rTotal: 2 students\r",
}


def sides(text):
    """The text before and after its changes."""
    first, *rest = text.split("«")
    changes = [(*piece.split("»")[0].split("→"), piece.split("»")[1]) for piece in rest]
    return [first + "".join(each[side] + each[2] for each in changes) for side in (0, 1)]


@pytest.fixture
def upload(tmp_path):
    def upload(data, title="P4", file="upload.csv"):
        roster = parse(data if isinstance(data, bytes) else data.encode())
        options = Namespace(gradebook=str(tmp_path / file), assignment=title)
        marks = {person: 87.5 for person in roster.people if "Ada" in person.name}
        open_gradebook(options, roster, "nimd").save(marks, 100)
        return (tmp_path / file).read_bytes()

    return upload


@pytest.mark.parametrize("text", FILLED.values(), ids=FILLED)
def test_the_assignments_column_is_filled_and_nothing_else_changes(upload, text):
    before, after = sides(text)
    assert upload(before).decode() == after


@pytest.mark.parametrize("text", ADDED.values(), ids=ADDED)
def test_a_column_is_added_as_the_system_imports_it(upload, text):
    before, after = sides(text)
    assert upload(before).decode() == after


@pytest.mark.parametrize("text", ADDED.values(), ids=ADDED)
def test_a_second_run_finds_the_column_that_the_first_added(upload, text):
    _, after = sides(text)
    assert upload(after).decode() == after


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_the_encoding_is_kept(upload, encoding):
    before, after = sides('"name","id"«→,"Übung"»\r\n"Ada Núñez","1"«→,"87.5"»\r\n')
    assert upload(before.encode(encoding), "Übung") == after.encode(encoding)


def test_any_cells_survive(upload):
    chance = random.Random(1)

    def cell():
        return "".join(chance.choices('a0,;"\n\r \t=é', k=chance.randrange(5)))

    rows = [[f"{chance.choice(['Ada', 'Ben'])} {at}", cell(), cell(), cell()] for at in range(300)]
    csv.writer(file := io.StringIO()).writerows([["name", "a", "P4", "b"], *rows])
    _, *after = csv.reader(io.StringIO(upload(file.getvalue()).decode(), newline=""))
    assert after == [[name, a, "87.5" if "Ada" in name else old, b] for name, a, old, b in rows]


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("name,P4\nAda,80\n", "Changed from the roster's marks: Ada, 80 to 87.5."),
        ("name,P4\nAda,\nBen,\n", "No mark here, so left as they were: Ben."),
        ("Student ID,Name,P4 [10]\na,Ada,\n", "out of 10, but these marks are out of 100"),
        ("Student,ID,Section,P4 (1)\nPoints Possible,,,10\nAda,1,A,\n", "out of 10, but"),
        ("name,P4: Nim\nAda,\n", 'If you meant "P4: Nim"'),
    ],
)
def test_the_teacher_is_told_what_to_check(upload, capsys, text, notice):
    upload(text)
    assert notice in capsys.readouterr().err


def test_one_who_is_excused_stays_so(upload):
    assert upload("name,P4\nAda,EX\n") == b"name,P4\nAda,EX\n"


def test_a_title_is_never_a_formula(upload):
    assert upload("name,id\nAda,1\n", "=A1,B1") == b'name,id,"\'=A1,B1"\nAda,1,87.5\n'


def test_a_list_of_names_becomes_a_table(upload):
    assert upload("Ray, Ada\nBen\n").decode() == '\ufeffname,P4\r\n"Ray, Ada",87.5\r\nBen,\r\n'


def test_a_workbook_comes_back_as_csv(upload):
    data = saved(Class=[["name", "id", "P4"], ["Ada", 7], ["Ben", "008", 1.5]])
    assert upload(data).decode() == "\ufeffname,id,P4\r\nAda,00007,87.5\r\nBen,008,1.5\r\n"


@pytest.mark.parametrize(
    ("text", "title", "file", "message"),
    [
        ("Student,ID,Section,P4 (1),P4 (2)\nAda,1,A", "P4", "u.csv", r'"P4 \(1\)" or "P4 \(2\)"'),
        ("name,Student ID\nAda,1", "student id", "u.csv", "cannot take marks"),
        ("Student,ID,Section,X\nPoints Possible,,,(read only)\nAda,1", "X", "u.csv", "cannot take"),
        ("name,id\nAda Núñez,1".encode("cp1252"), "課題", "u.csv", "encoding cannot hold"),
        ("Ada", "P4", "u.xlsx", "saved as CSV"),
        ("Ada", "P4", "nowhere/u.csv", "cannot write"),
    ],
)
def test_a_refusal_writes_nothing(upload, tmp_path, text, title, file, message):
    with pytest.raises(Failed, match=message):
        upload(text, title, file)
    assert not [*tmp_path.iterdir()]


def test_a_file_of_keys_is_not_saved_over(upload, tmp_path):
    (tmp_path / "keys.csv").write_text("name,key\nAda,key-7h2kq9x0m4bnw8c1zr5t\n")
    with pytest.raises(Failed, match="destroy the keys"):
        upload("Ada", file="keys.csv")
