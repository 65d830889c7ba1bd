"""Looks at every page, as on a desk in the light theme and as on a phone in the dark one. tests/agent/web/demo.rs starts it.

A page fails for a serious or critical finding of axe-core, a JavaScript error, sideways scrolling, or console syntax
in its text. The pages are found from the navigation and by following their links.
"""

import argparse
import re
import shutil
import time
from pathlib import Path
from urllib.parse import parse_qs

from playwright.sync_api import expect, sync_playwright

PATIENCE_SECONDS = 30
SCREENS = {
    "desk": {"viewport": {"width": 1280, "height": 800}, "scheme": "light"},
    "phone": {"viewport": {"width": 360, "height": 740}, "scheme": "dark"},
}

# Links to pages of the same kind are followed only once, so these add what looks different.
DEEP_LINKS = ["account", "start", "orders?number=4711", "reports?by=month,partner,type", "expectations?all=true"]
MESSAGE_FILTERS = ["state=rejected", "state=unconfirmed", "state=queued", "state=received", "ack=rejected"]

# Buttons that open a dialog or change their page, and where each is.
BUTTONS = {
    "Hold": "queue",
    "Start date": "certificates",
    "Invite a partner": "invitations",
    "Check the record": "changes",
    "Test the connection": "partners/show?name=SUMMIT",
    "Start, and tell the partners": "rollover",
}

# The names of commands that are also plain words.
PLAIN_WORDS = """? set status help batch reload shutdown exit quit start stop report send resend resubmit cancel dismiss
    hold release replay redeliver evidence audit backup revert invite approve decline rollover"""
OPTIONS = r"(?<![\w-])--[a-z][a-z-]+|(?<!\S)-(?:[a-z][A-Z]|r1\b)|\bctl\b"

AXE = """async () => (await axe.run({ resultTypes: ["violations"] })).violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .map(({ id, nodes }) => `${id} at ${nodes[0].html.slice(0, 200)}: ${nodes[0].failureSummary}`)"""


def kind_of(place):
    """Places of one kind have the same path, but for an id, and the same fields in their queries."""
    path, _, query = place.partition("?")
    return re.sub(r"/\d+$", "/id", path), *sorted(parse_qs(query))


