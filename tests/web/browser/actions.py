"""What a person does on the page."""

import re

from playwright.sync_api import expect

from nimd.games import Nim, choose_move

PHONE = {"viewport": {"width": 320, "height": 640}, "has_touch": True}


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def follow(page, name):
    page.get_by_role("link", name=name).first.click()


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
    page.get_by_role("dialog").get_by_role("textbox").fill(name)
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
