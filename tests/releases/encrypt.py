"""Gives a released home its first storage key, and sees its work through while nothing readable is left in it."""

from pathlib import Path

from finish import Finishing
from fleet import TRANSPORT
from ledgers import DATABASE_URL, Ledger, Postgres
from machine import HOME, require_equal, run, wait_for, write
from partner import Post

# In the large documents, a mail that waits, a document that waits for an Admin, and the stored private keys.
MARKERS = {b"PO1*1*10*EA*9.95", b"This is mailed.txt.", b"This is for-admin.txt.", b"BEGIN ENCRYPTED PRIVATE KEY"}


def readable_markers(ledger: Ledger) -> set[bytes]:
    kept = [path.read_bytes() for path in (HOME / "state").rglob("*") if path.is_file()]
    if isinstance(ledger, Postgres):
        kept.append(run("pg_dump", f"{DATABASE_URL}/p2pagent"))

    def is_readable(marker: bytes) -> bool:
        return any(marker in content or marker.hex().encode() in content for content in kept)

    return set(filter(is_readable, MARKERS))


class FinishingUnderKey(Finishing):
    def start(self) -> None:
        self.agent.start()
        wait_for("the conversion", lambda: self.agent.ok("status")["storage"]["conversion"] == "done")
        require_equal(self.agent.ok("status")["storage"]["unconverted"], 0, "what was not converted")
        require_equal(readable_markers(self.ledger), set(), "the markers after the conversion")
        self.agent.ok("audit")

    def finish_broken_transfer(self) -> None:
        """What had come of it was readable, so it is gone and its sender begins again."""
        require_equal(list((HOME / "state/partial").iterdir()), [], "the broken transfers")
        Post.recall("broken").deliver()


def encrypt_home(binary: Path, ledger: Ledger) -> None:
    require_equal(readable_markers(ledger), MARKERS, "the markers in the release's home")
    for configuration in [HOME / "p2pagent.cfg", TRANSPORT]:
        write(configuration, f"set --storage-key=env:PASSWORD\n{configuration.read_text()}")

    FinishingUnderKey(binary, ledger).run()
    require_equal(readable_markers(ledger), set(), "the markers after its work")
