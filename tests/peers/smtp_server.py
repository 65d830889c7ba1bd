"""A choosy relay made of aiosmtpd: `smtp_server.py HOST:PORT FOLDER`.

FOLDER/greetings holds a regular expression for the EHLO names that it takes, and FOLDER/recipients may hold its
answer to RCPT. It answers a mail whose subject starts with three digits with that code after DATA, and hangs up
on one whose subject starts with "hangup". It adds a line to FOLDER/taken for each other mail.
"""

import asyncio
import re
import sys
from email import message_from_bytes
from pathlib import Path
from typing import Any

from aiosmtpd.smtp import SMTP


class Relay:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    async def handle_EHLO(self, server: Any, session: Any, envelope: Any, name: str, answer: list[str]) -> list[str]:
        if not re.fullmatch((self.folder / "greetings").read_text(), name):
            return [f"550 5.7.1 {name} is not welcome"]
        session.host_name = name
        return answer

    async def handle_RCPT(self, server: Any, session: Any, envelope: Any, address: str, options: list[str]) -> str:
        envelope.rcpt_tos.append(address)
        scripted = self.folder / "recipients"
        return scripted.read_text() if scripted.exists() else "250 OK"

    async def handle_DATA(self, server: Any, session: Any, envelope: Any) -> str:
        name = message_from_bytes(envelope.content)["Subject"].split()[0]
        if name.startswith("hangup"):
            server.transport.abort()
        elif name[:3].isdigit():
            return f"{name[:3]} not this one"
        else:
            with (self.folder / "taken").open("a") as taken:
                print(name, session.host_name, file=taken)
        return "250 OK"


async def serve(address: str, folder: Path) -> None:
    host, port = address.rsplit(":", 1)
    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: SMTP(Relay(folder), hostname="relay.test"), host, int(port))
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], Path(sys.argv[2])))
