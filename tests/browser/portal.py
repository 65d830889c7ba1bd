"""Onboarding in two browser windows: portal.py STORY CONSOLE-URL PEER-ADDRESS KEYS AXE SCREENSHOTS.

tests/agent/web/portal starts it. All that pyas2lib knows of the agent, it has from the portal's page.
"""

import base64
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from wsgiref.simple_server import make_server

from playwright.sync_api import expect, sync_playwright
from pyas2_peer import Peer
from sweep import AXE

STORY, CONSOLE, PEER_ADDRESS = sys.argv[1:4]
KEYS = Path(sys.argv[4])
AXE_SOURCE = Path(sys.argv[5]).read_text()
SCREENSHOTS = Path(sys.argv[6])
SECURED = {"sign": True, "encrypt": True, "mdn_mode": "SYNC", "mdn_digest_alg": "sha256", "enc_alg": "aes_256_cbc"}
DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 360, "height": 740}


def new_window(browser):
    page = browser.new_context(viewport=DESKTOP).new_page()
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: requests.append(f"{request.url} {request.headers.get('referer', '')}"))
    return page


def look(page, name):
    """Takes its picture and asks axe-core, also on a phone in the dark, where it must not scroll sideways."""
    page.evaluate(AXE_SOURCE)
    faults.extend(page.evaluate(AXE))
    page.screenshot(path=SCREENSHOTS / f"portal-{name}.png", full_page=True)
    page.set_viewport_size(PHONE)
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], name
    faults.extend(page.evaluate(AXE))
    page.screenshot(path=SCREENSHOTS / f"portal-{name}-phone.png", full_page=True)
    page.set_viewport_size(DESKTOP)
    page.emulate_media(color_scheme="light")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def downloaded(page, name):
    with page.expect_download() as download:
        press(page, name)
    return Path(download.value.path()).read_bytes()


def fact(page, name):
    return page.locator(f"dt:text-is('{name}') + dd code").first.text_content()


def direction(page, title):
    return page.locator(".part", has=page.get_by_role("heading", name=title))


def invite(operator):
    operator.goto(f"{CONSOLE}#/invitations")
    operator.get_by_label("Name").fill("ann")
    operator.get_by_label("Password").fill("of-ann-12345")
    press(operator, "Log in")
    expect(operator.get_by_text("Nobody is invited yet")).to_be_visible()

    press(operator, "Invite a partner")
    operator.get_by_label("Partner", exact=True).fill("Nordic Foods")
    press(operator, "Make the link")
    link = operator.locator(".secret-link code").text_content()
    look(operator, "invited")
    return link


def set_up_pyas2lib(partner, folder):
    """pyas2lib has the key `stranger`, under the file names that `Peer` reads."""
    Path(folder, "acme.crt").write_bytes(downloaded(partner, "Download our certificate"))
    for extension in ["crt", "key"]:
        shutil.copy(KEYS / f"stranger.{extension}", Path(folder, f"retail.{extension}"))
    Path(folder, "inbox").mkdir()

    peer = Peer(folder, f"{folder}/inbox", "NORDIC", fact(partner, "Our AS2 name"))
    host, port = PEER_ADDRESS.split(":")
    threading.Thread(target=make_server(host, int(port), peer).serve_forever, daemon=True).start()
    return peer


def enter_details(partner, certificate):
    partner.get_by_label("Your AS2 name").fill("NORDIC")
    partner.get_by_label("Your AS2 URL").fill(f"http://{PEER_ADDRESS}/as2")
    partner.get_by_label("Your contact").fill("Eva Lind <b>edi@nordic.example</b>")
    partner.get_by_label("Your certificate").set_input_files(KEYS / "stranger.key")
    press(partner, "Send for approval")
    expect(partner.get_by_text("holds a private key, so it was not sent")).to_be_visible()
    look(partner, "entry")

    partner.get_by_label("Your certificate").set_input_files(KEYS / certificate)
    press(partner, "Send for approval")
    expect(partner.get_by_text("Waiting for our approval")).to_be_visible()
    look(partner, "waiting")


