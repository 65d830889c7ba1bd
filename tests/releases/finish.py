"""Starts an agent on the state that begin.py left, and sees each piece of its work through, once."""

import email
import email.policy
import json
import re
import subprocess
from pathlib import Path
from typing import Any

from fleet import collect_documents_as_admin
from ledgers import Ledger
from machine import (
    HOME,
    MEMORY,
    PASSWORD,
    PROJECT,
    SCRATCH,
    files_in,
    is_listening,
    require,
    require_equal,
    run,
    wait_for,
    write,
)
from partner import URL, Partners, Post, functional_acknowledgement, rejecting_ta1

from agent import AS2_PORT, WEB_PORT, Agent, request, web

MAIL_API_PORT = 8025
CONTRL = b"UNB+UNOA:3+RETAIL:14+ACME:14+260101:1300+9'UNH+1+CONTRL:D:3:UN'UCI+X7+ACME:14+RETAIL:14+7'UNT+3+1'UNZ+1+9'"

# Of each listing, the fields that neither time nor the work under way can change.
LASTING_FIELDS = {
    "listpairs": "from to url receipt_url notify_name inbox direction held partner_product",
    "listkeys": "from to usage fingerprint has_key",
    "listroutes": "from to condition filter inbox",
    "listusers": "name role",
    "listchanges": "id time who address action",
    "listmessages": "id message_id direction from to filename size content_type subject created",
}
GROWING_LISTS = {"listmessages", "listchanges"}
ENDED_STATES = {"delivered", "unconfirmed", "failed", "cancelled", "received", "rejected"}


def original(name: str) -> bytes:
    return (MEMORY / "documents" / name).read_bytes()


def names_in(folder: Path) -> list[str]:
    return [path.name for path in files_in(folder)]


def contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in files_in(folder)}


def start_mail_server() -> None:
    addresses = ["--smtp", "127.0.0.1:1025", "--listen", f"127.0.0.1:{MAIL_API_PORT}"]
    manner = ["--quiet", "--disable-version-check", "--smtp-disable-rdns"]
    subprocess.Popen([str(PROJECT / "target/servers/bin/mailpit"), *addresses, *manner])
    wait_for("the mail server", lambda: is_listening(MAIL_API_PORT) and is_listening(1025))


