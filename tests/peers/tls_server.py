"""HTTPS servers with old or odd habits: `tls_server.py HOST:PORT FOLDER HABIT`.

FOLDER has the test keys in pki/. A server answers with an empty 200, and closes without close_notify. If
FOLDER/behind holds an address, the answer is what the plain server there says. It adds a line to FOLDER/requests
for each POST, with the body's length and the client's name.
"""

import io
import socket
import ssl
import sys
import threading
import warnings
from http.client import parse_headers
from pathlib import Path
from typing import Any

from tlslite import X509, HandshakeSettings, TLSConnection, X509CertChain, parsePEMKey
from tlslite.constants import CipherSuite, ExtensionType
from tlslite.errors import BaseTLSException
from tlslite.mathtls import FFDHE_PARAMETERS
from tlslite.messages import ClientHello

ADDRESS, FOLDER, HABIT = sys.argv[1], Path(sys.argv[2]), sys.argv[3]
CERTIFICATE, KEY = FOLDER / "pki/stranger.crt", FOLDER / "pki/stranger.key"


def openssl_context() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(CERTIFICATE, KEY)
    if HABIT == "late-certificate":
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.load_verify_locations(FOLDER / "pki/ca.crt")
        context.verify_mode = ssl.CERT_OPTIONAL
        context.post_handshake_auth = True
    elif HABIT == "cbc":
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers("AES128-SHA")
    elif HABIT == "tls-1.0":
        with warnings.catch_warnings(action="ignore"):
            context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1
        context.set_ciphers("DEFAULT@SECLEVEL=0")
    return context


def shake_hands_with_tlslite(plain: socket.socket) -> Any:
    settings = HandshakeSettings()
    settings.maxVersion = (3, 3)
    if HABIT == "small-dh":
        settings.keyExchangeNames = ["dhe_rsa"]
        settings.dhGroups = []
        settings.dhParams = FFDHE_PARAMETERS["RFC2409 group 2"]
    secured = TLSConnection(plain)
    chain = X509CertChain([X509().parse(CERTIFICATE.read_text())])
    secured.handshakeServer(certChain=chain, privateKey=parsePEMKey(KEY.read_text(), private=True), settings=settings)
    return secured


def overlook(suite: int | None, *extensions: int) -> None:
    """Has tlslite pass over what a server that is older than an extension would not know."""
    parse = ClientHello.parse

    def parse_and_forget(hello: Any, parser: Any) -> Any:
        parse(hello, parser)
        hello.cipher_suites = [other for other in hello.cipher_suites if other != suite]
        hello.extensions = [other for other in hello.extensions if other.extType not in extensions]
        return hello

    ClientHello.parse = parse_and_forget


def offers_tls_1_3(plain: socket.socket) -> bool:
    return b"\x13\x02\x13\x03" in plain.recv(512, socket.MSG_PEEK)


def ask_for_certificate(secured: ssl.SSLSocket) -> bool:
    try:
        secured.verify_client_post_handshake()
        secured.do_handshake()
    except ssl.SSLError:
        return False
    return True


def await_certificate(secured: ssl.SSLSocket) -> Any:
    """It comes behind the request, and is seen only by a read."""
    secured.settimeout(0.05)
    while not secured.getpeercert():
        try:
            if not secured.recv(1):
                raise ConnectionError
        except TimeoutError:
            pass
    return secured.getpeercert()


def pass_on(request: bytes) -> bytes:
    host, port = (FOLDER / "behind").read_text().rsplit(":", 1)
    with socket.create_connection((host, int(port))) as behind:
        behind.sendall(request)
        behind.shutdown(socket.SHUT_WR)
        return behind.makefile("rb").read()


def answer(secured: Any) -> None:
    with secured.makefile("rb") as request:
        head = b"".join(iter(lambda: request.readline() or b"\r\n", b"\r\n")) + b"\r\n"
        length = int(parse_headers(io.BytesIO(head.partition(b"\n")[2])).get("Content-Length", 0))
        has_asked = HABIT == "late-certificate" and ask_for_certificate(secured)
        body = request.read(length) if length else b""

        if HABIT == "late-certificate" and not has_asked:
            secured.sendall(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
            return
        client = await_certificate(secured)["subject"][-1][0][1] if has_asked else "anonymous"
        if head.startswith(b"POST"):
            with (FOLDER / "requests").open("a") as requests:
                print(len(body), client, file=requests)

        empty = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
        secured.sendall(pass_on(head + body) if (FOLDER / "behind").exists() else empty)


def serve(plain: socket.socket, context: ssl.SSLContext) -> None:
    with plain:
        try:
            if HABIT in ("no-rfc-5746", "small-dh"):
                answer(shake_hands_with_tlslite(plain))
            elif HABIT != "hangs-up-on-1.3" or not offers_tls_1_3(plain):
                with context.wrap_socket(plain, server_side=True) as secured:
                    answer(secured)
        except (OSError, BaseTLSException):
            pass


def main() -> None:
    if HABIT == "no-rfc-5746":
        overlook(CipherSuite.TLS_EMPTY_RENEGOTIATION_INFO_SCSV, ExtensionType.renegotiation_info)
    elif HABIT == "small-dh":
        overlook(None, ExtensionType.supported_groups, ExtensionType.supported_versions)

    host, port = ADDRESS.rsplit(":", 1)
    context = openssl_context()
    with socket.create_server((host, int(port))) as listener:
        while True:
            threading.Thread(target=serve, args=(listener.accept()[0], context), daemon=True).start()


if __name__ == "__main__":
    main()
