"""An identity provider that issues whatever ID token it is told to: `token_mint.py HOST:PORT`.

The authorization code is the order, as JSON. `claims`, `header` and `userinfo` are laid over good ones, and a null
takes a field out. `key` names the key that signs, and `publish` lists those that the key set has from then on.
"""

import base64
import hashlib
import hmac
import json
import sys
import time
from collections import Counter
from typing import Any
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from serving import serve

Json = dict[str, Any]

ISSUER = f"http://{sys.argv[1]}"
RSA_KEYS = {name: rsa.generate_private_key(65537, 2048) for name in ["first", "second"]}
EC_KEY = ec.generate_private_key(ec.SECP256R1())
ED_KEY = ed25519.Ed25519PrivateKey.generate()

published = ["first"]
requests: Counter[str] = Counter()


def encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def laid_over(good: Json, changes: Json) -> Json:
    return {name: value for name, value in (good | changes).items() if value is not None}


def key_set() -> Json:
    point = EC_KEY.public_key().public_numbers()
    keys = [
        {
            "kty": "EC",
            "kid": "ec",
            "crv": "P-256",
            "x": encode(point.x.to_bytes(32)),
            "y": encode(point.y.to_bytes(32)),
        },
        {"kty": "OKP", "kid": "ed", "crv": "Ed25519", "x": encode(ED_KEY.public_key().public_bytes_raw())},
        {"kid": "of no known type"},
    ]
    for name in published:
        modulus = RSA_KEYS[name].public_key().public_numbers().n.to_bytes(256)
        keys.append({"kty": "RSA", "kid": name, "use": "sig", "n": encode(modulus), "e": "AQAB"})
    return {"keys": keys}


def signature(algorithm: str, key: rsa.RSAPrivateKey, signed: bytes) -> bytes:
    match algorithm:
        case "RS256":
            return key.sign(signed, padding.PKCS1v15(), hashes.SHA256())
        case "PS256":
            return key.sign(signed, padding.PSS(padding.MGF1(hashes.SHA256()), 32), hashes.SHA256())
        case "ES256":
            r, s = decode_dss_signature(EC_KEY.sign(signed, ec.ECDSA(hashes.SHA256())))
            return r.to_bytes(32) + s.to_bytes(32)
        case "EdDSA":
            return ED_KEY.sign(signed)
        case "HS256":
            # A client that took the header's word would use the public key as the secret.
            form = serialization.PublicFormat.SubjectPublicKeyInfo
            return hmac.digest(key.public_key().public_bytes(serialization.Encoding.PEM, form), signed, "sha256")
        case _:
            return b""


def tokens(form: dict[str, str]) -> Json:
    order = json.loads(form["code"])
    if encode(hashlib.sha256(form["code_verifier"].encode()).digest()) != order["challenge"]:
        return {"error": "invalid_grant", "error_description": "the PKCE verifier is wrong"}
    if (form["client_id"], form["client_secret"]) != ("p2pagent", "sesame"):
        return {"error": "invalid_client", "error_description": f"the secret is not {form['client_secret']}"}
    published[:] = order.get("publish", published)

    now = int(time.time())
    good = {"iss": ISSUER, "sub": "4711", "aud": "p2pagent", "iat": now, "exp": now + 300, "nonce": order["nonce"]}
    claims = laid_over(good | {"preferred_username": "ann", "groups": ["admins"]}, order.get("claims", {}))
    key = order.get("key", "first")
    header = laid_over({"alg": "RS256", "kid": key}, order.get("header", {}))

    signed = ".".join(encode(json.dumps(part).encode()) for part in [header, claims])
    userinfo = laid_over({"sub": "4711"}, order.get("userinfo", {}))
    return {
        "token_type": "Bearer",
        "access_token": json.dumps(userinfo).encode().hex(),
        "id_token": f"{signed}.{encode(signature(header['alg'], RSA_KEYS[key], signed.encode()))}",
    }


def answer(request: WSGIEnvironment) -> Json:
    requests[request["PATH_INFO"]] += 1
    match request["PATH_INFO"]:
        case "/keys":
            return key_set()
        case "/token":
            return tokens(dict(parse_qsl(request["wsgi.input"].read(int(request["CONTENT_LENGTH"])).decode())))
        case "/userinfo":
            return dict(json.loads(bytes.fromhex(request["HTTP_AUTHORIZATION"].removeprefix("Bearer "))))
        case "/requests":
            return dict(requests)
        case _:
            return {
                "issuer": ISSUER,
                "authorization_endpoint": f"{ISSUER}/authorize?tenant=acme",
                "token_endpoint": f"{ISSUER}/token",
                "userinfo_endpoint": f"{ISSUER}/userinfo",
                "jwks_uri": f"{ISSUER}/keys",
                "token_endpoint_auth_methods_supported": ["client_secret_post"],
                "authorization_response_iss_parameter_supported": True,
            }


def application(request: WSGIEnvironment, respond: StartResponse) -> list[bytes]:
    body = answer(request)
    respond("400 Bad Request" if "error" in body else "200 OK", [("Content-Type", "application/json")])
    return [json.dumps(body).encode()]


if __name__ == "__main__":
    serve(sys.argv[1], application)
