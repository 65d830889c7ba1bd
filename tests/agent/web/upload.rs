//! The headers of an upload, and waiting for its send.

use super::console;
use crate::support::*;
use serde_json::{Value, json};

const UPLOAD: &str = "POST /api/messages?from=ACME&to=RETAIL";

fn header(text: &str) -> String {
    format!("&header={}", url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>())
}

fn body(answer: &Message) -> Value {
    serde_json::from_slice(&answer.body).unwrap()
}

#[test]
fn headers_go_as_text_beside_those_of_the_pair() {
    let partner = Partner::answering(200);
    let (agent, client) = console(&partner.url, "set \"--header=X-Site: 7\"");

    let given = [header("X-Batch: {from} & env:PATH; \"e\""), header("X-Plant: north")].concat();
    let answer = client.send(&format!("{UPLOAD}&wait=true{given}"), ORDER);
    assert_eq!((answer.status(), &body(&answer)["state"]), (200, &json!("sent")));
    agent.ok(&format!("resubmit {}", body(&answer)["id"]));
    for request in [partner.request(0), partner.request(1)] {
        assert_eq!(request.header("X-Batch"), "{from} & env:PATH; \"e\"");
        assert_eq!((request.header("X-Plant"), request.header("X-Site")), ("north", "7"));
    }

    let ours = ["AS2-To", "as2-version", "Host", "Content-Transfer-Encoding", "Authorization", "Subject", "P2P-Via"];
    let mut refusals: Vec<_> = ours.iter().map(|name| (header(&format!("{name}: x")), "cannot be replaced")).collect();
    refusals.extend([
        (header("X-Batch: 1\r\nAS2-To: OTHER"), "printable ASCII"),
        (header("no colon"), "printable ASCII"),
        (header("x-site: 8"), "the partner's settings give the header"),
        (header("X-Batch: 1").repeat(33), "takes 32 headers"),
        ("&wait=11m".to_owned(), "up to 10m"),
        ("&wiat=true".to_owned(), "unknown field `wiat`"),
    ]);
    for (query, complaint) in refusals {
        let answer = client.send(&format!("{UPLOAD}{query}"), ORDER);
        assert_eq!(answer.status(), 400, "{query}");
        assert_has(answer.text(), complaint);
    }
    assert_eq!(agent.messages("").len(), 2);
}

#[test]
fn the_answer_waits_for_the_end_of_the_send_and_no_longer_than_asked() {
    let gate = Gate::default();
    let partner = gate.partner();
    let (agent, client) = console(&partner.url, "set -n1");
    let once = client.with("Idempotency-Key", "order-1");

    let early = once.send(&format!("{UPLOAD}&wait=100ms"), ORDER);
    assert_eq!(early.status(), 202, "{}", early.text());
    gate.open();
    let ended = once.send(&format!("{UPLOAD}&wait=10m"), ORDER);
    assert_eq!((ended.status(), &body(&ended)["id"]), (200, &body(&early)["id"]));
    assert_eq!(partner.seen().len(), 1);
    assert_eq!(once.send(UPLOAD, ORDER).status(), 202);

    let refusing = Partner::answering(403);
    agent.ok(&format!("addpair ACME RETAIL {} * * * out", refusing.url));
    let failed = client.send(&format!("{UPLOAD}&wait=60"), ORDER);
    assert_eq!((failed.status(), &body(&failed)["state"]), (424, &json!("failed")));
}

#[test]
fn a_partners_form_turns_the_new_version_on() {
    let partner = Partner::answering(200);
    let (agent, client) = console(&partner.url, "");
    let version = client.send("GET /api/partners/ACME/RETAIL", "").header("ETag").to_owned();
    client
        .with("If-Match", &version)
        .ok("PATCH /api/partners/ACME/RETAIL", json!({ "sending": { "as2_version": "1.3" } }));

    client.send(&format!("{UPLOAD}&wait=true"), ORDER);
    assert_eq!(partner.last().header("AS2-Version"), "1.3");
    assert_eq!(agent.post(&document(ORDER).as2()).header("AS2-Version"), "1.3");
}
