"""What the tests of the bundle and of the autograder share."""

import os
import sys
from pathlib import Path

from tests.course.checking import TOY

#: `make test-bundle` names a Python 3.10.
PYTHON = Path(os.environ.get("NIMD_BUNDLE_PYTHON") or sys._base_executable).resolve()
#: One case that the quirk below fails, and little else, since a check takes time.
CHOSEN = ["--only", "open-wait,game-player-1-wins"]
QUIRK, CAUSE = "loser-wins", "wrong-winner"


def project(first=":"):
    """The files of a submission whose server has that quirk. Its build runs `first` first."""
    return {
        "Makefile": "nimd:\n\t@sh first\n\t@cp start nimd; chmod +x nimd\n",
        "first": first,
        "start": f'#!/bin/sh\nexec python3 -SI toy.py "$1" {QUIRK}\n',
        "toy.py": Path(TOY[-1]).read_text(),
    }
