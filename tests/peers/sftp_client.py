"""paramiko as a partner's SFTP client. Each line of input is a JSON list: a method of Client, and its arguments."""

import json
import socket
import sys
from typing import Any

import paramiko
from paramiko import sftp


class Client:
    """Most methods are one request each, so that a test can do what no well-behaved client does."""

    def __init__(self, host: str, port: int) -> None:
        self.server = (host, port)
        self.files: Any = None

    def connect(self) -> None:
        """Each try at logging in has its own connection, since paramiko gets no answer to a second on the same."""
        self.socket = socket.create_connection(self.server)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.transport: Any = paramiko.Transport(self.socket)
        self.transport.start_client()

    def log_in_with_key(self, user: str, path: str) -> None:
        self.connect()
        self.transport.auth_publickey(user, paramiko.PKey.from_path(path))
        self.files = paramiko.SFTPClient.from_transport(self.transport)

    def log_in_with_password(self, user: str, password: str) -> None:
        self.connect()
        self.transport.auth_password(user, password)
        self.files = paramiko.SFTPClient.from_transport(self.transport)

    def methods(self, user: str) -> list[str]:
        self.connect()
        try:
            return list(self.transport.auth_none(user))
        except paramiko.BadAuthenticationType as refusal:
            return list(refusal.allowed_types)

    def open(self, path: str, flags: int, size: int | None = None) -> str:
        attributes = paramiko.SFTPAttributes()
        attributes.st_size = size
        _, answer = self.files._request(sftp.CMD_OPEN, path, flags, attributes)
        return str(answer.get_text())

    def write(self, handle: str, offset: int, text: str) -> None:
        self.files._request(sftp.CMD_WRITE, handle, sftp.int64(offset), text.encode())

    def read(self, handle: str, offset: int, length: int) -> str:
        _, answer = self.files._request(sftp.CMD_READ, handle, sftp.int64(offset), length)
        return str(answer.get_text())

    def close(self, handle: str) -> None:
        self.files._request(sftp.CMD_CLOSE, handle)

    def write_malformed(self, handle: str) -> None:
        self.files._request(sftp.CMD_WRITE, handle)

    def size(self, path: str) -> int:
        return int(self.files.stat(path).st_size)

    def put(self, local: str, remote: str) -> None:
        self.files.put(local, remote, confirm=True)

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self.files, method)(*arguments)

    def ask_for(self, request: str, *arguments: Any) -> None:
        getattr(self.transport.open_session(), request)(*arguments)

    def cut(self) -> None:
        self.socket.shutdown(socket.SHUT_RDWR)


def main() -> None:
    client = Client(sys.argv[1], int(sys.argv[2]))
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        try:
            answer = {"ok": getattr(client, method)(*arguments)}
        except (OSError, EOFError, paramiko.SSHException, paramiko.SFTPError) as error:
            answer = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(answer), flush=True)


main()
