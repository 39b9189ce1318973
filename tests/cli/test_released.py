"""Every flag that a release has had is still there. Add to the fixture at each release."""

import re
from pathlib import Path

import pytest

from nimd import cli

LINES = (Path(__file__).parent / "fixtures" / "released-flags.txt").read_text().splitlines()
RELEASED = dict(line.split(": ") for line in LINES)


@pytest.mark.parametrize("words", RELEASED)
def test_a_command_has_every_released_flag(words, capsys):
    with pytest.raises(SystemExit):
        cli.main([*words.split(), "--help"])
    listed = re.findall(r"(?m)^ +(--[a-z0-9-]+)", capsys.readouterr().out)
    assert {*RELEASED[words].split()} - {*listed} == set()
