"""From an empty home to a tested partner, and then the partner form's hard cases. tests/agent/web starts it."""

import argparse
import datetime
import re
import shutil
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from playwright.sync_api import expect, sync_playwright

EDIT = "partners/edit?us=ACME&name=RETAIL"
SHOW = "partners/show?us=ACME&name=RETAIL"
CONSOLE_SYNTAX = re.compile(
    r"(?<![\w-])--[a-z]|(?<!\S)-(?:[a-z][A-Z]|r1\b|e\b)|\b(?:importkey|addpair|addpartner|ctl)\b"
)


def look(page, name):
    page.screenshot(path=arguments.screenshots / f"partners-{name}.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{name} scrolls sideways"
    assert not CONSOLE_SYNTAX.search(page.locator("main").text_content()), f"{name} has console syntax"


def visit(page, place):
    page.goto("about:blank")
    page.goto(f"{arguments.console}#/{place}")
    expect(page.locator("main h1")).to_be_visible()


def follow(page, name):
    page.locator("main").get_by_role("link", name=name, exact=True).first.click()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def control(page, field):
    """Unfolds it, if need be."""
    found = page.locator(f'[name="{field}"]').first
    found.wait_for(state="attached")
    if not found.is_visible() and found.locator("xpath=ancestor::details").count():
        found.locator("xpath=ancestor::details/summary").click()
    return found


def expect_error(page, field, text):
    wrong = page.locator(f'[name="{field}"]').first
    expect(wrong).to_have_accessible_description(re.compile(text))
    expect(wrong).to_be_focused()
    expect(wrong).to_be_in_viewport()


def save(page):
    press(page, "Save")
    expect(page.get_by_role("link", name="Edit", exact=True)).to_be_visible()


def api(page, path):
    return page.request.get(f"{arguments.console}api/{path}").json()


def retail(page):
    return api(page, "partners/ACME/RETAIL")


def name_ourselves(page):
    visit(page, "")
    follow(page, "Get started")
    page.get_by_label("Our AS2 name").fill("ACME")
    page.get_by_label("Our URL").fill("nonsense")
    press(page, "Make our key")
    expect_error(page, "url", "starts with https://")
    look(page, "start")
    page.get_by_label("Our URL").fill(arguments.url)
    press(page, "Make our key")
    expect(page.locator("main")).to_contain_text("CN=ACME")

    [profile] = api(page, "profile")["profiles"]
    us = {"name": "ACME", "url": profile["url"], "certificate": profile["certificates"][0]["pem"]}
    us["receiving"] = {"require": {"signed": True, "encrypted": True}}
    token = {"Authorization": f"Bearer {arguments.partners_token}"}
    assert page.request.post(f"{arguments.partners_console}api/partners", data=us, headers=token).ok


def certificate_of_next_year():
    key = serialization.load_pem_private_key((arguments.keys / "retail.key").read_bytes(), None)
    name = x509.Name.from_rfc4514_string("CN=next")
    start = datetime.datetime.now(datetime.UTC) + datetime.timedelta(days=365)
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, start, start + datetime.timedelta(days=365))
    content = draft.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)
    return {"name": "next.cer", "mimeType": "application/pkix-cert", "buffer": content}


def add_the_first_partner(page):
    follow(page, "Add a partner")
    page.get_by_label("Partner's AS2 name").fill("RETAIL")
    control(page, "sending.cipher").select_option(label="AES-128-CBC")
    press(page, "Save")
    expect_error(page, "url", "need a url")
    page.get_by_label("Partner's URL").fill(arguments.partner)

    control(page, "receipt_url").fill("nonsense")
    page.get_by_text("Asynchronous receipts").click()
    page.get_by_label("Inbox", exact=True).press("Enter")
    expect_error(page, "receipt_url", "starts with https://")
    look(page, "error")
    control(page, "receipt_url").fill("")

    doubtful = [(arguments.keys / "expired.crt", "expired on"), (certificate_of_next_year(), "not valid before")]
    for file, doubt in doubtful:
        page.get_by_label("Partner's certificate").set_input_files(file)
        press(page, "Save")
        expect_error(page, "certificate", doubt)
        expect(page.get_by_label("Use it all the same")).not_to_be_checked()
    page.get_by_label("Partner's certificate").set_input_files(arguments.keys / "retail.crt")
    save(page)


