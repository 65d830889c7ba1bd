//! A partner's certificate: its messages, its MDNs, and what is encrypted for it.

use super::*;

const REVOKED: &str = "CN=Test-CA revoked the certificate of CN=retail";
const REFUSED: &str = "processed/error: authentication-failed";

#[test]
fn a_revoked_signer_is_refused_by_ocsp_and_by_crl_and_stays_so() {
    for pointers in ["ocsp", "crl"] {
        let ca = Authority::new();
        let retail = ca.issue("retail", pointers);
        let mut agent = acme_trusting(&format!("{retail}.pem"), "*", "set --revocation=reject");
        for _ in 0..3 {
            assert_eq!(agent.post(&signed_by(&retail)).disposition(), "processed");
        }
        assert_eq!(ca.server.seen().len(), 1, "one answer serves them all");

        ca.books.revoke(&retail, "keyCompromise");
        reload_until(&agent, "revoked");
        let answer = agent.post(&signed_by(&retail));
        assert_eq!(answer.disposition(), REFUSED);
        assert_has(answer.text(), REVOKED);
        assert_has(&partners_key(&agent)["revocation_detail"], "because its key was compromised");

        wait_until("the record", || agent.sql("SELECT count(*) FROM revocation") == "1");
        ca.behave(Conduct::Down);
        agent.crash_and_restart();
        assert_eq!(agent.post(&signed_by(&retail)).disposition(), REFUSED);
        assert_eq!(agent.inbox().len(), 3);
    }
}

#[test]
fn warn_takes_the_message_and_alerts_once() {
    let ca = Authority::new();
    let retail = ca.issue("retail", "ocsp issuer");
    ca.books.revoke(&retail, "superseded");
    let partner = Partner::answering(200);
    let more = "set --revocation=warn --alert=alerts --alert-interval=1s";
    let mut agent = acme_trusting(&format!("{retail}.crt"), &partner.url, more);
    let alerts = |agent: &Agent| {
        agent.names("alerts").iter().map(|name| agent.read(&format!("alerts/{name}"))).collect::<String>()
    };

    wait_until("the alert", || alerts(&agent).contains(REVOKED));
    wait_until("the alert to be settled", || agent.sql("SELECT count(*) FROM delivery") == "0");
    agent.crash_and_restart();
    wait_status(&agent, "revoked");
    assert!(!agent.log().rsplit("listening on").next().unwrap().contains(REVOKED), "it is no news after a restart");

    assert_eq!(agent.post(&signed_by(&retail)).disposition(), "processed");
    assert_has(&agent.messages("")[0]["warning"], REVOKED);
    assert_eq!(agent.send("-e")["state"], "sent");
    assert_has(agent.ctl("doctor ACME RETAIL").text, REVOKED);
    assert_eq!(alerts(&agent).matches(REVOKED).count(), 1);
}

#[test]
fn without_an_answer_reject_only_delays() {
    let ca = Authority::new();
    let retail = ca.issue("retail", "ocsp crl");
    ca.behave(Conduct::Down);
    let partner = Partner::answering(200);
    let agent = acme_trusting(&format!("{retail}.pem"), &partner.url, "set --revocation=reject -n1");

    let message = signed_by(&retail);
    assert_eq!(agent.post(&message).status(), 503);
    let id = agent.queue("-e");
    wait_error(&agent, &id, "it is not known whether the certificate of CN=retail is revoked");
    wait_until("health", || agent.ok("status")["troubles"].to_string().contains("its messages get 503"));
    assert!(partner.seen().is_empty());

    ca.behave(Conduct::Honest);
    assert_eq!(agent.wait_state(&id, "sent")["attempts"], 1);
    assert_eq!(agent.post(&message).disposition(), "processed");
    assert_eq!(agent.messages("").len(), 2, "nothing was rejected");
}

