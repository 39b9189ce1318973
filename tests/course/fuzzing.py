"""The course tools' targets for `tests.fuzz`: what each must hold to, and a first input."""

import io
import math
import os
import stat
import tarfile
import tempfile
import warnings
import zipfile
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path
from unittest.mock import patch

from nimd.console.arguments import WrongUsage
from nimd.course import matching, overrides, roster, submissions
from nimd.course.rubric import points, rules
from nimd.course.submissions import archives, copies
from tests.course import packing

SECRET = b"This file is outside every submission."
ROSTER = roster.parse(
    b"Name,NetID,Student number,Email\n"
    b"Ada King,ak1,00123456,ak1@a.example\nAda King,ak2,234567,ak2@a.example\n"
    b"Ben O'Hara,ben,345678,b.ohara@a.example\nCy Young,cy3,456789,\n"
)
_KINDS = {"l": tarfile.SYMTYPE, "h": tarfile.LNKTYPE, "d": tarfile.DIRTYPE, "p": tarfile.FIFOTYPE}


@contextmanager
def _file(name, data):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(data)
        yield path


def _pack(lines, as_zip):
    """Each line is `name|kind|text`. Members whose names have `!` go in an inner archive.

    Packing them here gives the right checksums, which a fuzzer would seldom find.
    """
    files, inner = {}, {}
    for line in lines:
        name, kind, text, *_ = *line.split("|"), "", ""
        if "!" in name:
            outer, rest = line.split("!", 1)
            inner.setdefault(outer, []).append(rest)
        elif kind in _KINDS and not as_zip:
            files[name] = {"type": _KINDS[kind], "linkname": text}
        else:
            files[name] = os.fsencode(text)
    files |= {name: _pack(own, name.endswith(".zip")) for name, own in inner.items()}
    return packing.zipped(files) if as_zip else packing.tar(files)


def unpack_names(data):
    for as_zip in False, True:
        try:
            with warnings.catch_warnings(action="ignore"):
                packed = _pack(os.fsdecode(data).split("\n")[:50], as_zip)
        except (ValueError, IndexError, RecursionError):
            continue  # That format cannot hold one of these names.
        unpack(packed)


def unpack(data):
    """Each submission is refused, or becomes plain files that were all handed in."""
    with _file("submissions.zip", data) as download:
        (room := download.parent / "room").mkdir()
        (room / "secret").write_bytes(SECRET)
        try:
            found = submissions.find([str(download)], room / "reports").submissions
        except WrongUsage:
            return
        assert len({one.name for one in found}) == len(found)
        assert {one.report.parent for one in found} == {room / "reports"}
        for number, one in enumerate(found):
            one.digest()
            copy = copies.Copy(room / str(number), client=False)
            with _confined_to(copy.top), suppress(archives.BadSubmission):
                copy.unpack(one)
                copy.choose_folder("", needs_makefile=True)
            copies.author(copy.top, copy.folder)
            for path in copy.top.rglob("*"):
                assert stat.S_IFMT(path.lstat().st_mode) in (stat.S_IFREG, stat.S_IFDIR)
                assert path.is_dir() or path.read_bytes() != SECRET or SECRET in data


def _confined_to(top):
    """Fail before anything is written outside `top`, rather than after."""
    make_room = archives.Unpacker._make_room

    def checked(unpacker, folder, parts):
        assert Path(os.path.normpath(folder.joinpath(*parts))).is_relative_to(top)
        return make_room(unpacker, folder, parts)

    return patch.object(archives.Unpacker, "_make_room", checked)


def match_author(data):
    """Nobody is matched twice, and a submission that matches nobody is reported."""
    name, _, author = data.decode(errors="replace").partition("\n")
    assert all(id.split() == [id] for id in matching.likely_ids(author))
    matching.match_cell(author, ROSTER)
    for system in "", "Canvas":
        match = matching.match_origin(matching.Origin(name, system, "1", name, 0, author), ROSTER)
        assert len({*match.people} & {*ROSTER.people}) == len(match.people)
        assert match.people or match.doubts


def read_rubric(data):
    """It is refused, or scores any cause within the points that there are."""
    with _file("rubric.toml", data) as path:
        try:
            rubric = rules.read(str(path), rules.default())
        except WrongUsage:
            return
    for id in rubric.causes:
        if rubric.causes[id] != rules.default().causes[id] or id == "wrong-winner":
            scored = points.score(_document(id, rubric), rubric)
            assert math.isfinite(scored["out_of"]["total"])
            assert 0 <= scored["points"]["total"] <= scored["out_of"]["total"]


