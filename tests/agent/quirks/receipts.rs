//! Receipts of every shape, and retries.

use super::{delivered, refused};
use crate::support::*;
use serde_json::Value;

fn sent_to(partner: &Partner, state: &str) -> Value {
    let agent = Agent::acme(&partner.url, "");
    let message = agent.send("-sC -r1");
    assert_eq!((message["state"].as_str(), partner.seen().len()), (Some(state), 1), "{message}");
    agent.ok("showmessage 1")
}

#[test]
fn q29_a_wrong_or_missing_mic_is_never_delivered() {
    let wrong = Partner::with_receipt(|receipt| {
        let right = receipt.field("Received-content-MIC");
        receipt.replacing(right.as_bytes(), format!("{}, sha-256", mic("sha256", b"")).as_bytes()).signed("retail", "")
    });
    let message = sent_to(&wrong, "unconfirmed");
    [message["mic"].as_str().unwrap(), &mic("sha256", b"")]
        .iter()
        .for_each(|value| assert_has(&message["error"], value));
    let none =
        Partner::with_receipt(|receipt| receipt.replacing(b"Received-content-MIC", b"X-Other").signed("retail", ""));
    assert_has(&sent_to(&none, "unconfirmed")["error"], "no MIC");
}

#[test]
fn q30_original_recipient_is_optional() {
    let short =
        |receipt: Message| receipt.replacing(b"Original-Recipient: rfc822; RETAIL\r\n", b"").signed("retail", "");
    sent_to(&Partner::with_receipt(short), "delivered");
}

#[test]
fn q31_an_error_receipt_fails_the_send_and_ours_needs_no_body() {
    for disposition in ["processed/Error: could not parse", "failed/Failure: could not parse"] {
        let message = sent_to(&Partner::new(move |request, _| receipt(request, disposition).response(200)), "failed");
        ["could not parse", "The partner's words."].iter().for_each(|words| assert_has(&message["error"], words));
    }
    let unreadable = Message::new("multipart/signed; boundary=b", "nothing").as2();
    let answer = Agent::acme("*", "").post(&unreadable).verified("acme");
    assert_eq!(answer.disposition(), "processed/error: unexpected-processing-error");
    assert_eq!(answer.field("Original-Message-ID"), unreadable.header("Message-ID"));
}

#[test]
fn q32_an_answer_that_is_no_receipt_is_unconfirmed() {
    let page = sent_to(&Partner::with_receipt(|_| Message::new("text/html", "<h1>Welcome</h1>")), "unconfirmed");
    [&page["error"], &page["receipt"]].iter().for_each(|shown| assert_has(shown, "<h1>Welcome"));
    assert_has(&sent_to(&Partner::answering(200), "unconfirmed")["error"], "an empty body");
}

#[test]
fn q33_a_receipt_by_an_unknown_signer_names_both_certificates() {
    let message = sent_to(&Partner::with_receipt(|receipt| receipt.signed("stranger", "")), "unconfirmed");
    ["CN=stranger, serial 33", "CN=retail,O=Retail, serial 22"]
        .iter()
        .for_each(|name| assert_has(&message["error"], name));
}

#[test]
fn q34_a_posted_receipt_is_recognised_and_must_be_the_partners() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "addpair OTHER ACME * * * inbox in\nimportkey ACME OTHER J -fCstranger.crt");
    let id = agent.queue("-sC -r1 --async");
    agent.wait_state(&id, "awaiting-receipt");
    let good = receipt(&partner.request(0), "processed");
    for settles_nothing in [good.clone().as2(), good.signed("stranger", "").as2().with("AS2-From", "OTHER")] {
        assert_eq!(agent.post(&settles_nothing).disposition(), "");
        assert_eq!(agent.ok("showmessage 1")["state"], "awaiting-receipt");
    }
    let answer = agent.post(&good.signed("retail", "").as2());
    assert_eq!((answer.status(), answer.body.len(), agent.inbox().len()), (200, 0, 0));
    assert_eq!(agent.ok("showmessage 1")["state"], "delivered");
}

#[test]
fn q35_a_late_receipt_counts_and_a_repeat_changes_nothing() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    assert_eq!(agent.send("-sC -r1 --async --receipt-wait=20ms")["state"], "unconfirmed");
    assert_has(agent.wait_log("--receipt-wait"), " ERR ");
    for disposition in ["processed", "processed", "processed/error: changed our mind"] {
        assert_eq!(agent.post(&receipt(&partner.last(), disposition).signed("retail", "").addressed()).status(), 200);
        assert_eq!(agent.ok("showmessage 1")["state"], "delivered");
    }
}

#[test]
fn q44_a_time_out_after_the_last_byte_is_unconfirmed_and_413_is_final() {
    let slow = Agent::acme(&Gate::default().partner().url, "").send("-r -n1 -tr100ms");
    assert_eq!(slow["state"], "unconfirmed");
    assert_has(&sent_to(&Partner::answering(413), "failed")["error"], "larger than the partner takes");
}

#[test]
fn q45_a_repeat_in_a_fresh_envelope_is_checked_and_not_delivered() {
    let agent = Agent::acme("*", "");
    let copy =
        |signer| document(ORDER).signed(signer, "").encrypted("acme", "-aes256").as2().with("Message-ID", "<q45@x>");
    let (_, first) = delivered(&agent, &copy("retail"));
    assert_eq!(agent.post(&copy("retail")).body, first.body);
    assert_eq!(agent.post(&copy("forged")).disposition(), "processed/error: authentication-failed");
    assert!(agent.inbox().is_empty());
}

#[test]
fn q46_a_refused_message_id_is_not_seen() {
    let (agent, message) = (Agent::acme("*", ""), document(ORDER).signed("stranger", "").as2());
    refused(&agent, &message, "authentication-failed", "stranger");
    agent.ok("importkey ACME RETAIL J -fCstranger.crt");
    delivered(&agent, &message);
}
