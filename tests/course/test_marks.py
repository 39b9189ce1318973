"""What runs of `nimd grade` do to grades.csv, and who gets which mark. Nothing is built here."""

import csv
import io
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from attrs import evolve, frozen

from nimd.console import files
from nimd.console.arguments import Failed, WrongUsage
from nimd.console.progress import Progress
from nimd.course import grades, roster
from nimd.course.grades import FIELDS, Run
from nimd.course.grading import Result
from nimd.course.marks import Marks, summary
from nimd.course.rubric import rules
from nimd.course.sheet import Sheet
from tests.daemons import until

ROSTER = "name,netid\nAda Lovelace,al1\nBen Okri,bo2\nCy Young,cy3\n"
GRADES = Path("grades.csv")
RECORDS = Path(".grades.csv.json")


@frozen
class Work:
    """A submission, with what grading it will give. None is a check that is not complete."""

    name: str
    points: float | None = 60.0
    author: str = ""
    order: int = 0
    late: bool = False
    system: str = ""
    system_id: str = ""
    person: str = ""
    is_note: bool = False
    unused: tuple[str, ...] = ()

    @property
    def report(self):
        return Path(f"{self.name}.txt")

    def digest(self):
        return f"{self.points} {self.author}"


class Graded(Result):
    def scored(self, rubric):
        return self.document


def result(work):
    tiers = {"single": work.points, "concurrent": 0.0, "extra": 0.0}
    points = None if work.points is None else {"total": work.points, **tiers}
    document = {"points": points, "out_of": points, "tier": "single", "complete": bool(points)}
    document |= {"causes": [], "cases": [], "tiers": {}, "notes": [], "unchecked": []}
    error = "" if work.points else "the build failed"
    held = {"author": work.author, "is_note": work.is_note, "unused": work.unused}
    return Graded(error=error, document=document, **held)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("nimd.course.grades.as_text", lambda document: [])


def run(*work, people=ROSTER, options="usual", has_command=False, before=lambda work: None):
    graded = []

    def grade(one):
        before(one)
        graded.append(one.name)
        return result(one)

    marks = Marks(roster.parse(people.encode())) if people else None
    sheet = Sheet(str(GRADES), FIELDS)
    grader = SimpleNamespace(grade=grade, stop=lambda: None)
    Run(grader, rules.default(), sheet, marks, options, has_command=has_command).grade(work, 1)
    return SimpleNamespace(
        graded=graded,
        marks={person.id: points for person, points in marks.points().items()} if marks else {},
        lists={heading.split(";")[0]: lines for heading, lines in summary(sheet.rows, marks)},
    )


def rows():
    with open(GRADES, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def column(name):
    return [row[name] for row in rows()]


def save(lines, delimiter=",", encoding="utf-8-sig"):
    text = io.StringIO()
    writer = csv.DictWriter(text, lines[0], delimiter=delimiter)
    writer.writeheader()
    writer.writerows(lines)
    GRADES.write_bytes(text.getvalue().encode(encoding, "replace"))


def edit(name, **cells):
    save([row | cells if row["submission"] == name else row for row in rows()])


def test_a_later_run_updates_its_own_rows_and_keeps_the_rest():
    run(Work("a"), Work("b"), Work("c"))
    run(Work("b", 70.0))
    assert column("points") == ["60.0", "70.0", "60.0"]


def test_new_rows_are_in_the_order_given():
    run(Work("b"))
    run(Work("a"), Work("b"), Work("c"))
    assert column("submission") == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("name", "text"),
    [("points", "65"), ("points", ""), ("points", "EX"), ("note", '-5, "late"\r\nsee me')],
)
def test_a_cell_that_was_changed_by_hand_survives_every_later_run(name, text):
    run(Work("a"))
    edit("a", **{name: text})
    for points in (65.0, 70.0):
        run(Work("a", points))
    assert (column(name), column("single")) == ([text], ["70.0"])


def test_a_mark_that_was_changed_by_hand_is_the_students_and_is_listed():
    run(Work("al1"))
    edit("al1", points="65")
    done = run(Work("al1"))
    assert done.marks == {"al1": 65}
    assert done.lists["Changed by hand, and kept"] == ["al1: points 65 (the check gave 60.0)"]


def test_typing_the_checks_mark_gives_the_cell_back():
    run(Work("a"))
    for text in ("65", "60"):
        edit("a", points=text)
        run(Work("a"))
    run(Work("a", 70.0))
    assert column("points") == ["70.0"]


def test_a_change_that_is_made_during_a_run_survives():
    run(Work("a"))
    run(Work("b"), before=lambda work: edit("a", points="65"))
    assert column("points") == ["65", "60.0"]


