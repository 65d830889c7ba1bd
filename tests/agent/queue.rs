//! The outbound queue: retries, order, and what an operator can do to a send.

mod crowd;
mod repeats;
mod schedule;

use crate::support::*;
use rustix::process::Signal;
use std::time::Duration;

#[test]
fn a_retry_sends_the_same_bytes_after_a_growing_wait() {
    let partner = Partner::new(|_, count| match count {
        0 => Vec::new(),
        1 => Message::default().response(500),
        2 => Message::default().with("Retry-After", "1").response(503),
        _ => Message::default().response(200),
    });
    let agent = Agent::acme(&partner.url, "set -npnotice");
    let message = agent.send("-sC -e");
    assert_eq!((message["state"].as_str(), message["attempts"].as_u64()), (Some("sent"), Some(4)));
    let seen = partner.seen();
    assert!(seen.iter().all(|other| other.request == seen[0].request));
    // Only lower bounds: a busy machine makes waits longer, never shorter.
    for (pair, least) in seen.windows(2).zip([19, 39, 999]) {
        assert!(pair[1].at - pair[0].at >= Duration::from_millis(least));
    }
    wait_until("four notices", || agent.names("notice").len() == 4);
    let notice: serde_json::Value =
        serde_json::from_str(&agent.read(&format!("notice/{}", agent.names("notice")[1]))).unwrap();
    assert_eq!(
        (&notice["attempt"], &notice["attempt_limit"], &notice["error_code"]),
        (&2.into(), &5.into(), &8451.into())
    );
    assert_eq!((&notice["message_id"], &notice["size"]), (&message["message_id"], &ORDER.len().into()));
}

#[test]
fn the_last_state_says_whether_the_partner_may_have_it() {
    let end = |url: &str| {
        let agent = Agent::acme(url, "");
        let message = agent.send("-n3");
        wait_until("the kept document", || agent.names("error").len() == 2);
        assert_eq!(agent.read("error/order.edi").as_bytes(), ORDER);
        format!("{} {}", message["state"].as_str().unwrap(), message["attempts"])
    };
    assert_eq!(end(&format!("http://{}/", free_address())), "failed 3");
    assert_eq!(end(&Partner::answering(503).url), "failed 3");
    assert_eq!(end(&Partner::answering(404).url), "failed 1");
    assert_eq!(end(&Partner::answering(504).url), "unconfirmed 3");
    assert_eq!(end(&Partner::new(|_, _| Vec::new()).url), "unconfirmed 3");
}

#[test]
fn a_send_that_a_crash_cut_off_goes_again_unchanged() {
    let gate = Gate::default();
    let partner = gate.partner();
    let mut agent = Agent::acme(&partner.url, "");
    let id = agent.queue("-sC -e");
    partner.request(0);
    agent.wait_state(&id, "sending");
    agent.write("order.edi", "changed since");
    agent.crash_and_restart();
    assert_eq!(partner.request(1), partner.request(0));
    gate.open();
    agent.wait_state(&id, "sent");
}

#[test]
fn parallel_1_keeps_order_through_retries() {
    let partner = Partner::new(|_, count| Message::default().response(if count % 3 == 0 { 503 } else { 200 }));
    let agent = Agent::acme(&partner.url, "set --parallel=1");
    let names: Vec<_> = (10..30).map(|n| n.to_string()).collect();
    names.iter().for_each(|name| agent.write(&format!("outbox/{name}"), name));
    agent.ok("send http ACME RETAIL -fPoutbox --wait");
    let mut bodies = partner.bodies();
    bodies.dedup();
    assert_eq!(bodies, names);
}

#[test]
fn a_stalled_partner_takes_its_share_and_delays_no_other() {
    let (gate, other) = (Gate::default(), Partner::answering(200));
    let stalled = gate.partner();
    let agent = Agent::acme(&stalled.url, &format!("set --parallel=3\naddpair ACME OTHER {} * * * out", other.url));
    (0..8).for_each(|_| drop(agent.queue("")));
    stalled.request(2);
    agent.ok("send http ACME OTHER -fNorder.edi --wait");
    assert_eq!((stalled.seen().len(), agent.messages("--state=queued").len()), (3, 5));
    assert_eq!(agent.ok("listsends").as_array().unwrap().len(), 8);
    gate.open();
    agent.wait_count("sent", 9);
    assert!(stalled.seen().iter().all(|seen| seen.connection < 3), "connections are kept alive");
}

