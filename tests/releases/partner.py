"""Everyone at the other end: pyas2lib as each of ACME's partners, and a receiver of webhooks."""

import base64
import email
import hashlib
import json
import logging
import sys
import threading
from contextlib import suppress
from dataclasses import asdict, dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import pyas2lib
from machine import HOME, MEMORY, PROJECT, SCRATCH, require_equal, run

from agent import AS2_PORT, AS2_URL, Answer, request

PORT = 5080
URL = f"http://127.0.0.1:{PORT}"
# While this file exists, the paths under /away answer 503, those under /silent never answer, and the hook fails.
OUTAGE = SCRATCH / "outage"
FEATURES = {"AS2-Version": "1.2", "EDIINT-Features": "CEM, multiple-attachments", "User-Agent": "Partner AS2 7"}


@dataclass
class Post:
    """An HTTP request that can be kept in a fixture, and made again later."""

    headers: dict[str, str]
    body: bytes

    @staticmethod
    def of(headers: dict[str, str], body: bytes) -> "Post":
        return Post({name: " ".join(value.split()) for name, value in headers.items()}, body)

    @staticmethod
    def recall(name: str) -> "Post":
        kept = json.loads((MEMORY / f"{name}.json").read_text())
        return Post(kept["headers"], kept["body"].encode("latin-1"))

    def remember(self, name: str) -> "Post":
        (MEMORY / f"{name}.json").write_text(json.dumps(asdict(self) | {"body": self.body.decode("latin-1")}))
        return self

    def entity(self) -> bytes:
        return "".join(f"{name}: {value}\r\n" for name, value in self.headers.items()).encode() + b"\r\n" + self.body

    def send(self) -> Answer:
        return request(AS2_PORT, "POST", "/", self.headers, self.body)

    def deliver(self) -> Answer:
        answer = self.send()
        require_equal(answer.status, 200, "the answer to a partner's post")
        return answer


@dataclass
class Document:
    filename: str
    message_id: str
    content: bytes


def make_key(name: str, folder: Path, serial: int) -> None:
    """Writes NAME.crt, and NAME.key under the password. They are valid for a hundred years."""
    subject = ["-subj", f"/CN={name}", "-set_serial", str(serial), "-days", "36500"]
    files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.crt", "-passout", "env:PASSWORD"]
    run("openssl", "req", "-x509", "-newkey", "rsa:2048", *subject, *map(str, files))


def decrypt(enveloped: bytes) -> bytes:
    """With the partner's present key, or else with its next."""
    for name in ["partner", "partner-next"]:
        key = ["-recip", f"{MEMORY}/{name}.crt", "-inkey", f"{MEMORY}/{name}.key", "-passin", "env:PASSWORD"]
        with suppress(AssertionError):
            return run("openssl", "cms", "-decrypt", "-inform", "DER", *key, given=enveloped)
    raise AssertionError("no key of the partner's opens the message")