def approve(operator, partner):
    expect(operator.get_by_role("heading", name="Nordic Foods waits for approval")).to_be_visible()
    expect(operator.get_by_text("Eva Lind <b>edi@nordic.example</b>")).to_be_visible()
    assert operator.locator(".fingerprint").text_content() == partner.locator(".fingerprint").last.text_content()
    look(operator, "decision")

    operator.get_by_label("I have compared the fingerprint").check()
    press(operator, "Approve")
    expect(partner.get_by_text("Approved", exact=True)).to_be_visible()


def send_test(partner, peer):
    """Gives pyas2lib's verdict on our receipt."""
    payload = base64.b64encode(downloaded(partner, "Download the test file"))
    order = {"url": fact(partner, "Our URL"), "payload": payload, "content_type": "text/plain", "partner": SECURED}
    return peer.send(order)["receipt"]


def pass_both_tests(partner, peer):
    assert send_test(partner, peer) == "processed"
    expect(direction(partner, "From you to us").get_by_text("Passed", exact=True)).to_be_visible()
    press(partner, "Send me a test")
    expect(direction(partner, "From us to you").get_by_text("Passed", exact=True)).to_be_visible()
    [arrived] = Path(peer.inbox).iterdir()
    assert b"connection test" in arrived.read_bytes()


def onboarding(operator, partner, peer):
    link = partner.url
    enter_details(partner, "stranger.crt")
    approve(operator, partner)
    pass_both_tests(partner, peer)
    expect(operator.get_by_text("Tested both ways")).to_be_visible()
    look(partner, "passed")

    press(partner, "Finish")
    lasting = partner.locator(".secret-link code").text_content()
    look(partner, "finished")
    partner.goto(link)
    expect(partner.get_by_role("heading", name="This link does not work")).to_be_visible()
    expect(partner.locator("body")).not_to_contain_text("ACME")
    look(partner, "used-up")
    partner.goto(lasting)
    expect(partner.get_by_role("heading", name="Your AS2 connection with ACME")).to_be_visible()


def wrong_certificate(operator, partner, peer):
    enter_details(partner, "issued.crt")
    approve(operator, partner)

    assert send_test(partner, peer) != "processed"
    expect(direction(partner, "From you to us")).to_contain_text("We could not verify your message's signature")
    expect(direction(partner, "From you to us")).to_contain_text("give us your current certificate")
    press(partner, "Send me a test")
    expect(direction(partner, "From us to you").get_by_text("Failed", exact=True)).to_be_visible()
    expect(direction(partner, "From us to you")).to_contain_text("certificate")

    partner.get_by_text("Send us another certificate").click()
    partner.get_by_label("Your new certificate").set_input_files(KEYS / "stranger.crt")
    press(partner, "Offer this certificate")
    expect(partner.get_by_text("You have offered this certificate")).to_be_visible()
    look(partner, "wrong-certificate")

    [offer] = operator.request.get(f"{CONSOLE}api/dashboard").json()["offers"]
    questions: list[str] = []
    operator.once("dialog", lambda question: questions.append(question.message))
    operator.once("dialog", lambda question: question.accept())
    operator.goto(f"{CONSOLE}#/certificates")
    expect(operator.get_by_text("offered at the portal")).to_be_visible()
    press(operator, "Accept")
    expect(operator.get_by_text("Offers that wait for an answer")).to_be_hidden()
    assert offer["fingerprint"] in questions[0].replace(" ", "")
    pass_both_tests(partner, peer)


faults: list[str] = []
requests: list[str] = []
expect.set_options(timeout=30_000)
SCREENSHOTS.mkdir(parents=True, exist_ok=True)

with sync_playwright() as playwright, tempfile.TemporaryDirectory() as scratch:
    chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
    operators_window = new_window(chromium)
    partners_window = new_window(chromium)

    invitation = invite(operators_window)
    partners_window.goto(invitation)
    story = {"onboarding": onboarding, "wrong-certificate": wrong_certificate}[STORY]
    story(operators_window, partners_window, set_up_pyas2lib(partners_window, scratch))

    assert not faults, faults
    assert not [request for request in requests if invitation.split("#")[1] in request]
    chromium.close()
