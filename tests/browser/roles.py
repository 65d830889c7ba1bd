"""The pages as each role sees them: roles.py CONSOLE-URL SCREENSHOTS. tests/agent/web/rights starts it."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

CONSOLE = sys.argv[1]
SCREENSHOTS = Path(sys.argv[2])
RETAIL = "partners/show?us=ACME&name=RETAIL"
PAGES = ["", "messages", "messages/1", "messages/3", "partners", RETAIL, "certificates", "changes"]
PAGES += ["expectations", "reports"]

DOCUMENTS = {"Evidence"}
ACTS = {"Dismiss all", "Dismiss", "Resend", "Send as new", "Send a file", "Release", "Test the connection"}
CHANGES = {"Add a partner", "Add an expectation", "Edit", "Remove"}
CONTROLS = {
    "operator": DOCUMENTS | ACTS,
    "auditor": set(),
    "confined": DOCUMENTS | ACTS | CHANGES,
}


def log_in(browser, name):
    page = browser.new_context(viewport={"width": 1280, "height": 800}).new_page()
    assert page.request.post(f"{CONSOLE}api/session", data={"name": name, "password": f"of-{name}-123"}).ok
    page.on("pageerror", lambda error: faults.append(f"{name}: {error}"))
    page.on("response", lambda answer: answer.status < 400 or faults.append(f"{name}: {answer.status} {answer.url}"))
    return page


def visit(page, place):
    page.goto("about:blank")
    page.goto(f"{CONSOLE}#/{place}")
    expect(page.locator("main h1")).to_be_visible()
    expect(page.locator("main")).not_to_contain_text("Loading…")


def tour(page, name):
    """Gives the text of all the pages."""
    controls = set()
    text = ""
    for number, place in enumerate(PAGES):
        visit(page, place)
        expect(page.locator("main h1")).not_to_have_text("This page cannot be shown")
        page.screenshot(path=SCREENSHOTS / f"{name}-{number}.png", full_page=True)
        controls |= set(page.locator("main button, main a.button").all_inner_texts())
        text += page.locator("main").inner_text()
    assert controls & (DOCUMENTS | ACTS | CHANGES) == CONTROLS[name], f"{name} has {controls}"
    return text


def sees_users(page):
    """None of these roles may change them."""
    link = page.get_by_role("link", name="Users and tokens")
    if not link.is_visible():
        return False
    link.click()
    expect(page.locator("main h1")).to_have_text("Users and tokens")
    expect(page.locator("main button, main a.button")).to_have_count(0)
    return True


def change_own_partners(page):
    visit(page, "partners/edit?us=ACME&name=RETAIL")
    page.get_by_label("Inbox").fill("inbox/retail/orders")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("status")).to_contain_text("RETAIL is saved")

    visit(page, "partners/new")
    expect(page.get_by_label("Partner's AS2 name").locator("option")).to_have_text(["NORDIC"])
    page.screenshot(path=SCREENSHOTS / "confined-adds.png", full_page=True)
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("status")).to_contain_text("NORDIC is saved")

    visit(page, "partners")
    expect(page.get_by_role("link", name="Add a partner")).to_have_count(0)


faults = []
expect.set_options(timeout=30_000)
with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    pages = {name: log_in(chromium, name) for name in CONTROLS}
    texts = {name: tour(page, name) for name, page in pages.items()}
    assert ["HARBOR" in texts[name] for name in CONTROLS] == [True, True, False]
    assert ["PRICE-9931" in texts[name] for name in CONTROLS] == [True, False, True]
    assert [sees_users(pages[name]) for name in CONTROLS] == [False, True, True]
    change_own_partners(pages["confined"])

    scraper = log_in(chromium, "metrics")
    visit(scraper, "messages")
    expect(scraper.locator("main h1")).to_have_text("Metrics")
    expect(scraper.get_by_role("navigation")).to_be_hidden()
    scraper.screenshot(path=SCREENSHOTS / "metrics.png")
assert not faults, faults
