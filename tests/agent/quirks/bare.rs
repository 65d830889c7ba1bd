//! Envelopes that hold a file with no MIME headers, and what their answers give away.

use super::{delivered, refused};
use crate::support::*;
use std::collections::BTreeSet;

const CSV: &[u8] = b"Artikel;Menge\nK\xe4se;4\nM\xfcsli;2\n";
const PDF: &[u8] = b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n1 0 obj\n\0\x01\x02";

fn bare(content: &[u8], cipher: &str) -> Message {
    let envelope = openssl(&format!("cms -encrypt -binary -outform DER -recip acme.crt {cipher}"), content);
    Message::new("application/pkcs7-mime; smime-type=enveloped-data; name=smime.p7m", envelope)
}

/// All that the sender learns, but for IDs and boundaries.
fn what_is_told(answer: &Message) -> String {
    let words = answer.text().lines().find(|line| line.starts_with("The ")).unwrap_or_default().to_owned();
    format!("{} {} {words} {}", answer.status(), answer.disposition(), answer.body.len())
}

/// Posts the message with each other value of the byte that steers the last byte of the padding.
fn probe_padding(agent: &Agent, message: &Message) -> BTreeSet<String> {
    let steering = message.body.len() - 17;
    let mut answers = BTreeSet::new();
    for flip in (1..=255).rev() {
        let mut probe = message.clone().as2().without("Disposition-Notification-Options");
        probe.body[steering] ^= flip;
        let probe = probe.with("Message-ID", &format!("<{:09}@retail.test>", unique()));
        answers.insert(what_is_told(&agent.post(&probe)));
    }
    answers
}

#[test]
fn gcm_vouches_for_any_bare_content() {
    let agent = Agent::acme("*", "");
    for content in [CSV, PDF, b"\r\n\xff"] {
        assert_eq!(delivered(&agent, &bare(content, "-aes-256-gcm").as2()).0, content);
    }
}

#[test]
fn with_cbc_the_log_names_the_switch_and_a_replay_delivers() {
    let agent = Agent::acme("*", "");
    let message = bare(CSV, "-aes256").with("Content-Disposition", "attachment; filename=\"stock.csv\"");
    refused(&agent, &message.as2(), "decryption-failed", "--bare-content");

    agent.ok("set --bare-content");
    agent.ok("replay 1");
    assert_eq!((agent.names("inbox"), agent.inbox()), (vec!["stock.csv".to_owned()], vec![CSV.to_vec()]));
    std::fs::remove_file(agent.path("inbox/stock.csv")).unwrap();

    let (bytes, answer) = delivered(&agent, &bare(PDF, "-des3").as2());
    assert_eq!(bytes, PDF);
    assert_has(answer.field("Received-content-MIC"), &mic("sha256", PDF));
    let id = &agent.messages("--limit=1")[0]["id"];
    agent.ok(&format!("evidence {id} bare.zip"));
}

#[test]
fn the_sender_cannot_tell_good_padding_from_bad_by_default() {
    let agent = Agent::acme("*", "");
    let good = bare(PDF, "-aes256").as2();
    let mut bad = good.clone();
    let steering = bad.body.len() - 17;
    bad.body[steering] ^= 0x80;

    let [good, bad] = [good, bad].map(|message| what_is_told(&agent.post(&message)));
    assert_eq!(good, bad);
    assert_has(good, "decryption-failed");
    assert_eq!(agent.log().matches("--bare-content").count(), 1);
}

#[test]
fn probing_a_captured_message_gets_one_answer_and_delivers_nothing() {
    let agent = Agent::acme("*", "set --bare-content");
    // One of the 255 probes of each has good padding: the one that makes the last byte 1.
    for message in [bare(PDF, "-aes256"), document([b'x'; 100]).encrypted("acme", "-aes256")] {
        let answers = probe_padding(&agent, &message);
        assert_eq!(answers.len(), 1, "{answers:?}");
        assert!(agent.inbox().is_empty());
        refused(&agent, &message.as2(), "decryption-failed", "probes a captured message");
    }
    assert_eq!(delivered(&agent, &bare(PDF, "-aes256").as2()).0, PDF);
}

#[test]
fn a_retry_passes_after_a_damaged_copy() {
    let agent = Agent::acme("*", "");
    let whole = document(ORDER).encrypted("acme", "-aes256").as2();
    let mut damaged = whole.clone();
    let steering = damaged.body.len() - 17;
    damaged.body[steering] ^= 0x80;

    refused(&agent, &damaged, "decryption-failed", "padding");
    assert_eq!(delivered(&agent, &whole).0, ORDER);
}

#[test]
fn a_dropped_work_order_cannot_give_the_switch() {
    let agent = Agent::acme("*", "set -oporders");
    agent.write("orders/pair.wo", "addpair OTHER ACME * * * inbox in --bare-content");
    agent.wait_log("may not use --bare-content");
}
