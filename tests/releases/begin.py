"""Gives an agent work of every kind, and kills it with that work under way. finish.py is the other half."""

import json
import shutil
import signal
import socket
import subprocess
from pathlib import Path

from fleet import leave_document_for_admin
from ledgers import Ledger
from machine import HOME, MEMORY, PASSWORD, PATIENCE, SCRATCH, files_in, require, require_equal, wait_for, write
from partner import OUTAGE, URL, Partners, Post, functional_acknowledgement, make_key, purchase_order

from agent import AS2_PORT, AS2_URL, WEB_PORT, Agent, web

# The search index gets its first row after this many messages.
OLD_MESSAGES = 192
# Over the size up to which a body is kept inside the ledger.
LARGE = b"PO1*1*10*EA*9.95**UP*012345678905~" * 4500
EDIFACT = b"UNB+UNOA:3+ACME:14+RETAIL:14+260101:1200+X7'UNH+1+ORDERS:D:96A:UN'BGM+220+PO77'UNT+3+1'UNZ+1+X7'"

HOOK = f"""#!/bin/sh
[ ! -e {OUTAGE} ] || exit 1
env | grep '^P2P_' >"{SCRATCH}/$P2P_DELIVERY_ID.hook"
"""

SETTINGS = """\
set --keep=3650d --duplicate-window=3650d --partial-life=3650d --receipt-wait=3650d
set --key-secret=env:PASSWORD --cluster-secret=env:PASSWORD
"""

CONFIGURATION = f"""\
set --resend-wait=1s --settle=200ms --workorder-interval=200ms -opworkorder -npnotice -nd
set --api-token=env:PASSWORD --hook-secret=env:PASSWORD --smtp=smtp://127.0.0.1:1025
set --alert=alerts --alert-interval=15s
importkey ACME * E -fCacme.crt -fKacme.key --password=env:PASSWORD
addpair ACME RETAIL {URL}/as2 {AS2_URL} * * out -sC -e -r1
addpair RETAIL ACME * * * inbox in
addpair ACME AWAY {URL}/away * * * out -sC -e -r1 -n1000000
addpair ACME SILENT {URL}/silent * * * out -sC -e -r1
addpair ACME PAUSED {URL}/as2 * * * out -sC -e -r1
addpair ACME ROLLING {URL}/cem {AS2_URL} * * out -sC -e -r1
addpair ROLLING ACME * * * inbox in
addpair ACME GONE {URL}/as2 * * * out
addpair SHARED ACME * * * shared in
addpair MAILED ACME * * * mailto:orders@acme.example in
addpair HOOKED ACME * * * inbox in --on-receive={URL}/away/hook
addpair SCRIPTED ACME * * * inbox in --on-receive=hooks/record
{{keys}}
getpairs
getkeys
start {AS2_URL}
start web://127.0.0.1:{WEB_PORT}/
"""
PARTNERS = ["RETAIL", "AWAY", "SILENT", "PAUSED", "ROLLING", "SHARED", "MAILED", "HOOKED", "SCRIPTED", "LATE"]


def document(name: str, content: bytes | None = None) -> bytes:
    """Notes what a document holds, so that it can be compared once it arrives."""
    content = content or f"This is {name}.".encode()
    write(MEMORY / "documents" / name, content)
    return content


