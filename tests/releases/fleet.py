"""The home as a member of a fleet, which is the only way to fill some of its tables."""

import shutil
from pathlib import Path

from machine import HOME, SCRATCH, files_in, is_listening, wait_for
from partner import Partners

from agent import AS2_PORT, AS2_URL, Agent

ADMIN_HOME = SCRATCH / "admin"
TRANSPORT = HOME / "transport.cfg"
ADMIN = f"""\
set --cluster-secret=env:PASSWORD
importkey ACME * E -fCacme.crt -fKacme.key --password=env:PASSWORD
importkey ACME RETAIL J -fCpartner.crt
addpair RETAIL ACME * * * inbox in
addserver dmz 1 T {AS2_URL} 127.0.0.1:3501
"""


def start_admin(binary: Path) -> Agent:
    shutil.copytree(HOME / "pki", ADMIN_HOME / "pki")
    admin = Agent(binary, ADMIN_HOME / "p2pagent.cfg").configured(ADMIN).start()
    wait_for("the Transport to listen", lambda: is_listening(AS2_PORT))
    return admin


def start_bare_agent(binary: Path, port: int) -> Agent:
    configuration = f"set --cluster-secret=env:PASSWORD\nstart p2p://127.0.0.1:{port}\n"
    return Agent(binary, SCRATCH / "bare/p2pagent.cfg").configured(configuration).start()


def leave_document_for_admin(binary: Path, settings: str, partners: Partners, content: bytes) -> None:
    # As an Admin, the home gives its ledger a name.
    bare = start_bare_agent(binary, 3502)
    as_admin = Agent(binary, HOME / "admin.cfg")
    as_admin.configured(f"{settings}\naddserver dmz 1 T http://127.0.0.1:4082/ 127.0.0.1:3502\n").start()
    as_admin.ok("remoteserver dmz")
    as_admin.stop()
    as_admin.configuration.unlink()
    bare.stop()

    # As a Transport whose Admin is away, it holds a document.
    transport = Agent(binary, TRANSPORT).configured(f"{settings}\nstart p2p://127.0.0.1:3501\n").start()
    start_admin(binary).stop()
    wait_for("the Admin to be missed", lambda: transport.ok("status")["counts"]["admins"] == 0)
    partners.message("RETAIL", "for-admin.txt", content).deliver()
    transport.stop()


def collect_documents_as_admin(binary: Path) -> dict[str, bytes]:
    """Runs the home as a Transport until a new Admin has all that it holds, and gives that Admin's inbox."""
    transport = Agent(binary, TRANSPORT).start()
    admin = start_admin(binary)
    wait_for("the handover", lambda: transport.ok("status")["counts"]["held_for_admin"] == 0)
    admin.ok("audit")
    admin.stop()
    transport.ok("audit")
    transport.stop()
    return {path.name: path.read_bytes() for path in files_in(ADMIN_HOME / "inbox")}
