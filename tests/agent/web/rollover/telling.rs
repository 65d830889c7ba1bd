//! Who is told how, and which key signs meanwhile.

use super::*;

#[test]
fn a_partner_that_has_not_moved_keeps_the_old_key_beyond_the_date() {
    let partner = confirming_partner();
    let mut agent = Agent::acme(&partner.url, &format!("{KEY_SECRET} --alert=alerts"));

    let started = agent.ctl(&format!("rollover ACME --activate=2s {TO_STRANGER}"));
    assert_has(&started.text, "no CEM and no mail address in their contact, so they are not told: RETAIL");
    assert_has(&started.text, "showrollover ACME gives the text and the certificate");
    let letter = agent.ok("showrollover ACME RETAIL");
    assert_eq!(letter["certificate"], agent.read("pki/stranger.crt"));
    assert_has(&letter["text"], fingerprint("stranger").as_str().unwrap());
    agent.ok("rollover ACME --partner=RETAIL --told");

    wait_until("the date", || row(&agent, "RETAIL")["detail"].as_str().unwrap().contains("Its date has passed"));
    agent.crash_and_restart();
    assert_has(wait_for_alert(&agent, "so the old key goes on signing for them"), "RETAIL");
    assert_eq!(row(&agent, "RETAIL")["state"], "old");
    assert_eq!(signer(&agent, "RETAIL"), fingerprint("acme"));
    assert_has(post_for(&agent, "acme").verified("acme").text(), "processed");
    assert_eq!(agent.messages("--search=offer").len(), 0, "a partner without CEM gets no offer");

    agent.ok("rollover ACME --partner=RETAIL --accepted");
    assert_eq!(signer(&agent, "RETAIL"), fingerprint("stranger"));
    assert_has(post_for(&agent, "acme").verified("stranger").text(), "processed");
    let row = row(&agent, "RETAIL");
    assert_eq!((&row["encrypts_for"], &row["has_moved"]), (&json!("old"), &json!(false)));
}

#[test]
fn a_partner_that_puts_the_certificate_into_use_is_followed_from_that_message_on() {
    let partner = confirming_partner();
    let mut agent = Agent::acme(&partner.url, KEY_SECRET);
    agent.ok(&format!("rollover ACME --activate=30d {TO_STRANGER}"));

    // Anybody could have sent this one.
    agent.post(&document(ORDER).encrypted("stranger", "-aes256").as2()).verified("acme");
    assert_eq!(row(&agent, "RETAIL")["state"], "old");

    assert_has(post_for(&agent, "stranger").verified("stranger").text(), "processed");
    agent.crash_and_restart();
    assert_eq!(signer(&agent, "RETAIL"), fingerprint("stranger"));
    assert_eq!(row(&agent, "RETAIL")["state"], "seen");

    agent.ok("rollover ACME --partner=RETAIL --activate=never");
    post_for(&agent, "stranger").verified("acme");
    assert_eq!(signer(&agent, "RETAIL"), fingerprint("acme"));
}

#[test]
fn a_next_key_that_the_configuration_has_waits_for_each_partner_and_its_own_date() {
    let partner = confirming_partner();
    let more = format!(
        "{KEY_SECRET}
         removekey ACME RETAIL E
         importkey ACME * E -fCacme.crt -fKacme.key
         importkey ACME * E {TO_STRANGER}
         addpair ACME HARBOR {} * * * out",
        partner.url
    );
    let mut agent = Agent::acme(&partner.url, &more);
    agent.ok(&format!("rollover ACME --activate=30d --fingerprint={}", fingerprint("stranger").as_str().unwrap()));
    agent.ok("rollover ACME --partner=RETAIL --accepted");
    agent.ok("rollover ACME --partner=HARBOR --accepted --activate=now");

    for line in ["status", "reload"] {
        agent.crash_and_restart();
        agent.ok(line);
        assert_eq!(signer(&agent, "RETAIL"), fingerprint("acme"));
        assert_eq!(signer(&agent, "HARBOR"), fingerprint("stranger"));
    }

    agent.ok("rollover ACME --activate=1s");
    wait_for_row(&agent, "RETAIL", "signs_with", "new");
    agent.ok("rollover ACME --activate=20d");
    assert_eq!(signer(&agent, "RETAIL"), fingerprint("stranger"), "a later date takes nobody back");
}

#[test]
fn mails_go_once_and_again_for_a_new_date_a_newcomer_and_the_end() {
    needs!(MailServer::is_installed(), "Mailpit");
    let partner = confirming_partner();
    let mail = MailServer::unstarted();
    let more = format!("{KEY_SECRET}\n{}importkey ACME * E -fCacme.crt -fKacme.key", mail.settings());
    let mut agent = Agent::acme(&partner.url, &more);
    let add = |agent: &Agent, name: &str, contact: &str| {
        agent.ok(&format!("addpartner {name} --url={} --cert=retail.crt \"--contact={contact}\"", partner.url))
    };
    add(&agent, "HARBOR", "Ann Lee <ann@harbor.test>, +1 555 0100");

    let started = agent.ok("rollover ACME --activate=30d");
    assert_has(&started["warnings"], "There is no partners' portal");
    let waiting = wait_for("a failed attempt", || {
        Some(row(&agent, "HARBOR")).filter(|row| row["detail"].as_str().unwrap().contains("has not left"))
    });
    assert_eq!(waiting["state"], "old", "a mail that has not left tells nobody");

    let mail = mail.start();
    agent.crash_and_restart();
    let first = mail.mails(1).remove(0);
    assert_eq!(first["To"][0]["Address"], "ann@harbor.test");
    assert_eq!(first["Subject"], format!("ACME changes its AS2 certificate on {}", day_in(30)));
    assert_has(&first["Text"], started["fingerprint"].as_str().unwrap());
    wait_for_row(&agent, "HARBOR", "state", "told");

    add(&agent, "NORDIC", "edi@nordic.test");
    assert_eq!(mail.mails(2)[1]["To"][0]["Address"], "edi@nordic.test");
    assert_eq!(signer(&agent, "NORDIC"), fingerprint("acme"));

    agent.ok("rollover ACME --partner=HARBOR --activate=40d");
    assert_eq!(mail.mails(3)[2]["Subject"], format!("New date: ACME changes its AS2 certificate on {}", day_in(40)));

    agent.ok("removepartner NORDIC");
    agent.ok("rollover ACME --cancel");
    assert_eq!(mail.mails(4)[3]["Subject"], "Called off: ACME keeps its AS2 certificate");
    wait_until("all mail to have left", || agent.ok("listsends") == json!([]));
    assert_eq!(mail.mails(4).len(), 4);
}

