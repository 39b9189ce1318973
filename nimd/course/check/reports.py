"""A diagnosis as a JSON document; and that as Gradescope results, JUnit XML or text for people."""

import json
import shlex
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from xml.etree import ElementTree

from nimd.console.arguments import program
from nimd.core.names import printable
from nimd.course.check import cases, impact
from nimd.course.check.cases import ALL_TIERS, CLIENT_TIERS, TIERS, Case
from nimd.course.check.diagnosis import Charge, Diagnosis, Fault, Status, Verdict
from nimd.course.check.findings import Play, Recurs, Source
from nimd.course.rubric import points, rules
from nimd.course.rubric.points import Data
from nimd.course.rubric.rules import Rubric
from nimd.games import GAMES
from nimd.games.accuracy import share
from nimd.runtime.plurals import plural

MAX_FACTS = 8
#: An example shows the end of its exchange.
EXAMPLE_LINES = 8
#: The --repeat that is suggested for reproducing an intermittent failure.
REPEAT = 30
WIDTH = 76
MAX_CASES_NAMED = 6
MAX_CAUSES_IN_SUMMARY = 5
MAX_MISTAKES = 5

#: A line, and its style on a terminal.
Line = tuple[str, str]

_MARKS = {
    "passed": ("ok  ", ""),
    "warning": ("WARN", "bold yellow"),
    "failed": ("FAIL", "bold red"),
    "failure": ("FAIL", "bold red"),
}
_HAPPENS = {
    "after earlier games": "This needs earlier games: a fresh server does not do it.",
    "intermittently": "This is intermittent: it did not happen every time that it was tried.",
}


def describe(case: Case) -> Data:
    return {"id": case.id, "tier": case.tier, "rule": case.rule, "recommended": case.recommended}


def document(diagnosis: Diagnosis, arguments: Sequence[str], rubric: Rubric | None = None) -> Data:
    """What --json prints. `arguments` say how to check the same server again."""
    played = [verdict.case.id for verdict in diagnosis.verdicts]
    first = impact.first_tiers(diagnosis, in_ordinary_play=False)
    ordinary = impact.first_tiers(diagnosis, in_ordinary_play=True)
    playable, blocks = impact.playable(diagnosis)
    facts = {
        "complete": impact.is_complete(diagnosis),
        "playable": playable,
        "unchecked": [_safe([sentence]) for sentence in diagnosis.unchecked],
        "notes": [_safe(note.split("\n")) for note in diagnosis.notes],
        "cases": [_case(verdict) for verdict in diagnosis.verdicts],
        "tiers": _counts(diagnosis.verdicts),
        "causes": [
            _cause(fault, played, arguments)
            | {"first_tier": first.get(fault.cause.id, fault.tier)}
            | {"ordinary_tier": ordinary.get(fault.cause.id), "blocks": blocks.get(fault.cause.id)}
            for fault in diagnosis.faults
        ],
    }
    play = _play(diagnosis.play, facts["complete"]) if diagnosis.play else {}
    return points.score(facts | play, rubric or rules.default())


def _play(play: Play, is_complete: object) -> Data:
    return {
        "game": play.game,
        "accuracy": share(play.decisions, play.correct) if is_complete else None,
        "decisions": play.decisions,
        "correct": play.correct,
        "mistakes": [mistake._asdict() for mistake in play.mistakes[:MAX_MISTAKES]],
    }


def _counts(verdicts: list[Verdict]) -> dict[str, dict[str, int]]:
    """For each tier that was tried, how many cases have each status."""
    found = Counter((verdict.case.tier, verdict.status) for verdict in verdicts)
    return {
        tier: {status: found[tier, status] for status in Status}
        for tier in ALL_TIERS
        if any(found[tier, status] for status in Status)
    }


def _case(verdict: Verdict) -> Data:
    return describe(verdict.case) | {
        "scored": verdict.scored,
        "played": verdict.played,
        "status": verdict.status,
        "output": _case_output(verdict),
        "hint": " ".join(charge.cause.hint for charge in _distinct(verdict.charges)) or None,
        "causes": [charge.cause.id for charge in _distinct(verdict.charges)],
        "also": [charge.cause.id for charge in _not_counted(verdict)],
        "seconds": round(verdict.seconds, 3),
    }


