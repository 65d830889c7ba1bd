"""Runs every command on a fixture, calls every kind of hook, and notes the fields that come back."""

import json
from pathlib import Path
from typing import Any

import names
from fleet import start_bare_agent
from ledgers import Postgres, Sqlite
from machine import HOME, MEMORY, SCRATCH, files_in, require, run, wait_for, write
from partner import OUTAGE, URL, Partners, Post

from agent import AS2_URL, Agent

NOTICES = {"send", "receive", "send-receipt", "receive-receipt", "receipt-overdue", "partner-profile"}
HOOKS = ["--on-receive", "--on-delivered", "--on-failure"]
EVENTS = {"received", "delivered", "failure"}
PROFILE = f"""<partner-profile action="add">
<name>PROFILED</name><our-name>ACME</our-name><url>{URL}/as2</url>
</partner-profile>"""


class Tour:
    """It starts from a restored SQLite fixture, and ends with that moved into PostgreSQL."""

    def __init__(self, binary: Path) -> None:
        self.binary = binary
        self.agent = Agent(binary)
        self.partners = Partners()
        self.commands_run: set[str] = set()
        self.found: dict[str, set[str]] = {"ctl-fields": set(), "event-fields": set()}

    def run(self) -> dict[str, set[str]]:
        OUTAGE.touch()
        self.agent.start()
        self.list_everything()
        self.act_on_messages()
        self.change_configuration()
        self.change_tables()
        OUTAGE.unlink()
        self.call_hooks()
        self.read_notices()
        self.found["routes"] = names.routes()
        self.found["metrics"] = names.metrics()
        self.found["columns"] = names.columns(Sqlite())
        self.run_fleet()
        self.ctl("shutdown")
        self.agent.process.wait()
        self.move_to_postgres()
        return self.found

    def ctl(self, line: str, label: str = "") -> Any:
        reply = self.agent.ok(line)
        self.commands_run.add(line.split()[0])
        self.found["ctl-fields"] |= names.json_fields(label or line.split()[0], reply)
        return reply

    def id_of(self, filename: str) -> int:
        return int(self.agent.messages(f"--search={filename}")[-1]["id"])

    def list_everything(self) -> None:
        for line in [
            "help",
            "status",
            "listinbound",
            "listpairs",
            "listroutes",
            "listkeys",
            "listsends",
            "listusers",
            "listchanges",
        ]:
            self.ctl(line)
        for message in self.ctl("listmessages --limit=50"):
            self.ctl(f"showmessage {message['id']}")
        self.found["ctl-fields"] |= names.json_fields("a failure", json.loads(self.agent.ctl("showmessage 0").stdout))

        write(SCRATCH / "captured.as2", Post.recall("received").entity())
        inspected = run(self.binary, "inspect", "--json", "-f", self.agent.configuration, SCRATCH / "captured.as2")
        self.found["ctl-fields"] |= names.json_fields("inspect", json.loads(inspected))

    def act_on_messages(self) -> None:
        write(SCRATCH / "mdn.eml", Post.recall("owed-mdn").entity())
        write(HOME / "once/once.txt", "once")
        self.ctl("addpair LATE ACME * * * inbox in")
        self.ctl(f"replay {self.agent.messages('--from=LATE')[0]['id']}")
        for line in [
            f"importreceipt {SCRATCH}/mdn.eml",
            "send http ACME RETAIL -fNdocuments/paused.txt --wait",
            f"resend {self.id_of('unconfirmed.txt')}",
            f"resubmit {self.id_of('failed.txt')}",
            f"cancel {self.id_of('paused.txt')}",
            f"dismiss {self.id_of('alerted.txt')}",
            f"evidence {self.id_of('delivered.txt')} {SCRATCH}/evidence.zip",
            "hold ACME AWAY",
            "release ACME AWAY",
            "doctor ACME RETAIL",
            f"backup {SCRATCH}/backup",
            "audit",
        ]:
            self.ctl(line)
        wait_for("the outbox file", lambda: self.ctl("send http ACME RETAIL -fPonce", "send of an outbox"))
        repeating = self.ctl("send http ACME RETAIL -fPonce -tC1h", "send that repeats")
        self.ctl(f"cancel {repeating['id']}", "cancel of a repeating send")

    def change_configuration(self) -> None:
        self.partners.offer("RETAIL", MEMORY / "partner-next.crt", 3).deliver()
        write(HOME / "commands.txt", "listroutes")
        for line in [
            "set -m3",
            "batch commands.txt",
            "reload",
            "revert ACME GONE",
            "start http://127.0.0.1:4081/",
            "stop http://127.0.0.1:4081/",
            "addroute RETAIL ACME subject urgent urgent",
            "removeroute RETAIL ACME subject urgent",
            "importkey ACME NEW J -fCpartner.crt --activate=2099-01-01",
            "listkeys",
            "addkey ACME NEW E 2048 self CN=acme",
            f"exportkey ACME NEW E {SCRATCH}/new.crt *",
            f"certrequest ACME NEW {SCRATCH}/new.csr",
            "removekey ACME NEW E",
            "acceptkey ACME ROLLING",
            "rejectkey ACME RETAIL",
            "offerkey ACME RETAIL",
            "removepair LATE ACME",
            "adduser bob viewer",
            "removeuser bob",
        ]:
            self.ctl(line)

    def change_tables(self) -> None:
        for line in [
            f"insertpair ACME NEW {URL}/as2 * * * out",
            "insertkey ACME NEW J partner.crt *",
            "getpairs",
            "getkeys",
            "deletepair ACME NEW http",
            "deletekey ACME NEW J n",
            "deleteserver spare",
        ]:
            self.ctl(line)

    def cause_each_event(self, hook: str) -> None:
        hooks = " ".join(f"{option}={hook}" for option in HOOKS)
        order = (MEMORY / "documents/po-open.edi").read_bytes()
        self.agent.ok(f"addpair RETAIL ACME * * NOTIFIED inbox in {hooks}")
        self.partners.message("RETAIL", "order.edi", order).deliver()
        for path in ["as2", "refusing"]:
            self.agent.ok(f"addpair ACME EVENTS {URL}/{path} * NOTIFIED * out {hooks}")
            self.agent.ctl("send http ACME EVENTS -fNdocuments/po-open.edi --wait")

    def call_hooks(self) -> None:
        def program_calls() -> dict[str, dict[str, str]]:
            calls = [
                dict(line.split("=", 1) for line in path.read_text().splitlines()) for path in SCRATCH.glob("*.hook")
            ]
            return {call["P2P_EVENT"]: call for call in calls if "P2P_NOTIFY_NAME" in call}

        def webhook_calls() -> dict[str, Post]:
            calls = [call for call in self.partners.webhooks if b"NOTIFIED" in call.body]
            return {json.loads(call.body)["event"]: call for call in calls}

        self.cause_each_event("hooks/record")
        self.cause_each_event(f"{URL}/hook")
        wait_for("each hook", lambda: set(program_calls()) == EVENTS and set(webhook_calls()) == EVENTS)

        for event, environment in program_calls().items():
            self.found["event-fields"] |= {f"hook {event} {name}" for name in environment}
        for event, call in webhook_calls().items():
            self.found["event-fields"] |= names.json_fields(f"webhook {event}", json.loads(call.body))
            signing = [name.lower() for name in call.headers if name.lower().startswith("webhook-")]
            self.found["event-fields"] |= {f"webhook {event} header {name}" for name in signing}

    def read_notices(self) -> None:
        def notices() -> list[Any]:
            return [json.loads(path.read_text()) for path in files_in(HOME / "notice")]

        # Those of the fixture say nothing about this binary.
        for path in files_in(HOME / "notice"):
            path.unlink()
        self.agent.ok("set -lplog --log-format=json")
        self.agent.ok(f"addpair ACME RETAIL {URL}/as2 {AS2_URL} * * out -sC -e -r1 --async")
        self.agent.ok("send http ACME RETAIL -fNdocuments/retried.txt --receipt-wait=100ms")
        self.agent.ok("send http ACME RETAIL -fNdocuments/awaited.txt")
        wait_for("the partner's MDN", lambda: self.partners.owed_mdns.get("awaited.txt")).deliver()
        self.partners.message("RETAIL", "order.edi", b"order", mdn_mode="ASYNC").deliver()
        write(HOME / "workorder/profile.wo", PROFILE)
        wait_for("each kind of notice", lambda: {notice["operation"] for notice in notices()} >= NOTICES)

        # Whether a field is null depends on which attempts there happened to be.
        for notice in notices():
            self.found["event-fields"] |= {f"notice {notice['operation']} $.{name}" for name in notice}
        line = files_in(HOME / "log")[0].read_text().splitlines()[0]
        self.found["event-fields"] |= names.json_fields("log", json.loads(line))

    def run_fleet(self) -> None:
        self.ctl("start router", "start of a duty")
        self.ctl("start beacon --beacon-to=127.0.0.1", "start of a duty")
        wait_for("a Transport in the pool", lambda: self.ctl("listtransports"))
        self.ctl("status")
        self.agent.ok("stop beacon")

        bare = start_bare_agent(self.binary, 3502)
        server = "dmz 1 T http://127.0.0.1:4082/ 127.0.0.1:3502"
        for line in [
            f"addserver {server}",
            "remoteserver dmz",
            "remotepair dmz NEW ACME * * * inbox in",
            "remotekey ACME NEW J -fCpartner.crt",
            "listservers",
            "removeserver dmz",
            f"insertserver {server}",
            "getservers",
        ]:
            self.ctl(line)
        bare.stop()

    def move_to_postgres(self) -> None:
        postgres = Postgres()
        self.agent.configured(f"{postgres.server}\ndbmigrate\n{self.agent.configuration.read_text()}").start()
        for line in ["dbconnect", "dbmigrate", "status", "audit"]:
            self.ctl(line)
        require(self.agent.messages("--search=old-100@"), "dbmigrate has left the fixture's messages behind")
        self.found["columns"] |= names.columns(postgres)
