"""A partner with an SFTP server: sftp_partner.py CONSOLE-URL SFTP-URL PASSWORD FINGERPRINT SCREENSHOTS.

tests/agent/sftp_client/faces.rs starts it.
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

CONSOLE, URL, PASSWORD, FINGERPRINT = sys.argv[1:5]
SCREENSHOTS = Path(sys.argv[5])


def look(page: Page, name: str) -> None:
    page.screenshot(path=SCREENSHOTS / f"sftp-{name}.png", full_page=True)


def add_without_host_key(page: Page) -> None:
    page.goto(f"{CONSOLE}#/partners/new")
    page.locator("[name=name]").fill("RETAIL")
    page.locator("[name=as]").fill("ACME")
    expect(page.locator('[name="sending.sign"]')).to_be_visible()

    page.locator("[name=url]").fill(URL)
    expect(page.locator('[name="sending.sign"]')).to_be_hidden()
    page.locator('[name="sending.password"]').fill(PASSWORD)
    look(page, "form")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("main")).to_contain_text("Nothing can be sent without the server's host key")


def pin_what_the_test_shows(page: Page) -> None:
    page.get_by_role("button", name="Test the connection").click()
    expect(page.locator("[aria-live] .finding")).to_contain_text(FINGERPRINT)
    assert "--" not in page.locator("main").inner_text().replace(URL, "")
    look(page, "not-pinned")

    page.get_by_role("link", name="Edit", exact=True).click()
    page.locator('[name="sending.ssh_host_keys"]').fill(FINGERPRINT)
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".partner-settings")).to_contain_text(FINGERPRINT)
    expect(page.locator(".partner-settings")).not_to_contain_text("Cipher")


def send_a_test_file(page: Page) -> None:
    page.get_by_role("button", name="Send a test file").click()
    expect(page.locator("[aria-live] .finding")).to_contain_text("The exchange works.")
    look(page, "tested")

    page.goto(f"{CONSOLE}#/messages/1")
    expect(page.locator("main")).to_contain_text("SFTP has no receipts")
    look(page, "message")


def see_what_is_pulled(page: Page) -> None:
    page.goto(f"{CONSOLE}#/partners/show?us=ACME&name=DEPOT")
    expect(page.locator(".partner-settings")).to_contain_text("/outbound")
    expect(page.locator(".partner-settings")).to_contain_text("If it ever uses AS2, messages must be")
    look(page, "pulled")


with sync_playwright() as playwright:
    expect.set_options(timeout=30_000)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    page = browser.new_context(viewport={"width": 1280, "height": 800}).new_page()
    assert page.request.post(f"{CONSOLE}api/session", data={"name": "ann", "password": "of-ann-123"}).ok
    errors: list[str] = []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", lambda dialog: dialog.accept())

    add_without_host_key(page)
    pin_what_the_test_shows(page)
    send_a_test_file(page)
    see_what_is_pulled(page)
    assert not errors, errors
