//! MIME and line ends.

use super::{delivered, refused, sent};
use crate::support::*;
use base64::{Engine, engine::general_purpose::STANDARD};

#[test]
fn q13_signed_bytes_are_hashed_as_they_came() {
    let (agent, entity) = (Agent::acme("*", ""), b"content-type:  text/plain;\n\tcharset=x\n\none\ntwo\r\n\xff\0");
    let message = Message::multipart_signed(entity, &Message::signature(entity, "retail", ""));
    let (bytes, answer) = delivered(&agent, &message.as2());
    assert_eq!(bytes, b"one\ntwo\r\n\xff\0");
    assert_has(answer.field("Received-content-MIC"), &mic("sha256", entity));
    assert_eq!(sent("-sC").verified("acme").header("Content-Transfer-Encoding"), "binary");
}

#[test]
fn q14_a_crlf_signature_over_lf_text_delivers_the_signed_form() {
    let agent = Agent::acme("*", "");
    let converted = |entity: Message| entity.signed("retail", "").replacing(b"one\r\ntwo\r\n", b"one\ntwo\n").as2();
    let text = Message::new("text/plain", "one\r\ntwo\r\nend");
    let (bytes, answer) = delivered(&agent, &converted(text.clone()));
    assert_eq!(bytes, text.body);
    assert_has(answer.field("Received-content-MIC"), &mic("sha256", &text.entity()));
    refused(&agent, &converted(document(&text.body)), "integrity-check-failed", "altered");
}

#[test]
fn q15_openssls_layout_is_read_and_not_written() {
    let theirs = openssl("smime -sign -signer retail.crt -inkey retail.key", &document("one\r\ntwo").entity());
    let message = Message::from_entity(&theirs);
    assert!(message.text().starts_with("This is") && message.text().contains("x-pkcs7-signature"));
    assert_eq!(delivered(&Agent::acme("*", ""), &message.as2()).0, b"one\r\ntwo");
    let ours = sent("-sC");
    assert!(ours.body.starts_with(b"--") && !String::from_utf8_lossy(&ours.entity()).contains("x-pkcs7"));
    assert!(!ours.text().replace("\r\n", "").contains('\n'));
}

#[test]
fn q16_a_signature_is_read_as_der_and_written_as_base64() {
    let message = document(ORDER).signed("retail", "");
    let (part, signature) = (message.parts().remove(1), message.signature_der());
    let raw = Message::new("application/pkcs7-signature", signature).with("Content-Transfer-Encoding", "binary");
    delivered(&Agent::acme("*", ""), &message.replacing(&part, &raw.entity()).as2());
    assert!(Message::from_entity(&sent("-sC").parts()[1]).text().lines().all(|line| line.len() <= 76));
}

#[test]
fn q17_payloads_are_bytes_whatever_they_end_in() {
    let agent = Agent::acme("*", "");
    for payload in [&b"PK\x03\x04\0"[..], b"caf\xe9", b"a\r", b"a\n", b"a\r\n", b"a\r\n\r\n", b"\r\n", b"--", b""] {
        assert_eq!(delivered(&agent, &document(payload).signed("retail", "").as2()).0, payload);
    }
    let encoded = document(STANDARD.encode(b"caf\xe9\r")).with("Content-Transfer-Encoding", "base64");
    assert_eq!(delivered(&agent, &encoded.signed("retail", "").as2()).0, b"caf\xe9\r");
}

#[test]
fn q18_attachments_are_delivered_all_or_none() {
    let agent = Agent::acme("*", "");
    let related = |second: Message| {
        let body =
            [b"--b\r\n", &*document("one").entity(), b"\r\n--b\r\n", &second.entity(), b"\r\n--b--\r\n"].concat();
        Message::new("multipart/related; boundary=b; type=\"application/edi-x12\"", body)
    };
    let bad = related(document("!!").with("Content-Transfer-Encoding", "base64"));
    refused(&agent, &bad.signed("retail", "").as2(), "unexpected-processing-error", "not base64");
    let answer = agent.post(&related(document("two")).signed("retail", "").as2());
    assert_has(answer.field("Received-content-MIC"), &mic("sha256", &related(document("two")).entity()));
    assert_eq!(agent.inbox(), [b"two", b"one"]);
}
