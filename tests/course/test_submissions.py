"""Finding submissions, naming their rows, and unpacking them."""

import random
import tarfile
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest

from nimd.console.arguments import WrongUsage
from nimd.course import overrides, submissions
from nimd.course.submissions import Recipe, archives, copies, names
from nimd.course.submissions.archives import BadSubmission
from tests.course.packing import P4, SERVER, link, tar, under, write, zipped

TAR = tar(P4)
CANVAS = {
    "lovelaceada_11_501_P4.tar": TAR,
    "o_neillben_LATE_12_502_P4-1.tar.gz": tar(P4, "gz"),
    "youngcy_13_503_Makefile-2": "nimd:\n",
    "youngcy_13_504_nimd-1.c": SERVER,
}
MOODLE = {
    "Ada Lovelace_56_assignsubmission_file/P4.tar": TAR,
    "Ben Ó_57_assignsubmission_file_/P4.zip": zipped(P4),
    "Cy Young_58_assignsubmission_file_P4.tar": TAR,
}
CLASS = under("ada", P4) | {"ben.tar": TAR, "cy/P4.zip": zipped(P4), "di/notes.txt": ""}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def find(files, *paths, **options):
    write(Path(), files)
    return submissions.find(paths, Path("reports"), **options)


def rows(*arguments, **options):
    return [one.name for one in find(*arguments, **options).submissions]


def copied(submission, wanted=""):
    copy = copies.Copy(Path("copy").absolute())
    copy.unpack(submission)
    copy.choose_folder(wanted, needs_makefile=True)
    return copy


def unpacked(contents, wanted=""):
    return copied(*find({"ada.tar": contents}, "ada.tar").submissions, wanted)


@pytest.mark.parametrize(
    "files",
    [
        {"x": zipped(CANVAS)},
        {"x": zipped(under("wrapper", CANVAS))},
        under("x", CANVAS),
        {"x/download.zip": zipped(CANVAS), "x/submissions/README": ""},
    ],
    ids=["zip", "wrapped", "unzipped", "in a folder"],
)
def test_a_canvas_download_gives_ids_lateness_and_order(files):
    found = [one for one in find(files, "x").submissions if one.system == "Canvas"]
    assert [(one.name, one.system_id, one.person, one.late, one.order) for one in found] == [
        ("lovelaceada_11", "11", "lovelaceada", False, 501),
        ("o_neillben_12", "12", "o_neillben", True, 502),
        ("youngcy_13", "13", "youngcy", False, 504),
    ]


def test_a_moodle_download_gives_ids_and_names():
    found = find({"x.zip": zipped(MOODLE)}, "x.zip").submissions
    assert [(one.system, one.system_id, one.person) for one in found] == [
        ("Moodle", "56", "Ada Lovelace"),
        ("Moodle", "57", "Ben Ó"),
        ("Moodle", "58", "Cy Young"),
    ]


@pytest.mark.parametrize("download", [CANVAS, MOODLE], ids=["Canvas", "Moodle"])
@pytest.mark.parametrize("at", range(3))
def test_each_student_in_a_download_gets_only_their_own_files(download, at):
    copy = copied(find({"x.zip": zipped(download)}, "x.zip").submissions[at])
    held = [path.name for path in copies.files(copy.top)]
    assert held in (["AUTHOR", "Makefile", "nimd.c"], ["Makefile", "nimd.c"])


@pytest.mark.parametrize("paths", [["both.zip"], ["late.zip", "early.zip"]])
def test_the_latest_of_a_students_uploads_counts_visibly(paths):
    early = {"ada_1_99_P4.tar": TAR}
    late = {"ada_LATE_1_100_a.tar": tar(P4 | {"P4/AUTHOR": "later"})}
    files = {"early.zip": early, "late.zip": late, "both.zip": early | late}
    (one,), (note,) = find({name: zipped(held) for name, held in files.items()}, *paths)
    copy = copied(one)
    assert (copies.author(copy.top, copy.folder), one.late) == ("later\n", True)
    assert "ada_LATE_1_100_a.tar is later than" in note


@pytest.mark.parametrize(
    "files",
    [under("x", CLASS), {"x": zipped(CLASS)}, {"x": tar(under("fall", CLASS), "gz")}],
    ids=["folder", "zip", "tar"],
)
def test_everyone_in_a_class_gets_a_row(files):
    assert rows(files, "x") == ["ada", "ben.tar", "cy", "di"]


@pytest.mark.parametrize(
    "held",
    [
        P4,
        P4 | {"uwu.tar": TAR, "p4.tar": TAR, "src/Makefile": ""},
        {"Makefile": "", "nimd.c": "", "one/Makefile": "", "two/Makefile": ""},
        {"my-work/Makefile": ""},
        {"homework.tar": TAR},
        {"notes.txt": ""},
    ],
)
def test_one_students_folder_is_not_taken_for_a_class(held):
    assert rows(under("ada", held), "ada") == ["ada"]


