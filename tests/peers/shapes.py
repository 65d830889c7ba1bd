"""Python's own MIME and XML code, as a reader and a writer of multipart/related payloads.

`shapes.py read` describes the entity on its input as JSON. `shapes.py write` makes an entity from JSON:
`{"files": {NAME: BASE64}}`, or `{"id": ..., "serial": ...}` with `"offer": BASE64` or `"status": ...`.
"""

import base64
import email
import email.policy
import json
import sys
from email.message import EmailMessage, MIMEPart
from typing import Any
from xml.etree import ElementTree

CEM = "{urn:ietf:params:xml:ns:ediintcertificateexchange}"
DS = "{http://www.w3.org/2000/09/xmldsig#}"
CEM_TYPE = "application/ediint-cert-exchange+xml"


def outline(element: ElementTree.Element) -> str:
    inside = " ".join(outline(child) for child in element)
    return element.tag.replace(CEM, "").replace(DS, "ds:") + (f"({inside})" if inside else "")


def describe(part: MIMEPart) -> dict[str, Any]:
    content = part.get_payload(decode=True)
    assert isinstance(content, bytes) and not part.defects
    found = {
        "type": part.get_content_type(),
        "smime_type": part.get_param("smime-type"),
        "id": part["Content-ID"],
        "name": part.get_filename(),
        "content": base64.b64encode(content).decode(),
    }
    if part.get_content_type() == CEM_TYPE:
        root = ElementTree.fromstring(content)
        texts = {element.tag.split("}")[1]: element.text for element in root.iter()}
        found |= {"outline": outline(root), "texts": texts, "request_id": root.get("requestId")}
    return found


def read(entity: bytes) -> dict[str, Any]:
    message = email.message_from_bytes(entity, policy=email.policy.default)
    assert not message.defects
    parts = [describe(part) for part in message.iter_parts()]
    return {"type": message.get_content_type(), "root": message.get_param("type"), "parts": parts}


def add(parent: ElementTree.Element, tag: str, text: str = "") -> ElementTree.Element:
    child = ElementTree.SubElement(parent, tag if tag.startswith("{") else CEM + tag)
    child.text = text
    return child


def exchange(order: dict[str, Any]) -> bytes:
    kind = "Request" if "offer" in order else "Response"
    root = ElementTree.Element(f"{CEM}EDIINTCertificateExchange{kind}", requestId=order["id"])
    partner = add(root, "TradingPartnerInfo")
    add(partner, "Name", "RETAIL").set("qualifier", "AS2")
    add(partner, "MessageOriginated", "2027-03-01T09:00:00+00:00")
    trust = add(root, f"Trust{kind}")
    if "offer" in order:
        for usage in order.get("usages", ["digitalSignature", "keyEncipherment"]):
            add(trust, "CertUsage", usage)
        add(trust, "ResponseURL", order["url"])
        entity = add(trust, "EndEntity")
        reference = add(entity, "CertificateIdentifier")
        add(entity, "CertificateContentID", "certificate@retail.test")
    else:
        add(trust, "CertStatus", order["status"])
        reference = add(trust, "CertificateReference")
    add(reference, DS + "X509IssuerName", "CN=as the partner spells it")
    add(reference, DS + "X509SerialNumber", f" {order['serial']} ")
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))


def write(order: dict[str, Any]) -> bytes:
    message = EmailMessage(policy=email.policy.SMTP)
    for name, content in order.get("files", {}).items():
        message.add_related(base64.b64decode(content), "application", "octet-stream", filename=name)
    if "id" in order:
        message.add_related(exchange(order), "application", CEM_TYPE.split("/")[1], cid="<xml@retail.test>")
    if "offer" in order:
        certificates, parameters = base64.b64decode(order["offer"]), {"smime-type": "certs-only"}
        message.add_related(
            certificates, "application", "pkcs7-mime", cid="<certificate@retail.test>", params=parameters
        )
    message.set_param("type", next(message.iter_parts()).get_content_type())
    return message.as_bytes()


if __name__ == "__main__":
    given = sys.stdin.buffer.read()
    sys.stdout.buffer.write(json.dumps(read(given)).encode() if sys.argv[1] == "read" else write(json.loads(given)))
