//! What real partners do. Each test's name starts with its row in the list of partner quirks.

mod bare;
mod cms;
mod connections;
mod files;
mod http;
mod layers;
mod mics;
mod mime;
mod multiparts;
mod receipts;
mod sending;
mod tls;

use crate::support::*;

/// Posts a message, which must be processed, and takes its one document out of the inbox.
#[track_caller]
fn delivered(agent: &Agent, message: &Message) -> (Vec<u8>, Message) {
    let answer = agent.post(message);
    assert_eq!(answer.disposition(), "processed", "{}", agent.ctl("listmessages --limit=1").text);
    let [file] = &files_in(&agent.path("inbox"))[..] else { panic!("the inbox should hold one document") };
    let bytes = std::fs::read(file).unwrap();
    std::fs::remove_file(file).unwrap();
    (bytes, answer)
}

#[track_caller]
fn refused(agent: &Agent, message: &Message, error: &str, cause: &str) {
    assert_eq!(agent.post(message).disposition(), format!("processed/error: {error}"));
    assert_has(agent.wait_log(message.header("Message-ID")), cause);
    assert!(agent.inbox().is_empty());
}

/// What the partner gets when `order.edi` is sent with these options.
fn sent(options: &str) -> Message {
    let partner = Partner::answering(200);
    Agent::acme(&partner.url, "").send(options);
    partner.last()
}
