"""Expectations, reports, users and changes in Chromium: records.py DEMO-URL PASSWORD. tests/agent/web/demo.rs starts it."""

import csv
import shutil
import subprocess
import sys

from playwright.sync_api import expect, sync_playwright

CONSOLE, PASSWORD = sys.argv[1:]


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def choose(page, name, option):
    page.get_by_role("combobox", name=name).select_option(option)


def row(page, text):
    return page.get_by_role("row").filter(has_text=text)


def stored(page, name):
    return next(each for each in page.request.get(f"{CONSOLE}api/expectations").json() if each["name"] == name)


def exported(page):
    with page.expect_download() as download:
        follow(page, "Export CSV")
    return list(csv.DictReader(download.value.path().read_text(encoding="utf-8-sig").splitlines()))


def add_each_kind_of_expectation(page):
    follow(page, "Expectations")
    follow(page, "Add an expectation")
    page.get_by_label("Name", exact=True).fill("invoices")
    page.get_by_label("Document", exact=True).fill("810")
    page.get_by_label("Starts with").fill("856")
    page.get_by_role("spinbutton", name="Time allowed").fill("3")
    page.get_by_role("spinbutton", name="Early warning").fill("6")
    press(page, "Save")
    expect(page.get_by_role("spinbutton", name="Early warning")).to_be_focused()
    expect(page.locator("main")).to_contain_text("This must be shorter than the 3h")

    choose(page, "Unit of time allowed", "days")
    page.get_by_label("Sat", exact=True).uncheck()
    page.get_by_label("Sun", exact=True).uncheck()
    press(page, "Add a holiday")
    page.get_by_label("First day off").fill("2040-12-24")
    page.get_by_label("Last day off").fill("2040-12-26")
    choose(page, "Time zone", "America/Chicago")
    press(page, "Save")
    expect(row(page, "invoices")).to_contain_text("an invoice (810) within 3 days of each ship notice (856)")
    first = stored(page, "invoices")
    assert [first["days"], first["holidays"], first["warn_before"]] == ["mon-fri", ["2040-12-24..2040-12-26"], "6h"]

    row(page, "invoices").get_by_role("link", name="Edit").click()
    choose(page, "Deadline", "clock")
    page.get_by_label("Due by").fill("17:30")
    press(page, "Save")
    expect(row(page, "invoices")).to_contain_text("each day by 17:30")
    second = stored(page, "invoices")
    assert all(second[kept] == first[kept] for kept in ["days", "holidays", "zone", "warn_before", "type", "partner"])

    row(page, "invoices").get_by_role("link", name="Edit").click()
    choose(page, "Deadline", "silence")
    page.get_by_role("spinbutton", name="Longest silence").fill("30")
    press(page, "Save")
    expect(row(page, "invoices")).to_contain_text("at least every 30 hours")
    press(row(page, "invoices"), "Remove")
    expect(row(page, "invoices")).to_have_count(0)


def dismiss_the_late_ship_notice(page):
    press(row(page, "Ship notice (856) for order"), "Dismiss")
    expect(page.get_by_text("Nothing is late")).to_be_visible()
    choose(page, "Missed deadlines", "Also cleared ones")
    expect(row(page, "Ship notice (856) for order")).to_contain_text("cleared")


def read_a_report(page):
    follow(page, "Reports")
    expect(row(page, "LAKESIDE").get_by_role("cell").nth(6)).to_have_text("1")
    received = sum(int(line["received"]) for line in exported(page))
    expect(row(page, "Total").get_by_role("cell").nth(1)).to_have_text(str(received))
    press(page, "Rejected")
    expect(page.locator("tbody tr").nth(1)).to_contain_text("LAKESIDE")

    choose(page, "A row for each", "Type")
    expect(row(page, "Order (850)")).to_have_count(1)
    page.get_by_label("Partner", exact=True).fill("NORDIC")
    expect(row(page, "Order (850)")).to_have_count(0)
    assert [line["type"] for line in exported(page)] == ["CONTRL", "DESADV", "INVOIC", "ORDERS", "ORDRSP"]


def session_of(page, name, password):
    """What a login gives, or None."""
    stranger = page.context.browser.new_context().request
    answer = stranger.post(f"{CONSOLE}api/session", data={"name": name, "password": password})
    return answer.json() if answer.ok else None