#[test]
fn an_offer_that_fails_or_is_rejected_changes_no_key() {
    let (acme, retail) = Agent::both(&format!("{KEY_SECRET} --alert=alerts"));
    assert_eq!(acme.send("-sC -e -r1")["state"], "delivered");
    acme.ok("rollover ACME --activate=now");

    let offered = wait_for_row(&acme, "RETAIL", "told_by", "cem");
    assert_eq!(offered["signs_with"], "old", "an offer without an answer is no consent");
    assert_has(acme.fails("offerkey ACME RETAIL"), "a rollover of ACME is under way");

    retail.ok("rejectkey RETAIL ACME --reason=Not-before-Easter");
    wait_for_alert(&acme, "RETAIL has rejected the new certificate of ACME. Their reason: Not-before-Easter");
    assert_eq!(acme.send("-sC -e -r1")["state"], "delivered");

    retail.ok("set --cem=off");
    acme.ok("rollover ACME --partner=RETAIL --remind");
    wait_until("the failure", || row(&acme, "RETAIL")["detail"].as_str().unwrap().contains("by CEM has failed"));
    assert_eq!(row(&acme, "RETAIL")["obstacle"], "no-address");
    assert_eq!(signer(&acme, "RETAIL"), fingerprint("acme"));
}

#[test]
fn of_a_confirmation_on_the_portal_and_a_rejection_the_later_counts() {
    let (acme, retail) = Agent::both(&format!("{KEY_SECRET} --alert=alerts"));
    assert_eq!(acme.send("-sC -e -r1")["state"], "delivered");
    let next = acme.ok("rollover ACME --activate=now")["fingerprint"].clone();
    wait_for_row(&acme, "RETAIL", "told_by", "cem");

    let address = free_address();
    acme.ok(&format!("start portal://{address}/"));
    let link = acme.ok("invite RETAIL")["url"].clone();
    let secret = link.as_str().unwrap().split_once('#').unwrap().1;
    let visitor = Client { address, headers: Message::default() }.bearing(secret);
    let confirm = || visitor.ok("POST /api/installed", json!({ "fingerprint": next }));

    confirm();
    assert_eq!(row(&acme, "RETAIL")["signs_with"], "new");
    retail.ok("rejectkey RETAIL ACME --reason=It-was-not-installed");
    wait_for_alert(&acme, "RETAIL has rejected the new certificate of ACME");
    assert_eq!(signer(&acme, "RETAIL"), fingerprint("acme"));

    confirm();
    assert_eq!(row(&acme, "RETAIL")["signs_with"], "new");
}

#[test]
fn what_cannot_work_is_refused_with_its_cause() {
    let partner = confirming_partner();
    let agent = Agent::acme(&partner.url, KEY_SECRET);
    let refusals = [
        ("rollover ACME", "give the date with --activate="),
        ("rollover RETAIL --activate=30d", "RETAIL is no AS2 name of ours"),
        ("rollover ACME --activate=never", "a rollover needs a date"),
        ("rollover ACME --activate=2001-01-01", "has passed"),
        ("rollover ACME --activate=500d -fCstranger.crt -fKstranger.key", "expires on"),
        ("rollover ACME --activate=30d -fCacme.crt -fKacme.key", "in use for every partner"),
        ("rollover ACME --activate=30d -fCdsa.crt -fKdsa.key", "both signs and decrypts"),
        ("rollover ACME --activate=30d -fKstranger.key", "give the certificate with -fC"),
        ("rollover ACME --activate=30d --fingerprint=0000000000", "no key with that fingerprint"),
        ("rollover ACME --activate=30d --force", "--force goes with"),
        ("rollover ACME --cancel --partner=RETAIL", "for all partners"),
        ("rollover ACME --accepted", "need --partner="),
        ("rollover ACME --cancel", "no rollover of ACME is under way"),
        ("showrollover ACME", "no rollover of ACME is under way"),
    ];
    for (line, cause) in refusals {
        assert_has(agent.fails(line), cause);
    }
    assert_eq!(agent.ok("listrollover"), json!([]));

    assert_has(&agent.ok("rollover ACME --activate=500d")["warnings"], "The present certificate is valid only until");
    assert_has(agent.fails(&format!("rollover ACME --activate=30d {TO_STRANGER}")), "finish it or call it off first");
    assert_has(agent.fails("rollover ACME --partner=NOBODY --told"), "NOBODY is no partner of ACME");
    assert_has(agent.fails("rollover ACME --partner=RETAIL --remind"), "its contact has no mail address");

    let home = Home::new().trading("ACME", "RETAIL", &partner.url, "rollover ACME --activate=30d");
    assert_has(home.run(&["check"]).text, "would run again at each start");
}