def _distinct(charges: Iterable[Charge]) -> list[Charge]:
    first: dict[str, Charge] = {}
    for charge in charges:
        first.setdefault(charge.cause.id, charge)
    return list(first.values())


def _case_output(verdict: Verdict) -> str:
    """A case's output: its rule, and the exchange and hint for each cause."""
    lines = _wrap("Rule", verdict.case.rule) if verdict.charges else []
    for charge in _distinct(verdict.charges):
        lines += [f"In {charge.seen_in.id}:"] if charge.seen_in != verdict.case else []
        lines += ["The exchange so far, by client:"] if charge.finding.exchange else []
        lines += [*charge.finding.exchange, *charge.finding.details]
        lines += _wrap("Hint", charge.cause.hint)
    for charge in _not_counted(verdict):
        lines += _wrap("Not counted against this case", _summary([charge]))
    return _safe(lines)


def _not_counted(verdict: Verdict) -> list[Charge]:
    return [
        charge
        for charge in _distinct(verdict.charged_elsewhere)
        if charge.finding.source is not Source.PROOF and charge not in verdict.charges
    ]


def _safe(lines: Iterable[str]) -> str:
    # XML cannot hold U+FFFE or U+FFFF.
    return "\n".join(map(printable, lines)).replace("\ufffe", "?").replace("\uffff", "?")


def _summary(charges: list[Charge]) -> str:
    facts = sorted({charge.fact for charge in charges} - {""})
    shown = "; ".join(facts[:MAX_FACTS]) + ("; and more" if facts[MAX_FACTS:] else "")
    return _safe([charges[0].cause.summary + (f": {shown}." if shown else ".")])


def _cause(fault: Fault, played: list[str], arguments: Sequence[str]) -> Data:
    best = fault.charges[0]
    exchange = best.finding.exchange
    earlier = ["  ..."] if len(exchange) > EXAMPLE_LINES else []
    worn = "games" in best.finding.values and best.recurs is Recurs.ALWAYS
    options = _reproduction(best, played)
    return {
        "id": fault.cause.id,
        "severity": "failure" if fault.is_failure else "warning",
        "summary": _summary(fault.charges),
        "hint": fault.cause.hint,
        "cases": [case.id for case in fault.cases],
        "explains": dict(fault.explained),
        "tier": fault.tier,
        "section": fault.cause.section or None,
        "example": _safe([*earlier, *exchange[-EXAMPLE_LINES:], *best.finding.details]),
        "happens": (Recurs.AFTER_OTHERS if worn else best.recurs).value,
        "reproduce": shlex.join([*program(), "check", *options, *arguments]) if options else None,
    }


def _reproduction(charge: Charge, played: list[str]) -> list[str]:
    """The options with which a check finds this again."""
    finding = charge.finding
    if finding.symptom == "out-of-time":
        return []
    ids = {*(finding.after or charge.related_cases), charge.seen_in.id}
    repeat = ["--repeat", str(REPEAT)] if charge.recurs is Recurs.SOMETIMES else []
    return ["--only", ",".join(id for id in played if id in ids), *repeat]


def as_gradescope(document: Data, rubric: Rubric) -> str:
    """A test with points for each tier, and then one with none for each case."""
    public = points.for_students(document, rubric)
    shown = {case["id"]: case for case in public["cases"]}
    earned, out_of = document["points"], document["out_of"]
    tiers = [
        {"name": f"The {tier} tier", "number": f"0.{number}"}
        | {"score": earned[tier], "max_score": out_of[tier]}
        for number, tier in enumerate(document["tiers"] if earned else (), 1)
    ]
    tests = [
        {
            "name": f"{case['id']}: {case['rule']}",
            "number": f"{ALL_TIERS.index(case['tier']) + 1}.{number}",
            "score": 0,
            "max_score": 0,
            "status": "passed" if case["played"] and case["status"] != "failed" else "failed",
            "output": shown.get(case["id"], case)["output"],
            "output_format": "text",
        }
        | ({} if case["id"] in shown else {"visibility": "hidden"})
        for number, case in enumerate(document["cases"], 1)
    ]
    # A page opens at its top, so here the summary comes first.
    lines = [*_closing(public), ("", ""), *_cause_list(public["causes"]), *_notes(public)]
    results = {"tests": tiers + tests, "output": "\n".join(line for line, _ in lines).rstrip()}
    score = {"score": earned["total"]} if earned else {}
    return json.dumps(score | results | {"output_format": "text"}, indent=1)


