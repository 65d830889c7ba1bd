//! CMS, algorithms and the MIC.

use super::{delivered, refused, sent};
use crate::support::*;
use base64::{Engine, engine::general_purpose::STANDARD};
use openssl::{asn1::Asn1Object, hash::MessageDigest, pkey::PKey, sign::Signer, x509::X509};

const RSA: &str = "1.2.840.113549.1.1.1";
const SHA256: &str = "2.16.840.1.101.3.4.2.1";

fn oid(dotted: &str) -> Vec<u8> {
    der(6, &[Asn1Object::from_str(dotted).unwrap().as_slice()])
}

fn attribute(id: &str, value: &[u8]) -> Vec<u8> {
    der(0x30, &[&oid(id), &der(0x31, &[value])])
}

/// Content type and message digest, in DER order.
fn usual_attributes() -> Vec<Vec<u8>> {
    let digest = der(4, &[&openssl::sha::sha256(&document(ORDER).entity())]);
    vec![attribute("1.2.840.113549.1.9.3", &oid("1.2.840.113549.1.7.1")), attribute("1.2.840.113549.1.9.4", &digest)]
}

/// The order under a SignedData put together here, since `openssl` will not make these.
fn signed(algorithm: &str, hashed: &[Vec<u8>], written: &[Vec<u8>]) -> Message {
    let certificate = X509::from_pem(&std::fs::read(key("retail.crt")).unwrap()).unwrap();
    let private = PKey::private_key_from_pem(&std::fs::read(key("retail.key")).unwrap()).unwrap();
    let mut signer = Signer::new(MessageDigest::sha256(), &private).unwrap();
    let signature = der(4, &[&signer.sign_oneshot_to_vec(&der(0x31, &[&hashed.concat()])).unwrap()]);
    let id = der(0x30, &[&certificate.issuer_name().to_der().unwrap(), &[2, 1, 34]]);
    let (one, digest) = (&[2, 1, 1][..], der(0x30, &[&oid(SHA256)]));
    let info =
        der(0x30, &[one, &id, &digest, &der(0xa0, &[&written.concat()]), &der(0x30, &[&oid(algorithm)]), &signature]);
    let data =
        der(0x30, &[one, &der(0x31, &[&digest]), &der(0x30, &[&oid("1.2.840.113549.1.7.1")]), &der(0x31, &[&info])]);
    Message::multipart_signed(
        &document(ORDER).entity(),
        &der(0x30, &[&oid("1.2.840.113549.1.7.2"), &der(0xa0, &[&data])]),
    )
    .as2()
}

#[test]
fn q19_oaep_is_followed_with_its_two_hashes() {
    let options = "-aes128 -keyopt rsa_padding_mode:oaep -keyopt rsa_oaep_md:sha256 -keyopt rsa_mgf1_md:sha1";
    let agent = Agent::acme("*", "set --key-transport=pkcs1");
    assert_eq!(delivered(&agent, &document(ORDER).encrypted("acme", options).as2()).0, ORDER);
}

#[test]
fn q20_a_signature_algorithm_may_name_the_digest_but_not_another() {
    let (agent, attributes) = (Agent::acme("*", ""), usual_attributes());
    delivered(&agent, &signed(RSA, &attributes, &attributes));
    delivered(&agent, &signed("1.2.840.113549.1.1.11", &attributes, &attributes));
    refused(&agent, &signed("1.2.840.113549.1.1.5", &attributes, &attributes), "authentication-failed", "contradicts");
}

#[test]
fn q21_unknown_attributes_pass_protection_is_checked_and_ours_are_three() {
    let agent = Agent::acme("*", "");
    let with = |more: Vec<u8>| {
        let attributes = [usual_attributes(), vec![more]].concat();
        signed(RSA, &attributes, &attributes)
    };
    let protection = |digest| {
        attribute("1.2.840.113549.1.9.52", &der(0x30, &[&der(0x30, &[&oid(digest)]), &der(0xa1, &[&oid(RSA)])]))
    };
    delivered(&agent, &with(attribute("1.2.3.4", b"\xff\xff not ASN.1")));
    delivered(&agent, &with(protection(SHA256)));
    refused(&agent, &with(protection("1.3.14.3.2.26")), "authentication-failed", "algorithm protection");

    let ours = String::from_utf8(openssl("cms -cmsout -print -inform DER", &sent("-sC").signature_der())).unwrap();
    let names = ours
        .split(" signedAttrs:")
        .nth(1)
        .unwrap()
        .split("object: ")
        .skip(1)
        .map(|rest| rest.split(' ').next().unwrap());
    assert_eq!(names.collect::<Vec<_>>(), ["contentType", "signingTime", "messageDigest"]);
}