@pytest.mark.parametrize(
    ("everyone", "one", "name"),
    [
        ("submissions", "submissions/ada", "ada"),
        ("submissions", "submissions/ada/P4", "ada"),
        ("submissions", "submissions/ben.tar", "ben.tar"),
        ("canvas", "canvas/lovelaceada_11_501_P4.tar", "lovelaceada_11"),
        ("moodle", "moodle/Ada Lovelace_56_assignsubmission_file/P4.tar", "Ada Lovelace_56"),
        ("mon tue", "mon/lin", "mon/lin"),
    ],
)
def test_a_row_has_one_name_alone_or_among_others(everyone, one, name):
    files = under("submissions", CLASS) | under("canvas", CANVAS) | under("moodle", MOODLE)
    for folder in ("mon/lin", "mon/ada", "tue/lin", "tue/ben"):
        files |= under(folder, P4)
    assert name in rows(files, *everyone.split())
    assert rows({}, one) == [name]


@pytest.mark.parametrize("folder", ["P4", "work"])
def test_with_a_command_a_folder_that_everyone_has_follows_the_students(folder):
    files = {f"fall/{who}/{folder}/Makefile": "" for who in ("ada", "ben")}
    assert rows(files, f"fall/ada/{folder}", has_command=True) == [f"ada/{folder}"]


@pytest.mark.parametrize(
    ("files", "count"), [(CANVAS, 3), (MOODLE, 3), ({"a.tar": TAR, "b.tar": TAR}, 2), (CLASS, 1)]
)
def test_with_a_command_a_folder_is_split_only_if_it_is_still_packed(files, count):
    assert len(rows(under("x", files), "x", has_command=True)) == count


def test_dated_names_are_not_taken_for_one_canvas_student():
    files = {"p4_2025_12_ada.tar": TAR, "p4_2025_12_ben.tar": TAR}
    assert rows(under("x", files), "x") == [*files]


def test_numbered_files_keep_their_numbers_if_they_need_them():
    given = ["a_1_7_part-1.c", "a_1_8_part-2.c", "a_1_9_Makefile-3", "own-1.c"]
    assert names.as_handed_in(given) == ["part-1.c", "part-2.c", "Makefile", "own-1.c"]


def test_namesakes_in_two_folders_called_submissions_are_told_apart_even_alone():
    people = "mon/submissions/lin mon/submissions/ada tue/submissions/lin tue/submissions/ben"
    files = {f"{who}/Makefile": "" for who in people.split()}
    assert rows(files, "mon/submissions") == ["ada", "mon/submissions/lin"]


SCRIPTS = {"ada.py": "", "ben.js": ""}


@pytest.mark.parametrize(
    ("files", "path", "expected"),
    [
        (under("bots", SCRIPTS), "bots", ["ada.py", "ben.js"]),
        ({"submissions.zip": zipped(under("bots", SCRIPTS))}, "submissions.zip", [*SCRIPTS]),
        (under("submissions", {"ada.py": "", "cy/bot.py": ""}), "submissions", ["ada.py", "cy"]),
        (under("bots", SCRIPTS | {"AUTHOR": ""}), "bots", ["bots"]),
        (under("submissions/cy", SCRIPTS), "submissions", ["cy"]),
    ],
)
def test_each_loose_script_in_a_class_is_a_submission(files, path, expected):
    assert rows(files, path, scripts=True) == expected


def test_scripts_that_are_taken_for_one_submission_are_mentioned():
    (note,) = find(under("x", SCRIPTS), "x", scripts=True).notes
    assert "x is graded as one submission, with ada.py, ben.js in it" in note


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"nimd.c": P4["P4/nimd.c"] + "\n"}, ["ada.tar/nimd.c."]),
        ({"P4/game.c": "old", "game.c": "new", "rawc.c": "other"}, ["ada.tar/game.c."]),
        ({"fixed.tar": TAR, "clients.tar": TAR, "P4/old.tar": TAR}, ["ada.tar/fixed.tar."]),
        (under("backup", P4), []),
        ({"P4/AUTHOR": "", "P4/AUTHOR.rtf": "ada1"}, ["ada.tar/P4/AUTHOR.rtf."]),
    ],
)
def test_files_that_might_change_the_mark_are_pointed_out(more, said):
    assert [line.partition(": ")[2] for line in unpacked(tar(P4 | more)).unused()] == said


@pytest.mark.parametrize(
    ("held", "is_note"), [("partner.txt AUTHOR", True), ("a.txt nimd.c", False), ("P4.rar", False)]
)
def test_a_note_is_nothing_but_documents(held, is_note):
    assert copies.is_note(write(Path("x"), dict.fromkeys(held.split(), ""))) == is_note


