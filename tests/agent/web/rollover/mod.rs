//! Changing our certificate for all partners, and the pages of certificates.

mod api;
mod crowd;
mod endings;
mod nodes;
mod telling;

use super::*;
use crate::support::*;
use std::{path::Path, process::Command};

const ANN: &str = "adduser ann admin --password=of-ann-123";
/// The new key is the test key `stranger`, so that `openssl` can play a partner that has it.
const TO_STRANGER: &str = "-fCstranger.crt -fKstranger.key";
const KEY_SECRET: &str = "set --key-secret=sesame";

fn fingerprint(name: &str) -> Value {
    let der = openssl(&format!("x509 -outform DER -in {name}.crt"), b"");
    ::openssl::sha::sha256(&der).iter().map(|byte| format!("{byte:02x}")).collect::<String>().into()
}

fn confirming_partner() -> Partner {
    Partner::with_receipt(|receipt| receipt.signed("retail", ""))
}

fn rows(agent: &Agent, filters: &str) -> Vec<Value> {
    agent.ok(&format!("listrollover {filters}")).as_array().unwrap().clone()
}

#[track_caller]
fn row(agent: &Agent, partner: &str) -> Value {
    rows(agent, &format!("--partner={partner}")).pop().unwrap_or_default()
}

#[track_caller]
fn wait_for_row(agent: &Agent, partner: &str, field: &str, value: &str) -> Value {
    wait_for(&format!("{partner}'s {field} to be {value}"), || {
        Some(row(agent, partner)).filter(|row| row[field] == value)
    })
}

/// The fingerprint of the key that signs a message to this partner now. No receipt is asked for.
#[track_caller]
fn signer(agent: &Agent, partner: &str) -> Value {
    let id = agent.ok(&format!("send http ACME {partner} -fNorder.edi -sC --wait"))["id"].clone();
    agent.ok(&format!("showmessage {id}"))["signed_with"].clone()
}

/// RETAIL signs a message, and encrypts it for this key of ours. Gives our MDN.
fn post_for(agent: &Agent, key: &str) -> Message {
    agent.post(&document(ORDER).signed("retail", "").encrypted(key, "-aes256").as2())
}

#[track_caller]
fn wait_for_alert(agent: &Agent, words: &str) -> String {
    let alerts = || agent.names("alerts").into_iter().map(|name| agent.read(&format!("alerts/{name}")));
    wait_for(words, || alerts().find(|alert| alert.contains(words)))
}

fn day_in(days: i32) -> String {
    (jiff::Timestamp::now() + jiff::SignedDuration::from_hours(24 * i64::from(days))).strftime("%Y-%m-%d").to_string()
}

fn has_browser() -> bool {
    peers_bin("playwright").exists() && has_program("chromium")
}

#[track_caller]
fn browse(console: &Client, scene: &str, names: &[&str]) {
    let mut browser = Command::new(peers_bin("python"));
    browser.args(["-B", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/browser/rollover.py")]);
    browser.arg(format!("http://{}/", console.address)).arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots"));

    let output = browser.arg(scene).args(names).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