#[test]
fn q22_attributes_verify_as_received_or_sorted_and_need_the_digest() {
    let (agent, sorted) = (Agent::acme("*", ""), usual_attributes());
    let unsorted = [sorted[1].clone(), sorted[0].clone()];
    delivered(&agent, &signed(RSA, &unsorted, &unsorted));
    delivered(&agent, &signed(RSA, &sorted, &unsorted));
    refused(&agent, &signed(RSA, &sorted[..1], &sorted[..1]), "authentication-failed", "messageDigest");
}

#[test]
fn q23_key_agreement_for_a_key_that_we_lack_is_refused_by_its_name() {
    refused(&Agent::acme("*", ""), &document(ORDER).encrypted("ec", "-aes128").as2(), "decryption-failed", "CN=ec");
}

#[test]
fn q24_base64_inside_compressed_data_is_named() {
    let message = Message::compressed_data(STANDARD.encode(b"\x78\x9c\x4b\x04\x00\x00\x62\x00\x62").as_bytes());
    refused(&Agent::acme("*", ""), &message.as2(), "decompression-failed", "holds base64 text");
}

#[test]
fn q25_a_signature_without_a_configured_certificate_is_refused() {
    let agent = Agent::acme("*", "removekey ACME RETAIL J\nset --require=none");
    refused(
        &agent,
        &document(ORDER).signed("retail", "").as2(),
        "authentication-failed",
        "we have no certificate to verify",
    );
}

fn asking(message: Message, digests: &str) -> Message {
    let options = format!("signed-receipt-protocol=optional,pkcs7-signature; signed-receipt-micalg=optional,{digests}");
    message.as2().with("Disposition-Notification-Options", &options)
}

#[test]
fn q26_digest_names_in_any_spelling() {
    for spelling in ["SHA256", "sha256", "sha-256"] {
        let partner =
            Partner::with_receipt(move |receipt| receipt.replacing(b", sha-256", format!(",{spelling}").as_bytes()));
        let agent = Agent::acme(&partner.url, "");
        let message = agent.send("-sC -r");
        assert!(message["state"] == "delivered" && message["warning"].is_null(), "{message}");
        let (_, answer) = delivered(&agent, &asking(document(ORDER), spelling));
        assert_eq!(answer.field("Received-content-MIC"), format!("{}, {spelling}", mic("sha256", ORDER)));
    }
    let old = sent("-sC -r1 --micalg=rfc3851");
    assert!(old.head.contains("micalg=sha256;") && !old.head.contains("sha-256"));
}

#[test]
fn q27_the_mic_covers_what_was_signed_in_either_order() {
    let (agent, plain) = (Agent::acme("*", ""), document(ORDER));
    let cases = [
        (plain.compressed().signed("retail", ""), plain.compressed()),
        (plain.signed("retail", "").compressed(), plain.clone()),
        (plain.compressed(), plain.clone()),
    ];
    for (message, covered) in cases {
        let (bytes, answer) = delivered(&agent, &message.encrypted("acme", "-aes256").as2());
        assert_eq!(bytes, ORDER);
        assert_has(answer.field("Received-content-MIC"), &mic("sha256", &covered.entity()));
    }
}

#[test]
fn q28_a_mic_in_another_digest() {
    let partner = Partner::new(|request, _| {
        let ours = format!("{}, sha-256", mic("sha256", &request.parts()[0]));
        let theirs = format!("{}, sha1", mic("sha1", &request.parts()[0]));
        receipt(request, "processed").replacing(ours.as_bytes(), theirs.as_bytes()).signed("retail", "").response(200)
    });
    let agent = Agent::acme(&partner.url, "");
    let message = agent.send("-sC -r1");
    assert_eq!(message["state"], "delivered");
    assert_has(&message["warning"], "uses sha1");
    for (list, digest) in [("sha1,sha256", "sha256"), ("sha3,sha512,sha1", "sha512")] {
        let (_, answer) = delivered(&agent, &asking(document(ORDER).signed("retail", ""), list));
        assert_eq!(
            answer.field("Received-content-MIC"),
            format!("{}, {digest}", mic(digest, &document(ORDER).entity()))
        );
    }
}
