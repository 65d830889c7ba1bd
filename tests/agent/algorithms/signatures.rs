//! SHA-3, RSASSA-PSS keys, and the digests and keys that we refuse.

use super::{
    bouncy_castle::{BouncyCastle, PACKAGES},
    *,
};

const PSS_KEY: &str = "rsa-pss -pkeyopt rsa_keygen_bits:2048";
const PSS_PADDING: &str = "-keyopt rsa_padding_mode:pss";

#[test]
fn sha3_goes_both_ways_with_openssl() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");

    for digest in ["sha3-224", "sha3-256", "sha3-384", "sha3-512"] {
        let signed = document(ORDER).signed("retail", &format!("-md {digest}"));
        let answer = assert_delivers(&agent, asking_for(signed, digest));
        let expected = format!("{}, {digest}", mic(digest, &document(ORDER).entity()));
        assert_eq!(answer.verified("acme").field("Received-content-MIC"), expected);

        for padding in ["pkcs1", "pss"] {
            let ours = send(&agent, &partner, &format!("-sC --digest={digest} --signature={padding}"));
            assert_has(ours.header("Content-Type"), &format!("micalg={digest};"));
            assert_has(String::from_utf8(openssl("asn1parse -inform DER", &ours.signature_der())).unwrap(), digest);
            assert_eq!(ours.verified("acme").body, ORDER);
        }
    }

    let altered = document(ORDER).signed("retail", "-md sha3-256").replacing(b"4711", b"4712");
    assert_has(refusal(&agent, altered, "integrity-check-failed"), "sha3-256");
}

#[test]
fn a_sha3_mic_confirms_our_message() {
    let partner = Partner::new(|request, _| {
        let sha2 = format!("{}, sha-256", mic("sha256", &request.parts()[0]));
        let sha3 = format!("{}, SHA3-256", mic("sha3-256", &request.parts()[0]));
        let answer = receipt(request, "processed").replacing(sha2.as_bytes(), sha3.as_bytes());
        answer.signed("retail", "-md sha3-256").response(200)
    });

    let message = Agent::acme(&partner.url, "").send("-sC -r1 --digest=sha3-256");
    assert!(message["state"] == "delivered" && message["warning"].is_null(), "{message}");
}

#[test]
fn sha3_and_pss_keys_go_both_ways_with_bouncy_castle() {
    needs!(BouncyCastle::is_installed(), PACKAGES);
    let mut java = BouncyCastle::start();
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "importkey ACME RETAIL H -fCec.crt");
    let pss = make_key(&agent, "pss", PSS_KEY);
    agent.ok("importkey ACME RETAIL H -fCpss.crt");

    for (signer, scheme) in [
        ("retail", "SHA3-256withRSA"),
        ("retail", "SHA3-512withRSAandMGF1"),
        ("ec", "SHA3-384withECDSA"),
        (&pss, "SHA256withRSAandMGF1"),
    ] {
        assert_delivers(&agent, java.sign(&document(ORDER), signer, scheme).as2());
    }
    let line = refusal(&agent, java.sign(&document(ORDER), &pss, "SHA256withRSA"), "authentication-failed");
    assert_has(line, "allows only RSASSA-PSS");

    for signer in ["acme", "tls", &pss] {
        agent.ok(&format!("importkey ACME RETAIL E -fC{signer}.crt -fK{signer}.key"));
        let ours = send(&agent, &partner, "-sC --digest=sha3-256");
        assert_eq!(java.verify(&ours, signer), "2.16.840.1.101.3.4.2.8");
    }
}

#[test]
fn a_pss_key_signs_and_verifies_but_does_not_encrypt() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let pss = make_key(&agent, "pss", PSS_KEY);
    agent.ok("importkey ACME RETAIL J -fCpss.crt");
    agent.ok("importkey ACME RETAIL E -fCpss.crt -fKpss.key");

    let answer = assert_delivers(&agent, document(ORDER).signed(&pss, PSS_PADDING).encrypted("acme", "-aes256").as2());
    answer.verified(&pss);
    assert_eq!(send(&agent, &partner, "-sC -e").decrypted("retail").verified(&pss).body, ORDER);
    assert_has(&agent.messages("")[0]["layers"], "signed (sha256, pss)");

    // In PKCS#1 form, the private key is a plain RSA key.
    agent.write("pki/plain.key", openssl(&format!("rsa -in {pss}.key -traditional"), b""));
    agent.ok("importkey ACME RETAIL E -fCpss.crt -fKplain.key");
    assert_eq!(send(&agent, &partner, "-sC").verified(&pss).body, ORDER);
    agent.ok("importkey ACME RETAIL E -fCpss.crt -fKpss.key");

    assert_has(agent.fails("importkey ACME RETAIL B -fCpss.crt"), "RSASSA-PSS, which cannot encrypt");
    agent.ok("certrequest ACME RETAIL next.csr --new");
    let request = String::from_utf8(openssl("req -verify -noout -text", agent.read("next.csr").as_bytes())).unwrap();
    assert_has(request, "Public Key Algorithm: rsassaPss");
}

#[test]
fn a_pss_key_keeps_to_the_parameters_of_its_certificate() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let limits =
        "-pkeyopt rsa_pss_keygen_md:sha384 -pkeyopt rsa_pss_keygen_mgf1_md:sha256 -pkeyopt rsa_pss_keygen_saltlen:130";
    let pss = make_key(&agent, "pss", &format!("{PSS_KEY} {limits} -sha384"));
    agent.ok("importkey ACME RETAIL H -fCpss.crt");
    agent.ok("importkey ACME RETAIL A -fCpss.crt -fKpss.key");

    assert_has(agent.fails("send http ACME RETAIL -fNorder.edi -sC"), "use --digest=sha384");
    assert_eq!(send(&agent, &partner, "-sC --digest=sha384").verified(&pss).body, ORDER);

    // The receipt is asked for in SHA-256, which the key cannot sign with.
    let answer = assert_delivers(&agent, document(ORDER).signed(&pss, &format!("-md sha384 {PSS_PADDING}")).as2());
    assert_has(answer.header("Content-Type"), "micalg=sha-384;");
    answer.verified(&pss);
}

#[test]
fn a_digest_or_key_type_that_we_refuse_is_named() {
    let agent = Agent::acme("*", "");

    for (digest, name) in [("ripemd160", "RIPEMD-160"), ("sha512-256", "SHA-512/256")] {
        let signed = document(ORDER).signed("retail", &format!("-md {digest} -provider default -provider legacy"));
        assert_has(refusal(&agent, signed, "authentication-failed"), &format!("the digest {name}, which we do not"));
    }

    make_key(&agent, "edwards", "ed25519");
    assert_has(agent.fails("importkey ACME RETAIL J -fCedwards.crt"), "of type ED25519");
}
