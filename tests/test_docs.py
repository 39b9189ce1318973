"""The manual is true: it parses, its examples run, and what it names exists."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest
from docutils import nodes
from docutils.core import publish_doctree

from tests.daemons import PATIENCE

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.rst", *sorted(ROOT.glob("docs/*.rst"))]
API = ROOT / "docs" / "api.rst"


def tree(page):
    strict = {"halt_level": 2, "syntax_highlight": "none"}
    return publish_doctree(page.read_text(), settings_overrides=strict)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_parses_and_its_links_lead_somewhere(page):
    targets = [node.get("refuri") or node.get("uri") for node in tree(page).findall(nodes.Element)]
    local = [target for target in targets if target and ":" not in target]
    assert [target for target in local if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_the_example_bot_plays_on_the_example_server():
    bot, server, _ = (block.astext() for block in tree(API).findall(nodes.literal_block))
    with subprocess.Popen([sys.executable, "-c", server, "0"], stdout=subprocess.PIPE) as serving:
        try:
            port = serving.stdout.readline().split()[2]
            command = [sys.executable, "-c", bot, "127.0.0.1", port]
            assert subprocess.check_output(command, timeout=PATIENCE) == b"beat bot.medium\n"
        finally:
            serving.kill()


@pytest.mark.slow
def test_the_example_test_passes_under_trial_and_leaves_the_reactor_clean(tmp_path):
    *_, example = tree(API).findall(nodes.literal_block)
    (tmp_path / "test_wait.py").write_text(example.astext())
    command = [sys.executable, "-m", "twisted.trial", "./test_wait.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    assert "PASSED (successes=1)" in done.stdout, done.stdout


def test_the_public_api_exists_and_its_codecs_are_listed_whole():
    text = API.read_text()
    for name in re.findall(r"``(nimd\.[\w.]+)", text):
        for member in getattr(resolve_name(name), "__all__", ()):
            assert f"``{member}" in text


def documented_calls():
    """Each function or class that the page writes with parameters, and the text of those."""
    text = API.read_text()
    for name, parameters in re.findall(r"``(nimd\.[\w.]+)\((.*?)\)``", text):
        yield resolve_name(name), parameters
    for name, entry in re.findall(r"^``(nimd\.[\w.]+\.codec)``\n((?: .*\n)+)", text, re.M):
        calls = {"encode": "message"} | dict(re.findall(r"``(\w+)\(([a-z][^`]*|)\)``", entry))
        for member, parameters in calls.items():
            yield resolve_name(f"{name}.{member}"), parameters


def test_the_public_api_has_the_parameters_that_are_listed():
    for function, parameters in documented_calls():
        listed = list(inspect.signature(eval(f"lambda {parameters}: 0")).parameters)
        assert list(inspect.signature(function).parameters)[: len(listed)] == listed, function


@pytest.mark.slow
def test_importing_the_public_api_installs_no_reactor():
    names = re.findall(r"``(nimd\.[\w.]+)", API.read_text())
    script = f"import sys, pkgutil; [*map(pkgutil.resolve_name, {names})]; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "twisted.internet.defer" in modules
    assert "twisted.internet.reactor" not in modules