def test_a_backup_of_the_class_renames_no_row():
    assert rows(under("fall", CLASS) | under("saved", CLASS), "fall/ada") == ["ada"]


def test_rows_that_would_share_a_name_are_told_apart():
    assert rows({"ada/P4.tar": TAR, "ada/P4.zip": ""}, "ada/P4.tar", "ada/P4.zip") == [
        "ada/P4.tar",
        "ada/P4.zip",
    ]


@pytest.mark.parametrize(
    ("paths", "words"),
    [
        ("x", "x/ed.c is not graded"),
        ("x/ada x/ed.c", "x/ed.c is not graded"),
        ("x/ada/P4 x/flo/P4", "x/ben.tar is not graded: it has no P4"),
        ("x/flo", "x/flo is graded as one submission, with gus.tar in it"),
    ],
)
def test_nothing_is_passed_over_in_silence(paths, words):
    files = under("x", CLASS | under("flo", P4) | {"ed.c": "", "flo/gus.tar": TAR})
    assert words in "\n".join(find(files, *paths.split()).notes)


def test_a_path_with_no_submission_is_wrong_usage():
    with pytest.raises(WrongUsage, match="holds no submission"):
        find({"grades.csv": ""}, "grades.csv")


def test_a_digest_follows_the_contents():
    def digest(files):
        return find({"x.zip": zipped(files)}, "x.zip").submissions[0].digest()

    assert digest(CANVAS) == digest(CANVAS | {"youngcy_13_504_nimd-1.c": ""})
    assert digest(CANVAS) != digest(CANVAS | {"lovelaceada_11_501_P4.tar": ""})


