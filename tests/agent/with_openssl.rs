//! `openssl cms` opens what we make, and we open what it makes.

use crate::support::*;

const PAYLOAD: &[u8] = b"lone\rCR, lone\nLF, \0 NUL\r\n";
const DIGESTS: [&str; 6] = ["md5", "sha1", "sha224", "sha256", "sha384", "sha512"];

fn structure(der: &[u8]) -> String {
    String::from_utf8(openssl("cms -cmsout -print -inform DER", der)).unwrap()
}

#[test]
fn openssl_decrypts_every_cipher_and_padding() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    for (cipher, name) in [
        ("aes128-cbc", "aes-128-cbc"),
        ("aes192-cbc", "aes-192-cbc"),
        ("aes256-cbc", "aes-256-cbc"),
        ("aes128-gcm", "aes-128-gcm"),
        ("aes256-gcm", "aes-256-gcm"),
        ("3des", "des-ede3-cbc"),
        ("rc2", "rc2-cbc"),
    ] {
        for (transport, padding, len) in [("pkcs1", "rsaEncryption", 17), ("oaep", "rsaesOaep", 300_000)] {
            let payload = Random(len as u64).bytes(len);
            agent.write("order.edi", &payload);
            agent.send(&format!("-sC -e --cipher={cipher} --key-transport={transport}"));
            let (request, shown) = (partner.last(), structure(&partner.last().body));
            assert!(shown.contains(name) && shown.contains(padding), "{cipher} {transport}");
            assert!(request.decrypted("retail").verified("acme").body == payload, "{cipher} {transport}");
        }
    }
}

#[test]
fn openssl_verifies_every_digest_and_key_type() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    agent.write("order.edi", PAYLOAD);
    let check = |signer: &str, digest: &str, options: &str, algorithm: &str| {
        let sent = agent.send(&format!("-sC -e --digest={digest} {options}"));
        let signed = partner.last().decrypted("retail");
        assert_eq!(signed.verified(signer).body, PAYLOAD);
        assert_has(structure(&signed.signature_der()).split("signatureAlgorithm").last().unwrap(), algorithm);
        assert_has(&sent["mic"], &mic(digest, &signed.parts()[0]));
    };
    DIGESTS.iter().for_each(|digest| check("acme", digest, "", "rsaEncryption"));
    DIGESTS[1..].iter().for_each(|digest| check("acme", digest, "--signature=pss", "rsassaPss"));
    agent.ok("importkey ACME RETAIL E -fCec.crt -fKec.key");
    DIGESTS[1..].iter().for_each(|digest| check("ec", digest, "", "ecdsa-with-SHA"));
    agent.ok("importkey ACME RETAIL E -fCdsa.crt -fKdsa.key");
    DIGESTS[1..4].iter().for_each(|digest| check("dsa", digest, "", "dsa"));
}

#[track_caller]
fn accepted(agent: &Agent, message: Message, case: &str) -> Message {
    let answer = agent.post(&message.as2()).verified("acme");
    assert_eq!(answer.disposition(), "processed", "{case}");
    assert_eq!(agent.inbox(), [PAYLOAD], "{case}");
    std::fs::remove_file(agent.path("inbox/po.edi")).unwrap();
    answer
}

#[test]
fn we_verify_what_openssl_signs() {
    let agent = Agent::acme("*", "importkey ACME RETAIL J -fCec.crt\nimportkey ACME RETAIL J -fCdsa.crt");
    let mut cases = DIGESTS.map(|digest| ("retail", format!("-md {digest}"))).to_vec();
    let others = ["-keyopt rsa_padding_mode:pss", "-noattr", "-nocerts", "-keyid", "-cades"];
    cases.extend(others.map(|options| ("retail", options.to_owned())));
    cases.extend([("ec", "-md sha256"), ("ec", "-md sha384"), ("dsa", "-md sha256")].map(|(key, md)| (key, md.into())));
    for (signer, options) in cases {
        // OpenSSL 3.0 cannot stream a PSS signature.
        for form in &["", "-nodetach", "-nodetach -stream"][..if options.contains("pss") { 2 } else { 3 }] {
            let case = format!("{signer} {options} {form}");
            let answer = accepted(&agent, document(PAYLOAD).signed(signer, &format!("{options} {form}")), &case);
            let expected = format!("{}, sha-256", mic("sha256", &document(PAYLOAD).entity()));
            assert_eq!(answer.field("Received-content-MIC"), expected, "{case}");
        }
    }
}

#[test]
fn we_decrypt_what_openssl_encrypts() {
    let (agent, signed) = (Agent::acme("*", ""), document(PAYLOAD).signed("retail", ""));
    let legacy = "-provider default -provider legacy";
    for cipher in ["aes128", "aes192", "aes256", "aes-128-gcm", "aes-256-gcm", "des3", "rc2-128", "rc2-64", "rc2-40"] {
        for form in ["", "-stream", "-keyopt rsa_padding_mode:oaep", "-stream -keyid -recip stranger.crt"] {
            let options = format!("{legacy} -{cipher} {form}");
            accepted(&agent, signed.encrypted("acme", &options), &options);
        }
    }
    let answer = accepted(&agent, document(PAYLOAD).encrypted("acme", "-aes256"), "encrypted only");
    assert_has(answer.field("Received-content-MIC"), &mic("sha256", &document(PAYLOAD).entity()));
}

#[test]
fn we_open_a_large_streamed_message() {
    let (agent, payload) = (Agent::acme("*", ""), Random(1).bytes(3_000_001));
    let message = document(&payload).signed("retail", "-nodetach -stream").encrypted("acme", "-aes-256-gcm -stream");
    assert_eq!(agent.post(&message.as2()).disposition(), "processed");
    assert!(agent.inbox() == [payload]);
}