def test_a_row_that_a_spreadsheet_overwrites_during_a_run_is_put_back():
    run(Work("a"), Work("b"))
    run(Work("c"), before=lambda work: save(rows()[:1]))
    assert column("submission") == ["a", "b", "c"]


def test_a_row_that_is_deleted_between_runs_stays_so():
    run(Work("a"), Work("b"))
    save(rows()[:1])
    run(Work("c"))
    assert column("submission") == ["a", "c"]


@pytest.mark.parametrize(
    ("delimiter", "encoding", "sign"),
    [(",", "utf-8-sig", "."), (",", "cp1252", "."), (";", "cp1252", ","), ("\t", "utf-16", ".")],
)
def test_saving_in_a_spreadsheet_changes_only_what_the_teacher_did(delimiter, encoding, sign):
    names = {"007": "7", "3-4": "04-Mar", "=Zoë": "=Zoë", "林": "林", "123456789012": "1.23457E+11"}
    run(*(Work(name, author="00123456") for name in names), people=None)
    lines = [
        {"Comment": f"on {at}"}
        | row
        | {"submission": shown, "students": "123456"}
        | {"points": f"62{sign}5" if at == 2 else "60", "single": "60", "extra": "0"}
        for at, (row, shown) in enumerate(zip(rows(), names.values(), strict=True))
    ]
    save(lines[::-1], delimiter, encoding)
    run(*(Work(name, 70.0, "00123456") for name in names), people=None)
    assert [(r["submission"], r["points"], r["students"], r["Comment"]) for r in rows()] == [
        ("123456789012", "70.0", "00123456", "on 4"),
        ("林", "70.0", "00123456", "on 3"),
        ("'=Zoë", "62.5", "00123456", "on 2"),
        ("3-4", "70.0", "00123456", "on 1"),
        ("007", "70.0", "00123456", "on 0"),
    ]


def test_a_file_of_an_earlier_release_keeps_its_other_rows_and_what_was_changed_by_hand():
    Path("c.txt").write_text("It was not checked: the build failed.\n")
    GRADES.write_text(
        "submission,built,tier,points,single,concurrent,extra,causes,warnings,note,report\n"
        "a,yes,extra,111.2,65.1,28.0,18.1,,,,a.txt\n"
        "b,yes,extra,100,65.1,28.0,18.1,,,see me,b.txt\n"
        "c,no,none,0.0,0.0,0.0,0.0,,,the build failed,c.txt\n"
    )
    run(Work("b"), Work("c"))
    assert column("points") == ["111.2", "100", "60.0"]
    assert column("note") == ["", "see me", ""]
    assert tuple(rows()[0]) == FIELDS


@pytest.mark.parametrize("damage", [RECORDS.unlink, lambda: RECORDS.write_text('[{"cells"')])
def test_a_mark_that_was_changed_by_hand_survives_the_loss_of_the_records(damage):
    run(Work("al1"), Work("bo2"))
    edit("al1", points="65")
    damage()
    done = run(Work("al1", 70.0), Work("bo2", 70.0))
    assert done.marks == {"al1": 65, "bo2": 70}
    assert len(done.lists["Changed by hand, and kept"]) == 1


@pytest.mark.parametrize(
    "text", [ROSTER, "submission,points\na,1,2\n", 'submission,points\n"a,1\nb,2\n', "PK\3\4\0\0\n"]
)
def test_a_file_that_cannot_be_read_is_refused_and_left_alone(text):
    GRADES.write_text(text)
    with pytest.raises(WrongUsage, match=r"cannot add grades to grades\.csv"):
        run(Work("a"))
    assert GRADES.read_text() == text


def test_a_pipe_is_written_once():
    reading, writing = os.pipe()
    GRADES.symlink_to(f"/dev/fd/{writing}")
    run(Work("a"), Work("b"))
    os.close(writing)
    with open(reading) as pipe:
        assert len(pipe.readlines()) == 3


@pytest.mark.parametrize("writes", range(18))
def test_a_run_that_is_killed_between_any_two_writes_loses_nothing(writes, monkeypatch):
    run(Work("a"), Work("b"))
    edit("b", points="70")
    work = Work("a", 70.0), Work("b", 70.0), Work("c", 70.0)
    left, replacing = iter(range(writes)), files.replacing

    def until_killed(*arguments, **settings):
        if next(left, None) is None:
            raise Failed
        return replacing(*arguments, **settings)

    with monkeypatch.context() as patch, pytest.raises(Failed):
        patch.setattr(files, "replacing", until_killed)
        run(*work)
    run(*work, Work("d"))
    run(Work("b", 50.0))
    assert column("points") == ["70.0", "70", "70.0", "60.0"]


def test_two_runs_at_once_keep_each_others_rows():
    halves = [[Work(f"{half}{n}") for n in range(8)] for half in "ab"]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda half: run(*half), halves))
    assert column("points") == ["60.0"] * 16


