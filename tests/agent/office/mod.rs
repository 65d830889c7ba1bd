//! Queues, mail, hooks, routes, EDI envelopes and partner profiles.

mod acknowledgements;
mod draining;
mod edi;
mod hooks;
mod mail;
mod profile;
mod queues;
mod relays;
pub mod templates;

use crate::support::*;

const NASTY_NAME: &str = "../$(touch pwned);`id`'.edi";
const SAFE_NAME: &str = "$(touch pwned);`id`'.edi";
/// With CR LF, as an encoded word.
const NASTY_SUBJECT: &str = "=?utf-8?Q?a=0D=0ABcc:_x@evil.test_$(id)?=";
const SAFE_SUBJECT: &str = "a\\r\\nBcc: x@evil.test $(id)";

fn nasty() -> Message {
    let named = document(ORDER).with("Content-Disposition", &format!("attachment; filename=\"{NASTY_NAME}\""));
    named.as2().with("Subject", NASTY_SUBJECT)
}

fn waiting(agent: &Agent) -> u64 {
    agent.ok("status")["counts"]["waiting_deliveries"].as_u64().unwrap()
}

#[track_caller]
fn wait_none_waiting(agent: &Agent) {
    wait_until("the deliveries", || waiting(agent) == 0);
}
