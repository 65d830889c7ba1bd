//! Finishing a change, calling it off, and starting the next.

use super::*;

fn with_harbor(partner: &Partner) -> Agent {
    let more = format!(
        "{KEY_SECRET} --alert=alerts
         importkey ACME * E -fCacme.crt -fKacme.key
         addpair ACME HARBOR {} * * * out",
        partner.url
    );
    Agent::acme(&partner.url, &more)
}

#[test]
fn calling_off_leaves_a_partner_on_the_key_that_it_has_put_into_use() {
    let partner = confirming_partner();
    let mut agent = with_harbor(&partner);
    agent.ok(&format!("rollover ACME --activate=30d {TO_STRANGER}"));
    post_for(&agent, "stranger");
    agent.ok("rollover ACME --partner=HARBOR --accepted --activate=1h");

    let warnings = agent.ok("rollover ACME --cancel")["warnings"].clone();
    assert_has(&warnings, "The new key goes on signing for RETAIL");
    assert_has(&warnings, "No mail can go to HARBOR");
    agent.crash_and_restart();
    assert_eq!(signer(&agent, "RETAIL"), fingerprint("stranger"));
    assert_eq!(signer(&agent, "HARBOR"), fingerprint("acme"));
    assert_eq!(row(&agent, "HARBOR")["state"], "old");

    agent.ok("rollover ACME --partner=RETAIL --activate=never");
    assert_eq!(signer(&agent, "RETAIL"), fingerprint("acme"));
    assert_has(post_for(&agent, "stranger").verified("acme").text(), "processed");

    agent.ok(&format!("rollover ACME --activate=30d {TO_STRANGER}"));
    post_for(&agent, "stranger").verified("stranger");
    agent.ok("rollover ACME --cancel --force");
    assert_eq!(signer(&agent, "RETAIL"), fingerprint("acme"));
}

#[test]
fn a_finished_change_serves_later_partners_and_the_next_change_builds_on_it() {
    let partner = confirming_partner();
    let mut agent = with_harbor(&partner);
    agent.ok(&format!("rollover ACME --activate=now {TO_STRANGER}"));
    post_for(&agent, "stranger");

    assert_has(agent.fails("rollover ACME --finish"), "the old key still signs for 1 partner(s)");
    assert_has(&agent.ok("rollover ACME --finish --force")["warnings"], "The new key now signs for HARBOR");
    agent.ok(&format!("addpartner NORDIC --url={} --cert=retail.crt -e- -r-", partner.url));
    agent.crash_and_restart();
    for name in ["RETAIL", "HARBOR", "NORDIC"] {
        assert_eq!(signer(&agent, name), fingerprint("stranger"), "{name}");
    }
    assert_has(post_for(&agent, "acme").verified("stranger").text(), "processed");

    let third = agent.ok("rollover ACME --activate=now")["fingerprint"].clone();
    agent.ok("rollover ACME --partner=RETAIL --accepted");
    agent.crash_and_restart();
    assert_eq!(signer(&agent, "RETAIL"), third);
    assert_eq!(signer(&agent, "HARBOR"), fingerprint("stranger"));

    agent.ok(&format!("removekey ACME * E --fingerprint={}", third.as_str().unwrap()));
    wait_for_alert(&agent, "the rollover of ACME has ended, since its key was removed");
    wait_until("the key to have gone", || signer(&agent, "RETAIL") == fingerprint("stranger"));
}

#[test]
fn it_finishes_by_itself_once_every_partner_is_seen_on_the_new_key() {
    let partner = confirming_partner();
    let mut agent = Agent::acme(&partner.url, &format!("{KEY_SECRET} --alert=alerts"));
    agent.ok(&format!("rollover ACME --activate=now {TO_STRANGER}"));
    assert_eq!(agent.ok("showprofile")["profiles"][0]["certificates"][0]["fingerprint"], fingerprint("acme"));
    post_for(&agent, "stranger");

    wait_for_alert(&agent, "every partner of ACME is on the new key");
    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg").replace("importkey ACME RETAIL E", "# "));
    agent.crash_and_restart();
    assert_has(agent.ctl("listrollover").text, "(finished)");
    assert_eq!(signer(&agent, "RETAIL"), fingerprint("stranger"));
    assert_eq!(agent.ok("showprofile")["profiles"][0]["certificates"][0]["fingerprint"], fingerprint("stranger"));
}
