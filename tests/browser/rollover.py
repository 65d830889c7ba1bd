"""The pages of our certificate: rollover.py CONSOLE-URL SCREENSHOTS SCENE [NAME...]. tests/agent/web/rollover starts it."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

CONSOLE = sys.argv[1]
SCREENSHOTS = Path(sys.argv[2])
SCENE = sys.argv[3]
NAMES = sys.argv[4:]
PHONE = {"width": 360, "height": 740}
DESKTOP = {"width": 1280, "height": 900}


def visit(page, place):
    page.goto("about:blank")
    page.goto(f"{CONSOLE}#/{place}")
    expect(page.locator("main h1")).to_be_visible()


def picture(page, name):
    """Takes it at both widths. Nothing may reach beyond a phone's."""
    page.screenshot(path=SCREENSHOTS / f"{name}.png", full_page=True)
    page.set_viewport_size(PHONE)
    page.screenshot(path=SCREENSHOTS / f"{name}-phone.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], f"{name} is too wide"
    page.set_viewport_size(DESKTOP)


def press(within, label):
    within.get_by_role("button", name=label, exact=True).click()


def stragglers(page):
    """The page opens with exactly those that have not moved."""
    visit(page, "rollover")
    expect(page.locator("main h2").first).to_contain_text(f"{40 - len(NAMES)} of 40 partners of ACME have moved")
    expect(page.locator("tbody td:first-child a")).to_have_text(NAMES)
    expect(page.locator("tbody .badge")).to_have_text(["still on the old key"] * len(NAMES))
    expect(page.locator("main")).to_contain_text(f"The old key goes on signing for {len(NAMES)} partners")
    picture(page, "rollover-stragglers")

    page.get_by_label("Show").select_option("Seen on the new key")
    expect(page.locator("tbody tr")).to_have_count(40 - len(NAMES))


def steering(page):
    """An admin starts a change, tells RETAIL by hand, gives it a date, and calls the change off."""
    visit(page, "profile")
    expect(page.locator("main")).to_contain_text("https://as2.acme.test/in")
    page.get_by_text("Text to send to a partner").click()
    assert "URL:      https://as2.acme.test/in" in page.get_by_label("Text to send").input_value()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    certificate = Path(download.value.path()).read_text()
    assert "BEGIN CERTIFICATE" in certificate
    assert "PRIVATE" not in certificate
    picture(page, "profile")

    page.get_by_role("link", name="Change our certificate").click()
    date = page.get_by_label("Date of the change")
    usual = date.input_value()
    picture(page, "rollover-start")
    date.fill("2001-01-01T09:00")
    press(page, "Start, and tell the partners")
    expect(page.locator(".field .problem").filter(has_text="has passed")).to_be_visible()
    date.fill(usual)
    press(page, "Start, and tell the partners")

    row = page.locator("tbody tr").filter(has_text="RETAIL")
    dialog = page.get_by_role("dialog")
    expect(row).to_contain_text("its contact has no mail address")
    page.get_by_label("Search").fill("retail")
    expect(page.locator("tbody tr")).to_have_count(1)
    picture(page, "rollover-begun")
    press(row, "Text to send")
    assert "between ACME (us) and RETAIL (you)" in dialog.get_by_label("Text to send").input_value()
    page.screenshot(path=SCREENSHOTS / "rollover-letter.png")
    press(dialog, "I have sent it")
    expect(row.locator(".badge")).to_have_text("told")

    press(row, "Has it")
    press(dialog, "Save")
    expect(row.locator(".badge")).to_have_text("accepted")
    press(row, "Date")
    dialog.get_by_label("On a date of its own").check()
    dialog.get_by_label("Date and time").fill(NAMES[0] + "T09:00")
    page.screenshot(path=SCREENSHOTS / "rollover-date.png")
    press(dialog, "Save the date")
    expect(row).to_contain_text(f"The new key signs from {NAMES[0]} 09:00 UTC")

    press(page, "Call off")
    press(dialog, "Call it off")
    expect(page.locator("main h2").first).to_contain_text("was called off")


def certificates(page):
    """One of many is found, and gets another date."""
    long_name, date = NAMES
    visit(page, "certificates")
    expect(page.locator("tbody tr")).to_have_count(50)
    press(page, "Next")
    expect(page.locator("main")).to_contain_text("51 to 65 of 65 certificates")

    page.get_by_label("Search").fill(long_name[:20].lower())
    expect(page.locator("tbody tr")).to_have_count(2)
    row = page.locator("tbody tr").filter(has_text="pending")
    expect(row).to_contain_text("starts")
    press(row, "Start date")
    page.get_by_label("Date and time").fill(f"{date}T09:00")
    press(page.get_by_role("dialog"), "Save the date")
    expect(row.locator("time").first).to_have_attribute("datetime", f"{date}T09:00:00.000Z")
    picture(page, "certificates-found")


SCREENSHOTS.mkdir(parents=True, exist_ok=True)
faults: list[str] = []
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    tab = browser.new_context(viewport=DESKTOP, timezone_id="UTC").new_page()
    expect.set_options(timeout=30_000)
    assert tab.request.post(f"{CONSOLE}api/session", data={"name": "ann", "password": "of-ann-123"}).ok
    tab.on("pageerror", lambda error: faults.append(str(error)))
    {"stragglers": stragglers, "steering": steering, "certificates": certificates}[SCENE](tab)
    browser.close()
assert not faults, faults