def as_junit(document: Data) -> str:
    root = ElementTree.Element("testsuites", name="nimd check")
    for tier in document["tiers"]:
        suite = ElementTree.SubElement(root, "testsuite", name=tier)
        for case in (one for one in document["cases"] if one["tier"] == tier):
            names = {"classname": tier, "name": case["id"], "time": f"{case['seconds']:.3f}"}
            test, output = ElementTree.SubElement(suite, "testcase", names), case["output"]
            if case["status"] == "failed":
                ElementTree.SubElement(test, "failure", message=case["rule"]).text = output
            elif not case["played"]:
                ElementTree.SubElement(test, "skipped", message="Not run").text = output
            elif output:
                ElementTree.SubElement(test, "system-out").text = output
        failures, skipped = (str(len(suite.findall(f"*/{tag}"))) for tag in ("failure", "skipped"))
        suite.attrib.update(tests=str(len(suite)), failures=failures, errors="0", skipped=skipped)
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "us-ascii", xml_declaration=True)
    return xml.decode()


def _wrap(label: str, words: str) -> list[str]:
    return textwrap.wrap(f"{label}: {words}", WIDTH, break_on_hyphens=False)


def as_text(document: Data, *, verbose: bool = False) -> Iterator[Line]:
    """It ends with the summary, which is what a terminal is left showing."""
    if verbose:
        yield from _case_list(document["cases"])
        yield "", ""
    for tier, count in document["tiers"].items():
        passed = f"{tier:<11}{count['passed']:>3} passed"
        yield f"{passed}, {count['failed']:>2} failed, {count['warning']} with a warning", ""
    yield "", ""
    yield from _cause_list(document["causes"])
    yield from _notes(document)
    yield from _closing(document)


def _case_list(played: Sequence[Data]) -> Iterator[Line]:
    for number, case in enumerate(played, 1):
        mark, style = _MARKS[case["status"]]
        yield f"{mark} {number:>3}/{len(played)}  {case['tier']:<11}{case['id']}", style
        if case["output"]:
            yield from _indented([*case["output"].split("\n"), ""])


def _cause_list(found: Sequence[Data]) -> Iterator[Line]:
    failures = sum(cause["severity"] == "failure" for cause in found)
    warnings = plural(len(found) - failures, "warning")
    if failures:
        rest = f", and {warnings}" if found[failures:] else ""
        yield f"{plural(failures, 'thing')} to fix{rest}. First things first:", "bold"
    elif found:
        yield f"{warnings}:", "bold"
    for number, cause in enumerate(found, 1):
        mark, style = _MARKS[cause["severity"]]
        yield "", ""
        heading = f"{mark} {number}. {cause['summary']} [{cause['id']}, {cause['tier']} tier]"
        yield from _paragraph(heading, style, indent=5)
        yield from _indented(_cause_details(cause))
    if found:
        yield "", ""


def _paragraph(words: str, style: str = "", indent: int = 0) -> Iterator[Line]:
    lines = textwrap.wrap(words, WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)
    return ((line, style) for line in lines)


def _cause_details(cause: Data) -> list[str]:
    ids = cause["cases"]
    more = f" and {len(ids) - MAX_CASES_NAMED} more" if ids[MAX_CASES_NAMED:] else ""
    section = f" (Section {cause['section']} of the definition.)" if cause["section"] else ""
    lines = cause["example"].split("\n")
    lines += [_HAPPENS[cause["happens"]]] if cause["happens"] in _HAPPENS else []
    lines += _wrap("Hint", cause["hint"] + section)
    if cause["cost"] is not None:
        lines += _safe(_wrap("Cost", f"{_points(cause['cost'])}. {cause['why']}")).split("\n")
    lines += _wrap("Cases", ", ".join(ids[:MAX_CASES_NAMED]) + more)
    again = [f"To see it again: {cause['reproduce']}"] if cause["reproduce"] else []
    return [*lines, *again]


def _indented(lines: list[str]) -> Iterator[Line]:
    return ((f"     {line}".rstrip(), "") for line in lines)


