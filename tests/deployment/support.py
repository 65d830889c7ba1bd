"""What the tests of the package, the image and the chart have in common."""

import os
import shlex
import subprocess
import tempfile
import time
import unittest
from collections.abc import Callable
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
WORK = PROJECT / "target/deployment"
BINARY = os.environ["P2PAGENT_BINARY"]
IMAGE = "localhost/p2pagent:test"
HOME = "/var/lib/p2pagent"
ORDER = (PROJECT / "src/cli/sample-850.edi").read_text()
PATIENCE = 240

servers: dict[str, subprocess.Popen[bytes]] = {}


def attempt(command: str, given: str = "") -> subprocess.CompletedProcess[str]:
    words = shlex.split(command)
    return subprocess.run(
        words, input=given, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=PATIENCE, check=False
    )


def run(command: str, given: str = "") -> str:
    result = attempt(command, given)
    if result.returncode != 0:
        raise AssertionError(f"{command} ended with {result.returncode}:\n{result.stdout}")
    return result.stdout


def succeeds(command: str) -> bool:
    return attempt(command).returncode == 0


def wait_until(what: str, is_so: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not is_so():
        for name, server in servers.items():
            if server.poll() is not None:
                raise AssertionError(f"{name} has ended; see target/deployment/{name}.log")
        if time.monotonic() > deadline:
            raise AssertionError(f"waited in vain for {what}")
        time.sleep(0.3)


class Deployment(unittest.TestCase):
    """A test with a folder of its own, in a network that leads nowhere."""

    def setUp(self) -> None:
        self.assertEqual(os.getpid(), 1, "start this with tests/deployment/run")
        run("ip link set lo up")
        run("mount -t tmpfs tmpfs /run")
        # It is in memory, so it goes with the namespace, whatever is still mounted in it.
        self.folder = Path(tempfile.mkdtemp(dir="/run"))
        self.folder.chmod(0o755)

    def start(self, name: str, command: str) -> subprocess.Popen[bytes]:
        """Starts a server. Its log stays in target/deployment/."""
        with (WORK / f"{name}.log").open("wb") as log:
            process = subprocess.Popen(shlex.split(command), stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        servers[name] = process
        self.addCleanup(servers.pop, name)
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)
        return process


class Partner:
    """RETAIL, a second agent that sends signed and encrypted orders to ACME."""

    def __init__(self, test: Deployment) -> None:
        self.test = test
        self.home = test.folder / "retail"
        self.program = f"{BINARY} -f {self.home}/p2pagent.cfg"
        run(f"{BINARY} init {self.home} --name RETAIL --listen 127.0.0.1:4090")
        self.certificate = (self.home / "pki/retail.crt").read_text()

    def start(self, url: str, certificate: str) -> None:
        (self.home / "pki/acme.crt").write_text(certificate)
        commands = f"'addpair RETAIL ACME {url} * * * out --resend-wait=1s' 'importkey RETAIL ACME J -fCpki/acme.crt'"
        self.test.start("retail", f"{self.program} -e {commands}")
        wait_until("the partner", lambda: succeeds(f"{self.program} health"))

    def send(self, name: str) -> None:
        """Returns once ACME's signed receipt has come."""
        (self.home / name).write_text(ORDER)
        run(f"{self.program} ctl send http RETAIL ACME -fN{name} --edi-check=off --wait")
