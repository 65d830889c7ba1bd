//! Dates decide which certificate is used, and the removal of the one in use is warned of.

use super::*;

/// The fingerprint of the certificate that a message is encrypted for now.
fn recipient(agent: &Agent) -> Value {
    let id = agent.send("-e")["id"].clone();
    agent.ok(&format!("showmessage {id}"))["encrypted_for"].clone()
}

#[test]
fn a_dated_certificate_takes_over_although_the_present_one_is_imported_again() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let import_present = "importkey ACME RETAIL J -fCretail.crt";

    agent.ok("importkey ACME RETAIL J -fCstranger.crt --activate=1h");
    agent.ok(import_present);
    assert_eq!(recipient(&agent), fingerprint("retail"));

    agent.ok("importkey ACME RETAIL J -fCstranger.crt --activate=2s");
    agent.ok(import_present);
    wait_until("its date", || states(&agent, "J") == ["active", "active"]);
    assert_eq!(recipient(&agent), fingerprint("stranger"));

    assert_has(agent.ctl(import_present).text, "CN=stranger has taken over from this one");
    assert_eq!(recipient(&agent), fingerprint("stranger"));
}

#[test]
fn the_order_of_the_lines_does_not_matter_where_they_have_dates() {
    let partner = Partner::answering(200);
    // The test certificates are made with the first home, and must be older than these dates.
    let home = Home::new();
    let earlier = jiff::Timestamp::now();
    let later = earlier + jiff::SignedDuration::from_millis(1);
    let home = home.trading(
        "ACME",
        "RETAIL",
        &partner.url,
        &format!(
            "importkey ACME RETAIL J -fCstranger.crt --activate={later}
             importkey ACME RETAIL J -fCissued.crt --activate={earlier}
             importkey ACME RETAIL J -fCretail.crt
             importkey ACME RETAIL E -fCec.crt -fKec.key --activate={later}
             importkey ACME RETAIL E -fCacme.crt -fKacme.key"
        ),
    );
    let agent = home.start();

    assert_eq!(recipient(&agent), fingerprint("stranger"));
    agent.ok("reload");
    assert_eq!(recipient(&agent), fingerprint("stranger"));
    agent.send("-sC");
    partner.last().verified("ec");
}

#[test]
fn a_certificate_issued_after_that_date_takes_over_without_a_date_of_its_own() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "importkey ACME RETAIL J -fCretail.crt --activate=2020-01-01");

    agent.ok("importkey ACME RETAIL J -fCstranger.crt");
    assert_eq!(recipient(&agent), fingerprint("stranger"));
}

#[test]
fn an_accepted_offer_stays_in_use_when_the_old_certificate_is_imported_again() {
    let (acme, retail) = Agent::both("set --cem=accept --key-secret=sesame");
    assert_eq!(acme.send("-sC -r1")["state"], "delivered");
    wait_for_features(&retail, "1.2", "CEM");

    let next = retail.ok("offerkey RETAIL ACME")["fingerprints"][0].clone();
    wait_until("the offer", || states(&acme, "J") == ["active", "active"]);
    acme.ok("importkey ACME RETAIL J -fCretail.crt");
    assert_eq!(recipient(&acme), next);
}

#[test]
fn removing_the_certificate_in_use_is_warned_of_before_and_after() {
    let agent =
        Agent::acme("*", "set --alert=alerts\nimportkey ACME RETAIL J -fCstranger.crt --activate=2099-01-01T12:00");
    let [present, next] = &keys(&agent, "J")[..] else { panic!("two certificates") };
    let warning = "encrypted sends stop until the next certificate starts on 2099-01-01";
    assert_has(&present["removal_warning"], warning);
    assert_eq!(next["removal_warning"], Value::Null);

    let removal =
        agent.ctl(&format!("removekey ACME RETAIL J --fingerprint={}", present["fingerprint"].as_str().unwrap()));
    assert_eq!(removal.code, 0);
    assert_has(removal.text, warning);
    wait_for_alert(&agent, warning);

    assert_has(&agent.ok("removekey ACME RETAIL E")["warnings"], "signed sends stop");
}

#[test]
fn removing_a_certificate_that_has_a_stand_in_is_not() {
    let agent = Agent::acme("*", "importkey RETAIL ACME J -fCstranger.crt");
    assert_eq!(agent.ok("removekey ACME RETAIL J")["warnings"], Value::Null);
}

#[test]
fn deleting_the_certificate_in_use_from_the_database_is_warned_of() {
    let agent = Agent::acme("*", "set --alert=alerts");
    agent.ok("insertkey ACME SHOP J retail.crt *");
    agent.ok("insertkey ACME SHOP J stranger.crt * -p");
    agent.ok("getkeys");

    assert_eq!(agent.ok("deletekey ACME SHOP J y")["warnings"], Value::Null);
    assert_has(&agent.ok("deletekey ACME SHOP J n")["warnings"], "encrypted sends stop");
    wait_for_alert(&agent, "encrypted sends stop");
}