@pytest.mark.parametrize("has_command", [False, True])
def test_an_interrupted_run_goes_on_where_it_stopped(has_command):
    def interrupt(work):
        if work.name == "b":
            until(GRADES.exists)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(Work("a"), Work("b"), has_command=has_command, before=interrupt)
    assert run(Work("a"), Work("b"), has_command=has_command).graded == ["b"]


def test_only_what_has_changed_or_was_not_checked_is_graded_again():
    work = [Work("same"), Work("no report"), Work("broken", 0.0)]
    run(*work, Work("changed"))
    work[1].report.unlink()
    assert run(*work, Work("changed", 70.0)).graded == ["no report", "broken", "changed"]


@pytest.mark.parametrize(("has_command", "options"), [(False, "others"), (True, "usual")])
def test_other_options_or_any_command_have_everything_graded_again(has_command, options):
    run(Work("a"), has_command=has_command)
    assert run(Work("a"), has_command=has_command, options=options).graded == ["a"]


def test_a_check_that_is_not_complete_does_not_erase_a_mark():
    run(Work("a"))
    run(Work("a", None))
    assert column("points") == ["60.0"]
    assert "from an earlier run" in column("note")[0]


def test_both_partners_get_the_mark():
    done = run(Work("pair", author="al1\nbo2"))
    assert done.marks == {"al1": 60, "bo2": 60}
    assert done.lists["Handed in nothing"] == ["Cy Young (cy3)"]
    assert column("students") == ["al1 bo2"]


def test_whoever_is_late_is_listed():
    done = run(Work("al1", late=True), Work("bo2"))
    assert done.lists["Late"] == ["al1: Ada Lovelace (al1)"]
    assert column("late") == ["yes", "no"]


EARLY, LATER = Work("early", 70.0, "al1 bo2", order=1), Work("later", 50.0, "bo2", order=2)


@pytest.mark.parametrize("runs", [[[EARLY, LATER]], [[EARLY], [LATER]], [[LATER], [EARLY]]])
def test_the_latest_submission_counts_visibly(runs):
    *_, done = [run(*work) for work in runs]
    assert done.marks == {"al1": 70, "bo2": 50}
    assert done.lists["In more than one submission"] == [
        "Ben Okri (bo2): later (50) counts, and not early (70)"
    ]
    assert "not counted for bo2, who is also in later" in column("note")


def test_of_two_that_are_as_late_each_partner_gets_their_own():
    done = run(Work("al1", 70.0, "al1 bo2"), Work("bo2", 50.0, "al1 bo2"))
    assert done.marks == {"al1": 70, "bo2": 50}


def test_a_tie_that_nothing_settles_gives_no_mark():
    done = run(EARLY, evolve(LATER, order=1))
    assert done.marks == {"al1": 70}
    assert "has no mark" in done.lists["In more than one submission"][0]


def test_what_is_graded_after_a_download_is_later_than_it():
    run(Work("download", 70.0, "al1", order=10**12, system="Canvas"))
    assert run(Work("emailed", 50.0, "al1", order=1)).marks == {"al1": 50}


def test_an_old_download_does_not_replace_a_later_upload():
    run(Work("a", 70.0, system="Canvas", order=2))
    run(Work("a", 50.0, system="Canvas", order=1))
    assert column("points") == ["70.0"]


def test_the_same_files_handed_in_again_are_later_and_may_be_late():
    run(EARLY, LATER)
    done = run(evolve(EARLY, order=3, late=True))
    assert (done.graded, done.marks["bo2"], column("late")) == ([], 70, ["yes", "no"])


def test_the_teacher_can_choose_the_row_that_counts():
    run(EARLY, LATER)
    edit("early", students="al1 bo2")
    assert run(EARLY, LATER).marks == {"al1": 70, "bo2": 70}


def test_the_teacher_can_say_whose_an_unknown_submission_is():
    assert "zz9 is not on" in run(Work("x", author="zz9")).lists["Unknown or in doubt"][0]
    edit("x", students="cy3")
    assert run(Work("x", author="zz9")).marks == {"cy3": 60}


def test_a_row_that_the_teacher_adds_gives_a_mark():
    run(Work("al1"))
    save([*rows(), {"submission": "on paper", "points": "40", "students": "cy3"}])
    assert run(Work("al1")).marks == {"al1": 60, "cy3": 40}


@pytest.mark.parametrize("people", [None, "name,netid\nDi Prince,dp4\n"])
def test_a_run_without_the_roster_keeps_the_students(people):
    run(Work("Ada Lovelace"))
    run(Work("Ada Lovelace", 70.0), people=people)
    assert column("students") == ["al1"]


def test_adding_a_partner_does_not_stop_a_later_submission_from_counting():
    run(EARLY)
    edit("early", students="al1 bo2 cy3")
    assert run(LATER).marks == {"al1": 70, "bo2": 50, "cy3": 70}