class Partners:
    """All partners have one key, and take each message that comes, so that a repeat shows."""

    def __init__(self) -> None:
        self.documents: list[Document] = []
        self.owed_mdns: dict[str, Post] = {}
        self.mdns: list[Post] = []
        self.cem_messages: list[bytes] = []
        self.webhooks: list[Post] = []
        self.organizations: dict[str, Any] = {}
        logging.getLogger("pyas2lib").disabled = True
        self.server = ThreadingHTTPServer(("127.0.0.1", PORT), self.handler())
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def organization(self, name: str) -> Any:
        if name not in self.organizations:
            key = run("openssl", "pkey", "-in", MEMORY / "partner.key", "-passin", "env:PASSWORD")
            identity = key + (MEMORY / "partner.crt").read_bytes()
            self.organizations[name] = pyas2lib.Organization(
                name, sign_key=identity, decrypt_key=identity, mdn_url=f"{URL}/away/mdn", domain="partner.example"
            )
        return self.organizations[name]

    def acme(self, **options: Any) -> Any:
        pem = (HOME / "pki/acme.crt").read_bytes()
        return pyas2lib.Partner("ACME", verify_cert=pem, encrypt_cert=pem, validate_certs=False, **options)

    def message(self, sender: str, filename: str, content: bytes, **options: Any) -> Post:
        """By default it is signed and encrypted, and asks for a signed MDN at once."""
        usual = {
            "sign": True,
            "encrypt": True,
            "enc_alg": "aes_256_cbc",
            "mdn_mode": "SYNC",
            "mdn_digest_alg": "sha256",
        }
        message = pyas2lib.Message(self.organization(sender), self.acme(**(usual | options)))
        message.build(content, filename=filename, content_type="application/octet-stream")
        ours = {name.lower() for name in FEATURES}
        headers = {name: value for name, value in message.headers.items() if name.lower() not in ours}
        return Post.of(headers | FEATURES, message.content)

    def cem(self, sender: str, order: dict[str, Any]) -> Post:
        """A signed certificate exchange message. `order` is as tests/peers/shapes.py takes it."""
        entity = run(sys.executable, "-B", PROJECT / "tests/peers/shapes.py", "write", given=json.dumps(order).encode())
        signer = ["-signer", f"{MEMORY}/partner.crt", "-inkey", f"{MEMORY}/partner.key", "-passin", "env:PASSWORD"]
        head, body = run("openssl", "cms", "-sign", "-binary", "-crlfeol", *signer, given=entity).split(b"\r\n\r\n", 1)
        names = {"AS2-From": sender, "AS2-To": "ACME", "Message-ID": f"<cem-{order['id']}@partner.example>"}
        return Post.of(dict(email.message_from_bytes(head).items()) | names | FEATURES, body)

    def offer(self, sender: str, certificate: Path, serial: int) -> Post:
        chain = run("openssl", "crl2pkcs7", "-nocrl", "-outform", "DER", "-certfile", certificate)
        offer = base64.b64encode(chain).decode()
        return self.cem(sender, {"id": f"offer-{serial}", "serial": serial, "offer": offer, "url": f"{URL}/cem"})

    def receive(self, post: Post) -> Post:
        message = pyas2lib.Message()
        status, _, mdn = message.parse(post.entity(), self.organization, lambda _: self.acme())
        if status == "processed":
            self.documents.append(Document(message.payload.get_filename(), message.message_id, message.content))

        if mdn is None:
            return Post({}, b"")
        answer = Post.of(mdn.headers, mdn.content)
        if mdn.mdn_mode == "SYNC":
            return answer
        require_equal(mdn.mdn_url, AS2_URL, "where the MDN is to go")
        self.owed_mdns[message.payload.get_filename()] = answer
        return Post({}, b"")

    def receive_cem(self, post: Post) -> Post:
        """pyas2lib cannot verify a signed multipart, so `openssl` opens it, and pyas2lib makes only the MDN."""
        signed = decrypt(post.body)
        entity = run("openssl", "cms", "-verify", "-noverify", "-certfile", HOME / "pki/acme.crt", given=signed)
        self.cem_messages.append(entity)

        message = pyas2lib.Message()
        message.parse(post.entity(), self.organization, lambda _: self.acme())
        message.mic = base64.b64encode(hashlib.sha256(entity).digest())
        message.digest_alg = "sha256"
        mdn = pyas2lib.Mdn(mdn_mode="SYNC", digest_alg="sha256")
        mdn.build(message, "processed")
        return Post.of(mdn.headers, mdn.content)

    def answer(self, path: str, post: Post) -> tuple[int, Post]:
        if OUTAGE.exists() and path.startswith("/silent"):
            threading.Event().wait()
        if OUTAGE.exists() and path.startswith("/away"):
            return 503, Post({}, b"")
        if path.endswith("/refusing"):
            return 403, Post({}, b"")
        if path.endswith("/no-mdn"):
            return 200, Post({}, b"")
        if path.endswith("/mdn"):
            self.mdns.append(post)
            return 200, Post({}, b"")
        if path.endswith("/hook"):
            self.webhooks.append(post)
            return 200, Post({}, b"")
        if path.endswith("/cem"):
            return 200, self.receive_cem(post)
        return 200, self.receive(post)

    def handler(self) -> type[BaseHTTPRequestHandler]:
        partners = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status, answer = partners.answer(self.path, Post.of(dict(self.headers.items()), body))
                self.send_response_only(status)
                for name, value in (answer.headers | {"Content-Length": str(len(answer.body))}).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(answer.body)

            def log_message(self, format: str, *args: Any) -> None:
                pass

        return Handler


def interchange(sender: str, receiver: str, control: int, content: str) -> bytes:
    ids = f"ZZ*{sender:15}*ZZ*{receiver:15}"
    opening = f"ISA*00*{'':10}*00*{'':10}*{ids}*260101*1200*U*00401*{control:09}*0*P*>~"
    return f"{opening}{content}IEA*1*{control:09}~".encode()


def x12(sender: str, receiver: str, function: str, control: int, body: str) -> bytes:
    group = f"GS*{function}*{sender}*{receiver}*20260101*1200*{control}*X*004010~{body}GE*1*{control}~"
    return interchange(sender, receiver, control, group)


def purchase_order(control: int) -> bytes:
    return x12("ACME", "RETAIL", "PO", control, f"ST*850*0001~BEG*00*SA*PO{control}**20260101~SE*3*0001~")


def functional_acknowledgement(control: int, code: str) -> bytes:
    return x12("RETAIL", "ACME", "FA", 900 + control, f"ST*997*0001~AK1*PO*{control}~AK9*{code}*1*1*1~SE*4*0001~")


def rejecting_ta1(control: int) -> bytes:
    return interchange("RETAIL", "ACME", 900 + control, f"TA1*{control:09}*260101*1200*R*006~")