#[test]
fn a_send_that_was_sealed_before_the_revocation_does_not_leave() {
    let ca = Authority::new();
    let retail = ca.issue("retail", "crl");
    ca.behave(Conduct::Hasty);
    let partner = Partner::answering(200);
    let agent = acme_trusting(&format!("{retail}.pem"), &partner.url, "set --revocation=reject");
    wait_status(&agent, "good");
    agent.ok("hold ACME RETAIL");
    let id = agent.queue("-e");

    // Nothing but the agent's own refresh finds this.
    ca.books.revoke(&retail, "keyCompromise");
    wait_status(&agent, "revoked");
    assert_has(agent.fails("send http ACME RETAIL -fNorder.edi -e"), REVOKED);

    let next = ca.issue("next", "crl");
    agent.ok(&format!("importkey ACME RETAIL J -fC{next}.pem"));
    agent.ok("release ACME RETAIL");
    assert_has(&agent.wait_state(&id, "failed")["error"], REVOKED);
    assert!(partner.seen().is_empty());

    agent.ok(&format!("resend {id}"));
    assert_eq!(partner.request(0).decrypted(&next).body, ORDER);
}

#[test]
fn an_mdn_by_a_revoked_signer_proves_nothing() {
    let ca = Authority::new();
    let retail = ca.issue("retail", "ocsp");
    let signer = retail.clone();
    let partner = Partner::with_receipt(move |mdn| mdn.signed(&signer, ""));
    let agent = acme_trusting(&format!("{retail}.pem"), &partner.url, "set --revocation=reject -n1");
    assert_eq!(agent.send("-sC -r1")["state"], "delivered");

    ca.books.revoke(&retail, "keyCompromise");
    reload_until(&agent, "revoked");
    let message = agent.send("-sC -r1");
    assert_eq!(message["state"], "unconfirmed");
    assert_has(&message["error"], REVOKED);
}

#[test]
fn nothing_is_fetched_for_a_stranger_or_while_the_check_is_off() {
    let ca = Authority::new();
    let retail = ca.issue("retail", "ocsp crl issuer");
    ca.books.revoke(&retail, "keyCompromise");

    let strict = Agent::acme("*", "set --revocation=reject");
    assert_eq!(strict.post(&signed_by(&retail)).disposition(), REFUSED);
    assert_eq!(strict.post(&signed_by("retail")).disposition(), "processed");
    assert_eq!(partners_key(&strict)["revocation"], "unchecked");

    let lax = acme_trusting(&format!("{retail}.pem"), "*", "");
    assert_eq!(lax.post(&signed_by(&retail)).disposition(), "processed");
    assert!(ca.server.seen().is_empty());

    lax.ok("addpair RETAIL ACME * * * inbox in --revocation=reject");
    assert_eq!(lax.post(&signed_by(&retail)).disposition(), REFUSED);
}

#[test]
fn many_messages_share_one_fetch_and_a_slow_responder_stops_no_other_partner() {
    let slow = Authority::new();
    let retail = slow.issue("retail", "crl");
    let gate = Gate::default();
    slow.behave(Conduct::Hanging(gate.clone()));
    let quick = Authority::new();
    let other = quick.issue("other", "ocsp");
    let more =
        format!("set --revocation=reject\naddpair OTHER ACME * * * inbox in\nimportkey ACME OTHER J -fC{other}.pem");
    let agent = acme_trusting(&format!("{retail}.pem"), "*", &more);

    let messages: Vec<_> = (0..8).map(|_| signed_by(&retail)).collect();
    std::thread::scope(|scope| {
        let post = |message| wait_for("an MDN", || Some(agent.post(message)).filter(|answer| answer.status() != 503));
        let waiting: Vec<_> = messages.iter().map(|message| scope.spawn(move || post(message))).collect();
        assert_eq!(agent.post(&signed_by(&other).with("AS2-From", "OTHER")).disposition(), "processed");
        assert_eq!(agent.inbox().len(), 1);

        gate.open();
        assert!(waiting.into_iter().all(|post| post.join().unwrap().disposition() == "processed"));
    });
    assert_eq!(slow.server.seen().len(), 1);
}
