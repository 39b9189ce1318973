"""`make fuzz` is seldom run, so these keep its targets in step with the code."""

import json

import pytest

from nimd.course import roster
from nimd.web.visitor import COMMANDS
from tests import fuzz
from tests.course.fuzzing import workbook_of

TARGETS = fuzz.targets()


@pytest.mark.parametrize("target", TARGETS)
def test_a_target_passes_on_its_seed(target):
    run, seed = TARGETS[target]
    run(seed)


def test_the_browser_target_sends_every_message_and_argument(monkeypatch):
    run, seed = TARGETS["browser"]
    parse, sent = COMMANDS.parse, set()

    def record(text):
        message = json.loads(text)
        sent.update((message["do"], key) for key in message)
        return parse(text)

    monkeypatch.setattr(COMMANDS, "parse", record)
    run(seed)
    assert sent == {
        (command, key)
        for command, parameters in COMMANDS.parameters.items()
        for key in ("do", *(parameter.name for parameter in parameters))
    }


def test_the_workbook_target_reaches_the_cells():
    _, seed = TARGETS["workbook"]
    assert [person.name for person in roster.parse(workbook_of(seed)).people] == ["=Ada"]
