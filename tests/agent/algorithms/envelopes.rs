//! AES-GCM inside EnvelopedData, key agreement, and the ciphers that we refuse.

use super::{
    bouncy_castle::{BouncyCastle, PACKAGES},
    *,
};

fn printed(envelope: &Message) -> String {
    String::from_utf8(openssl("cms -cmsout -print -inform DER", &envelope.body)).unwrap()
}

#[test]
fn gcm_inside_enveloped_data_goes_both_ways() {
    needs!(BouncyCastle::is_installed(), PACKAGES);
    let mut java = BouncyCastle::start();
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");

    for bits in [128, 192, 256] {
        let signed = document(ORDER).signed("retail", "");
        assert_delivers(&agent, java.encrypt(&signed, "acme", &[&format!("AES{bits}_GCM")]).as2());
        assert_has(&agent.messages("")[0]["layers"], &format!("aes{bits}-gcm-enveloped"));

        let ours = send(&agent, &partner, &format!("-sC -e --cipher=aes{bits}-gcm-enveloped"));
        assert_has(ours.header("Content-Type"), "smime-type=enveloped-data");
        assert_has(printed(&ours), &format!("aes-{bits}-gcm"));
        assert_eq!(java.decrypt(&ours, "retail").verified("acme").body, ORDER);
    }

    // Bouncy Castle cuts this into many pieces.
    let large = Random(52).bytes(400_003);
    assert_eq!(agent.post(&java.encrypt(&document(&large), "acme", &["AES256_GCM"]).as2()).disposition(), "processed");
    assert!(agent.inbox() == [large.clone()]);

    // To send it as a new message, the agent opens its archive copy with the content key.
    agent.write("order.edi", &large);
    let first = agent.send("-e --cipher=aes256-gcm-enveloped");
    agent.ok(&format!("resubmit {}", first["id"]));
    agent.wait_count("sent", 5);
    assert!(java.decrypt(&partner.last(), "retail").body == large);
}

#[test]
fn gcm_inside_enveloped_data_is_refused_when_altered() {
    needs!(BouncyCastle::is_installed(), PACKAGES);
    let agent = Agent::acme("*", "");
    let good = BouncyCastle::start().encrypt(&document(ORDER), "acme", &["AES128_GCM"]);

    // Five values of indefinite length end the object. Before them is the tag, and before that the order.
    let end_of_tag = good.body.len() - 10;
    assert_eq!(good.body[end_of_tag..], [0; 10]);
    for index in [end_of_tag - 1, end_of_tag - 16, end_of_tag - 17, end_of_tag - 40] {
        let mut altered = good.clone();
        altered.body[index] ^= 1;
        assert_has(refusal(&agent, altered, "decryption-failed"), "the GCM tag is wrong");
    }
    assert_delivers(&agent, good.as2());
}

#[test]
fn key_agreement_goes_both_ways_with_openssl() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");

    for (curve, scheme) in [("P-256", "sha256kdf"), ("P-384", "sha384kdf"), ("P-521", "sha512kdf")] {
        let kind = format!("ec -pkeyopt ec_paramgen_curve:{curve}");
        let ours = make_key(&agent, &format!("ours-{curve}"), &kind);
        let theirs = make_key(&agent, &format!("theirs-{curve}"), &kind);
        agent.ok(&format!("importkey ACME RETAIL D -fC{ours}.crt -fK{ours}.key"));
        agent.ok(&format!("importkey ACME RETAIL B -fC{theirs}.crt"));

        assert_delivers(&agent, document(ORDER).encrypted(&ours, "-aes256").as2());
        let sent = send(&agent, &partner, "-e");
        assert_has(printed(&sent), &format!("dhSinglePass-stdDH-{scheme}-scheme"));
        assert_eq!(sent.decrypted(&theirs).body, ORDER);
    }

    let ours = agent.path("pki/ours-P-256").display().to_string();
    for options in [
        "-aes128 -keyopt ecdh_kdf_md:sha224",
        "-aes192 -keyopt ecdh_kdf_md:sha256 -keyid",
        "-aes-256-gcm -keyopt ecdh_kdf_md:sha384",
        "-aes128 -keyopt ecdh_kdf_md:sha512 -keyopt ecdh_cofactor_mode:1",
        "-des3",
        "-aes256 -recip tls.crt -recip stranger.crt",
    ] {
        assert_delivers(&agent, document(ORDER).encrypted(&ours, options).as2());
    }

    let theirs = agent.path("pki/theirs-P-521").display().to_string();
    for cipher in ["aes128-cbc", "aes192-cbc", "aes192-gcm", "3des"] {
        let sent = send(&agent, &partner, &format!("-e --cipher={cipher} --key-transport=oaep"));
        assert_eq!(sent.decrypted(&theirs).body, ORDER);
        assert_eq!(agent.messages("")[0]["layers"], format!("encrypted ({cipher})"));
    }
}