def test_until_it_works(page):
    press(page, "Test the connection")
    expect(page.locator("strong", has_text="TLS certificate")).to_be_visible()
    look(page, "untrusted")
    follow(page, "Edit")
    control(page, "sending.tls_certificates").set_input_files(arguments.keys / "tls.crt")
    control(page, "sending.user").fill("acme")
    expect(control(page, "sending.password")).to_have_attribute("type", "password")
    control(page, "sending.password").fill("sesame")
    save(page)

    visit(page, "start")
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Send test files")
    expect(page.locator("strong", has_text="The exchange works.")).to_be_visible()
    expect(page.locator("main").get_by_text("done", exact=True)).to_have_count(3)
    look(page, "tested")


def use_each_kind_of_control(page):
    visit(page, EDIT)
    assert page.locator(".settings > .field").count() > sum(
        len(group["controls"]) for group in api(page, "partners/schema")["groups"]
    )
    before = page.request.get(f"{arguments.console}api/partners/ACME/RETAIL").headers["etag"]
    save(page)
    assert page.request.get(f"{arguments.console}api/partners/ACME/RETAIL").headers["etag"] == before

    follow(page, "Edit")
    control(page, "sending.retry_for").fill("36")
    control(page, "sending.rate").fill("30")
    control(page, "receiving.max_size").fill("2")
    control(page, "receiving.edi_ids").fill("ZZ:RETAIL, 01:0042")
    control(page, "sending.cipher").select_option("")
    control(page, "sending.headers").fill("X-Api-Key")
    page.get_by_label("Header's value").fill("sesame")
    control(page, "receiving.logins").fill("retail")
    page.get_by_label("Partner's password").fill("sesame")
    control(page, "sending.pause").fill("03:00")
    page.get_by_label("First day").select_option("Sunday")
    page.get_by_label("To", exact=True).fill("03:01")
    control(page, "sending.zone").fill("Europe/Oslo")
    look(page, "form")
    save(page)

    sending, receiving = retail(page)["sending"], retail(page)["receiving"]
    assert [sending["retry_for"], sending["rate"], sending["cipher"]] == [36 * 3600, "30/m", "aes256-cbc"], sending
    assert [sending["pause"][0][:8], sending["password"], sending["headers"][0]["value"]] == ["sun03:00", "***", "***"]
    assert [receiving["max_size"], receiving["edi_ids"]] == [2 << 30, ["ZZ:RETAIL", "01:0042"]], receiving
    for words in ["36 hours", "30 a minute", "Sunday 03:00", "Stored, and not shown", "CN=names-no-host"]:
        expect(page.locator("main")).to_contain_text(words)


def ask_for_the_password_of_another_host(page):
    visit(page, EDIT)
    page.get_by_label("Partner's URL").fill("https://127.0.0.1:9/")
    press(page, "Save")
    expect_error(page, "sending.password", "give it again")

    questions = []
    page.once("dialog", lambda dialog: (questions.append(dialog.message), dialog.dismiss()))
    page.get_by_role("navigation").get_by_role("link", name="Partners").click()
    expect(page).to_have_url(re.compile("partners/edit"))
    expect(page.get_by_label("Partner's URL")).to_have_value("https://127.0.0.1:9/")
    assert "not saved" in questions[0]

    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("navigation").get_by_role("link", name="Partners").click()
    expect(page.locator("main h1")).to_have_text("Partners")


def meet_anothers_change(page):
    visit(page, EDIT)
    page.get_by_label("Contact").fill("Ann")
    other = page.context.new_page()
    visit(other, EDIT)
    control(other, "sending.attempts").fill("9")
    save(other)
    other.close()

    press(page, "Save")
    expect(page.locator(".conflict")).to_contain_text("Attempts is now: 9.")
    expect(page.locator(".conflict")).to_be_in_viewport()
    look(page, "conflict")
    assert retail(page)["contact"] is None
    save(page)
    assert [retail(page)["contact"], retail(page)["sending"]["attempts"]] == ["Ann", 9]


def outlast_the_login(page):
    visit(page, EDIT)
    page.get_by_label("Contact").fill("Bob")
    csrf = {"X-CSRF-Token": api(page, "session")["csrf"]}
    assert page.request.delete(f"{arguments.console}api/session", headers=csrf).ok

    press(page, "Save")
    page.get_by_role("dialog").get_by_label("Password").fill("of-ann-123")
    look(page, "login-again")
    press(page, "Log in and go on")
    expect(page.get_by_role("status")).to_contain_text("RETAIL is saved")
    assert retail(page)["contact"] == "Bob"


