"""A receiver made of the Standard Webhooks library: `webhook_server.py HOST:PORT`.

The path of a call is /base64/SECRET, where the library decodes the secret, or /text/SECRET, where it is the key.
"""

import sys
from wsgiref.types import StartResponse, WSGIEnvironment

from serving import serve
from standardwebhooks.webhooks import Webhook, WebhookVerificationError


def application(request: WSGIEnvironment, respond: StartResponse) -> list[bytes]:
    _, reading, secret = request["PATH_INFO"].split("/", 2)
    body = request["wsgi.input"].read(int(request["CONTENT_LENGTH"]))
    headers = {f"webhook-{name}": request[f"HTTP_WEBHOOK_{name.upper()}"] for name in ("id", "timestamp", "signature")}
    try:
        Webhook(secret if reading == "base64" else secret.encode()).verify(body, headers)
    except WebhookVerificationError:
        respond("401 Unauthorized", [])
    else:
        respond("200 OK", [])
    return []


if __name__ == "__main__":
    serve(sys.argv[1], application)