#[test]
fn hold_outlasts_a_crash_and_spends_no_attempt() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, "");
    agent.ok("hold ACME RETAIL");
    let (kept, cancelled) = (agent.queue("-n1"), agent.queue(""));
    agent.crash_and_restart();
    assert_eq!(agent.ok("listsends")[0]["state"], "held");
    agent.ok(&format!("cancel {cancelled}"));
    assert!(partner.seen().is_empty());
    agent.ok("release ACME RETAIL");
    assert_eq!(agent.wait_state(&kept, "sent")["attempts"], 1);
    assert_eq!(agent.wait_state(&cancelled, "cancelled")["attempts"], 0);
    assert_has(agent.fails(&format!("cancel {kept}")), "already ended");
}

#[test]
fn cancel_cuts_a_transfer_and_says_that_it_may_have_arrived() {
    let partner = Gate::default().partner();
    let agent = Agent::acme(&partner.url, "");
    let id = agent.queue("");
    partner.request(0);
    agent.ok("cancel --to=RETAIL");
    assert_has(&agent.wait_state(&id, "cancelled")["warning"], "may have it");
}

#[test]
fn resend_keeps_the_message_id_and_resubmit_does_not() {
    let partner = Partner::new(|_, count| Message::default().response(if count < 2 { 400 } else { 200 }));
    let agent = Agent::acme(&partner.url, "");
    let payload = Random(2).bytes(200_000);
    agent.write("order.edi", &payload);
    let id = agent.send("-sC -e")["id"].clone();
    std::fs::remove_file(agent.path("order.edi")).unwrap();

    agent.ok("resend --state=failed");
    assert!(partner.request(1) == partner.request(0));
    agent.wait_state(&id, "failed");
    agent.ok("importkey ACME RETAIL J -fCstranger.crt");
    agent.ok(&format!("resend {id}"));
    agent.wait_state(&id, "sent");
    agent.ok(&format!("resubmit {id}"));
    for (index, is_same) in [(2, true), (3, false)] {
        assert!(partner.request(index).decrypted("stranger").verified("acme").body == payload);
        assert_eq!(partner.request(index).header("Message-ID") == partner.request(0).header("Message-ID"), is_same);
    }
    agent.wait_count("sent", 2);
    agent.ok("audit");
}

#[test]
fn shutdown_lets_a_transfer_finish_and_takes_no_more() {
    let gate = Gate::default();
    let partner = gate.partner();
    let mut agent = Agent::acme(&partner.url, "set --stop-timeout=90s");
    let id = agent.queue("");
    partner.request(0);
    agent.signal(Signal::TERM);
    wait_until("the port to close", || std::net::TcpStream::connect(agent.address).is_err());
    gate.open();
    assert_eq!(agent.exit_code(), Some(0));
    agent.start();
    assert_eq!((agent.wait_state(&id, "sent")["attempts"].as_u64(), partner.seen().len()), (Some(1), 1));
}

#[test]
fn shutdown_waits_only_for_the_stop_timeout() {
    let partner = Gate::default().partner();
    let mut agent = Agent::acme(&partner.url, "set --stop-timeout=50ms");
    agent.queue("");
    partner.request(0);
    agent.ok("shutdown");
    assert_eq!(agent.exit_code(), Some(0));
    agent.start();
    assert_eq!(partner.request(1), partner.request(0));
}

#[test]
fn a_large_document_passes_in_little_memory() {
    let (acme, retail) = Agent::both("");
    let payload = Random(3).bytes(1 << 20).repeat(96);
    acme.write("order.edi", &payload);
    assert_eq!(acme.send("-oZ -sC -e -r1")["state"], "delivered");
    assert!(retail.inbox() == [payload]);
    assert!(acme.peak_data() < 40 && retail.peak_data() < 40, "{} {}", acme.peak_data(), retail.peak_data());
    for agent in [acme, retail] {
        assert_eq!(agent.ok("audit")["archive_files"], 1);
    }
}