def test_a_partner_who_is_added_to_both_submissions_gets_the_later_mark():
    run(EARLY, LATER)
    edit("early", students="al1 bo2 cy3")
    edit("later", students="bo2 cy3")
    assert run(EARLY, LATER).marks["cy3"] == 50


def test_a_submission_that_counts_for_nobody_any_more_is_not_listed_as_late():
    done = run(Work("old", author="al1", order=1, late=True), Work("new", author="al1", order=2))
    assert not done.lists.get("Late")


def test_a_partners_later_note_does_not_replace_the_work():
    done = run(EARLY, Work("bo2", 0.0, order=2, is_note=True))
    assert done.marks == {"al1": 70, "bo2": 70}


def test_a_note_with_no_work_beside_it_gets_0():
    assert run(Work("bo2", 0.0, is_note=True)).marks == {"bo2": 0}


@pytest.mark.parametrize(
    ("author", "clue"),
    [
        ("al1\nBenjamin Okri", ', but AUTHOR has "okri" in a'),
        ("al1\nthanks to Ben Okri for help", ', but AUTHOR has "ben okri" in a'),
        ("al1\nNetID_bo2", ', but AUTHOR has "bo2" in a'),
        ("al1\nworked alone", ""),
    ],
)
def test_someone_who_may_be_in_author_is_pointed_out(author, clue):
    done = run(Work("a", author=author))
    assert done.lists["Handed in nothing"] == [f"Ben Okri (bo2){clue}", "Cy Young (cy3)"]


def test_an_authors_own_name_is_no_clue_to_a_namesake():
    done = run(Work("a", author="Ben Okri"), people="name,netid\nBen Okri,bo2\nBen Ray,br3\n")
    assert done.lists["Handed in nothing"] == ["Ben Ray (br3)"]


def test_what_was_passed_over_is_listed_by_later_runs_too():
    run(Work("a", unused=("Not graded: b.c.",)))
    listed = run(Work("b")).lists["With files that were passed over, and may matter"]
    assert listed == ["a: Not graded: b.c."]


@pytest.mark.parametrize(("typed", "kept"), [("60", "80.0"), ("65", "65")])
def test_a_spreadsheet_that_was_left_open_brings_back_no_old_mark(typed, kept):
    run(Work("a"))
    (opened,) = rows()
    run(Work("a", 70.0))
    run(Work("a", 80.0))
    save([opened | {"points": typed, "note": "see me"}])
    run(Work("b"))
    assert [rows()[0][name] for name in ("points", "single", "note")] == [kept, "80.0", "see me"]


def test_a_spreadsheet_that_was_left_open_does_not_choose_the_row_that_counts():
    run(EARLY)
    opened = rows()
    run(LATER)
    save(opened)
    assert run(EARLY, LATER).marks == {"al1": 70, "bo2": 50}


def test_an_earlier_mark_can_be_typed_back():
    run(Work("al1", 70.0))
    run(Work("al1", 50.0))
    edit("al1", points="70")
    assert run(Work("al1", 50.0)).marks == {"al1": 70}


def test_a_deleted_row_is_mentioned(capsys):
    run(Work("a"), Work("b"))
    save(rows()[:1])
    run(Work("a"))
    assert "b: its row, with 60 points, has been deleted" in capsys.readouterr().err


@pytest.mark.parametrize(("author", "is_said"), [("bo2", True), ("AL1 bo2", False), ("", False)])
def test_replacing_another_students_row_is_mentioned(author, is_said, capsys):
    run(Work("lin", author="al1"))
    run(Work("lin", author=author))
    assert ("lin replaces the work of al1, which had 60" in capsys.readouterr().err) == is_said


@pytest.mark.parametrize(("options", "is_said"), [("others", True), ("usual", False)])
def test_rows_from_other_options_are_mentioned(options, is_said, capsys):
    run(Work("a"))
    run(Work("b"), options=options)
    assert ("and kept: a." in capsys.readouterr().err) == is_said


def test_progress_says_how_long_the_rest_will_take(capsys):
    progress = Progress(total=12, jobs=1, clock=iter([0, 30]).__next__)
    progress.advance("broken", is_typical=False)
    progress.advance("ada")
    assert capsys.readouterr().err == f" 1/12{'':15}broken\n 2/12   5 min left  ada\n"


def test_an_interruption_just_after_a_report_still_saves_its_row(monkeypatch):
    write_report = grades._write_report

    def write_and_interrupt(*arguments):
        write_report(*arguments)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setattr(grades, "_write_report", write_and_interrupt)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(Work("a", 70.0))
    finally:
        signal.signal(signal.SIGINT, before)
    assert column("points") == ["70.0"]
