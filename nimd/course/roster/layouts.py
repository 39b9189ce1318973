"""What each course system exports and imports. To support another, add it to `LAYOUTS`.

Unless a comment says otherwise, headings and cells are written here as `plain` makes them.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nimd.course.roster.headings import plain


class Layout(NamedTuple):
    """One system's table. The defaults are for a table that somebody has made by hand."""

    system: str = ""
    #: A pattern for the start of its headings, each followed by a comma.
    signature: str = ""
    #: The heading of the names, where the usual rules would choose another.
    names: str = ""
    #: The heading of `Person.system_id`.
    system_id: str = ""
    #: The label of the last row that is about assignments, which says what each is out of.
    points_row: str = "pointspossible"
    #: A pattern for the name or login of the student that it makes for previews, in lower case.
    test_student: str = "(?!)"
    #: A pattern for the heading of an assignment's marks, as it is written.
    marks: str = "(?P<title>.*)"
    #: The heading of a new column, and what follows it if the total is known.
    new_heading: str = "{title}"
    new_total: str = ""
    #: A column that has to stay last.
    last_column: str = ""
    #: The only column that takes marks, if the file is for one assignment.
    only_column: str = ""


LAYOUTS = (
    Layout(
        "Canvas",
        "(student|lastname,firstname),id,(.*,)?section,|(.*,)?sis(user|login)id,",
        system_id="id",
        test_student="student, test|test student|[0-9a-f]{40}",
        marks=r"(?P<title>.*?)( \(\d+\))?",
    ),
    Layout(
        "Moodle",
        "identifier,fullname,(.*,)?grade,",
        system_id="identifier",
        only_column="grade",
    ),
    Layout(
        "Moodle",
        "firstname,(surname|lastname),(.*,)?(idnumber|lastdownloadedfromthiscourse|.*real),",
        marks=r"((Assignment|Quiz|External tool|Workshop): )?(?P<title>.*?)( \(Real\))?",
        last_column="lastdownloadedfromthiscourse",
    ),
    Layout(
        "Brightspace",
        "(.*,)?(orgdefinedid|endoflineindicator),",
        test_student="zz(demo|student).*|demo student",
        marks=r"(?P<title>.*) Points Grade( <.*?(MaxPoints:(?P<total>[\d.,]+).*)?>)?",
        new_heading="{title} Points Grade",
        last_column="endoflineindicator",
    ),
    Layout(
        "Blackboard",
        "lastname,firstname,username,",
        test_student=".*_previewuser",
        marks=r"(?P<title>.*?)( \[Total Pts: (up to )?(?P<total>[\d.,]+).*\])?( ?\|\d+)?",
    ),
    Layout(
        "Sakai",
        "studentid,(student)?name,",
        marks=r"(?P<title>.*?)( \[(?P<total>[\d.,]+)\])?",
        new_total=" [{total}]",
    ),
    Layout(
        "Google Classroom",
        "(lastname,firstname|firstname,lastname),emailaddress,",
        points_row="points",
    ),
    Layout("GitHub Classroom", "identifier,githubusername,", names="identifier"),
)

#: For any layout: the headings of each field of `Person`, the best first.
ID_HEADINGS = (
    ("email", "(student|school|university|primary)?e?mail(address|adresse|id)?|courriel|correo.*"),
    ("login", "net(work)?id|(sis)?login(id|name)?|uniqname|computingid|benutzername"),
    ("login", "(github)?user(name|id)?"),
    ("number", "(student|sisuser|orgdefined|university|campus|empl|s|u)id(number|no)?|idnumber"),
    ("number", "(student|roll|registration|matriculation|matrikel)(number|nummer|no|nr)"),
    ("number", "id"),
)

#: For any layout: a heading, and the cells under it that mean "not a student of this class".
NOT_STUDENTS = (
    (
        "(course|user|site|enroll?ment)?(roles?|type)",
        "(co|head|lead|course|nonediting|graduate)?(instructor|teacher|professor|lecturer|faculty"
        "|staff|ta|(teaching)?assistant|tutor|grader|marker|reader|designer|builder|observer"
        "|manager|admin(istrator)?|guest|studentview)(enrollment)?",
    ),
    (
        "(student|enroll?(ment)?|registration|reg)?(status|state)",
        ".*(withdr[ae]w|dropped).*|drop|w|wd|inactive|suspended|deleted|cancell?ed|(un|not)enrolled",
    ),
    ("availability|enrolled|active", "no|false"),
    ("suspended|withdrawn|dropped", "yes|y|true"),
)

_FIGURES = r"\W+\d[\W\d]*(students?|rows?|records?)?\W*$"
_SUMMARY = re.compile(
    rf"""(?ix) \W* (
      ((grand|class|section|course)\ )? (sub)? (totals?|averages?|median|standard\ deviation)
        (\ (students|enrolled|enroll?ment|count|score))? {_FIGURES}
    | (number\ of\ students|(student|row|record)\ count) {_FIGURES}
    | \d+\ (students|rows|records)\b
    | (report\ )? (generated|printed|exported|downloaded) (\ (on|by|at|from)\b|:|\ \d)
    | page\ \d+\ of\ \d+ | end\ of\ (report|roster|list|file) | confidential[:\ ]
    )"""
)
#: These are also people's names, so they count only below another summary row.
_MORE_SUMMARY = re.compile(
    rf"(?i)\W*(mean|sum|count|m(ax|in)(imum)?|(high|low)(est)?|std?\W*dev){_FIGURES}"
)


def layout_of(headings: Sequence[str]) -> Layout:
    joined = "".join(f"{plain(heading)}," for heading in headings)
    return next((each for each in LAYOUTS if re.match(each.signature, joined)), Layout())


def is_summary(cells: Sequence[str], *, follows_one: bool = False) -> bool:
    """Whether a row is a total, an average or a report's footer."""
    text = " ".join(cells)
    return bool(_SUMMARY.match(text) or (follows_one and _MORE_SUMMARY.match(text)))
