"""What a person does on the page, and what they can expect of any view."""

import re
from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from nimd.games import Nim, choose_move
from tests.daemons import nimd

IN_THE_BACKGROUND = """() => {
    document.hasFocus = () => false;
    window.notes = 0;
    OscillatorNode.prototype.start = () => window.notes++;
    OscillatorNode.prototype.stop = () => {};
}"""
SKIP = """(ms) => {
    const now = performance.now.bind(performance);
    performance.now = () => now() + ms;
}"""
HOLD_PAUSES = """() => {
    const [start, held] = [setTimeout, []];
    window.setTimeout = (call, ms) => (ms > 1000 && ms < 5000 ? -held.push(call) : start(call, ms));
    window.endPauses = () => {
        window.setTimeout = start;
        held.forEach((call) => call());
    };
}"""
#: What is wrong with a view on a phone, beyond what axe looks for.
PHONE_FAULTS = """() => {
    const targets = [...document.querySelectorAll("a, button, input, select")];
    const stretched = (target) => getComputedStyle(target, "::after").position === "absolute";
    const small = targets.filter((target) => {
        const area = stretched(target) ? target.offsetParent : target;
        const { width, height } = area.getBoundingClientRect();
        return width && Math.min(width, height) < 43.5;
    });
    const wide = document.documentElement.scrollWidth > innerWidth;
    return [...small.map((target) => target.outerHTML), ...(wide ? ["the page is too wide"] : [])];
}"""
#: The stones and buttons of a game that lie under a notice.
COVERED = """() => {
    const notices = dock.getBoundingClientRect();
    return [...document.querySelectorAll(".felt :is(button, .button)")].filter((target) => {
        const { top, bottom } = target.getBoundingClientRect();
        return top < notices.bottom && bottom > notices.top;
    }).map((target) => target.ariaLabel ?? target.textContent);
}"""
#: The parts of the projector's view that scroll, or are cut off.
OVERFLOWING = """() => [document.documentElement, ...document.querySelectorAll(".card")]
    .filter((part) => part.scrollHeight > part.clientHeight || part.scrollWidth > part.clientWidth)
    .map((part) => `${part.tagName} ${part.className}`)"""


def accessible(page):
    rules = {rule: {"enabled": True} for rule in ("label-content-name-mismatch", "target-size")}
    options = {"rules": rules, "resultTypes": ["violations"], "preload": False}
    if not page.evaluate("'axe' in window"):
        page.evaluate(Axe().axe_script)
    found = page.evaluate("async (options) => (await axe.run(options)).violations", options)
    assert not [(each["id"], each["nodes"][0]["html"]) for each in found]
    if page.evaluate("navigator.maxTouchPoints"):
        assert page.evaluate(PHONE_FAULTS) == []


def fits_a_projector(page):
    page.set_viewport_size({"width": 1920, "height": 1080})
    cut_off = page.evaluate(OVERFLOWING)
    assert not cut_off, cut_off
    accessible(page)


def in_the_background(page):
    """`notes` then counts the sounds that it makes."""
    page.evaluate(IN_THE_BACKGROUND)
    return page


def skip(page, seconds):
    """The page's countdowns jump ahead."""
    page.evaluate(SKIP, 1000 * seconds)


@contextmanager
def pauses_held(page):
    """A result that is shown for a second or two stays up until the block ends."""
    page.evaluate(HOLD_PAUSES)
    yield
    page.evaluate("endPauses()")


def button(page, name):
    return page.get_by_role("button", name=name, exact=True).first


def press(page, name):
    button(page, name).click()


def follow(page, name):
    """Click the link that begins with `name`. Another that only mentions it may be drawn sooner."""
    page.get_by_role("link", name=re.compile(f"^{re.escape(name)}")).first.click()


def go(page, where):
    page.evaluate("where => location.hash = where", where)


def says(page, headline):
    expect(page.get_by_role("heading", level=1)).to_have_text(headline)


def shows(page, words, where="main"):
    expect(page.locator(where)).to_contain_text(words)


def choose(page, game="Nim", best_of=1):
    page.get_by_role("radio", name=game, exact=True).check()
    page.get_by_label("Length").select_option(str(best_of))


def sit(page, name, game="Nim", best_of=1):
    choose(page, game, best_of)
    page.get_by_label("Your name").fill(name)
    press(page, "Find an opponent")
    expect(page.locator("header")).to_contain_text(name)
    return page


def sign_in(page, name):
    press(page, "Sign in")
    return answer_dialog(page, name)


def answer_dialog(page, text):
    page.get_by_role("dialog").locator("input").fill(text)
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_be_hidden()
    return page


def move_best(page):
    """Returns whether any stones are left."""
    label = page.get_by_role("group", name="Piles of").get_attribute("aria-label")
    position = Nim(tuple(map(int, re.findall(r"\d+", label))))
    pile, count = choose_move(position)
    press(page, f"Take {count} from pile {pile + 1}")
    expect(page.get_by_role("group", name=label)).to_have_count(0)
    return not position.play((pile, count)).ending


def new_key(name):
    return re.search(r"key-\w+", nimd("admin", "keys", name, "--replace").stdout)[0]


def start_tournament(folder, title, names, move_timeout=600):
    (folder / "roster").write_text("\n".join(names))
    options = "--roster", folder / "roster", "--move-timeout", move_timeout
    assert nimd("tournament", "start", title, *options).returncode == 0
