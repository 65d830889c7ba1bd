//! Which key signs while an offer is open, and the alerts about offers.

use super::*;

fn confirming_partner() -> Partner {
    Partner::with_receipt(|receipt| receipt.signed("retail", ""))
}

/// The fingerprint of the key that signs a message now.
fn signer(agent: &Agent) -> Value {
    let id = agent.send("-sC")["id"].clone();
    agent.ok(&format!("showmessage {id}"))["signed_with"].clone()
}

/// Makes an offer, waits until the partner has it, and gives the fingerprint of its one key.
fn offer(agent: &Agent, options: &str) -> Value {
    let offer = agent.ok(&format!("offerkey ACME RETAIL {options}"));
    agent.wait_state(&offer["id"], "delivered");

    let [fingerprint] = &offer["fingerprints"].as_array().unwrap()[..] else { panic!("{offer}") };
    fingerprint.clone()
}

/// Posts the partner's answer to the offer in `request`, which the key `signed_by` must have signed.
fn answer(agent: &Agent, request: &Message, signed_by: &str, status: &str) {
    let xml = &read_by_python(&request.verified(signed_by))["parts"][0];
    let order =
        serde_json::json!({ "id": xml["request_id"], "serial": xml["texts"]["X509SerialNumber"], "status": status });
    assert_eq!(agent.post(&made_by_python(order).signed("retail", "").as2()).disposition(), "processed");
}

/// Has the agent look at its keys now, and not at its next round.
fn nudge(agent: &Agent) {
    agent.ok("set --cem=ask");
}

#[test]
fn the_pairs_key_signs_until_a_next_key_for_all_partners_is_accepted() {
    let partner = confirming_partner();
    let mut agent = Agent::acme(&partner.url, "set --key-secret=sesame");
    announce(&agent, "CEM");
    let next = agent.ok("importkey ACME * E -fCstranger.crt -fKstranger.key")["fingerprint"].clone();

    assert_eq!(offer(&agent, ""), next);
    let request = partner.last();
    assert_eq!(signer(&agent), fingerprint("acme"));
    agent.crash_and_restart();
    assert_eq!(signer(&agent), fingerprint("acme"));
    agent.post(&document(ORDER).encrypted("stranger", "-aes256").as2()).verified("acme");

    answer(&agent, &request, "acme", "Accepted");
    assert_eq!(signer(&agent), next);
    agent.crash_and_restart();
    assert_eq!(signer(&agent), next);
}

#[test]
fn the_key_for_all_partners_signs_until_the_pairs_next_key_is_accepted() {
    let partner = confirming_partner();
    let for_all = "set --key-secret=sesame\nremovekey ACME RETAIL E\nimportkey ACME * E -fCacme.crt -fKacme.key";
    let agent = Agent::acme(&partner.url, for_all);
    announce(&agent, "CEM");
    let next = agent.ok("importkey ACME RETAIL E -fCstranger.crt -fKstranger.key")["fingerprint"].clone();

    assert_eq!(offer(&agent, ""), next);
    assert_eq!(signer(&agent), fingerprint("acme"));
}

#[test]
fn an_offer_never_brings_back_a_key_that_the_partner_has_left_behind() {
    let partner = confirming_partner();
    let agent = Agent::acme(&partner.url, "set --key-secret=sesame");
    announce(&agent, "CEM");
    let present = agent.ok("importkey ACME RETAIL E -fCstranger.crt -fKstranger.key")["fingerprint"].clone();
    assert_eq!(agent.send("-sC -r1")["state"], "delivered");

    let offered = offer(&agent, "");
    assert!(offered != present && offered != fingerprint("acme"));
    assert_eq!(signer(&agent), present);
}

#[test]
fn separate_keys_for_signing_and_encryption_each_get_a_successor_for_that_job() {
    let (acme, retail) = Agent::both("set --cem=accept --key-secret=sesame -sC -e -r1");
    acme.ok("removekey ACME RETAIL E");
    retail.ok("removekey RETAIL ACME J");
    for (name, usage) in [("acme", "digitalSignature"), ("stranger", "keyEncipherment")] {
        let file = acme.path(&format!("{usage}.crt")).display().to_string();
        openssl(&format!("req -x509 -key {name}.key -subj /CN={usage} -addext keyUsage={usage} -out {file}"), b"");
        acme.ok(&format!("importkey ACME RETAIL E -fC{file} -fK{name}.key"));
        retail.ok(&format!("importkey RETAIL ACME J -fC{file}"));
    }
    assert_eq!(acme.send("")["state"], "delivered");
    wait_for_features(&acme, "1.2", "CEM");

    acme.ok("offerkey ACME RETAIL");
    wait_until("the answer", || [states(&acme, "A"), states(&acme, "D")] == [["active"], ["active"]]);
    assert_eq!(keys(&retail, "H")[0]["subject"], "CN=digitalSignature");
    assert_eq!(keys(&retail, "B")[0]["subject"], "CN=keyEncipherment");

    assert_eq!(signer(&acme), keys(&acme, "A")[0]["fingerprint"]);
    retail.ok("send http RETAIL ACME -fNorder.edi --wait");
}

