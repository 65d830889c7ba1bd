"""The page of one message: message.py CONSOLE-URL SCREENSHOTS. tests/agent/web/message_page.rs starts it."""

import shutil
import sys
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect, sync_playwright

CONSOLE = sys.argv[1]
SCREENSHOTS = Path(sys.argv[2])


def log_in(browser, name):
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    page = context.new_page()
    assert page.request.post(f"{CONSOLE}api/session", data={"name": name, "password": f"of-{name}-123"}).ok
    page.on("pageerror", lambda error: faults.append(f"{name}: {error}"))
    page.on("response", lambda answer: answer.status < 400 or faults.append(f"{name}: {answer.status} {answer.url}"))
    page.on("dialog", lambda dialog: dialog.accept())
    return page


def visit(page, number):
    page.goto("about:blank")
    page.goto(f"{CONSOLE}#/messages/{number}")
    expect(page.locator("main h1")).to_be_visible()
    expect(page.locator("main")).not_to_contain_text("Loading…")


def look(page, name):
    page.screenshot(path=SCREENSHOTS / f"message-{name}.png", full_page=True)


def sentence(page):
    return page.locator("#sentence")


def read_a_failure(page):
    visit(page, 1)
    expect(sentence(page)).to_have_text("RETAIL's server takes no messages at the URL that we have (HTTP 404).")
    assert "<html>" not in page.locator("main").inner_text()
    look(page, "failed")
    page.locator(".trouble").get_by_text("Details", exact=True).click()
    expect(page.locator(".trouble samp")).to_contain_text("<html><h1>Not Found")

    mail = urlsplit(page.get_by_role("link", name="Mail the partner").get_attribute("href"))
    body = parse_qs(mail.query)["body"][0]
    assert mail.path == "edi@retail.test", mail
    assert "Your AS2 server takes no messages" in body and "\r\nMessage-ID: <" in body, body

    page.get_by_role("button", name="Copy the mail").click()
    expect(page.get_by_role("status")).to_contain_text("copied")
    assert page.evaluate("navigator.clipboard.readText()").endswith(body.replace("\r\n", "\n"))


def follow_a_colleague(page, colleague):
    visit(page, 1)
    visit(colleague, 1)
    colleague.get_by_role("button", name="Resend").click()

    expect(page.get_by_role("status")).to_contain_text("Queued again by bob")
    expect(page.locator("h1 .badge")).to_have_text("sent")
    expect(page.locator(".timeline")).to_contain_text("Queued again by bob")
    expect(sentence(page)).to_have_count(0)


def find_the_cure(page):
    visit(page, 2)
    expect(sentence(page)).to_have_text("RETAIL signs with a certificate that we do not have.")
    assert "CN=" not in page.locator("main").inner_text()
    look(page, "rejected")
    page.get_by_role("link", name="Add their certificate").click()
    expect(page.locator("main h1")).to_contain_text("RETAIL")
    expect(page.locator("main input[name=certificate]")).to_be_focused()


def read_a_rejection(page):
    visit(page, 3)
    expect(page.locator("h1 .badge")).to_have_text("rejected by the partner")
    expect(sentence(page)).to_contain_text("RETAIL rejected invoice INV9002, one of 3")
    expect(page.locator(".sets li")).to_have_count(3)
    second = page.locator(".sets li").nth(1)
    expect(second).to_contain_text("a mandatory element is missing")
    expect(second.get_by_role("link", name="Order 4712")).to_have_attribute(
        "href", "#/orders?number=4712&partner=RETAIL"
    )
    look(page, "997")


def deliver_what_is_set_aside(page):
    visit(page, 5)
    expect(page.locator("h1 .badge")).to_have_text("set aside")
    look(page, "set-aside")
    page.get_by_role("button", name="Deliver anyway").click()
    expect(page.locator("h1 .badge")).to_have_text("received")
    page.get_by_role("button", name="Deliver again").click()
    expect(page.locator(".timeline")).to_contain_text("Delivered again by ann")


def read_on_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    for number, name in [(3, "997"), (6, "retrying")]:
        visit(page, number)
        expect(sentence(page)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        look(page, f"{name}-phone")
    expect(page.locator("h1 .badge")).to_have_text("retrying")


faults = []
expect.set_options(timeout=30_000)
with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    ann = log_in(chromium, "ann")
    read_a_failure(ann)
    follow_a_colleague(ann, log_in(chromium, "bob"))
    find_the_cure(ann)
    read_a_rejection(ann)
    deliver_what_is_set_aside(ann)
    read_on_a_phone(ann)
assert not faults, faults