CLIENTS = {"Makefile": "rawc:\n", "rawc.c": "int main;"}
SHAPES = {
    **{f"tar {how}": tar(P4, how) for how in ("", "gz", "bz2", "xz")},
    "zip": zipped(P4, zipfile.ZIP_DEFLATED),
    "windows": zipped({name.replace("/", "\\"): text for name, text in P4.items()}),
    "macOS": zipped(P4 | under("__MACOSX", P4) | {"._P4.tar": "x"}),
    "deep": tar(under("./home/ada/cs214", P4)),
    "nested": zipped({"a/b.tgz": tar({"P4": TAR}, "gz")}),
    "clients above": tar(CLIENTS | P4),
    "clients packed": tar({"clients.tar": tar(CLIENTS), "work.tar": TAR}),
    "clients beside": tar(under("clients", CLIENTS) | {"work.tar": TAR}),
    "other projects": tar({"P3/Makefile": "", "P3/AUTHOR": "x"} | P4),
    "stale archive": tar(P4 | {"P4.tar": "damaged"}),
    "link": tar({"P4/Makefile": link("../rules"), "rules": "", "P4/AUTHOR": "ada1"}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_servers_folder_is_found_however_it_is_packed(shape):
    copy = unpacked(SHAPES[shape])
    assert (copy.folder.name, copies.author(copy.top, copy.folder)) == ("P4", "ada1\n")


def test_an_override_chooses_the_folder():
    copy = unpacked(tar(P4 | {"more.tar": tar({"final/Makefile": ""})}), "final")
    assert "The folder is ada.tar/more.tar/final." in copy.choices


def nested(levels):
    return tar({"x.tar": nested(levels - 1)}, "gz") if levels else TAR


REFUSED = {
    "up": (tar({"../../escaped": "x"}), "reaches outside"),
    "absolute": (zipped({"/escaped": "x"}), "reaches outside"),
    "cut": (TAR[:1100], "damaged"),
    "cut between files": (TAR[:1024], "damaged"),
    "cut gzip": (tar(P4, "gz")[:-5], "damaged"),
    "cut zip": (zipped(P4)[:-30], "damaged"),
    "flipped": (zipped(P4).replace(b"accept", b"except"), "damaged"),
    "empty": (b"", "not a tar or zip"),
    "rar": (b"Rar!\x1a\7\0" * 100, "not a tar or zip"),
    "large": (tar({"a": bytes(600_000), "b": bytes(600_000)}, "gz"), "larger than 1 MiB"),
    "many": (tar({f"{n}": "" for n in range(101)}), "more than 100 files"),
    "many links": (
        tar({f"d/{n}": "" for n in range(20)} | {f"{n}": link("d") for n in range(5)}),
        "more than 100 files",
    ),
    "endless": (nested(21), "first 20 archives"),
    "huge header": (tar({"x" * 3_000_000: ""}, "gz"), "not a tar or zip"),
    "long": (tar({"x" * 300: ""}), "too long"),
    "file and folder": (tar({"a": "", "a/b": ""}), "both a file and a folder"),
    "bzip2 in zip": (zipped(P4, zipfile.ZIP_BZIP2), "pack it again"),
    "no Makefile": (tar({"P4/nimd.c": SERVER}), "no Makefile; it has ada.tar/P4/nimd.c"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_bad_archive_is_refused_with_its_reason(kind, monkeypatch):
    monkeypatch.setattr(archives, "MAX_BYTES", archives.MIB)
    monkeypatch.setattr(archives, "MAX_ENTRIES", 100)
    with pytest.raises(BadSubmission, match=REFUSED[kind][1]):
        unpacked(REFUSED[kind][0])


def test_the_limit_on_a_header_is_no_limit_on_files():
    files = {"P4/Makefile": "", "P4/big.txt": "x" * 5_000_000}
    files |= {f"P4/{number}.txt": "" for number in range(4200)}
    unpacked(tar(files, "gz"))
    assert next(Path().rglob("big.txt")).stat().st_size == 5_000_000


def test_damage_in_a_download_costs_only_that_student():
    damaged = zipped(CANVAS).replace(b"ada1", b"oops")
    ada, ben, _ = find({"x.zip": damaged}, "x.zip").submissions
    assert copied(ben).folder.name == "P4"
    with pytest.raises(BadSubmission, match="damaged"):
        archives.Unpacker().unpack(ada.sources[0].entries(), Path("other"))


@pytest.mark.parametrize("packed", [TAR[:4096], tar(P4, "xz"), zipped(P4, 8)], ids=list("txz"))
def test_random_damage_raises_nothing_but_a_refusal(packed, tmp_path, monkeypatch):
    chance, refused = random.Random(1), 15
    for number in range(15):
        damaged = bytearray(packed)
        for _ in range(2):
            damaged[chance.randrange(len(packed))] = chance.randrange(256)
        monkeypatch.chdir(write(tmp_path / str(number), {"x": ""}))
        with suppress(BadSubmission):
            unpacked(bytes(damaged))
            refused -= 1
    assert refused > 0


def test_links_lead_nowhere_outside(tmp_path):
    outside = write(tmp_path / "teacher", {"secret": "marks"})
    hard = {"type": tarfile.LNKTYPE, "linkname": "../../teacher/secret"}
    traps = {"out": link(outside), "out/new": "x", "up": link("../../teacher"), "hard": hard}
    copy = unpacked(tar(P4 | traps | {"pipe": {"type": tarfile.FIFOTYPE}}))
    assert [path.name for path in outside.iterdir()] == ["secret"]
    assert not any(path.read_text() == "marks" for path in copies.files(copy.top))
    assert "ada.tar/pipe, ada.tar/out, ada.tar/up, ada.tar/hard." in "".join(copy.choices)


def test_binaries_and_objects_are_discarded_from_the_copy_alone():
    shipped = {"P4/server": b"\x7fELF", "P4/mac": b"\xcf\xfa\xed\xfe", "P4/obj/game.o": ""}
    copy = copied(*find(under("ada", P4 | shipped), "ada").submissions)
    copy.discard_binaries()
    assert [path.name for path in copies.files(copy.top)] == ["AUTHOR", "Makefile", "nimd.c"]
    assert len(copies.files(Path("ada"))) == 6


@pytest.mark.parametrize("name", ["AUTHOR.md", "authors.txt"])
def test_the_author_file_is_read_in_any_spelling_and_encoding(name):
    copy = unpacked(tar({"P4/Makefile": "", name: "Zoë z1\r\nb2".encode("utf-16")}))
    assert copies.author(copy.top, copy.folder) == "Zoë z1\nb2\n"


def overridden(text):
    return overrides.apply("o.ini", find(under("x", CLASS) | {"o.ini": text}, "x").submissions)


def test_an_override_is_for_one_submission(capsys):
    ada, ben, *_ = overridden("[ada]\n build = make A=%\n  command = './a b' {port}\n[eve]")
    assert ada.override == Recipe("", "make A=%", ("./a b", "{port}"))
    assert ben.override == Recipe()
    assert "[eve] in o.ini is not used" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("build = make", "line 1"),
        ("[ada]\nmake", "line 2"),
        ("[ada]\n[ada]", "line 2"),
        ("[ada]\nserver = x", "the keys are"),
        ("[ada]\ncommand = ./x", "needs {port}"),
        ("[ada]\ncommand = './x {port}", "unclosed"),
        pytest.param("#\n" * 2**20, "too long: over 1,024 KiB", id="huge"),
    ],
)
def test_a_mistake_in_the_overrides_is_explained(text, words):
    with pytest.raises(WrongUsage, match=words):
        overridden(text)
