"""The page in a real browser, against a real daemon."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.daemons import PATIENCE, free_port

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    """Not for longer: Playwright's event loop counts as running until this ends."""
    if CHROMIUM is None:
        refuse = pytest.fail if os.environ.get("NIMD_REQUIRE_BROWSER") else pytest.skip
        refuse("the browser tests need chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[*QUIET, "--disable-gpu"])


@pytest.fixture
def daemon(start):
    return start("--web-port", free_port(), "--move-timeout", 600)


@pytest.fixture
def open_page(browser):
    """Each page is another person's, unless it is opened `beside` one of theirs."""
    contexts, errors = [], []

    def open_page(port, where="", beside=None, script=None, **options):
        home = f"http://127.0.0.1:{port}/"
        if not beside:
            contexts.append(browser.new_context(reduced_motion="reduce", **options))
        page = (beside or contexts[-1]).new_page()
        page.on("pageerror", errors.append)
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(home) or errors.append(sent.url))
        page.on("dialog", lambda dialog: dialog.accept())
        if script:
            page.add_init_script(script)
        page.goto(home + where)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not errors


@pytest.fixture
def visit(open_page, daemon):
    return lambda *where, **how: open_page(daemon.port("web"), *where, **how)
