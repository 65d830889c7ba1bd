//! Partners, and sites, that have one certificate for signing and another for encryption.

use super::*;

const SIGNING: &str = "rsa:2048 -addext keyUsage=critical,digitalSignature,nonRepudiation";
const ENCRYPTION: &str = "rsa:2048 -addext keyUsage=critical,keyEncipherment";

fn replaced(agent: &Agent) -> Vec<String> {
    let keys = agent.ok("listkeys");
    let replaced = keys.as_array().unwrap().iter().filter(|key| key["is_replaced"] == true);
    replaced.map(|key| key["subject"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn we_encrypt_for_the_certificate_that_is_meant_for_it() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let signing = make_key(&agent, "signing", SIGNING);
    let encryption = make_key(&agent, "encryption", ENCRYPTION);

    for imports in [
        ["ACME RETAIL J -fCencryption.crt", "ACME RETAIL J -fCsigning.crt"],
        ["ACME RETAIL J -fCsigning.crt", "ACME RETAIL J -fCencryption.crt"],
        ["RETAIL ACME J -fCencryption.crt", "ACME RETAIL J -fCsigning.crt"],
    ] {
        agent.ok("removekey ACME RETAIL J");
        for import in imports {
            agent.ok(&format!("importkey {import}"));
        }

        assert_eq!(send(&agent, &partner, "-e").decrypted(&encryption).body, ORDER);
        assert_delivers(&agent, document(ORDER).signed(&signing, "").as2());
        assert_eq!(replaced(&agent), [""; 0]);
    }
}

#[test]
fn an_expired_certificate_gives_way_to_its_renewal_but_not_to_its_twin_for_signing() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let signing = make_key(&agent, "signing", SIGNING);

    for names in ["RETAIL ACME", "ACME RETAIL"] {
        agent.ok("removekey ACME RETAIL J");
        agent.ok(&format!("importkey {names} J -fCexpired.crt"));
        assert_has(agent.ctl("importkey ACME RETAIL J -fCsigning.crt").text, "it is used for that until");
        assert_eq!(send(&agent, &partner, "-e").decrypted(&signing).body, ORDER);
    }

    let twin = agent.path("pki/twin").display().to_string();
    let request = openssl(&format!("req -new -nodes -newkey {ENCRYPTION} -keyout {twin}.key -subj /CN=twin"), b"");
    openssl(&format!("x509 -req -key {twin}.key -copy_extensions copy -days -1 -out {twin}.crt"), &request);
    agent.ok("importkey ACME RETAIL J -fCtwin.crt");
    assert_eq!(send(&agent, &partner, "-e").decrypted(&twin).body, ORDER);
}

#[test]
fn we_sign_with_the_key_that_is_meant_for_it() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let signing = make_key(&agent, "signing", SIGNING);
    let encryption = make_key(&agent, "encryption", ENCRYPTION);
    agent.ok("importkey ACME RETAIL E -fCsigning.crt -fKsigning.key");
    agent.ok("importkey ACME RETAIL E -fCencryption.crt -fKencryption.key");

    assert_eq!(send(&agent, &partner, "-sC").verified(&signing).body, ORDER);
    assert_delivers(&agent, document(ORDER).encrypted(&encryption, "-aes256").as2()).verified(&signing);
    assert_eq!(replaced(&agent), ["CN=acme,O=Acme"]);
}

#[test]
fn a_certificate_whose_key_cannot_encrypt_is_passed_over_or_refused() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    assert_has(agent.fails("importkey ACME RETAIL B -fCdsa.crt"), "DSA, which cannot encrypt");

    assert_has(agent.ctl("importkey ACME RETAIL J -fCdsa.crt").text, "that of CN=retail,O=Retail does that job");
    assert_eq!(send(&agent, &partner, "-e").decrypted("retail").body, ORDER);

    agent.ok("removekey ACME RETAIL J");
    agent.ok("importkey ACME RETAIL J -fCdsa.crt");
    assert_has(agent.fails("send http ACME RETAIL -fNorder.edi -e"), "CN=dsa has a key of type DSA");
}

#[test]
fn a_certificate_that_is_not_meant_for_its_job_serves_with_a_warning() {
    let partner = Partner::answering(200);
    let home = Home::new();
    let signing = make_key(&home, "signing", SIGNING);
    let only_for_signing = "set -e\nremovekey ACME RETAIL J\nimportkey ACME RETAIL J -fCsigning.crt";
    let agent = home.trading("ACME", "RETAIL", &partner.url, only_for_signing).start();

    assert_has(agent.run(&["check"]).text, "the certificate of CN=signing is not meant for encryption");
    assert_eq!(send(&agent, &partner, "").decrypted(&signing).body, ORDER);

    // Usage B says that it is for encryption, whatever the certificate says.
    agent.ok("importkey ACME RETAIL J -fCretail.crt");
    assert_has(agent.ctl("importkey ACME RETAIL B -fCsigning.crt").text, "it is used all the same");
    assert_eq!(send(&agent, &partner, "").decrypted(&signing).body, ORDER);
}

#[test]
fn a_start_after_the_expiry_draws_a_warning_and_stops_no_configuration() {
    let import = "importkey ACME RETAIL J -fCstranger.crt --activate=";
    let agent = Agent::acme("*", &format!("{import}2999-01-01"));

    assert_has(&agent.ok(&format!("{import}2999-01-01"))["warnings"][0], "before its start on");
    for start in ["1d", "never"] {
        assert_eq!(agent.ok(&format!("{import}{start}")).get("warnings"), None);
    }
}

#[test]
fn a_pair_whose_only_key_is_pending_says_when_it_starts() {
    let partner = Partner::answering(200);
    for (usage, files, option) in [("J", "-fCstranger.crt", "-e"), ("E", "-fCstranger.crt -fKstranger.key", "-sC")] {
        let import = format!("importkey ACME RETAIL {usage} {files}");
        let pending = format!("set {option}\nremovekey ACME RETAIL {usage}\n{import} --activate=2999-06-15");
        let agent = Agent::acme(&partner.url, &pending);

        for report in [agent.run(&["check"]).text, agent.fails("send http ACME RETAIL -fNorder.edi")] {
            assert_has(&report, "starts on 2999-06-1");
            assert_has(&report, &format!("repeat importkey ACME RETAIL {usage} without --activate"));
        }
        agent.ok(&import);
        send(&agent, &partner, "");
    }
}
