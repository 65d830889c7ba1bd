"""Many pyas2lib partners of ACME in one process: `pyas2_crowd.py HOST:PORT KEYS INBOX`.

The first part of a path is the partner's name, and the rest is as in pyas2_peer.py. Each partner holds one certificate
of ACME's, which a POST to /NAME/install replaces.
"""

import sys
from wsgiref.types import StartResponse, WSGIEnvironment

from pyas2_peer import Peer
from serving import serve


class Crowd:
    def __init__(self, keys: str, inbox: str) -> None:
        self.keys = keys
        self.inbox = inbox
        self.peers: dict[str, Peer] = {}

    def __call__(self, request: WSGIEnvironment, respond: StartResponse) -> list[bytes]:
        _, name, action = request["PATH_INFO"].split("/", 2)
        if name not in self.peers:
            self.peers[name] = Peer(self.keys, self.inbox, name)
        peer = self.peers[name]

        if action != "install":
            return peer(request | {"PATH_INFO": f"/{action}"}, respond)
        peer.certificate = request["wsgi.input"].read(int(request["CONTENT_LENGTH"]))
        peer.acme = peer.partner({})
        respond("200 OK", [("Content-Length", "2")])
        return [b"{}"]


if __name__ == "__main__":
    serve(sys.argv[1], Crowd(*sys.argv[2:]))
