"""A private machine: namespaces with a neutral host name, an empty /var/lib, and loopback alone.

Stored state holds absolute paths, host names and ports. Inside this machine they are the same everywhere.
"""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Found = TypeVar("Found")

PROJECT = Path(__file__).resolve().parents[2]
HOST_NAME = "as2.example"
ROOT = Path("/var/lib")
HOME = ROOT / "p2pagent"
# What the partner and the tests must remember from the day that the home was made.
MEMORY = ROOT / "memory"
SCRATCH = ROOT / "scratch"
# It protects throw-away keys, and is also every token and secret of the test's agents.
PASSWORD = "only-for-these-tests"
# Only a failing test waits this many seconds.
PATIENCE = 90


def enter() -> None:
    """Runs this program again inside the machine. All that it starts there ends with it."""
    if os.environ.get("P2PAGENT_TEST_MACHINE") != "entered":
        environment = {
            "P2PAGENT_TEST_MACHINE": "entered",
            "PATH": os.environ["PATH"],
            "OPENSSL_CONF": str(PROJECT / "tests/peers/legacy.cnf"),
            "PASSWORD": PASSWORD,
            "TMPDIR": str(SCRATCH),
            "TZ": "UTC",
        }
        namespaces = ["--mount", "--uts", "--net", "--pid", "--mount-proc", "--kill-child"]
        os.execvpe("unshare", ["unshare", *namespaces, sys.executable, "-B", *sys.argv], environment)

    require(os.getpid() == 1, "the program is not inside namespaces of its own")
    socket.sethostname(HOST_NAME)
    run("ip", "link", "set", "lo", "up")
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", ROOT)
    SCRATCH.mkdir()
    SCRATCH.chmod(0o1777)


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def require_equal(found: object, expected: object, what: str) -> None:
    require(found == expected, f"{what}:\n  expected {expected!r}\n  found    {found!r}")


def run(*words: str | Path, given: bytes = b"") -> bytes:
    done = subprocess.run(words, input=given, capture_output=True, check=False)
    require(done.returncode == 0, f"{words} failed: {done.stderr.decode(errors='replace')}")
    return done.stdout


def wait_for(what: str, look: Callable[[], Found | None]) -> Found:
    deadline = time.monotonic() + PATIENCE
    while not (found := look()):
        require(time.monotonic() < deadline, f"gave up waiting for {what}")
        time.sleep(0.1)
    return found


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def write(path: Path, content: str | bytes) -> None:
    """Renames the file into place, so that a watcher never sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{path.name}")
    hidden.write_bytes(content.encode() if isinstance(content, str) else content)
    hidden.rename(path)


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("[!.]*") if path.is_file())
