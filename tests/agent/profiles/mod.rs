//! Certificates over time, and the optional AS2 profiles.

mod alternative_names;
mod announced;
mod as2_version;
mod attachments;
mod dates;
mod exchange;
mod offers;
mod reliability;
mod restart;
mod rollover;

use crate::support::*;
use serde_json::Value;
use std::{
    io::Write,
    process::{Command, Stdio},
};

fn shapes(verb: &str, input: &[u8]) -> Vec<u8> {
    let mut python = Command::new("python3");
    python.args(["-B", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/shapes.py"), verb]);
    let mut python = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    python.stdin.take().unwrap().write_all(input).unwrap();
    let output = python.wait_with_output().unwrap();
    assert!(output.status.success());
    output.stdout
}

fn read_by_python(entity: &Message) -> Value {
    serde_json::from_slice(&shapes("read", &entity.entity())).unwrap()
}

fn made_by_python(order: Value) -> Message {
    let entity = String::from_utf8(shapes("write", order.to_string().as_bytes())).unwrap();
    let (head, body) = entity.split_once("\r\n\r\n").unwrap();
    Message::from_entity(format!("{}\r\n\r\n{body}", head.replace("\r\n ", " ")).as_bytes())
}

fn base64(bytes: &[u8]) -> String {
    openssl::base64::encode_block(bytes)
}

fn keys(agent: &Agent, usage: &str) -> Vec<Value> {
    agent.ok("listkeys").as_array().unwrap().iter().filter(|key| key["usage"] == usage).cloned().collect()
}

fn states(agent: &Agent, usage: &str) -> Vec<String> {
    keys(agent, usage).iter().map(|key| key["state"].as_str().unwrap().to_owned()).collect()
}

/// The SHA-256 of a test certificate, as the agent shows it.
fn fingerprint(name: &str) -> Value {
    let der = openssl(&format!("x509 -outform DER -in {name}.crt"), b"");
    openssl::sha::sha256(&der).iter().map(|byte| format!("{byte:02x}")).collect::<String>().into()
}

/// Waits until the agent knows the partner's AS2 version, and that its features include these.
fn wait_for_features(agent: &Agent, version: &str, features: &str) {
    let is_known = |pair: &Value| {
        pair["partner_version"] == version && pair["partner_features"].as_str().unwrap_or_default().contains(features)
    };
    wait_until("the partner's features", || agent.ok("listpairs").as_array().unwrap().iter().any(is_known));
}

/// RETAIL announces these features in a message, whose document is taken out of the inbox.
fn announce(agent: &Agent, features: &str) {
    assert_eq!(agent.post(&document(ORDER).addressed().with("EDIINT-Features", features)).status(), 200);
    files_in(&agent.path("inbox")).iter().for_each(|file| std::fs::remove_file(file).unwrap());
    wait_for_features(agent, "1.2", features);
}

#[track_caller]
fn wait_for_alert(agent: &Agent, words: &str) {
    let has_words = |name: &String| agent.read(&format!("alerts/{name}")).contains(words);
    wait_until(words, || agent.names("alerts").iter().any(has_words));
}
