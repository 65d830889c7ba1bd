"""An operator's morning in Chromium: console.py CONSOLE-URL PARTNER-URL KEYS SCREENSHOTS. tests/agent/web starts it."""

import datetime
import shutil
import sys
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

CONSOLE, PARTNER = sys.argv[1:3]
KEYS, SCREENSHOTS = map(Path, sys.argv[3:])
ORDER = (
    b"ISA*00*          *00*          *ZZ*ACME           *ZZ*NORDIC         *270104*0930*U*00401*000031337*0*T*>~"
    b"GS*PO*ACME*NORDIC*20270104*0930*1*X*004010~ST*850*0001~BEG*00*SA*PO-9917**20270104~SE*3*0001~GE*1*1~IEA*1*000031337~"
)
PAGES = ["", "messages", "messages/1", "messages/4", "partners", "partners/show?us=ACME&name=RETAIL", "certificates"]


def look(page, name):
    page.screenshot(path=SCREENSHOTS / f"{name}.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{name} scrolls sideways"


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def visit(page, place):
    page.goto("about:blank")
    page.goto(f"{CONSOLE}#/{place}")
    expect(page.locator("main h1")).to_be_visible()


def log_in(page, name):
    """With the keyboard alone."""
    page.goto(CONSOLE)
    expect(page.get_by_label("Name")).to_be_focused()
    page.keyboard.type(name)
    page.keyboard.press("Tab")
    page.keyboard.type("a guess\n")
    expect(page.get_by_role("alert")).to_contain_text("wrong")
    look(page, "login")
    page.keyboard.press("Control+a")
    page.keyboard.type(f"of-{name}-123\n")
    expect(page.get_by_role("heading", name="1 rejected message")).to_be_visible()


def add_a_partner_and_send(page):
    follow(page, "Partners")
    follow(page, "Add a partner")
    page.get_by_label("Partner's AS2 name").fill("NORDIC")
    page.get_by_label("Partner's URL").fill(PARTNER)
    page.get_by_label("Partner's certificate").set_input_files(KEYS / "stranger.crt")
    look(page, "add-a-partner")
    page.get_by_role("button", name="Save").click()
    page.get_by_role("button", name="Test the connection").click()
    expect(page.locator("strong", has_text="The server can be reached")).to_be_visible()
    look(page, "doctor")
    follow(page, "Send a file")
    page.get_by_label("File").set_input_files({"name": "po-9917.edi", "mimeType": "text/plain", "buffer": ORDER})
    page.get_by_role("button", name="Send").click()
    expect(page.locator("h1")).to_contain_text("Order PO-9917 delivered")


def find_it(page):
    page.keyboard.press("/")
    expect(page.locator("tbody tr")).to_have_count(4)
    page.keyboard.type("000031337")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("searchbox").fill("order PO-9917")
    with page.expect_response(lambda answer: "search=PO-9917&partner=NORDIC" in answer.url):
        page.get_by_role("combobox", name="Partner").fill("nor")
        page.keyboard.press("Enter")
    with page.expect_download() as download:
        follow(page, "Export CSV")
    assert [line.count("000031337") for line in download.value.path().read_text().splitlines()] == [0, 1]
    follow(page, "Order PO-9917")
    expect(page.locator(".segments > div").nth(3)).to_have_text("BEGOrder00SAPO-991720270104")
    with page.expect_download() as download:
        follow(page, "Download")
    assert download.value.path().read_bytes() == ORDER


def mend_a_failure(page):
    follow(page, "Dashboard")
    expect(page.get_by_role("heading", name="1 failed send")).to_be_visible()
    look(page, "dashboard")
    follow(page, "order.edi")
    expect(page.get_by_role("heading", name="RETAIL could not decrypt our message.")).to_be_visible()
    look(page, "failure")
    follow(page, "Partners")
    follow(page, "RETAIL")
    follow(page, "Edit")
    page.get_by_label("Partner's new certificate").set_input_files(KEYS / "retail.crt")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("status")).to_contain_text("RETAIL is saved")
    visit(page, "messages/1")
    page.get_by_role("button", name="Resend").click()
    expect(page.locator("h1")).to_contain_text("delivered")

    start = datetime.date.today() + datetime.timedelta(days=3)
    visit(page, "partners/show?us=ACME&name=RETAIL")
    follow(page, "Edit")
    page.get_by_label("Partner's new certificate").set_input_files(KEYS / "dsa.crt")
    page.get_by_label("Encrypt for it from").fill(f"{start}T12:00")
    page.get_by_role("button", name="Save").click()
    page.get_by_label("Use it all the same").check()
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("status")).to_contain_text("RETAIL is saved")
    visit(page, "certificates")
    expect(page.get_by_role("row").filter(has_text="CN=dsa")).to_contain_text(f"starts {start:%b} {start.day}, ")


def give_a_maintenance_window(page):
    visit(page, "partners/edit?us=ACME&name=NORDIC&at=sending.pause")
    now = datetime.datetime.now(datetime.UTC)
    page.get_by_label("From", exact=True).fill(f"{now - datetime.timedelta(hours=1):%H:%M}")
    page.get_by_label("To", exact=True).fill(f"{now + datetime.timedelta(hours=1):%H:%M}")
    page.get_by_label("Time zone").fill("UTC")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("status")).to_contain_text("NORDIC is saved")


def see_why_sends_wait(page):
    csrf = page.request.get(f"{CONSOLE}api/session").json()["csrf"]
    hold = f"{CONSOLE}api/pairs/ACME/NORDIC/hold?until=2999-06-15T12:00:00Z&reason=New%20ERP"
    assert page.request.put(hold, headers={"X-CSRF-Token": csrf}).ok
    for place in ["", "partners/show?us=ACME&name=NORDIC"]:
        visit(page, place)
        expect(page.locator(".notice", has_text="New ERP")).to_contain_text("until Jun 15, 2999")
    expect(page.get_by_role("heading", name="Sends are paused")).to_be_visible()
    look(page, "held")


def script_stays_text(page):
    for place, text in [("messages/2", "<img src=x"), ("messages", "<img src=x"), ("", "<b>bold</b>")]:
        visit(page, place)
        expect(page.locator("main")).to_contain_text(text)
        expect(page.locator("main img, main script, main b")).to_have_count(0)
        assert page.title() != "owned"


def session(browser, name, **screen):
    page = browser.new_context(**screen).new_page()
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "status of 4" in line.text or line.type != "error" or faults.append(line.text))
    page.on("request", lambda request: request.url.startswith(CONSOLE) or faults.append(request.url))
    log_in(page, name)
    return page


faults = []
expect.set_options(timeout=30_000)
with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    desk = session(chromium, "ann", viewport={"width": 1280, "height": 800})
    tasks = [add_a_partner_and_send, find_it, mend_a_failure, give_a_maintenance_window, see_why_sends_wait]
    for task in [*tasks, script_stays_text]:
        task(desk)
    phone = session(chromium, "vic", viewport={"width": 360, "height": 740}, color_scheme="dark")
    for number, place in enumerate([*PAGES, "changes"]):
        for kind, page in [("desk", desk), ("phone", phone)]:
            visit(page, place)
            look(page, f"{kind}-{number}")
        expect(phone.locator("main button")).to_have_count(0)
    expect(desk.locator("main")).to_contain_text("Resent message 1")
    expect(desk.locator("main")).not_to_contain_text("addpair ACME RETAIL")
    desk.get_by_role("button", name="Log out").click()
    expect(desk.get_by_label("Password")).to_be_visible()
assert not faults, faults
