//! The plain sentence of each failure, on each face, and its version for the partner.

mod arrivals;
mod faces;
mod sends;

use crate::support::*;
use serde_json::Value;

/// The side, the cure and the sentence. It also checks what holds for every explanation.
#[track_caller]
fn gist(agent: &Agent, message: &Value) -> String {
    let message = agent.ok(&format!("showmessage {}", message["id"]));
    let explanation = &message["explanation"];
    let text = |field: &str| explanation[field].as_str().unwrap_or("-");
    assert!(explanation.is_object(), "{message}");

    let mail = message["for_partner"]["body"].as_str().unwrap_or_default();
    let home = agent.path("").display().to_string();
    for words in [text("sentence"), text("advice"), text("on_the_web"), mail] {
        for internal in [" --", "`", "<html", "CN=", "importkey", "OTHER", "PRICE", &home] {
            assert!(!words.contains(internal), "{internal:?} is in {words:?}");
        }
    }
    assert!(text("sentence").len() < 140 && text("advice").ends_with('.'), "{explanation}");
    if !mail.is_empty() {
        assert_has(mail, &format!("Message-ID: {}\n", message["message_id"].as_str().unwrap()));
        assert_has(mail, &format!("Time: {}", message["created"].as_str().unwrap()[..19].replace('T', " ")));
    }
    format!("{} {}: {}", text("side"), text("cure"), text("sentence"))
}

/// Posts a message that must be rejected, and gives all that is known of it.
#[track_caller]
fn rejected(agent: &Agent, message: &Message) -> Value {
    agent.post(message);
    let is_it = |found: &Value| found["message_id"] == message.header("Message-ID");
    let found = wait_for("its row", || agent.messages("--state=rejected").into_iter().find(is_it));
    agent.ok(&format!("showmessage {}", found["id"]))
}