def _document(id, rubric):
    is_client = id.startswith("client-")
    first, *_ = tiers = rubric.client if is_client else rubric.tiers
    cause = {"id": id, "severity": "failure", "explains": {}, "blocks": None}
    return {
        "complete": True,
        "playable": True,
        "cases": [],
        "tiers": dict.fromkeys(tiers, ()),
        "causes": [cause | {"first_tier": first, "ordinary_tier": first}],
    } | ({"accuracy": 0.5} if is_client else {})


def read_overrides(data):
    """They are refused, or give a command that can be started on a port."""
    with _file("overrides.ini", data) as path, redirect_stderr(io.StringIO()):
        try:
            [one] = overrides.apply(str(path), [packing.handed_in(Path("ada"))])
        except WrongUsage:
            return
    assert not one.override.command or "{port}" in " ".join(one.override.command)


_SHEET = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_WORKBOOK = {
    "[Content_Types].xml": f'<Types xmlns="{_PACKAGE}/content-types"><Override'
    ' PartName="/xl/workbook.xml" ContentType="application/vnd.openxmlformats-officedocument'
    '.spreadsheetml.sheet.main+xml"/></Types>',
    "xl/workbook.xml": f'<workbook {_SHEET} xmlns:r="{_OFFICE}"><sheets>'
    '<sheet name="Class" sheetId="1" r:id="a"/></sheets></workbook>',
    "xl/_rels/workbook.xml.rels": f'<Relationships xmlns="{_PACKAGE}/relationships">'
    f'<Relationship Id="a" Type="{_OFFICE}/worksheet" Target="sheet.xml"/></Relationships>',
}


def workbook_of(rows):
    sheet = b"<worksheet %b><sheetData>%b</sheetData></worksheet>" % (_SHEET.encode(), rows)
    return packing.zipped(_WORKBOOK | {"xl/sheet.xml": sheet}, zipfile.ZIP_DEFLATED)


def read_workbook(data):
    """The input is a sheet's rows. It is refused, or everyone in it has a name."""
    try:
        listed = roster.parse(workbook_of(data))
    except roster.BadRoster:
        return
    assert all(person.name for person in listed.people)


def _row(*texts):
    return b"".join(b'<c t="inlineStr"><is><t>%b</t></is></c>' % text for text in texts)


TARGETS = {
    "archives": unpack,
    "archive-names": unpack_names,
    "author": match_author,
    "rubric": read_rubric,
    "overrides": read_overrides,
    "workbook": read_workbook,
}
SEEDS = {
    "archives": packing.zipped({"ada.tar": packing.tar(packing.P4, "gz"), "ben/Makefile": ""}),
    "archive-names": b"kingada_LATE_12_34_P4.tar!P4/Makefile||nimd:\n"
    b"kingada_LATE_12_34_P4.tar!P4/nimd.c||accept(\nkingada_LATE_12_34_P4.tar!P4/AUTHOR||ak1\n"
    b"kingada_LATE_12_34_P4.tar!P4/a|l|../../secret\nkingada_LATE_12_34_P4.tar!P4/b|h|P4/nimd.c\n"
    b"Ben O_56_assignsubmission_file/p4.zip!src\\Makefile\ncy_7_8_nimd-2.c\ncy_7_9_Makefile\n"
    b"di_1_2_x.tar!../up\ned_3_4_x.tar!d|d\ned_3_4_x.tar!e|l|d\ned_3_4_x.tar!f|p",
    "author": b"ak1-p4.tar\nAda King (ak1), Ben O'Hara ben\nak2_cy3\n123456 <cy3@b.example>\n",
    "rubric": b"[tiers]\nsingle = 50\n[progress]\nfinished = 10\n[client]\nplay = 5\n[causes]\n"
    b'wrong-winner = 20\nzombies = "extra"\ncrash = { cost = 2, ordinary = 3.5, hide = true }\n'
    b'[causes.one-game]\nwhy = """\nNo."""\nignore = false\nstrict = 1\n',
    "overrides": b"# Two.\n[ada]\nfolder = P4/src\nbuild = cc *.c\ncommand = './a b' {port}\n[b]\n",
    "workbook": b'<row r="1">%b</row><row r="3">%b<c r="B3"><v>12.5</v></c>'
    b'<c t="d"><v>2026-09-01</v></c><c t="b"><v>1</v></c></row>'
    % (_row(b"Name", b"Id", b"Joined", b"Paid"), _row(b"=Ada")),
}