def enrol(page, name, password):
    stranger = page.context.browser.new_context().request
    login = {"name": name, "password": password}
    secret = stranger.post(f"{CONSOLE}api/login/totp", data=login).json()["secret"]
    code = subprocess.check_output(["oathtool", "--totp", "--base32", secret], text=True).strip()
    assert stranger.put(f"{CONSOLE}api/login/totp", data={**login, "secret": secret, "code": code}).ok


def manage_a_user(page):
    follow(page, "Users and tokens")
    follow(page, "Add a user")
    page.get_by_label("Name", exact=True).fill("demo")
    press(page, "Save")
    expect(page.get_by_text("Another user has this name")).to_be_visible()
    page.get_by_label("Name", exact=True).fill("rob")
    page.get_by_role("radio", name="Operator").check()
    choose(page, "Partners", "Only some partners")
    for name in ["NORDIC", "HARBOR"]:
        page.get_by_label("Partner to add").fill(name)
        press(page, "Add")
    press(page, "Save")
    password = page.locator("code.codes").inner_text()
    assert session_of(page, "rob", password)["partners"] == ["HARBOR", "NORDIC"]

    follow(page, "Done")
    row(page, "rob").get_by_role("link", name="Edit").click()
    page.get_by_role("radio", name="Viewer").check()
    page.get_by_role("checkbox", name="HARBOR").uncheck()
    press(page, "Save")
    expect(row(page, "rob")).to_contain_text("ViewerOnly NORDIC")
    assert session_of(page, "rob", password)["role"] == "viewer"

    row(page, "rob").get_by_role("link", name="Edit").click()
    page.get_by_label("Make a new password").check()
    press(page, "Save")
    new_password = page.locator("code.codes").inner_text()
    assert not session_of(page, "rob", password)

    enrol(page, "rob", new_password)
    assert not session_of(page, "rob", new_password)
    follow(page, "Done")
    press(row(page, "rob"), "Reset second factor")
    expect(row(page, "rob")).to_contain_text("Password alone")
    assert session_of(page, "rob", new_password)

    press(row(page, "rob"), "Remove")
    expect(row(page, "rob")).to_have_count(0)
    press(row(page, "(you)"), "Remove")
    expect(page.get_by_role("status")).to_contain_text("last local admin")


def manage_a_token(page):
    follow(page, "Make a token")
    page.get_by_label("Name", exact=True).fill("billing")
    choose(page, "Expires", "On a date")
    page.get_by_label("Last day").fill("2090-03-01")
    press(page, "Make the token")
    bearer = {"Authorization": f"Bearer {page.locator('code.codes').inner_text()}"}
    program = page.context.browser.new_context(extra_http_headers=bearer).request
    assert program.get(f"{CONSOLE}api/session").json()["role"] == "viewer"

    follow(page, "Done")
    expect(row(page, "billing")).to_contain_text("Until Mar 1, 2090")
    press(row(page, "billing"), "Remove")
    expect(row(page, "billing")).to_have_count(0)
    assert program.get(f"{CONSOLE}api/session").status == 401


def read_the_changes(page):
    follow(page, "Changes")
    expect(row(page, "Tried to remove the user demo")).to_contain_text("failed")
    expect(row(page, "Dismissed missed deadlines of ship-notices")).to_have_count(1)
    expect(row(page, "Due by: 17:30 → not set")).to_contain_text("Longest silence: not set → 30h")

    page.get_by_label("Search").fill("rob")
    choose(page, "Kind", "Changes")
    expect(page.locator("tbody tr")).to_have_count(5)
    expect(page.locator("del", has_text="operator, for HARBOR")).to_have_count(1)
    assert len(exported(page)) == 5
    press(page, "Check the record")
    expect(page.get_by_role("heading", name="The record is intact")).to_be_visible()


faults = []
expect.set_options(timeout=30_000)
with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    desk = chromium.new_context(viewport={"width": 1280, "height": 800}).new_page()
    desk.on("pageerror", lambda error: faults.append(error))
    desk.on("dialog", lambda question: question.accept())
    assert desk.request.post(f"{CONSOLE}api/session", data={"name": "demo", "password": PASSWORD}).ok
    desk.goto(f"{CONSOLE}#/account")

    tasks = [add_each_kind_of_expectation, dismiss_the_late_ship_notice, read_a_report, manage_a_user, manage_a_token]
    for task in [*tasks, read_the_changes]:
        task(desk)
assert not faults, faults
