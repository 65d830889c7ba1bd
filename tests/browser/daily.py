"""The daily work with messages in Chromium: daily.py CONSOLE-URL TOKEN AS2-URL PARTNERS-ADDRESS SCREENSHOTS.

tests/agent/web/daily.rs starts it. It plays the partners RETAIL and HARBOR too, and a colleague who uses the API.
"""

import collections
import contextlib
import csv
import datetime
import http.server
import itertools
import json
import re
import select
import shutil
import socket
import socketserver
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path
from typing import ClassVar

from playwright.sync_api import expect, sync_playwright

CONSOLE, TOKEN, AS2, PARTNERS, SCREENSHOTS = sys.argv[1:]
INDIA = datetime.timezone(datetime.timedelta(hours=5, minutes=30))
serials = itertools.count(1)
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Partners(http.server.BaseHTTPRequestHandler):
    """Answers with `status`, and counts each document that it takes."""

    status = 200
    taken: ClassVar = collections.Counter()

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status = Partners.status
        if status == 200:
            Partners.taken[body] += 1
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


class Relay(socketserver.BaseRequestHandler):
    """A way to the console on which a request stalls after its first megabyte, until the way is clear."""

    is_clear = threading.Event()

    def handle(self):
        console = urllib.parse.urlsplit(CONSOLE)
        passed = 0
        with contextlib.suppress(OSError), socket.create_connection((console.hostname, console.port)) as far:
            while True:
                source = select.select([self.request, far], [], [])[0][0]
                block = source.recv(2**16)
                if not block:
                    return
                (self.request if source is far else far).sendall(block)
                passed = 0 if source is far else passed + len(block)
                if passed > 2**20:
                    Relay.is_clear.wait()


def api(path, body=None):
    request = urllib.request.Request(f"{CONSOLE}api/{path}", body, {"Authorization": f"Bearer {TOKEN}"})
    with direct.open(request) as answer:
        return json.load(answer)


def total(query):
    return api(f"messages?count=true&limit=1&{query}")["total"]["count"]


def wait_until(is_so):
    deadline = time.monotonic() + 60
    while not is_so():
        assert time.monotonic() < deadline, "it has not happened"
        time.sleep(0.05)


def send(partner, name, content=None):
    return api(f"messages?from=ACME&to={partner}&filename={name}", (content or name).encode())["id"]


def fail_to_send(partner, names):
    Partners.status = 400
    ids = [send(partner, name) for name in names]
    wait_until(lambda: total("state=queued") + total("state=sending") == 0)
    Partners.status = 200
    return ids


def receive(partner, content, message_id=None, kind="application/edi-x12"):
    headers = {"AS2-From": partner, "AS2-To": "ACME", "AS2-Version": "1.2", "Content-Type": kind}
    headers["Message-ID"] = message_id or f"<{next(serials)}@partner.test>"
    try:
        direct.open(urllib.request.Request(AS2, content.encode(), headers)).close()
    except urllib.error.HTTPError as refusal:
        refusal.close()


def interchange(sender, receiver, group, sets):
    control = f"{900000 + next(serials):09}"
    segments = "".join(
        f"ST*{kind}*{place:04}~{body}SE*{body.count('~') + 2}*{place:04}~" for place, (kind, body) in enumerate(sets, 1)
    )
    return (
        f"ISA*00*          *00*          *ZZ*{sender:15}*ZZ*{receiver:15}*270104*0930*U*00401*{control}*0*P*>~"
        f"GS*{group}*{sender}*{receiver}*20270104*0930*7*X*004010~{segments}GE*{len(sets)}*7~IEA*1*{control}~"
    )


def orders(sender, receiver, numbers):
    return interchange(sender, receiver, "PO", [("850", f"BEG*00*SA*{number}**20270104~") for number in numbers])


def follow(place, name):
    place.get_by_role("link", name=name, exact=True).first.click()


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def visit(page, place):
    page.goto(f"{CONSOLE}#/{place}")
    page.reload()
    expect(page.locator("main h1")).to_be_visible()


