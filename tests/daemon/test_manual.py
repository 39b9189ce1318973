"""docs/operations.rst lists what the daemon has, and nothing else."""

import re
from pathlib import Path

from nimd.daemon.options import Options
from tests.daemons import in_thread

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "operations.rst").read_text()


def test_the_table_of_options():
    table = MANUAL.split("\nOptions\n")[1].split("\n\n")[1]
    assert set(re.findall(r"(?m)^``--([\w-]+)", table)) == set(Options())


@in_thread
def test_the_table_of_metrics(serve):
    page = serve("--web-port", 0).connect("web").send(b"GET /metrics HTTP/1.0\r\n\r\n").rest()
    served = re.findall(r"# TYPE (nimd_\w+)", page.decode())
    assert set(re.findall(r"(?m)^``(nimd_\w+)``", MANUAL)) == set(served)


def test_no_unit_or_recipe_has_a_specifier_that_the_oldest_systemd_lacks():
    units = [unit.read_text() for unit in (ROOT / "deploy").glob("nimd.*")]
    recipes = [line for line in MANUAL.splitlines() if "$(date" not in line]
    newer_than_247 = "%[AdDMqyY]"
    assert re.findall(newer_than_247, "\n".join(units + recipes)) == []
