"""Writes a good OCSP response that ran out an hour ago, which `openssl ocsp` cannot make.

Run it as `stale_ocsp.py CERTIFICATE ISSUER ISSUER-KEY`.
"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509 import ocsp

certificate, issuer = (x509.load_pem_x509_certificate(Path(path).read_bytes()) for path in sys.argv[1:3])
key = serialization.load_pem_private_key(Path(sys.argv[3]).read_bytes(), None)
assert isinstance(key, ec.EllipticCurvePrivateKey)

ended = datetime.now(UTC) - timedelta(hours=1)
builder = ocsp.OCSPResponseBuilder().responder_id(ocsp.OCSPResponderEncoding.HASH, issuer)
builder = builder.add_response(
    certificate, issuer, hashes.SHA1(), ocsp.OCSPCertStatus.GOOD, ended - timedelta(days=1), ended, None, None
)
sys.stdout.buffer.write(builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER))
