//! The names that other products give to digests and ciphers.

use super::*;

/// Each with OpenSSL's name for it.
const DIGESTS: [(&str, &str); 16] = [
    // The RFCs.
    ("rsa-md5", "md5"),
    ("rsa-sha1", "sha1"),
    ("sha-1", "sha1"),
    // OpenAS2.
    ("SHA2_256", "sha256"),
    ("SHA2-384", "sha384"),
    // phase2.
    ("sha2_224", "sha224"),
    ("sha2_256", "sha256"),
    ("sha2_512", "sha512"),
    ("rsassa-pss-sha-224", "sha224"),
    ("rsassa-pss-sha-384", "sha384"),
    ("rsassa-pss-sha3-256", "sha3-256"),
    // mendelson.
    ("sha3-384", "sha3-384"),
    ("sha1-rsassa-pss", "sha1"),
    ("sha3-512-rsassa-pss", "sha3-512"),
    // Java.
    ("SHA256withRSA", "sha256"),
    ("2.16.840.1.101.3.4.2.3", "sha512"),
];

#[test]
fn a_required_digest_is_known_in_each_spelling_and_answered_in_it() {
    let agent = Agent::acme("*", "");

    for (spelling, digest) in DIGESTS {
        let answer = assert_delivers(&agent, asking_for(document(ORDER), spelling));
        assert_eq!(answer.field("Received-content-MIC"), format!("{}, {spelling}", mic(digest, ORDER)));
    }

    // The signature's own label is for an S/MIME library to read, so it has a name from the RFCs.
    let answer = assert_delivers(&agent, asking_for(document(ORDER), "sha2_256"));
    assert_has(answer.header("Content-Type"), "micalg=sha-256;");
}

#[test]
fn a_receipt_request_may_name_the_media_type_and_an_unknown_digest_is_quoted() {
    let agent = Agent::acme("*", "");
    let options = "signed-receipt-protocol=required, application/x-pkcs7-signature";
    assert_delivers(&agent, document(ORDER).as2().with("Disposition-Notification-Options", options)).verified("acme");

    let unknown = asking_for(document(ORDER), "gostr3411-94");
    assert_eq!(agent.post(&unknown).disposition(), "failed/Failure: unsupported MIC-algorithms");
    assert_has(agent.wait_log(unknown.header("Message-ID")), "gostr3411-94");
}

#[test]
fn a_receipts_mic_is_known_in_each_spelling() {
    let partner = Partner::new(|request, count| {
        let (spelling, digest) = DIGESTS[count];
        let usual = format!("{}, sha-256", mic("sha256", &request.parts()[0]));
        let theirs = format!("{}, {spelling}", mic(digest, &request.parts()[0]));
        receipt(request, "processed").replacing(usual.as_bytes(), theirs.as_bytes()).response(200)
    });
    let agent = Agent::acme(&partner.url, "");

    for (spelling, digest) in DIGESTS {
        let message = agent.send(&format!("-sC -r --digest={digest}"));
        assert!(message["state"] == "delivered" && message["warning"].is_null(), "{spelling}: {message}");
    }
}

#[test]
fn a_pair_chooses_the_spelling_that_we_send() {
    let partner = Partner::with_receipt(|receipt| receipt.signed("retail", ""));
    let agent = Agent::acme("*", &format!("addpair ACME RETAIL {} * * * out -sC -r1 --micalg=sha2_256", partner.url));

    for (options, spelling) in [("", "sha2_256"), ("--micalg=RFC-3851", "sha256"), ("--micalg=SHA-256", "SHA-256")] {
        assert_eq!(agent.send(options)["state"], "delivered");
        assert_has(partner.last().header("Content-Type"), &format!("micalg={spelling};"));
        assert!(partner.last().header("Disposition-Notification-Options").ends_with(&format!(", {spelling}")));
    }

    let send = "send http ACME RETAIL -fNorder.edi";
    assert_has(agent.fails(&format!("{send} --digest=sha512")), "--micalg=sha2_256 does not spell sha512");
    assert_has(agent.fails(&format!("{send} --micalg=sha257")), "rfc5751, rfc3851");
}

#[test]
fn options_take_other_products_names() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");

    for (options, layers) in [
        ("--digest=SHA2_384 --cipher=aes192", "encrypted (aes192-cbc), signed (sha384)"),
        ("--digest=rsa-sha1 --cipher=DES_EDE3_CBC", "encrypted (3des), signed (sha1)"),
    ] {
        assert_eq!(agent.send(&format!("-sC -e {options}"))["layers"], layers);
    }
    // This would promise a padding that --digest does not choose.
    assert_has(agent.fails("set --digest=rsassa-pss-sha-256"), "expected one of");
}