#[test]
fn key_agreement_with_another_key_or_a_bad_point_is_refused() {
    let agent = Agent::acme("*", "importkey ACME RETAIL D -fCec.crt -fKec.key");
    assert_has(refusal(&agent, document(ORDER).encrypted("tls", "-aes128"), "decryption-failed"), "CN=names-no-host");

    let mut off_the_curve = document(ORDER).encrypted("ec", "-aes128");
    let point = memchr::memmem::find(&off_the_curve.body, b"\x03\x42\x00\x04").unwrap();
    off_the_curve.body[point + 10] ^= 1;
    assert_has(refusal(&agent, off_the_curve, "decryption-failed"), "does not unwrap the content key");
}

#[test]
fn key_agreement_goes_both_ways_with_bouncy_castle_but_for_ecmqv() {
    needs!(BouncyCastle::is_installed(), PACKAGES);
    let mut java = BouncyCastle::start();
    let partner = Partner::answering(200);
    let agent =
        Agent::acme(&partner.url, "importkey ACME RETAIL D -fCec.crt -fKec.key\nimportkey ACME RETAIL B -fCtls.crt");

    for algorithms in [
        ["AES128_CBC", "ECDH_SHA1KDF", "AES128_WRAP"],
        ["AES256_CBC", "ECDH_SHA256KDF", "AES256_WRAP"],
        ["AES256_GCM", "ECCDH_SHA384KDF", "AES256_WRAP"],
        ["DES_EDE3_CBC", "ECDH_SHA256KDF", "DES_EDE3_WRAP"],
    ] {
        assert_delivers(&agent, java.encrypt(&document(ORDER), "ec", &algorithms).as2());
    }
    let with_user_keying_material = ["AES128_CBC", "ECDH_SHA256KDF", "AES128_WRAP", "once only"];
    assert_delivers(&agent, java.encrypt(&document(ORDER), "ec", &with_user_keying_material).as2());

    for cipher in ["aes256-cbc", "aes128-gcm-enveloped", "3des"] {
        assert_eq!(java.decrypt(&send(&agent, &partner, &format!("-e --cipher={cipher}")), "tls").body, ORDER);
    }

    // mendelson and OpenAS2 use these two.
    for scheme in ["ECMQV_SHA1KDF", "ECMQV_SHA256KDF"] {
        let message = java.encrypt(&document(ORDER), "ec", &["AES128_CBC", scheme, "AES128_WRAP"]);
        assert_has(refusal(&agent, message, "decryption-failed"), "encrypted by ECMQV key agreement");
    }
}

#[test]
fn a_cipher_that_we_refuse_is_named() {
    needs!(BouncyCastle::is_installed(), PACKAGES);
    let mut java = BouncyCastle::start();
    let agent = Agent::acme("*", "");

    for (cipher, name) in [
        ("CAST5_CBC", "CAST5"),
        ("DES_CBC", "single DES"),
        ("AES128_CCM", "AES-128-CCM"),
        ("CAMELLIA256_CBC", "CAMELLIA-256-CBC"),
        ("SEED_CBC", "SEED"),
    ] {
        let line = refusal(&agent, java.encrypt(&document(ORDER), "acme", &[cipher]), "decryption-failed");
        assert_has(line, &format!("encrypted with {name}, which we do not support"));
    }
}
