//! AS2 1.3 for a pair.

use crate::support::*;
use serde_json::json;

/// ACME, with 1.3 on the pair that sends, and on nothing else.
fn acme(partner_url: &str, more: &str) -> Agent {
    let pair = format!("addpair ACME RETAIL {partner_url} * * * out --as2-version=1.3");
    Agent::acme(partner_url, &format!("set -n1\n{pair}\n{more}"))
}

fn asking_for(digests: &str, message: Message) -> Message {
    let options =
        format!("signed-receipt-protocol=optional, pkcs7-signature; signed-receipt-micalg=optional, {digests}");
    message.as2().without("Disposition-Notification-Options").with("Disposition-Notification-Options", &options)
}

fn structure(request: &Message) -> String {
    String::from_utf8(openssl("cms -cmsout -print -inform DER", &request.body)).unwrap()
}

#[test]
fn openssl_opens_a_message_with_the_key_of_either_side() {
    let partner = Partner::answering(200);
    let agent = acme(&partner.url, "set --digest=sha1 --micalg=rfc3851 --cipher=3des");

    agent.send("-sC -e");
    let request = partner.last();
    assert_eq!(request.header("AS2-Version"), "1.3");
    assert_has(structure(&request), "aes-256-cbc");
    for reader in ["retail", "acme"] {
        let signed = request.decrypted(reader);
        assert_has(signed.header("Content-Type"), "sha-256");
        assert_eq!(signed.verified("acme").body, ORDER);
    }

    // Without a signature, only GCM protects the content.
    agent.send("-e");
    assert_has(structure(&partner.last()), "aes-256-gcm");
    assert_eq!(partner.last().decrypted("acme").body, ORDER);

    agent.ok("removekey ACME RETAIL E");
    agent.ok("importkey ACME RETAIL E -fCec.crt -fKec.key");
    agent.send("-sC -e --key-transport=oaep");
    for reader in ["retail", "ec"] {
        assert_eq!(partner.last().decrypted(reader).verified("ec").body, ORDER);
    }

    agent.send("-e --as2-version=1.2");
    assert_eq!(partner.last().header("AS2-Version"), "1.2");
    assert_has(structure(&partner.last()), "des-ede3-cbc");
    assert_eq!(structure(&partner.last()).matches("issuerAndSerialNumber").count(), 1);
}

#[test]
fn pyas2lib_trades_with_a_pair_of_the_new_version() {
    needs!(Pyas2::is_installed(), "pyas2lib");
    let peer = Pyas2::start();
    let agent = acme(&peer.url, "");

    assert_eq!(agent.send("-sC -e -oZ -r1")["state"], "delivered");
    assert_eq!(peer.take(), ORDER);

    let partner = json!({
        "sign": true, "digest_alg": "sha256", "encrypt": true, "enc_alg": "aes_256_cbc",
        "mdn_mode": "SYNC", "mdn_digest_alg": "sha256",
    });
    assert_eq!(peer.send(&agent.url(), ORDER, "application/edi-x12", partner)["receipt"], "processed");
    assert_eq!(agent.inbox(), [ORDER]);
}

#[test]
fn nothing_weak_is_sent() {
    let agent = acme("http://127.0.0.1:9/", "");
    let refused = |options: &str| agent.fails(&format!("send http ACME RETAIL -fNorder.edi {options}"));
    assert_has(refused("-sC --digest=sha1"), "AS2 1.3, which lacks sha1");
    assert_has(refused("-sC --micalg=rfc3851"), "spells the digest sha-256");
    assert_has(refused("-sC -e --cipher=3des"), "does not allow 3des;");
    assert_has(refused("-e --cipher=aes128-cbc"), "without a signature");
    assert_has(refused("-e --cipher=aes128-gcm-enveloped"), "use --cipher=aes256-gcm");
    agent.ok("addkey ACME RETAIL E 1024 self CN=short");
    assert_has(refused("-sC"), "CN=short has a 1024-bit");
    assert!(agent.messages("").is_empty());

    let pair = "addpair ACME RETAIL http://127.0.0.1:9/ * * * out -sC --as2-version=1.3";
    let home = Home::new().configured(&format!("{pair} --digest=md5\nimportkey ACME RETAIL E -fCdsa.crt -fKdsa.key"));
    let checked = home.run(&["check"]).text;
    assert_has(&checked, "nothing can be sent");
    assert_has(&checked, "AS2 1.3 needs RSA of 2048 bits");
}

#[test]
fn a_receipt_has_the_new_version_and_its_dispositions() {
    let agent = acme("http://127.0.0.1:9/", "");
    let signed = |digest: &str| document(ORDER).signed("retail", &format!("-md {digest}"));

    let answer = agent.post(&asking_for("sha1, sha384", document(ORDER)));
    assert_eq!(answer.header("AS2-Version"), "1.3");
    assert_has(answer.header("Content-Type"), "sha-384");
    assert_eq!(answer.verified("acme").field("Received-content-MIC"), format!("{}, sha-384", mic("sha384", ORDER)));

    let too_weak = "processed/error: insufficient-message-security";
    let with_id = |id: &str| signed("sha256").as2().without("Message-ID").with("Message-ID", id);
    let refusals = [
        (signed("sha1").as2(), too_weak, "signed with sha1"),
        (signed("sha256").encrypted("acme", "-des3").as2(), too_weak, "encrypted with 3des"),
        (asking_for("sha1, md5", signed("sha256")), "failed/Failure: unsupported MIC-algorithms", "sha1, md5"),
        (with_id("<two words@retail>"), "processed/error: invalid-message-id", "has a space"),
    ];
    for (message, disposition, explanation) in refusals {
        let answer = agent.post(&message);
        assert_eq!(answer.disposition(), disposition);
        assert_has(answer.verified("acme").field("Explanation"), explanation);
        assert_has(answer.header("Content-Type"), "sha-256");
    }
    assert_eq!(agent.inbox().len(), 1);
    assert_has(agent.ok("showmessage 2"), "uses an algorithm or a key that is too weak for AS2 1.3");

    let stranger = || signed("sha256").as2().with("AS2-From", "NOBODY");
    assert_eq!(agent.post(&stranger()).disposition(), "processed/error: authentication-failed");
    agent.ok("set --as2-version=1.3");
    assert_eq!(agent.post(&stranger()).disposition(), "processed/error: unknown-trading-relationship");

    agent.ok("addpair RETAIL ACME * * * inbox in --as2-version=1.2");
    let answer = agent.post(&asking_for("sha1", signed("sha1")));
    assert_eq!((answer.header("AS2-Version"), answer.disposition().as_str()), ("1.2", "processed"));
}

#[test]
fn a_partners_new_dispositions_are_explained() {
    let errors = ["duplicate-filename", "illegal-filename", "invalid-message-id"];
    let partner =
        Partner::new(move |request, n| receipt(request, &format!("processed/error: {}", errors[n])).response(200));
    let agent = acme(&partner.url, "");
    for sentence in ["takes each name only once", "cannot use the file's name", "cannot read our Message-ID"] {
        let message = agent.send("-r");
        assert_eq!(message["state"], "failed");
        assert_has(agent.ok(&format!("showmessage {}", message["id"])), sentence);
    }
}
