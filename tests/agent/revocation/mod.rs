//! Certificates that their CA has revoked, as `openssl` tells by OCSP and in CRLs.

mod answers;
mod authority;
mod partners;
mod tls;

use crate::support::*;
use authority::{Authority, Conduct};
use serde_json::Value;

/// ACME, which holds this file as RETAIL's certificate.
fn acme_trusting(file: &str, partner_url: &str, more: &str) -> Agent {
    let home = Home::new().trading("ACME", "RETAIL", partner_url, more);
    std::fs::copy(file, home.path("pki/retail.crt")).unwrap();
    home.start()
}

fn signed_by(certificate: &str) -> Message {
    document(ORDER).signed(certificate, "").as2()
}

fn partners_key(agent: &Agent) -> Value {
    agent.ok("listkeys").as_array().unwrap().iter().find(|key| key["usage"] == "J").unwrap().clone()
}

#[track_caller]
fn wait_status(agent: &Agent, status: &str) {
    wait_until(status, || partners_key(agent)["revocation"] == status);
}

/// Has the agent ask its CAs again until the partner's certificate has this status.
#[track_caller]
fn reload_until(agent: &Agent, status: &str) {
    wait_until(status, || {
        agent.ok("reload");
        partners_key(agent)["revocation"] == status
    });
}

#[track_caller]
fn wait_error(agent: &Agent, id: &Value, part: &str) -> Value {
    wait_for(part, || Some(agent.ok(&format!("showmessage {id}"))).filter(|it| it["error"].to_string().contains(part)))
}
