"""An SFTP subsystem for sshd that stands before OpenSSH's own: `sftp_meddler.py SFTP-SERVER FOLDER`.

What it does is in FOLDER/meddling. These happen at the next rename, and then it turns every session away until the
test removes FOLDER/away:

  lose-request   the session ends before the server has seen the rename
  lose-answer    the session ends after the server has done it
  stall-answer   the server does it, and the session stays silent

These go on:

  take-at-once   a file is moved to FOLDER/taken before it can be renamed
  odd            no extensions, handles that are not text, short reads, and a rename that replaces
"""

import os
import struct
import subprocess
import sys
from pathlib import Path
from typing import IO

VERSION, READ, RENAME, HANDLE, EXTENDED = 2, 5, 18, 102, 200
WITH_HANDLE = {4, 5, 6, 8, 10, 12}
ODD_PREFIX = b"\xff\xfe\x80"
LONGEST_READ = 10_000

FOLDER = Path(sys.argv[2])
MEDDLING = FOLDER / "meddling"
AWAY = FOLDER / "away"


def read_packet(stream: IO[bytes]) -> bytes:
    length = stream.read(4)
    if len(length) < 4:
        sys.exit()
    return stream.read(int.from_bytes(length, "big"))


def string(content: bytes) -> bytes:
    return struct.pack(">I", len(content)) + content


def write_packet(stream: IO[bytes], packet: bytes) -> None:
    stream.write(string(packet))
    stream.flush()


def first_string(packet: bytes) -> bytes:
    return packet[9 : 9 + int.from_bytes(packet[5:9], "big")]


def odd_request(packet: bytes) -> bytes:
    if packet[0] == RENAME:
        return bytes([EXTENDED]) + packet[1:5] + string(b"posix-rename@openssh.com") + packet[5:]
    if packet[0] not in WITH_HANDLE:
        return packet

    handle = first_string(packet)
    if not handle.startswith(ODD_PREFIX):
        sys.exit("the handle has come back changed")
    rest = packet[9 + len(handle) :]
    if packet[0] == READ:
        rest = rest[:8] + struct.pack(">I", min(int.from_bytes(rest[8:], "big"), LONGEST_READ))
    return packet[:5] + string(handle.removeprefix(ODD_PREFIX)) + rest


def odd_answer(packet: bytes) -> bytes:
    if packet[0] == VERSION:
        return packet[:5]
    if packet[0] == HANDLE:
        return packet[:5] + string(ODD_PREFIX + first_string(packet))
    return packet


def go_away() -> None:
    MEDDLING.write_text("")
    AWAY.touch()


def main() -> None:
    if AWAY.exists():
        return
    server = subprocess.Popen([sys.argv[1]], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert server.stdin and server.stdout
    is_odd = MEDDLING.read_text() == "odd"

    while True:
        request = read_packet(sys.stdin.buffer)
        meddling = MEDDLING.read_text() if request[0] == RENAME else ""
        if meddling == "lose-request":
            return go_away()
        if meddling == "take-at-once":
            os.rename(first_string(request), FOLDER / "taken")

        write_packet(server.stdin, odd_request(request) if is_odd else request)
        answer = read_packet(server.stdout)
        if meddling in ("lose-answer", "stall-answer"):
            go_away()
            if meddling == "stall-answer":
                sys.stdin.buffer.read()
            return
        write_packet(sys.stdout.buffer, odd_answer(answer) if is_odd else answer)


main()
