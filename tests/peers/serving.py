"""A quiet, threaded WSGI server for the test peers."""

from socketserver import TCPServer, ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server
from wsgiref.types import WSGIApplication


class Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True

    def server_bind(self) -> None:
        # The base class would ask DNS for the address's name.
        TCPServer.server_bind(self)
        self.server_name, self.server_port = self.socket.getsockname()
        self.setup_environ()


class Quiet(WSGIRequestHandler):
    def log_message(self, format: str, *args: Any) -> None:
        pass


def serve(address: str, application: WSGIApplication) -> None:
    host, port = address.rsplit(":", 1)
    make_server(host, int(port), application, Server, Quiet).serve_forever()