#[test]
fn a_successor_is_of_its_predecessors_type_and_says_what_it_is_for() {
    for (kind, algorithm, key_usage) in [
        ("ec -pkeyopt ec_paramgen_curve:P-384", "NIST CURVE: P-384", "Non Repudiation, Key Agreement\n"),
        ("rsa-pss -pkeyopt rsa_keygen_bits:2048", "Public Key Algorithm: rsassaPss", "Non Repudiation\n"),
    ] {
        let partner = confirming_partner();
        let home = Home::new();
        let stem = home.path("pki/acme").display().to_string();
        openssl(&format!("req -x509 -nodes -newkey {kind} -keyout {stem}.key -out {stem}.crt -subj /CN=acme"), b"");
        let mut agent = home.trading("ACME", "RETAIL", &partner.url, "set --key-secret=sesame").start();

        offer(&agent, "--force");
        let part = &read_by_python(&partner.last().verified(&stem))["parts"][1];
        let offered = openssl::base64::decode_block(part["content"].as_str().unwrap()).unwrap();
        agent.write("next.crt", openssl("pkcs7 -inform DER -print_certs", &offered));
        let next = agent.path("next").display().to_string();
        openssl(&format!("verify -check_ss_sig -partial_chain -trusted {next}.crt {next}.crt"), b"");
        let described = String::from_utf8(openssl(&format!("x509 -noout -text -in {next}.crt"), b"")).unwrap();
        assert_has(&described, algorithm);
        assert_has(&described, key_usage);

        agent.ok("acceptkey ACME RETAIL --ours");
        agent.crash_and_restart();
        agent.send("-sC");
        partner.last().verified(&next);
    }
}

#[test]
fn a_forced_offer_signs_only_once_someone_answers_it() {
    let partner = confirming_partner();
    let mut agent = Agent::acme(&partner.url, "set --key-secret=sesame --alert=alerts");
    let next = offer(&agent, "--force --respond-by=1ms");
    nudge(&agent);
    wait_for_alert(&agent, "the present key goes on signing");

    // What the partner announces later does not bring an offer back out of its inbox.
    announce(&agent, "CEM");
    agent.crash_and_restart();
    assert_eq!(signer(&agent), fingerprint("acme"));

    agent.fails("acceptkey ACME RETAIL");
    agent.ok("acceptkey ACME RETAIL --ours");
    assert_eq!(signer(&agent), next);
    assert_eq!(agent.log().matches("the present key goes on signing").count(), 1);
}

#[test]
fn an_unanswered_offer_switches_keys_with_an_alert_before_and_after() {
    let partner = confirming_partner();
    let agent = Agent::acme(&partner.url, "set --key-secret=sesame --alert=alerts");
    announce(&agent, "CEM");

    let next = offer(&agent, "--respond-by=6d");
    nudge(&agent);
    wait_for_alert(&agent, "which will sign from");
    assert_eq!(signer(&agent), fingerprint("acme"));

    assert_eq!(offer(&agent, "--respond-by=1ms"), next);
    nudge(&agent);
    agent.wait_log("which signs since");
    assert_eq!(signer(&agent), next);
    wait_for_alert(&agent, "which signs since");

    agent.ok("rejectkey ACME RETAIL --ours");
    assert_eq!(signer(&agent), fingerprint("acme"));
}

#[test]
fn an_offer_that_waits_for_us_and_a_rejection_of_ours_each_raise_an_alert() {
    let (acme, retail) = Agent::both("set --key-secret=sesame --alert=alerts");
    announce(&acme, "CEM");

    let next = offer(&acme, "");
    wait_for_alert(&retail, &format!("waits for your answer, SHA-256 {}", next.as_str().unwrap()));

    retail.ok("rejectkey RETAIL ACME --reason=unexpected");
    wait_for_alert(&acme, "Their reason: unexpected");
    assert_eq!(signer(&acme), fingerprint("acme"));
}

/// Exports our key to a new file, and gives the fingerprint that `openssl` finds there.
fn exported(agent: &Agent, file: &str) -> Value {
    let said = agent.ctl(&format!("exportkey ACME RETAIL E {file} *")).text;
    let printed = openssl("x509 -noout -fingerprint -sha256", agent.read(file).as_bytes());
    let printed = String::from_utf8(printed).unwrap();
    let fingerprint = printed.trim().rsplit('=').next().unwrap().replace(':', "").to_lowercase();

    assert_has(&said, "the certificate of CN=");
    assert_has(&said, &fingerprint);
    fingerprint.into()
}

#[test]
fn a_withdrawn_key_is_not_exported() {
    let partner = confirming_partner();
    let mut agent = Agent::acme(&partner.url, "set --key-secret=sesame");
    assert_eq!(offer(&agent, "--force"), exported(&agent, "offered.crt"));

    agent.ok("rejectkey ACME RETAIL --ours");
    assert_eq!(exported(&agent, "withdrawn.crt"), fingerprint("acme"));
    agent.crash_and_restart();
    assert_eq!(exported(&agent, "restarted.crt"), fingerprint("acme"));

    agent.ok("importkey ACME RETAIL E -fCstranger.crt -fKstranger.key");
    assert_eq!(exported(&agent, "newer.crt"), fingerprint("stranger"));
}

#[test]
fn the_successor_of_a_key_that_only_signs_is_exported() {
    let partner = confirming_partner();
    let agent = Agent::acme(&partner.url, "set --key-secret=sesame");
    let stem = agent.path("pki/pss").display().to_string();
    openssl(&format!("req -x509 -nodes -newkey rsa-pss -keyout {stem}.key -out {stem}.crt -subj /CN=pss"), b"");
    agent.ok("importkey ACME RETAIL E -fCpss.crt -fKpss.key");

    let offer = agent.ok("offerkey ACME RETAIL --force --new");
    assert!(offer["fingerprints"].as_array().unwrap().contains(&exported(&agent, "next.crt")), "{offer}");
}
