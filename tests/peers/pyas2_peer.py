"""pyas2lib as RETAIL, a partner of ACME, behind WSGI.

Run it as `pyas2_peer.py HOST:PORT KEYS INBOX`, or give gunicorn `pyas2_peer:Peer("KEYS", "INBOX")`.
A POST to /send makes it send, /receipts lists asynchronous receipts, and any other path takes AS2.
"""

import base64
import http.client
import json
import os
import sys
import threading
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from pyas2lib import Mdn, Message, Organization, Partner
from serving import serve

Answer = tuple[dict[str, str], bytes]


def unfolded(headers: dict[str, str]) -> dict[str, str]:
    return {name: " ".join(value.split()) for name, value in headers.items()}


def entity(headers: Iterable[tuple[str, str]], body: bytes) -> bytes:
    return "".join(f"{name}: {value}\r\n" for name, value in headers).encode("latin-1") + b"\r\n" + body


def post(url: str, headers: dict[str, str], body: bytes) -> tuple[int, bytes]:
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=90)
    connection.request("POST", parts.path, body, unfolded(headers))
    response = connection.getresponse()
    return response.status, entity(response.getheaders(), response.read())


class Peer:
    def __init__(self, keys: str, inbox: str, name: str = "RETAIL", partner: str = "ACME") -> None:
        identity = Path(keys, "retail.key").read_bytes() + Path(keys, "retail.crt").read_bytes()
        self.us = Organization(name, sign_key=identity, decrypt_key=identity)
        self.other = partner
        self.certificate = Path(keys, "acme.crt").read_bytes()
        self.acme = self.partner({})
        self.inbox = inbox
        self.sent: dict[str, Any] = {}
        self.receipts: dict[str, Any] = {}

    def partner(self, options: dict[str, Any]) -> Any:
        certificate = self.certificate
        return Partner(self.other, verify_cert=certificate, encrypt_cert=certificate, validate_certs=False, **options)

    def __call__(self, request: WSGIEnvironment, respond: StartResponse) -> list[bytes]:
        body = request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        headers: dict[str, str] = {}
        if request["PATH_INFO"] == "/send":
            self.us.mdn_url = f"http://{request['SERVER_NAME']}:{request['SERVER_PORT']}/mdn"
            answer = json.dumps(self.send(json.loads(body))).encode()
        elif request["PATH_INFO"] == "/receipts":
            answer = json.dumps(self.receipts).encode()
        else:
            fields = [(name[5:].replace("_", "-"), value) for name, value in request.items() if name[:5] == "HTTP_"]
            raw = entity([("Content-Type", request.get("CONTENT_TYPE", "")), *fields], body)
            headers, answer = self.take_receipt(raw) if request["PATH_INFO"] == "/mdn" else self.receive(raw)
        respond("200 OK", [*unfolded(headers).items(), ("Content-Length", str(len(answer)))])
        return [answer]

    def receive(self, raw: bytes) -> Answer:
        message = Message()
        status, _, mdn = message.parse(raw, find_org_cb=lambda _: self.us, find_partner_cb=lambda _: self.acme)
        if status == "processed":
            with Path(self.inbox, uuid.uuid4().hex).open("wb") as file:
                file.write(message.content)
                file.flush()
                os.fsync(file.fileno())
        if mdn is None:
            return {}, b""
        if mdn.mdn_mode == "ASYNC":
            threading.Thread(target=post, args=(mdn.mdn_url, mdn.headers, mdn.content)).start()
            return {}, b""
        return mdn.headers, mdn.content

    def judge(self, raw: bytes) -> dict[str, Any]:
        mdn = Mdn()
        status, detail = mdn.parse(raw, lambda message_id, _: self.sent[message_id])
        return {"message_id": mdn.orig_message_id, "receipt": status, "detail": detail}

    def take_receipt(self, raw: bytes) -> Answer:
        verdict = self.judge(raw)
        self.receipts[verdict["message_id"]] = verdict
        return {}, b""

    def send(self, order: dict[str, Any]) -> dict[str, Any]:
        message = Message(self.us, self.partner(order["partner"]))
        message.build(base64.b64decode(order["payload"]), filename="sent.edi", content_type=order["content_type"])
        self.sent[message.message_id] = message
        status, raw = post(order["url"], message.headers, message.content)
        verdict = self.judge(raw) if order["partner"].get("mdn_mode") == "SYNC" else {}
        return verdict | {"status": status, "message_id": message.message_id, "mic": (message.mic or b"").decode()}


if __name__ == "__main__":
    serve(sys.argv[1], Peer(*sys.argv[2:]))