class Sweep:
    def __init__(self, browser, arguments):
        self.axe = arguments.axe.read_text()
        self.screenshots = arguments.screenshots
        names = set(arguments.commands.split()) - set(PLAIN_WORDS.split())
        self.syntax = re.compile("|".join([OPTIONS, *(rf"\b{name}\b" for name in names)]))
        self.faults = []
        self.pending = set()

        self.page = browser.new_context().new_page()
        self.page.on("pageerror", lambda error: self.fail(str(error)))
        self.page.on("dialog", lambda question: question.accept())
        self.page.on("console", self.read_console)
        self.page.on("request", lambda request: self.pending.add(request))
        self.page.on("response", lambda response: self.pending.discard(response.request))
        self.page.on("requestfailed", lambda request: self.pending.discard(request))

    def fail(self, fault):
        self.faults.append(f"{self.page.url}: {fault}")

    def read_console(self, line):
        # The login page comes with 401, and a link that is no good gets 404.
        if line.type == "error" and not re.search("status of 40[14]", line.text):
            self.fail(line.text)

    def open(self, url):
        self.page.goto("about:blank")
        self.pending.clear()
        self.page.goto(url)
        self.page.evaluate(self.axe)
        self.settle()

    def settle(self):
        expect(self.page.locator("h1:not([data-left])").first).to_be_visible()
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self.pending:
            assert time.monotonic() < deadline, f"{self.page.url} still waits for {self.pending}"
            self.page.wait_for_timeout(20)
        expect(self.page.locator("main")).not_to_contain_text("Loading…")

    def go(self, place):
        self.page.evaluate("document.querySelector('h1').dataset.left = ''")
        self.page.evaluate("place => location.hash = `#/${place}`", place)
        self.settle()

    def look(self, name):
        print(name, flush=True)
        self.page.evaluate("document.querySelectorAll('details').forEach((fold) => (fold.open = true))")
        text = self.page.locator("body").inner_text()
        # A message's page has a fold that quotes the log.
        for quotation in self.page.locator("samp").all_inner_texts():
            text = text.replace(quotation, "")
        for word in set(self.syntax.findall(text)):
            self.fail(f"console syntax: {next(line for line in text.splitlines() if word in line)}")
        if "This page cannot be shown" in text:
            self.fail(self.page.locator("main").inner_text())

        for screen, looks in SCREENS.items():
            self.page.set_viewport_size(looks["viewport"])
            self.page.emulate_media(color_scheme=looks["scheme"])
            if self.page.evaluate("document.documentElement.scrollWidth > innerWidth"):
                self.fail(f"it scrolls sideways on a {screen}")
            for violation in self.page.evaluate(AXE):
                self.fail(f"on a {screen}: {violation}")
            if self.screenshots:
                file_name = re.sub(r"\W+", "-", f"{name} {screen}")
                self.page.screenshot(path=self.screenshots / f"{file_name}.png", full_page=True)

    def links(self, selector):
        links = self.page.locator(f'{selector} a[href^="#/"]')
        return links.evaluate_all("links => links.map((link) => link.getAttribute('href').slice(2))")

    def log_in(self, console, password):
        self.open(console)
        self.look("login")
        assert self.page.request.post(f"{console}api/session", data={"name": "demo", "password": password}).ok
        self.open(f"{console}#/account")

    def tour(self, site, places, follows_links):
        """Gives the paths that it has seen."""
        kinds = {kind_of(place) for place in places}
        for place in places:
            self.go(place)
            self.look(f"{site} {place or 'dashboard'}")
            for link in self.links("main") if follows_links else []:
                if kind_of(link) not in kinds:
                    kinds.add(kind_of(link))
                    places.append(link)
        return {kind[0] for kind in kinds}

    def busy_console(self, console, password):
        self.log_in(console, password)
        found = [self.page.request.get(f"{console}api/messages?{query}&limit=1").json() for query in MESSAGE_FILTERS]
        messages = [f"messages/{page['messages'][0]['id']}" for page in found]
        seen = self.tour("busy", [*self.links("nav"), *DEEP_LINKS, *messages], follows_links=True)

        frame = self.page.request.get(f"{console}assets/app.js").text()
        table = re.search(r"const PAGES = .*?\n(.*?)\}\)\);", frame, re.DOTALL)[1]
        pages = set(re.findall(r'^  "?([a-z/-]*)', table, re.MULTILINE))
        assert len(pages) > 13, pages
        for path in pages - seen:
            self.fail(f"no link leads to the page {path}; add it to DEEP_LINKS")

        for label, place in BUTTONS.items():
            self.open(f"{console}#/{place}")
            self.page.locator("main :is(button, a.button)", has_text=label).first.click()
            expect(self.page.locator("[aria-busy=true]")).to_have_count(0)
            self.settle()
            self.look(f"pressed {label}")

        self.open(f"{console}#/account")
        self.page.get_by_role("button", name="Menu").click()
        self.look("menu")

    def empty_console(self, console, password):
        self.log_in(console, password)
        self.tour("empty", self.links("nav"), follows_links=False)

    def portal(self, link):
        self.open(link)
        self.look("portal")
        self.open(link.partition("#")[0])
        self.look("portal without a link")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--axe", type=Path, required=True, help="axe.min.js")
    parser.add_argument("--commands", required=True, help="the names of the console's commands")
    parser.add_argument("--busy", nargs=2, required=True, help="the URL of demo --web, and the password of demo")
    parser.add_argument("--empty", nargs=2, help="the same of an agent without partners")
    parser.add_argument("--invitation", help="a link to the portal")
    parser.add_argument("--screenshots", type=Path, help="a folder")
    arguments = parser.parse_args()

    expect.set_options(timeout=PATIENCE_SECONDS * 1000)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-proxy-server"])
        sweep = Sweep(chromium, arguments)
        sweep.busy_console(*arguments.busy)
        if arguments.invitation:
            sweep.portal(arguments.invitation)
        if arguments.empty:
            sweep.page.context.clear_cookies()
            sweep.empty_console(*arguments.empty)
    assert not sweep.faults, "\n".join(sweep.faults)


if __name__ == "__main__":
    main()
