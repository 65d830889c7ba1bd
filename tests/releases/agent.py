"""The binary under test, driven only through its process, `ctl` and its ports."""

import http.client
import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from machine import HOME, PASSWORD, PATIENCE, SCRATCH, require, require_equal, wait_for, write

AS2_PORT = 4080
AS2_URL = f"http://127.0.0.1:{AS2_PORT}/"
WEB_PORT = 8080


@dataclass
class Answer:
    status: int
    headers: dict[str, str]
    body: bytes

    def json(self) -> Any:
        require(self.status < 300, f"HTTP {self.status}: {self.body!r}")
        return json.loads(self.body)


def request(port: int, method: str, path: str, headers: dict[str, str], body: bytes = b"") -> Answer:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    connection.request(method, path, body or None, headers)
    response = connection.getresponse()
    answer = Answer(response.status, {name.lower(): value for name, value in response.getheaders()}, response.read())
    connection.close()
    return answer


def web(method: str, path: str, body: object = None, headers: dict[str, str] | None = None) -> Answer:
    """Calls the API with an admin's token. A body that is not bytes goes as JSON."""
    headers = {"Authorization": f"Bearer {PASSWORD}", **(headers or {})}
    if body is None or isinstance(body, bytes):
        return request(WEB_PORT, method, path, headers, body or b"")
    return request(WEB_PORT, method, path, {**headers, "Content-Type": "application/json"}, json.dumps(body).encode())


class Agent:
    def __init__(self, binary: Path, configuration: Path = HOME / "p2pagent.cfg") -> None:
        self.binary = binary
        self.configuration = configuration
        self.log = SCRATCH / f"{configuration.parent.name}-{configuration.stem}.log"

    def configured(self, text: str) -> "Agent":
        write(self.configuration, text)
        return self

    def start(self) -> "Agent":
        with self.log.open("ab") as log:
            words = [str(self.binary), "-e", "-f", str(self.configuration)]
            self.process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_for("the agent to start", self.is_ready)
        return self

    def is_ready(self) -> bool:
        require(self.process.poll() is None, "the agent has exited")
        return self.ctl("status").returncode == 0

    def stop(self) -> None:
        self.process.terminate()
        require_equal(self.process.wait(PATIENCE), 0, "the exit status")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def ctl(self, line: str) -> subprocess.CompletedProcess[str]:
        words = [str(self.binary), "ctl", "-f", str(self.configuration), "--json", line]
        return subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE, check=False)

    def ok(self, line: str) -> Any:
        done = self.ctl(line)
        require(done.returncode == 0, f"{line}: {done.stderr}{done.stdout}")
        return json.loads(done.stdout)

    def messages(self, filters: str = "") -> list[dict[str, Any]]:
        return list(self.ok(f"listmessages --limit=1000 {filters}"))

    def wait_for_message(self, filename: str, state: str) -> dict[str, Any]:
        """Gives the details of the newest message that has this file name and state."""
        found = wait_for(f"{filename} to be {state}", lambda: self.messages(f"--search={filename} --state={state}"))
        return dict(self.ok(f"showmessage {found[0]['id']}"))


def print_logs() -> None:
    for log in sorted(SCRATCH.glob("*.log")):
        lines = log.read_text(errors="replace").splitlines()
        print(f"--- the end of {log.name}", *lines[-30:], sep="\n")