def look(page, name):
    page.screenshot(path=Path(SCREENSHOTS) / f"daily-{name}.png")


def refresh_now(page):
    """A page refreshes when its tab comes back, which spares the wait for its timer."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def rows(page):
    return page.locator("tbody tr")


def partner_box(place):
    return place.get_by_role("combobox", name="Partner")


def notice(page, title):
    return page.locator(".notice", has=page.get_by_role("heading", name=title))


def dismiss_only_what_is_shown(page):
    fail_to_send("HARBOR", ["seen-1.txt", "seen-2.txt"])
    visit(page, "")
    failed = notice(page, "2 failed sends")
    expect(failed.locator("li p").first).to_contain_text(api("messages/2")["explanation"]["sentence"])
    expect(failed.locator("li .actions > *")).to_have_count(2)

    # A button that is held down stops the refreshes, so the third failure is not seen.
    failed.get_by_role("button", name="Dismiss all").hover()
    page.mouse.down()
    fail_to_send("HARBOR", ["unseen.txt"])
    page.mouse.up()
    expect(notice(page, "1 failed send")).to_contain_text("unseen.txt")
    press(page, "Undo")
    expect(notice(page, "3 failed sends")).to_be_visible()


def resend_all_that_match(page):
    ids = fail_to_send("RETAIL", [f"invoice-{number}.txt" for number in range(101)])
    receive("RETAIL", "unreadable", "<twice@retail.test>", "application/pkcs7-mime; smime-type=enveloped-data")
    receive("RETAIL", "a good one")
    follow(page, "Messages")
    expect(page.locator(".tick-bar")).to_contain_text("106 messages")
    partner_box(page).fill("ret")
    expect(page.locator("datalist option")).to_have_attribute("value", "RETAIL")
    page.keyboard.press("Enter")
    page.get_by_label("Needs attention").check()
    expect(page.locator(".tick-bar")).to_contain_text("102 messages")

    page.get_by_label("Tick all that are shown").check()
    press(page, "Tick all 102 that match")
    expect(page.get_by_role("button", name="Resend (101)")).to_be_visible()
    look(page, "ticked")
    api(f"messages/{ids[0]}/resend", b"")
    api(f"messages/{ids[1]}/resubmit", b"")
    wait_until(lambda: total("state=sent") == 2)
    press(page, "Resend (101)")
    expect(page.locator("#toast")).to_contain_text("99 messages are queued again. 2 had changed")
    wait_until(lambda: total("state=sent") == 101)
    assert list(Partners.taken.values()) == [1] * 101


def see_a_rejection_clear(page):
    expect(rows(page)).to_have_count(1)
    receive("RETAIL", "readable", "<twice@retail.test>")
    refresh_now(page)
    expect(page.locator("main")).to_contain_text("Nothing here needs attention")
    page.get_by_label("Needs attention").uncheck()
    expect(rows(page).filter(has_text="rejected, then delivered")).to_have_count(1)


def keep_the_place(page):
    press(page, "Show older")
    expect(rows(page)).to_have_count(100)
    press(page, "Show older")
    row = rows(page).filter(has=page.get_by_role("link", name="invoice-2.txt", exact=True))
    link = row.get_by_role("link")
    row.get_by_role("checkbox").check()
    link.focus()
    top = link.bounding_box()["y"]

    def assert_the_place_is_kept(count):
        expect(rows(page)).to_have_count(count)
        expect(link).to_be_focused()
        expect(row.get_by_role("checkbox")).to_be_checked()
        expect(partner_box(page)).to_have_value("RETAIL")
        assert abs(link.bounding_box()["y"] - top) < 2, (link.bounding_box(), top)

    # This one waits for the page's own timer.
    receive("RETAIL", "one more")
    assert_the_place_is_kept(106)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_contain_text("invoice-2.txt")
    receive("RETAIL", "and another")
    page.go_back()
    assert_the_place_is_kept(107)


def choose_dates(page):
    visit(page, "messages?partner=HARBOR")
    day = datetime.datetime.fromisoformat(api("messages/1")["created"]).astimezone(INDIA).date()
    page.get_by_label("To", exact=True).fill(str(day - datetime.timedelta(days=1)))
    expect(page.locator("main")).to_contain_text("No message matches")
    page.get_by_label("From", exact=True).fill(str(day))
    expect(page.locator("main")).to_contain_text("before the From date")
    page.get_by_label("To", exact=True).fill(str(day))
    expect(rows(page).last).to_contain_text("seen-1.txt")
    expect(rows(page).last.locator("time")).to_contain_text("GMT+5:30")


def read_a_rejecting_997(page):
    sent = send("RETAIL", "po.edi", orders("ACME", "RETAIL", ["4711"]))
    wait_until(lambda: api(f"messages/{sent}")["state"] == "sent")
    answer = "AK1*PO*7~AK2*850*0001~AK3*BEG*2**8~AK4*3**1~AK5*R*5~AK9*R*1*1*0~"
    receive("RETAIL", interchange("RETAIL", "ACME", "FA", [("997", answer)]))

    visit(page, "messages?attention=true&partner=RETAIL")
    expect(rows(page).locator(".badge.bad")).to_have_text("rejected by the partner")
    expect(rows(page)).to_contain_text("BEG")
    with page.expect_download() as download:
        follow(page, "Export CSV")
    [line] = csv.DictReader(download.value.path().read_text(encoding="utf-8-sig").splitlines())
    assert line["ack"] == "rejected" and "BEG" in line["ack_reason"] and line["created"].endswith("+05:30"), line


def find_exact_numbers_first(page):
    receive("HARBOR", orders("HARBOR", "ACME", ["1225"]))
    receive("RETAIL", orders("RETAIL", "ACME", [f"LONG{number}" for number in range(1, 131)]))
    receive("RETAIL", "of Christmas Day", "<20261225.1@retail.test>")

    visit(page, "messages")
    for text, first in [("1225", "Order 1225"), ("PO 4711", "Order 4711"), ("LONG121", "Order LONG1, LONG2")]:
        page.get_by_role("searchbox").fill(text)
        expect(rows(page).first).to_contain_text(first)
        if text == "1225":
            expect(page.get_by_role("heading", name="Other matches")).to_be_visible()
            look(page, "search")


def follow_an_order(page):
    follow(page, "Documents")
    page.get_by_label("Acknowledgement").select_option("rejected")
    expect(rows(page)).to_have_count(1)
    expect(rows(page)).to_contain_text("BEG")
    page.get_by_label("Acknowledgement").select_option("")
    page.get_by_label("Order number").fill("LONG121")
    expect(rows(page)).to_contain_text(["Order LONG121"])

    wait_until(lambda: api("missed")["missed"])
    follow(page, "Dashboard")
    expect(notice(page, "1 missed deadline")).to_contain_text("We have not sent HARBOR the ship notice for order 1225.")
    look(page, "dashboard")
    follow(page, "See the order")
    expect(notice(page, "1 late document")).to_contain_text("Ship notice (856) to HARBOR")
    expect(notice(page, "Still to come")).to_contain_text("Invoice (810) to HARBOR")
    look(page, "order")

    ship_notice = [("856", "BSN*00*SH1*20270104*0930~HL*1**O~PRF*1225~")]
    send("HARBOR", "asn.edi", interchange("ACME", "HARBOR", "SH", ship_notice))
    expect(page.locator(".timeline li").last).to_contain_text(re.compile("Ship notice SH1 to HARBOR.*late"))
    expect(notice(page, "late document")).to_have_count(0)


def work_the_queue(page):
    Partners.status = 503
    stuck = send("HARBOR", "stuck.txt")
    follow(page, "Queue")
    harbor = notice(page, "HARBOR")
    expect(harbor).to_contain_text(re.compile("1 send.*stuck.txt.*1 attempt so far.*Next try"))
    expect(harbor).to_contain_text(api(f"messages/{stuck}")["explanation"]["sentence"])

    press(page, "Hold a partner")
    partner_box(page.get_by_role("dialog")).fill("retail")
    page.get_by_label("Reason").fill("New ERP")
    page.get_by_label("Until").fill("2999-06-15T12:00")
    press(page.get_by_role("dialog"), "Hold")
    retail = notice(page, "RETAIL")
    expect(retail).to_contain_text(re.compile("Held until Jun 15, 2999, 12:00:00.PM GMT.5:30: New ERP"))
    send("RETAIL", "unwanted.txt")
    refresh_now(page)
    expect(retail).to_contain_text("unwanted.txt")
    look(page, "queue")

    Partners.status = 200
    press(retail, "Cancel all")
    expect(retail).to_contain_text("Nothing waits for it")
    press(retail, "Release")
    press(harbor, "Retry now")
    expect(page.locator("main")).to_contain_text("Nothing waits")
    assert [Partners.taken[b"stuck.txt"], Partners.taken[b"unwanted.txt"]] == [1, 0]


def stop_an_upload(page):
    before = total("")
    page.goto(f"http://{relay.server_address[0]}:{relay.server_address[1]}/#/messages/send")
    partner_box(page).fill("HARBOR")
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder) / "large.txt"
        large.write_bytes(b"x" * 24 * 2**20)
        page.get_by_label("File").set_input_files(large)

        press(page, "Send")
        expect(page.locator(".upload")).to_contain_text("iB of 24.0 MiB")
        look(page, "upload")
        press(page, "Cancel")
        Relay.is_clear.set()
        expect(page.locator("#toast")).to_contain_text("nothing was sent")
        assert total("") == before

        press(page, "Send")
        expect(page.locator("h1")).to_contain_text("large.txt sent")
    assert total("") == before + 1


def compare_the_chart_with_the_list(page):
    visit(page, "")
    page.get_by_label("Time span").select_option("7")
    expect(page.locator(".chart")).to_contain_text("Days as in Asia/")
    expect(page.locator(".bars > *")).to_have_count(7)
    expect(page.locator("figcaption")).to_contain_text(f"{total('state=sent')} sent")

    bar = page.locator(".bars a").last
    counts = re.findall(r"\d+", bar.get_attribute("title").split(":")[1])
    bar.click()
    expect(page.locator(".tick-bar strong")).to_have_text(re.compile(f"^{sum(map(int, counts))} message"))


host, port = PARTNERS.rsplit(":", 1)
server = http.server.ThreadingHTTPServer((host, int(port)), Partners)
# A browser's cookie is for a host, whatever the port.
relay = socketserver.ThreadingTCPServer((urllib.parse.urlsplit(CONSOLE).hostname, 0), Relay)
relay.daemon_threads = True
for each in [server, relay]:
    threading.Thread(target=each.serve_forever, daemon=True).start()

faults = []
expect.set_options(timeout=30_000)
with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    desk = chromium.new_context(viewport={"width": 1280, "height": 800}, timezone_id="Asia/Calcutta").new_page()
    desk.on("pageerror", lambda error: faults.append(error))
    desk.on("dialog", lambda question: question.accept())
    desk.goto(CONSOLE)
    desk.get_by_label("Name").fill("ann")
    desk.get_by_label("Password").fill("of-ann-123")
    desk.keyboard.press("Enter")
    expect(desk.locator("main")).to_contain_text("Nothing needs attention")

    for task in [
        dismiss_only_what_is_shown,
        resend_all_that_match,
        see_a_rejection_clear,
        keep_the_place,
        choose_dates,
        read_a_rejecting_997,
        find_exact_numbers_first,
        follow_an_order,
        work_the_queue,
        stop_an_upload,
        compare_the_chart_with_the_list,
    ]:
        task(desk)
assert not faults, faults
