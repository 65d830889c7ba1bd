//! Signing and decrypting messages on the token.

use super::*;
use serde_json::json;

const OAEP_SHA1: &str = "-keyopt rsa_padding_mode:oaep";
const OAEP_SHA256: &str = "-keyopt rsa_padding_mode:oaep -keyopt rsa_oaep_md:sha256";
const NO_RAW_RSA: &str = "rsa:2048 --allowed-mechanisms RSA-PKCS,RSA-PKCS-OAEP";

#[test]
fn pyas2lib_exchanges_with_a_key_that_cannot_leave_the_token() {
    needs!(is_installed() && Pyas2::is_installed(), "SoftHSM and pyas2lib");
    let hsm = Hsm::new();
    hsm.generate("acme", "rsa:2048");
    for file in ["retail.crt", "retail.key"] {
        fs::copy(key(file), hsm.path(file)).unwrap();
    }
    let peer = Pyas2::start_as(free_address(), hsm.folder.path(), ["RETAIL", "ACME"]);
    let agent = hsm.start(hsm.home("acme", &peer.url, "set -n1"));

    for options in ["", "--signature=pss", "--digest=sha512", "--digest=sha1"] {
        let message = agent.send(&format!("-sC -e -r1 {options}"));
        assert_eq!(message["state"], "delivered", "{options}: {message}");
        assert_eq!(peer.take(), ORDER);
    }

    let partner = json!({ "sign": true, "encrypt": true, "mdn_mode": "SYNC", "mdn_digest_alg": "sha256" });
    let sent = peer.send(&agent.url(), ORDER, "application/edi-x12", partner);
    assert_eq!(sent["receipt"], "processed", "{sent}");
    assert_eq!(agent.inbox(), [ORDER]);
}

#[test]
fn openssl_exchanges_with_each_kind_of_key() {
    needs!(is_installed(), "SoftHSM");
    let hsm = Hsm::new();
    let kinds: [(_, _, &[_]); 3] = [
        ("raw", "rsa:2048", &["", OAEP_SHA1, OAEP_SHA256]),
        ("padded", NO_RAW_RSA, &["", OAEP_SHA1]),
        ("curve", "EC:prime256v1", &[""]),
    ];

    for (label, kind, paddings) in kinds {
        let certificate = hsm.generate(label, kind);
        let agent = hsm.start(hsm.home(label, "*", ""));
        for padding in paddings {
            let answer = agent.post(&order_for(&certificate, padding));
            assert_eq!(answer.verified(&certificate).disposition(), "processed", "{label} {padding}");
        }

        agent.ok("certrequest ACME RETAIL our.csr");
        let public = openssl(&format!("req -verify -noout -pubkey -in {}", agent.path("our.csr").display()), b"");
        assert_eq!(public, fs::read(format!("{certificate}.pub")).unwrap());
    }
}

/// Changes the last byte of the wrapped content key.
fn with_bad_padding(mut message: Message) -> Message {
    let wrapped_key = memchr::memmem::find(&message.body, &[0x04, 0x82, 0x01, 0x00]).unwrap() + 4;
    message.body[wrapped_key + 255] ^= 1;
    message
}

#[test]
fn a_bad_padding_is_answered_as_a_key_in_memory_answers_it() {
    needs!(is_installed(), "SoftHSM");
    // With GCM, no wrong key can get past the content's own check by chance.
    let answer_of = |agent: &Agent, certificate: &str, padding: &str| {
        let message = document(ORDER).encrypted(certificate, &format!("-aes-256-gcm {padding}")).as2();
        let answer = agent.post(&with_bad_padding(message));
        let words = answer.text().lines().find(|line| line.contains("could not")).map(str::to_owned);
        (answer.status(), answer.disposition(), words)
    };
    let expected = answer_of(&Agent::acme("*", ""), "acme", "");
    assert_eq!(expected.1, "processed/error: decryption-failed");

    let hsm = Hsm::new();
    for (label, kind) in [("raw", "rsa:2048"), ("padded", NO_RAW_RSA)] {
        let certificate = hsm.generate(label, kind);
        let agent = hsm.start(hsm.home(label, "*", ""));
        for padding in ["", OAEP_SHA1] {
            assert_eq!(answer_of(&agent, &certificate, padding), expected, "{label} {padding}");
        }
        assert_eq!(agent.post(&order_for(&certificate, "")).disposition(), "processed");
    }
}
