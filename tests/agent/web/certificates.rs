//! A partner's certificates, as the web console uploads and removes them.

use super::*;
use crate::support::{ORDER, Partner, assert_has, wait_until};

const KEYS: &str = "POST /api/pairs/ACME/RETAIL/keys";

fn partners_keys(admin: &Client) -> Vec<Value> {
    admin.get("/api/keys").as_array().unwrap().iter().filter(|key| key["usage"] == "J").cloned().collect()
}

#[test]
fn an_uploaded_certificate_starts_on_its_date_although_the_present_one_is_uploaded_after_it() {
    let partner = Partner::answering(200);
    let (mut agent, admin) = console(&partner.url, "");
    admin.ok(KEYS, json!({ "certificate": agent.read("pki/stranger.crt"), "activate": "2s" }));
    admin.ok(KEYS, json!({ "certificate": agent.read("pki/retail.crt") }));
    wait_until("its date", || partners_keys(&admin).iter().all(|key| key["state"] == "active"));

    agent.send("-e");
    assert_eq!(partner.last().decrypted("stranger").body, ORDER);

    agent.crash_and_restart();
    agent.ok("reload");
    agent.send("-e");
    assert_eq!(partner.last().decrypted("stranger").body, ORDER);
}

#[test]
fn the_certificate_in_use_comes_with_a_warning_against_its_removal() {
    let (agent, admin) = console("*", "");
    admin.ok(KEYS, json!({ "certificate": agent.read("pki/stranger.crt"), "activate": "30d" }));
    let present = &partners_keys(&admin)[0];
    assert_has(&present["removal_warning"], "encrypted sends stop until the next certificate starts");

    admin.ok(&format!("DELETE /api/pairs/ACME/RETAIL/keys/{}", present["fingerprint"].as_str().unwrap()), Value::Null);
    agent.wait_log("encrypted sends stop");
}

#[test]
fn an_upload_that_would_start_after_its_expiry_is_refused() {
    let (agent, admin) = console("*", "");
    let answer = admin.json(KEYS, json!({ "certificate": agent.read("pki/stranger.crt"), "activate": "2999-01-01" }));

    assert_eq!(answer.status(), 400);
    assert_has(answer.text(), "before its start on");
    assert_eq!(partners_keys(&admin).len(), 1);
    admin.ok(KEYS, json!({ "certificate": agent.read("pki/stranger.crt"), "activate": "never" }));
}