def import_many(page):
    def choose(text):
        page.get_by_label("CSV file").set_input_files(
            {"name": "a.csv", "mimeType": "text/csv", "buffer": text.encode()}
        )

    visit(page, "partners")
    follow(page, "Import CSV")
    rows = "".join(f"P{number:03},https://p{number}.test/,yes\n" for number in range(120))
    choose(f"name,url,sending.sign\n{rows}LAST,nonsense,yes\n")
    expect(page.get_by_role("row").filter(has_text="Row 122")).to_contain_text("starts with https://")
    look(page, "import")
    choose(f"name,url,sending.sign\n{rows}")
    expect(page.locator("main")).to_contain_text("Encrypt: No, for 120 new partners")
    press(page, "Import 120 partners")

    expect(page.locator("main")).to_contain_text("1 to 50 of 121 partners")
    press(page, "Next")
    expect(page.locator("tbody tr").first).to_contain_text("P050")
    page.get_by_label("Find a partner").fill("p11")
    expect(page.locator("tbody tr")).to_have_count(10)


def notice_a_lookalike(page):
    visit(page, "partners/new?name=p001&as=ACME")
    expect(page.locator(".notice")).to_contain_text("P001 knows us as ACME")


def begin_to_receive(page):
    csrf = {"X-CSRF-Token": api(page, "session")["csrf"]}
    assert page.request.delete(f"{arguments.console}api/pairs/P001/ACME", headers=csrf).ok
    visit(page, "partners/edit?name=P001")
    control(page, "receiving.allow_from").fill("192.0.2.0/24")
    save(page)

    saved = api(page, "partners/ACME/P001")
    assert [saved["inbox"], saved["receiving"]["allow_from"]] == ["inbox/p001", ["192.0.2.0/24"]], saved
    assert saved["receiving"]["require"] == {"signed": True, "encrypted": True}


def read_a_failure(page):
    csrf = {"X-CSRF-Token": api(page, "session")["csrf"]}
    token = {"Authorization": f"Bearer {arguments.partners_token}"}
    assert page.request.delete(f"{arguments.partners_console}api/partners/RETAIL/ACME", headers=token).ok
    assert page.request.post(f"{arguments.console}api/messages?from=ACME&to=RETAIL", data="order", headers=csrf).ok

    visit(page, SHOW)
    expect(page.locator(".notice", has_text="Failures").locator(".why")).to_contain_text("RETAIL")
    press(page, "Hold")
    page.get_by_role("dialog").get_by_label("Reason").fill("New ERP")
    page.get_by_role("dialog").get_by_role("button", name="Hold").click()
    expect(page.locator(".notice", has_text="Sends are held")).to_contain_text("New ERP")
    look(page, "page")

    viewer = log_in("vic", viewport={"width": 360, "height": 740}, color_scheme="dark")
    visit(viewer, SHOW)
    assert "sesame" not in viewer.content()
    expect(viewer.locator("main button")).to_have_count(0)
    look(viewer, "page-phone")
    visit(viewer, "partners?attention=true")
    expect(viewer.locator("tbody tr")).to_have_count(1)
    look(viewer, "list-phone")


def remove_and_log_out(page):
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Remove")
    expect(page.locator("main")).to_contain_text("120 partners")
    look(page, "list")

    other = page.context.new_page()
    visit(other, "partners")
    press(other, "Log out")
    expect(page.get_by_label("Password")).to_be_visible()
    assert page.request.get(f"{arguments.console}api/session").status == 401


def log_in(name, **screen):
    page = chromium.new_context(**screen).new_page()
    assert page.request.post(f"{arguments.console}api/session", data={"name": name, "password": f"of-{name}-123"}).ok
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "status of 4" in line.text or line.type != "error" or faults.append(line.text))
    return page


parser = argparse.ArgumentParser()
for option in ["--console", "--url", "--partner", "--partners-console", "--partners-token"]:
    parser.add_argument(option, required=True)
for option in ["--keys", "--screenshots"]:
    parser.add_argument(option, type=Path, required=True)
arguments = parser.parse_args()

TASKS = [
    name_ourselves,
    add_the_first_partner,
    test_until_it_works,
    use_each_kind_of_control,
    ask_for_the_password_of_another_host,
    meet_anothers_change,
    outlast_the_login,
    import_many,
    notice_a_lookalike,
    begin_to_receive,
    read_a_failure,
    remove_and_log_out,
]

faults = []
expect.set_options(timeout=30_000)
with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    desk = log_in("ann", viewport={"width": 1280, "height": 800})
    for task in TASKS:
        task(desk)
assert not faults, faults
