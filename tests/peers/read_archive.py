"""Prints an encrypted message as it travelled: `read_archive.py STATE-FOLDER KEY-FILE MESSAGE-ID`.

It follows docs/encryption.md, and uses none of the agent's code.
"""

import hashlib
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

MAGIC = b"\x89P2PENC\x01"
HEADER = 48
NONCE = 12
STORED_CHUNK = NONCE + 65536 + 16


def decrypt(key: bytes, purpose: str, stored: bytes) -> bytes:
    if not stored.startswith(MAGIC):
        sys.exit("that is not encrypted")
    salt = stored[16:HEADER]
    cipher = AESGCM(HKDF(SHA256(), 32, salt, f"p2pagent {purpose}".encode()).derive(key))

    plain = bytearray()
    for number, start in enumerate(range(HEADER, len(stored), STORED_CHUNK)):
        chunk = stored[start : start + STORED_CHUNK]
        is_last = len(chunk) < STORED_CHUNK
        plain += cipher.decrypt(chunk[:NONCE], chunk[NONCE:], number.to_bytes(8, "big") + bytes([is_last]))
        if is_last:
            return bytes(plain)
    sys.exit("the last chunk is missing")


def data_key(ledger: sqlite3.Connection, key_id: str, storage_key: bytes) -> bytes:
    query = "SELECT salt, wrapped FROM wrapped_key WHERE id = ? AND opener = 'storage-key'"
    salt, wrapped = ledger.execute(query, [key_id]).fetchone()
    wrapping_key = Argon2id(salt=salt, length=32, iterations=2, lanes=1, memory_cost=19456).derive(storage_key)

    key = decrypt(wrapping_key, "wrapped_key.wrapped", wrapped)
    if HKDF(SHA256(), 8, bytes(32), b"key id").derive(key).hex() != key_id:
        sys.exit("the data key has another id")
    return key


def main() -> None:
    state = Path(sys.argv[1])
    storage_key = Path(sys.argv[2]).read_bytes().strip()

    with closing(sqlite3.connect(f"file:{state}/ledger.db?mode=ro", uri=True)) as ledger:
        query = "SELECT storage_key, headers, body, file FROM archive WHERE message = ?"
        key_id, headers, body, name = ledger.execute(query, [sys.argv[3]]).fetchone()
        key = data_key(ledger, key_id, storage_key)

    headers = decrypt(key, "headers", headers)
    if name is None:
        body = decrypt(key, f"body {hashlib.sha256(headers).hexdigest()}", body)
    else:
        uid = name.split(".")[0]
        body = decrypt(key, f"file {uid}", (state / "archive" / name[:8] / name).read_bytes())
    sys.stdout.buffer.write(headers.rstrip(b"\r\n") + b"\r\n\r\n" + body)


if __name__ == "__main__":
    main()