class Beginning:
    def __init__(self, binary: Path, ledger: Ledger) -> None:
        self.binary = binary
        self.ledger = ledger
        self.agent = Agent(binary)
        self.partners = Partners()

    def run(self) -> None:
        self.make_home()
        leave_document_for_admin(self.binary, SETTINGS + self.ledger.settings, self.partners, document("for-admin.txt"))
        self.agent.start()
        self.receive_old_messages()
        self.fill_shared_tables()
        self.use_web_console()
        self.end_some_sends()
        self.await_acknowledgements()
        self.exchange_certificates()

        OUTAGE.touch()
        self.queue_sends()
        self.receive()
        self.break_transfer()
        self.gather_alert()
        self.remember_listings()
        self.die()

    def make_home(self) -> None:
        (HOME / "pki").mkdir(parents=True)
        MEMORY.mkdir()
        make_key("acme", HOME / "pki", 1)
        make_key("partner", MEMORY, 2)
        make_key("partner-next", MEMORY, 3)
        shutil.copy(MEMORY / "partner.crt", HOME / "pki")

        write(HOME / "hooks/record", HOOK)
        (HOME / "hooks/record").chmod(0o755)
        # An inbox that passes on its group gets a staging folder of its own.
        (HOME / "shared").mkdir()
        (HOME / "shared").chmod(0o2775)

        keys = "\n".join(f"importkey ACME {name} J -fCpartner.crt" for name in PARTNERS)
        self.agent.configured(f"{SETTINGS}{self.ledger.settings}\n{CONFIGURATION.format(keys=keys)}")

    def send(self, partner: str, name: str, options: str = "", content: bytes | None = None) -> None:
        write(HOME / "documents" / name, document(name, content))
        self.agent.ok(f"send http ACME {partner} -fNdocuments/{name} {options}")

    def post(self, sender: str, name: str, content: bytes | None = None, **options: object) -> Post:
        return self.partners.message(sender, name, document(name, content), **options)

    def receive_old_messages(self) -> None:
        self.agent.ok("set -nf- -nd-")
        for number in range(OLD_MESSAGES):
            headers = {"AS2-From": "RETAIL", "AS2-To": "ACME", "Message-ID": f"<old-{number:03}@partner.example>"}
            Post(headers | {"Content-Type": "text/plain"}, b"old").deliver()
        for path in files_in(HOME / "inbox"):
            path.unlink()
        self.agent.ok("set -nf -nd")

    def fill_shared_tables(self) -> None:
        for line in [
            f"insertpair ACME STORED {URL}/as2 * * * out -sC -e -r1",
            "insertkey ACME STORED E acme.crt acme.key --password=env:PASSWORD",
            "insertkey ACME STORED J partner.crt *",
            "insertserver spare 1 T http://127.0.0.1:4090/ 127.0.0.1:3590",
            "set -df",
            "addroute RETAIL ACME filename routed* routed",
            "set -df-",
            "getpairs",
            "getkeys",
        ]:
            self.agent.ok(line)

    def use_web_console(self) -> None:
        self.agent.ok(f"adduser ann admin --password={PASSWORD}")
        self.agent.ok(f"adduser vic viewer --password={PASSWORD}")

        partner = {
            "send": {"url": f"{URL}/as2", "direction": "out", "options": "-sC -e -r1"},
            "receive": {"inbox": "inbox/edited", "direction": "in", "options": "--require=sign,encrypt"},
            "keys": [{"certificate": (MEMORY / "partner.crt").read_text()}],
        }
        require_equal(web("PATCH", "/api/partners/ACME/EDITED", partner).status, 204, "adding a partner")
        require_equal(web("DELETE", "/api/pairs/ACME/GONE").status, 204, "removing a pair")

        upload = "/api/messages?from=ACME&to=EDITED&filename=uploaded.txt"
        web("POST", upload, document("uploaded.txt"), {"Idempotency-Key": "upload-1"}).json()
        self.agent.wait_for_message("uploaded.txt", "delivered")

    def end_some_sends(self) -> None:
        self.send("RETAIL", "delivered.txt", "--wait -oZ")
        self.send("RETAIL", "awaited.txt", "--async")
        self.agent.wait_for_message("awaited.txt", "awaiting-receipt")
        self.partners.owed_mdns["awaited.txt"].remember("owed-mdn")

        for path, name, state in [("refusing", "failed.txt", "failed"), ("no-mdn", "unconfirmed.txt", "unconfirmed")]:
            self.agent.ok(f"addpair ACME RETAIL {URL}/{path} {AS2_URL} * * out -sC -e -r1")
            self.send("RETAIL", name, "-n1")
            self.agent.wait_for_message(name, state)
        self.agent.ok(f"addpair ACME RETAIL {URL}/as2 {AS2_URL} * * out -sC -e -r1")

    def await_acknowledgements(self) -> None:
        self.send("RETAIL", "po-accepted.edi", "--wait", purchase_order(11))
        self.send("RETAIL", "po-rejected.edi", "--wait", purchase_order(12))
        self.send("RETAIL", "po-overdue.edi", "--wait --ack-wait=100ms", purchase_order(13))
        self.send("RETAIL", "po-open.edi", "--wait --ack-wait=3650d", purchase_order(14))
        self.send("RETAIL", "orders-open.edi", "--wait", EDIFACT)
        self.post("RETAIL", "997-accepting.edi", functional_acknowledgement(11, "A")).deliver()
        self.post("RETAIL", "997-rejecting.edi", functional_acknowledgement(12, "R")).deliver()
        self.agent.wait_for_message("po-overdue.edi", "delivered")
        wait_for("an overdue acknowledgement", lambda: self.agent.messages("--ack=overdue"))

    def exchange_certificates(self) -> None:
        self.partners.offer("ROLLING", MEMORY / "partner-next.crt", 3).deliver()
        self.agent.ok("offerkey ACME ROLLING --respond-by=3650d")
        write(MEMORY / "our-offer", wait_for("our offer", lambda: self.partners.cem_messages)[0])
        wait_for("its MDN", lambda: self.agent.messages("--to=ROLLING --state=delivered"))

    def queue_sends(self) -> None:
        self.send("AWAY", "retried.txt")
        self.send("SILENT", "sending.txt")
        self.agent.ok("hold ACME PAUSED")
        self.send("PAUSED", "paused.txt")
        self.send("PAUSED", "large-out.edi", "-e-", LARGE)
        self.send("PAUSED", "cancelled.txt")
        self.agent.ok(f"cancel {self.agent.wait_for_message('cancelled.txt', 'queued')['id']}")

        write(HOME / "outbox/claimed.txt", document("claimed.txt"))
        write(HOME / "outbox/earlier.txt.sent", "This was sent long ago.")
        self.agent.ok("send http ACME PAUSED -fPoutbox -fE.sent -tC1s")

        self.agent.wait_for_message("claimed.txt", "queued")
        self.agent.wait_for_message("sending.txt", "sending")
        wait_for("a failed attempt", lambda: self.agent.messages("--to=AWAY")[0]["error"])

    def receive(self) -> None:
        answer = self.post("RETAIL", "received.txt").remember("received").deliver()
        write(MEMORY / "first-mdn", answer.body)
        self.post("RETAIL", "large-in.edi", LARGE, encrypt=False).deliver()
        self.post("RETAIL", "mdn-owed.txt", mdn_mode="ASYNC").remember("mdn-owed").deliver()
        for sender in ["MAILED", "HOOKED", "SCRIPTED"]:
            self.post(sender, f"{sender.lower()}.txt").deliver()
        # LATE has no pair yet.
        self.post("LATE", "replayed.txt").send()

    def break_transfer(self) -> None:
        post = self.post("RETAIL", "resumed.edi", LARGE * 2, encrypt=False)
        post.headers["ETag"] = '"transfer-1"'
        post.remember("broken")

        whole = Post(post.headers | {"Host": "127.0.0.1", "Content-Length": str(len(post.body))}, post.body).entity()
        with socket.create_connection(("127.0.0.1", AS2_PORT)) as connection:
            connection.sendall(b"POST / HTTP/1.1\r\n" + whole[: -len(LARGE) // 2])
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1000)

    def gather_alert(self) -> None:
        """The first alert of a cause leaves at once, and its repeat waits for the interval."""
        self.agent.ok(f"addpair ACME ALERTING {URL}/refusing * * * out")
        self.send("ALERTING", "alerted.txt")
        wait_for("the alert", lambda: any("alerted.txt" in path.read_text() for path in files_in(HOME / "alerts")))
        self.send("ALERTING", "gathered.txt")
        self.agent.wait_for_message("gathered.txt", "failed")
        self.agent.ok("removepair ACME ALERTING")

    def remember_listings(self) -> None:
        listings = {name: self.agent.ok(name) for name in ["listpairs", "listkeys", "listroutes", "listusers"]}
        listings["listchanges"] = self.agent.ok("listchanges")
        listings["listmessages"] = self.agent.messages()
        write(MEMORY / "listings.json", json.dumps(listings, indent=1))

    def die(self) -> None:
        """Leaves two documents committed but not in their inboxes, and a work order half run."""
        ordered = [HOME / "documents" / f"ordered-{place}.txt" for place in ["first", "second", "third"]]
        for path in ordered:
            write(path, document(path.name))

        # Renames into the inboxes fail, and the agent is killed as it comes to the order's second document.
        # It opens that once before, when it checks the whole order.
        paths = [f"--trace-path={path}" for path in [HOME / "inbox/staged.txt", HOME / "shared/staged.txt", ordered[1]]]
        faults = ["--inject=renameat2:error=EIO", "--inject=openat:signal=KILL:when=2"]
        words = ["strace", "-f", "-o", "/dev/null", *paths, *faults, "-p", str(self.agent.process.pid)]
        tracer = subprocess.Popen(words, stderr=subprocess.PIPE)
        require(tracer.stderr and b"attached" in tracer.stderr.readline(), "strace could not attach")

        for sender in ["RETAIL", "SHARED"]:
            answer = self.post(sender, "staged.txt").remember(f"staged-{sender}").send()
            require_equal(answer.status, 503, "the answer for a document that cannot be published")

        first, second, third = [f"send http ACME PAUSED -fN{path.relative_to(HOME)}" for path in ordered]
        self.ledger.sql(f"INSERT INTO workorder (command) VALUES ('{first}\n{second}'), ('{third}')")
        require_equal(self.agent.process.wait(PATIENCE), -signal.SIGKILL, "how the agent ended")
        tracer.communicate()

        queued = self.ledger.sql("SELECT filename FROM message WHERE filename LIKE 'ordered-%'")
        require_equal(queued, ["ordered-first.txt"], "the sends of the half-run work order")
