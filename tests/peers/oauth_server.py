"""A token endpoint made of oauthlib: `oauth_server.py HOST:PORT`. Its tokens are token-1, token-2 and so on."""

import base64
import itertools
import sys
from types import SimpleNamespace
from typing import Any
from urllib.parse import unquote_plus
from wsgiref.types import StartResponse, WSGIEnvironment

from oauthlib.oauth2 import BackendApplicationServer, RequestValidator
from serving import serve


class Validator(RequestValidator):  # type: ignore[misc]
    def authenticate_client(self, request: Any, *args: Any, **kwargs: Any) -> bool:
        login = base64.b64decode(request.headers["Authorization"].removeprefix("Basic ")).decode()
        request.client = SimpleNamespace(client_id="acme")
        return [unquote_plus(part) for part in login.split(":")] == ["acme", "s3:cr&t"]

    def validate_grant_type(self, client_id: str, grant_type: str, *args: Any, **kwargs: Any) -> bool:
        return grant_type == "client_credentials"

    def validate_scopes(self, client_id: str, scopes: list[str], *args: Any, **kwargs: Any) -> bool:
        return scopes == ["as2"]

    def save_bearer_token(self, *args: Any, **kwargs: Any) -> None:
        pass


NUMBERS = itertools.count(1)
SERVER = BackendApplicationServer(Validator(), token_generator=lambda _: f"token-{next(NUMBERS)}")


def application(request: WSGIEnvironment, respond: StartResponse) -> list[bytes]:
    form = request["wsgi.input"].read(int(request["CONTENT_LENGTH"])).decode()
    given = {"Authorization": request.get("HTTP_AUTHORIZATION", "")}
    headers, body, status = SERVER.create_token_response("https://token.test/", "POST", form, given)
    respond(f"{status} Status", list(headers.items()))
    return [body.encode()]


if __name__ == "__main__":
    serve(sys.argv[1], application)