class Finishing:
    def __init__(self, binary: Path, ledger: Ledger) -> None:
        self.binary = binary
        self.ledger = ledger
        self.agent = Agent(binary)
        self.partners = Partners()
        self.listings = json.loads((MEMORY / "listings.json").read_text())
        self.old_messages = {message["filename"]: message for message in self.listings["listmessages"]}

    def run(self) -> None:
        start_mail_server()
        self.start()
        self.compare_listings()
        self.read_archive()
        self.finish_queued_sends()
        self.finish_ended_sends()
        self.finish_receiving()
        self.finish_deliveries()
        self.answer_acknowledgements()
        self.use_web_console()
        self.use_shared_tables()
        self.finish_certificate_exchange()

        wait_for("all work to end", lambda: [row["state"] for row in self.agent.ok("listsends")] == ["repeating"])
        self.agent.ok("audit")
        self.agent.stop()
        self.count_documents()
        require_equal(
            collect_documents_as_admin(self.binary), {"for-admin.txt": original("for-admin.txt")}, "the Admin"
        )

    def start(self) -> None:
        self.agent.start()

    def id_of(self, filename: str) -> int:
        return int(self.old_messages[filename]["id"])

    def send(self, partner: str, name: str) -> dict[str, Any]:
        write(MEMORY / "documents" / name, f"This is {name}.")
        sent = self.agent.ok(f"send http ACME {partner} -fN{MEMORY}/documents/{name} --wait")
        return dict(self.agent.ok(f"showmessage {sent['id']}"))

    def compare_listings(self) -> None:
        for command, fields in LASTING_FIELDS.items():
            today = self.agent.messages() if command == "listmessages" else self.agent.ok(command)
            rows = [{field: row[field] for field in fields.split()} for row in today]
            for old in self.listings[command]:
                row = {field: old[field] for field in fields.split()}
                require(row in rows, f"{command} no longer has {row}")
            require(command in GROWING_LISTS or len(rows) == len(self.listings[command]), f"{command} gives {rows}")

        by_id = {message["id"]: message for message in self.agent.messages()}
        for old in self.listings["listmessages"]:
            today = by_id[old["id"]]
            require((old["edi"] or {}).items() <= (today["edi"] or {}).items(), f"the envelope of {old} has changed")
            if old["state"] in ENDED_STATES:
                for field in ["state", "mic", "error_code"]:
                    require_equal(today[field], old[field], f"the {field} of message {old['id']}")

        found = [message["message_id"] for message in self.agent.messages("--search=old-100@")]
        require_equal(found, ["<old-100@partner.example>"], "a search of old messages")

    def read_archive(self) -> None:
        for name in ["delivered.txt", "received.txt", "large-in.edi", "large-out.edi"]:
            payload = web("GET", f"/api/messages/{self.id_of(name)}/payload")
            require(payload.body == original(name), f"the archive no longer gives {name}: HTTP {payload.status}")
        for name in ["delivered.txt", "received.txt"]:
            self.agent.ok(f"evidence {self.id_of(name)} {SCRATCH}/{name}.zip")
            run(self.binary, "verify", SCRATCH / f"{name}.zip")

    def finish_queued_sends(self) -> None:
        for name in ["retried.txt", "sending.txt"]:
            self.agent.wait_for_message(name, "delivered")
        wait_for("both work orders", lambda: self.ledger.sql("SELECT status FROM workorder") == ["done", "done"])
        require_equal(len(self.agent.messages("--to=PAUSED --state=queued")), 6, "the sends of the held pair")

        self.agent.ok("release ACME PAUSED")
        write(MEMORY / "documents/dropped.txt", "This is dropped.txt.")
        write(HOME / "outbox/dropped.txt", original("dropped.txt"))
        marked = ["claimed.txt.sent", "dropped.txt.sent", "earlier.txt.sent"]
        wait_for("the outbox files to be marked", lambda: names_in(HOME / "outbox") == marked)
        wait_for("the held pair's sends", lambda: len(self.agent.messages("--to=PAUSED --state=delivered")) == 7)

        Post.recall("owed-mdn").deliver()
        self.agent.wait_for_message("awaited.txt", "delivered")

    def finish_ended_sends(self) -> None:
        self.agent.ok(f"resend {self.id_of('unconfirmed.txt')}")
        self.agent.ok(f"resubmit {self.id_of('failed.txt')}")
        self.agent.wait_for_message("unconfirmed.txt", "delivered")
        self.agent.wait_for_message("failed.txt", "delivered")

    def finish_receiving(self) -> None:
        repeat = Post.recall("received").deliver()
        require_equal(repeat.body, (MEMORY / "first-mdn").read_bytes(), "the MDN for a repeat")

        wait_for("the staged documents", lambda: files_in(HOME / "shared") and (HOME / "inbox/staged.txt").exists())
        for sender in ["RETAIL", "SHARED"]:
            Post.recall(f"staged-{sender}").deliver()

        self.finish_broken_transfer()

        mdn = wait_for("our asynchronous MDN", lambda: self.partners.mdns)[0]
        trust = ["-CAfile", f"{HOME}/pki/acme.crt", "-purpose", "any"]
        report = run("openssl", "cms", "-verify", *trust, given=mdn.entity()).decode()
        require(Post.recall("mdn-owed").headers["Message-ID"] in report and "; processed" in report, report)

        self.agent.ok("addpair LATE ACME * * * inbox in")
        self.agent.ok(f"replay {self.agent.messages('--from=LATE --state=rejected')[0]['id']}")

    def finish_broken_transfer(self) -> None:
        broken = Post.recall("broken")
        names = {name: broken.headers[name] for name in ["AS2-From", "AS2-To", "ETag"]}
        held = int(request(AS2_PORT, "HEAD", "/", names).headers["content-length"])
        size = len(broken.body)
        require(size // 2 < held < size, f"{held} of the broken transfer's {size} bytes are held")
        Post(broken.headers | {"Content-Range": f"bytes {held}-{size - 1}/{size}"}, broken.body[held:]).deliver()

    def finish_deliveries(self) -> None:
        def mails() -> Any:
            return request(MAIL_API_PORT, "GET", "/api/v1/messages", {}).json()["messages"]

        require_equal(len(wait_for("the mail", mails)), 1, "the number of mails")
        raw = request(MAIL_API_PORT, "GET", "/api/v1/message/latest/raw", {}).body
        attachments = email.message_from_bytes(raw, policy=email.policy.default).iter_attachments()
        require_equal([part.get_payload(decode=True) for part in attachments], [original("mailed.txt")], "the mail")

        webhooks = wait_for("the webhook", lambda: self.partners.webhooks)
        require_equal([json.loads(call.body)["path"] for call in webhooks], [f"{HOME}/inbox/hooked.txt"], "the webhook")
        wanted = f"P2P_PATH={HOME}/inbox/scripted.txt"
        wait_for("the hook", lambda: any(wanted in call.read_text() for call in SCRATCH.glob("*.hook")))
        wait_for("the alert", lambda: any(b"gathered.txt" in alert for alert in contents(HOME / "alerts").values()))

    def answer_acknowledgements(self) -> None:
        answers = {
            "997-late.edi": functional_acknowledgement(13, "A"),
            "ta1.edi": rejecting_ta1(14),
            "contrl.edi": CONTRL,
        }
        for name, content in answers.items():
            write(MEMORY / "documents" / name, content)
            self.partners.message("RETAIL", name, content).deliver()

        expected = {
            "accepted": {"po-accepted.edi", "po-overdue.edi", "orders-open.edi"},
            "rejected": {"po-rejected.edi", "po-open.edi"},
            "awaited": set(),
            "overdue": set(),
        }
        found = {state: {row["filename"] for row in self.agent.messages(f"--ack={state}")} for state in expected}
        require_equal(found, expected, "the acknowledgements")

        # The release kept no row for a transaction set, so these have been read from its archive.
        wait_for("the index of documents", lambda: self.is_indexed("PO77"))
        orders = {row["number"]: row["ack"] for row in self.agent.ok("listdocuments --direction=out")}
        states = {"PO11": "accepted", "PO12": "rejected", "PO13": "accepted", "PO14": "rejected", "PO77": "accepted"}
        require_equal(orders, states, "the transaction sets")
        for order in ["PO11", "PO13"]:
            thread = self.agent.ok(f"showorder {order}")["documents"]
            require_equal([row["type"] for row in thread], ["850", "997"], f"the thread of {order}")

    def is_indexed(self, order: str) -> bool:
        return bool(self.agent.ok(f"listdocuments --order={order}") and self.agent.ok(f"showorder {order}")["complete"])

    def use_web_console(self) -> None:
        for name, role in [("ann", "admin"), ("vic", "viewer")]:
            login = json.dumps({"name": name, "password": PASSWORD}).encode()
            session = request(WEB_PORT, "POST", "/api/session", {"Content-Type": "application/json"}, login).json()
            require_equal(session["role"], role, f"the role of {name}")

        upload = "/api/messages?from=ACME&to=EDITED&filename=uploaded.txt"
        repeat = web("POST", upload, original("uploaded.txt"), {"Idempotency-Key": "upload-1"}).json()
        require_equal(repeat["id"], self.id_of("uploaded.txt"), "the message of a repeated upload")
        self.send("EDITED", "to-edited.txt")

    def use_shared_tables(self) -> None:
        self.send("STORED", "to-stored.txt")
        self.partners.message("RETAIL", "routed.txt", b"routed").deliver()
        require_equal(contents(HOME / "routed"), {"routed.txt": b"routed"}, "the route's folder")
        require_equal(self.ledger.sql("SELECT name FROM server"), ["spare"], "the servers")
        notices = self.ledger.sql(f"SELECT state FROM notice WHERE message = {self.id_of('delivered.txt')}")
        require_equal(notices, ["delivered"], "the notices of an old send")

    def finish_certificate_exchange(self) -> None:
        def key_in_state(state: str) -> Any:
            [key] = [key for key in self.agent.ok("listkeys") if key["to"] == "ROLLING" and key["state"] == state]
            return key

        theirs = key_in_state("waiting")
        ours = key_in_state("offered")

        self.agent.ok("acceptkey ACME ROLLING")
        wait_for("our answer", lambda: any(b"Accepted" in cem for cem in self.partners.cem_messages))

        offer = (MEMORY / "our-offer").read_text()
        [request_id] = re.findall(r'requestId="([^"]+)"', offer)
        [serial] = re.findall(r"X509SerialNumber>(\d+)<", offer)
        self.partners.cem("ROLLING", {"id": request_id, "serial": serial, "status": "Accepted"}).deliver()

        self.agent.ok(f"addpair ACME ROLLING {URL}/no-mdn * * * out -sC -e")

        def keys_in_use() -> tuple[str, str]:
            sent = self.send("ROLLING", "new-keys.txt")
            return sent["signed_with"], sent["encrypted_for"]

        wait_for("the new keys to be used", lambda: keys_in_use() == (ours["fingerprint"], theirs["fingerprint"]))

    def count_documents(self) -> None:
        kept_ids = ["retried.txt", "sending.txt", "paused.txt", "large-out.edi", "claimed.txt", "unconfirmed.txt"]
        new_ids = ["dropped.txt", "failed.txt", "to-edited.txt", "to-stored.txt"]
        new_ids += ["ordered-first.txt", "ordered-second.txt", "ordered-third.txt"]
        arrived = self.partners.documents
        require_equal(sorted(one.filename for one in arrived), sorted(kept_ids + new_ids), "what the partners got")
        for one in arrived:
            require(one.content == original(one.filename), f"{one.filename} arrived with other content")
            if one.filename in kept_ids:
                require_equal(f"<{one.message_id}>", self.old_messages[one.filename]["message_id"], one.filename)

        before = "997-accepting.edi 997-rejecting.edi received.txt large-in.edi mdn-owed.txt hooked.txt scripted.txt"
        since = "staged.txt resumed.edi replayed.txt 997-late.edi ta1.edi contrl.edi"
        for folder, names in [("inbox", f"{before} {since}"), ("shared", "staged.txt")]:
            found = contents(HOME / folder)
            require_equal(list(found), sorted(names.split()), f"the files of {folder}/")
            require(all(found[name] == original(name) for name in found), f"a file of {folder}/ has other content")
        require_equal(len(self.partners.mdns), 1, "the number of our asynchronous MDNs")
        require_equal(len(self.partners.webhooks), 1, "the number of webhook calls")
