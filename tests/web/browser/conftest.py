"""The page in a real browser, against a real daemon."""

import os
import shutil
from collections import defaultdict
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.daemons import PATIENCE
from tests.web.browser.proxy import Proxy

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Speed: each of these starts a process for every window.
UNWANTED = "WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,SpareRendererForSitePerProcess"
FLAGS = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-gpu", "--disable-software-rasterizer"),
    f"--disable-features={UNWANTED},AudioServiceOutOfProcess,RenderDocument",
]
SCREENS = {
    "desktop": {"viewport": {"width": 1000, "height": 720}},
    "phone": {"viewport": {"width": 320, "height": 640}, "has_touch": True},
}

expect.set_options(timeout=PATIENCE * 1000)


class Windows:
    """Speed: a window is dear to open, so each is wiped and used again by the next test."""

    def __init__(self, browser):
        self.errors = []
        self._browser = browser
        self._spare = defaultdict(list)
        self._in_use = []

    def take(self, screen):
        if self._spare[screen]:
            window = self._spare[screen].pop()
        else:
            window = self._browser.new_context(reduced_motion="reduce", **SCREENS[screen])
            window.on("weberror", lambda raised: self.errors.append(raised.error))
            window.on("console", self._hear)
            window.on("dialog", lambda dialog: dialog.accept())
        self._in_use.append((screen, window))
        return window.pages[0] if window.pages else window.new_page()

    def _hear(self, line):
        if "Security Policy" in line.text:  # As it would for anything from another site.
            self.errors.append(line.text)

    def wipe(self):
        while self._in_use:
            screen, window = self._in_use.pop()
            first, *others = window.pages
            for page in others:
                page.close()
            first.emulate_media(color_scheme="light")
            first.set_viewport_size(SCREENS[screen]["viewport"])
            first.evaluate("localStorage.clear(), sessionStorage.clear()")
            first.goto("about:blank")
            self._spare[screen].append(window)


@pytest.fixture(scope="module")
def windows():
    """Not for longer: Playwright's event loop counts as running until this ends."""
    if CHROMIUM is None:
        refuse = pytest.fail if os.environ.get("NIMD_REQUIRE_BROWSER") else pytest.skip
        refuse("the browser tests need chromium on the PATH")
    with sync_playwright() as playwright:
        yield Windows(playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS))


@pytest.fixture
def open_page(windows):
    """Each page is another person's, unless it is a tab `beside` one of theirs."""

    def open_page(port, where="", screen="desktop", beside=None):
        page = beside.context.new_page() if beside else windows.take(screen)
        page.goto(f"http://127.0.0.1:{port}/{where}")
        return page

    yield open_page
    errors, windows.errors = windows.errors, []
    windows.wipe()
    assert not errors


@pytest.fixture
def daemon(start):
    return start("--web-port", 0, "--move-timeout", 600)


@pytest.fixture
def visit(open_page, daemon):
    return lambda *where, **how: open_page(daemon.port("web"), *where, **how)


@pytest.fixture
def proxy(daemon):
    with closing(Proxy(daemon.port("web"))) as proxy:
        yield proxy
