//! What a receipt proves, synchronous and asynchronous; and repeated messages.

use crate::support::*;
use std::sync::Barrier;

fn signed_receipt(request: &Message) -> Message {
    receipt(request, "processed").signed("retail", "").addressed()
}

#[test]
fn only_a_good_receipt_yields_delivered() {
    type Change = fn(Message) -> Message;
    let cases: [(Change, &str, &str); 6] = [
        (|good| good.signed("retail", ""), "delivered", "null"),
        (|good| good, "unconfirmed", "unsigned"),
        (|good| good.signed("forged", ""), "unconfirmed", "cannot be trusted"),
        (|good| good.replacing(b"MIC: ", b"MIC: AAAA").signed("retail", ""), "unconfirmed", "MIC mismatch"),
        (
            |good| good.replacing(b"ID: <", b"ID: <other").signed("retail", ""),
            "unconfirmed",
            "is for Message-ID <other",
        ),
        (|good| good.signed("retail", "").replacing(b"words", b"wards"), "unconfirmed", "altered"),
    ];
    for (change, state, error) in cases {
        let partner = Partner::with_receipt(change);
        let message = Agent::acme(&partner.url, "").send("-sC -r1");
        assert_eq!((message["state"].as_str(), partner.seen().len()), (Some(state), 1), "{message}");
        assert_has(&message["error"], error);
    }
}

#[test]
fn a_warning_counts_and_is_shown() {
    let partner = Partner::new(|request, _| receipt(request, "processed/warning: duplicate-document").response(200));
    let message = Agent::acme(&partner.url, "").send("-r");
    assert_eq!(message["state"], "delivered");
    assert_has(&message["warning"], "duplicate-document");
}

#[test]
fn a_receipt_may_overtake_the_answer() {
    let gate = Gate::default();
    let partner = gate.partner();
    let agent = Agent::acme(&partner.url, "");
    let id = agent.queue("-sC -r1 --async");
    assert_eq!(partner.request(0).header("Receipt-Delivery-Option"), agent.url());
    assert_eq!(agent.post(&signed_receipt(&partner.request(0))).status(), 200);
    agent.wait_state(&id, "delivered");
    gate.open();
    wait_until("the late answer", || agent.ok("showmessage 1")["history"].to_string().contains("answered"));
    assert_eq!(agent.ok("showmessage 1")["state"], "delivered");
    agent.ok("audit");
}

#[test]
fn the_wait_for_a_receipt_outlasts_a_crash() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, "");
    let id = agent.queue("-sC -r1 --async");
    agent.wait_state(&id, "awaiting-receipt");
    agent.crash_and_restart();
    agent.post(&signed_receipt(&partner.request(0)));
    assert_eq!((agent.wait_state(&id, "delivered")["attempts"].as_u64(), partner.seen().len()), (Some(1), 1));
}

#[test]
fn our_asynchronous_receipt_is_durable_and_retried() {
    let address = free_address();
    let mut agent = Agent::acme(&format!("http://{address}/"), "");
    let message =
        document(ORDER).signed("retail", "").as2().with("Receipt-Delivery-Option", &format!("http://{address}/mdn"));
    let answer = agent.post(&message);
    assert_eq!((answer.status(), answer.body.len(), agent.inbox().len()), (200, 0, 1));
    agent.kill();
    let partner = Partner::at(address, |_, count| Message::default().response(if count < 2 { 500 } else { 200 }));
    agent.start();
    let report = partner.request(2).verified("acme");
    assert_eq!(
        (report.disposition(), &*report.field("Original-Message-ID")),
        ("processed".into(), message.header("Message-ID"))
    );
    assert_eq!(partner.request(0).body, partner.request(2).body);
    wait_until("an empty queue", || agent.ok("listsends") == serde_json::json!([]));
}

#[test]
fn a_receipt_goes_only_to_a_known_host() {
    let (known, other) = (Partner::answering(200), Partner::answering(200));
    let agent = Agent::acme(&known.url, "");
    agent.post(&document(ORDER).as2().with("Receipt-Delivery-Option", &other.url));
    agent.wait_log(&format!("add --receipt-hosts={}", other.address.ip()));
    assert!(other.seen().is_empty());
    agent.ok(&format!("set --receipt-hosts={}", other.address.ip()));
    assert_eq!(other.request(0).disposition(), "processed");
}

#[test]
fn a_repeat_gets_the_first_receipt_even_after_a_crash() {
    let mut agent = Agent::acme("*", "");
    let message = document(ORDER).signed("retail", "").as2();
    let first = agent.post(&message);
    std::fs::remove_file(agent.path("inbox/po.edi")).unwrap();
    agent.crash_and_restart();
    assert_eq!(agent.post(&message).body, first.body);
    assert!(agent.inbox().is_empty());
}

#[test]
fn copies_that_arrive_together_are_delivered_once() {
    let agent = Agent::acme("*", "");
    for (round, len) in [10, 10, 10, 400_000].into_iter().enumerate() {
        let (message, start) = (document(vec![b'x'; len]).as2(), Barrier::new(8));
        let post = || {
            start.wait();
            agent.post(&message)
        };
        let answers = std::thread::scope(|scope| [(); 8].map(|()| scope.spawn(post)).map(|post| post.join().unwrap()));
        assert!(answers.iter().all(|answer| answer.disposition() == "processed" && answer.body == answers[0].body));
        assert_eq!(agent.inbox().len(), round + 1);
    }
    agent.ok("audit");
}

#[test]
fn a_reused_message_id_is_refused_and_kept() {
    let agent = Agent::acme("*", "");
    let with_id = |text: &str| document(text).as2().with("Message-ID", "<one@retail.test>");
    agent.post(&with_id("first"));
    assert_eq!(agent.post(&with_id("second")).disposition(), "processed/error: unexpected-processing-error");
    assert_eq!(agent.post(&with_id("third").without("Disposition-Notification-To")).status(), 409);
    assert_eq!(agent.inbox(), [b"first"]);
    assert!(agent.names("error").iter().any(|name| agent.read(&format!("error/{name}")).ends_with("second")));
}

#[test]
fn a_message_id_is_forgotten_after_the_window() {
    let (agent, message) = (Agent::acme("*", "set --duplicate-window=50ms"), document(ORDER).as2());
    wait_until("a second delivery", || agent.post(&message).disposition() == "processed" && agent.inbox().len() > 1);
}
