"""Logins in Chromium: login.py CONSOLE-URL PROVIDER-URL SCREENSHOTS. tests/agent/web/login starts it."""

import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

CONSOLE, PROVIDER = sys.argv[1:3]
SCREENSHOTS = Path(sys.argv[3])
DESK = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}


def look(page, name):
    page.screenshot(path=SCREENSHOTS / f"login-{name}.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{name} scrolls sideways"


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def oathtool(key, when="now"):
    return subprocess.check_output(["oathtool", "--totp", "--base32", "--now", when, key], text=True).strip()


def open_console(browser, screen, place=""):
    # The provider's certificate is of the test's own making.
    page = browser.new_context(ignore_https_errors=True, **screen).new_page()
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "status of 4" in line.text or line.type != "error" or faults.append(line.text))
    page.on("request", lambda request: request.url.startswith((CONSOLE, PROVIDER)) or faults.append(request.url))
    page.goto(f"{CONSOLE}#/{place}")
    expect(page.get_by_role("button", name="single sign-on")).to_be_focused()
    return page


def log_in_at_the_provider(page, login):
    press(page, "Log in with single sign-on")
    page.get_by_label("Company login").fill(login)
    page.keyboard.press("Enter")


def a_member_gets_in_where_the_link_led(browser):
    page = open_console(browser, DESK, "partners")
    look(page, "desk")
    log_in_at_the_provider(page, "ann")
    expect(page.get_by_role("heading", name="Partners")).to_be_visible()
    expect(page.locator("#who")).to_contain_text("sso:ann (admin")
    assert page.url == f"{CONSOLE}#/partners"

    page.get_by_role("link", name="Account").click()
    expect(page.locator("main")).to_contain_text("identity provider looks after")


def a_guest_is_told_why_not(browser):
    page = open_console(browser, PHONE)
    log_in_at_the_provider(page, "guest")
    expect(page.get_by_role("alert")).to_contain_text("in no group that may use this console")
    look(page, "phone-no-group")


def give_password(page):
    page.get_by_label("Name").fill("lou")
    page.get_by_label("Password").fill("of-lou-123")
    press(page, "Log in")


def enrol(page, screen, present_code=None):
    """Gives the key and the recovery codes."""
    expect(page.get_by_role("img", name="QR code")).to_be_visible()
    look(page, f"{screen}-enrol")
    key = page.locator("pre").inner_text()
    page.get_by_label("Code from the app").fill(oathtool(key))
    if present_code:
        page.get_by_label("present second factor").fill(present_code)
    press(page, "Confirm")

    expect(page.get_by_role("heading", name="Save your recovery codes")).to_be_visible()
    look(page, f"{screen}-recovery")
    recovery_codes = page.locator("pre").inner_text().split()
    press(page, "I have saved them")
    return key, recovery_codes


def a_local_user_enrols_and_changes_phones(browser):
    phone = open_console(browser, PHONE)
    give_password(phone)
    key, recovery_codes = enrol(phone, "phone")
    expect(phone.locator("#who")).not_to_be_empty()
    phone.get_by_role("button", name="Menu").click()
    phone.get_by_role("link", name="Account").click()
    expect(phone.locator("main")).to_contain_text("Recovery codes left: 10")
    look(phone, "phone-account")

    desk = open_console(browser, DESK, "account")
    give_password(desk)
    desk.get_by_label("Code").fill(oathtool(key, "1 hour ago"))
    press(desk, "Log in")
    expect(desk.get_by_role("alert")).to_contain_text("the code is wrong")
    look(desk, "desk-code")
    desk.get_by_label("Code").fill(oathtool(key, "30 seconds"))
    press(desk, "Log in")

    desk.get_by_label("Password").fill("of-lou-123")
    press(desk, "Replace it")
    enrol(desk, "desk", recovery_codes[0])
    expect(desk.locator("main")).to_contain_text("Recovery codes left: 10")
    phone.reload()
    expect(phone.get_by_label("Name")).to_be_visible()


faults = []
expect.set_options(timeout=30_000)
with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    for task in [a_member_gets_in_where_the_link_led, a_guest_is_told_why_not, a_local_user_enrols_and_changes_phones]:
        task(chromium)
assert not faults, faults