def _points(number: float) -> str:
    return plural(number, "point", "g")


def _notes(document: Data) -> Iterator[Line]:
    for note in document["notes"]:
        yield from ((line, "") for line in [*note.split("\n"), ""])
    if document.get("mistakes") and document["playable"]:
        yield "The first won positions that it got wrong (piles are counted from 0):", "bold"
        for one in document["mistakes"]:
            made = "took {1} from pile {0}".format(*one["move"]) if one["move"] else "no legal move"
            best = "{1} from pile {0}".format(*one["winning_move"])
            yield f"  {one['case']:<8} {one['board']}: {made}; taking {best} wins", ""
        yield "", ""


def _closing(document: Data) -> Iterator[Line]:
    """What was not checked, the points, and what to fix first."""
    for sentence in document["unchecked"]:
        yield from _paragraph(sentence)
    if not document["points"]:
        yield from _paragraph(f"No points: {why_incomplete(document)}.", "bold")
        return
    yield from ((line, "bold") for line in score_lines(document))
    if (chosen := _chosen(document)) < (every := _in_its_tiers(document)):
        yield f"That is not a whole mark: only {chosen} of {every} cases were chosen.", ""
    hidden = document.get("hidden", {"count": 0})
    failures = [cause for cause in document["causes"] if cause["severity"] == "failure"]
    yield from _what_to_fix(document["causes"])
    if document["at_minimum"] and failures:
        yield "Finishing a game earns these points, so the first fixes may add less.", ""
    if hidden["count"]:
        faults = plural(hidden["count"], "fault")
        yield f"The rubric hides {faults}, worth {_points(hidden['cost'])}.", ""
    elif not failures:
        where = " in what was checked" * bool(document["unchecked"])
        warnings = plural(len(document["causes"]), "warning")
        yield f"No failures{where}{f', and {warnings}' * bool(document['causes'])}.", "bold"


def _chosen(document: Data) -> int:
    return sum(sum(count.values()) for count in document["tiers"].values())


def _in_its_tiers(document: Data) -> int:
    if "accuracy" in document:
        return len(cases.load(CLIENT_TIERS))
    tiers = TIERS[: max(map(TIERS.index, document["tiers"])) + 1]
    return sum(case.tier in tiers for case in cases.load())


def score_lines(document: Data) -> list[str]:
    earned, out_of = document["points"], document["out_of"]
    shares = ", ".join(f"{tier} {earned[tier]:g} of {out_of[tier]:g}" for tier in document["tiers"])
    return [
        _accuracy(document) if "accuracy" in document else f"Tier reached: {document['tier']}",
        f"Points: {earned['total']:g} of {out_of['total']:g} ({shares})",
    ]


def _accuracy(document: Data) -> str:
    if document["accuracy"] is None:
        return "Accuracy: not measured"
    decisions = plural(document["decisions"], "decision")
    line = f"Accuracy: {document['accuracy']:.0%} ({document['correct']} of {decisions})"
    game = GAMES[document["game"]]
    return f"{line} at {game.title}, where {game.difference}" if game.difference else line


def why_incomplete(document: Data) -> str:
    if not document["cases"]:
        return "the check did not finish"
    if unplayed := sum(not case["played"] for case in document["cases"]):
        return f"{unplayed} of {plural(_chosen(document), 'case')} could not be played"
    return "the server stopped serving, so the cases after that could not be played"


def _what_to_fix(found: Sequence[Data]) -> Iterator[Line]:
    """The causes that cost most, by tier, with their numbers in the list of causes."""
    costly = sorted((cause for cause in found if cause["cost"]), key=lambda cause: -cause["cost"])
    if costly:
        yield "Fix these first:", "bold"
    for cause in sorted(
        costly[:MAX_CAUSES_IN_SUMMARY], key=lambda one: ALL_TIERS.index(one["tier"])
    ):
        words = textwrap.shorten(cause["summary"], WIDTH - 20, placeholder=" ...")
        yield f"{_points(cause['cost']):>11}  {words} (no. {found.index(cause) + 1})", ""
    if rest := costly[MAX_CAUSES_IN_SUMMARY:]:
        total = sum(cause["cost"] for cause in rest)
        yield f"{_points(total):>11}  {plural(len(rest), 'smaller fault')}.", ""
