use super::*;
use crate::{
    record::{changes, differences},
    support::{ORDER, assert_has, document, wait_until},
};

#[test]
fn the_api_leaves_changes_downloads_exports_and_refusals() {
    let (agent, admin) = console("http://old.test/", "");
    agent.post(&document(ORDER).as2());
    admin.ok("PUT /api/pairs/ACME/RETAIL", json!({ "url": "http://new.test/", "direction": "out" }));
    for path in ["messages/1/payload", "messages/1/evidence", "messages.csv?partner=RETAIL", "report.csv"] {
        assert_eq!(admin.send(&format!("GET /api/{path}"), "").status(), 200, "{path}");
    }
    assert_eq!(admin.bearing(VIEWER_TOKEN).send("PUT /api/pairs/ACME/RETAIL/hold", "").status(), 403);

    let found = differences(&agent, "--face=api --partner=RETAIL");
    assert!(found.contains(&"pair ACME RETAIL, url: http://old.test/ -> http://new.test/".to_owned()), "{found:?}");

    let actions = |query: &str| -> Vec<Value> {
        let entries = admin.get(&format!("/api/changes?{query}"));
        entries.as_array().unwrap().iter().map(|entry| entry["action"].clone()).collect()
    };
    assert_eq!(actions("kind=download").len(), 4);
    assert_eq!(
        actions("kind=download&partner=RETAIL"),
        ["download the evidence of message 1", "download document 1 of message 1"]
    );
    let refusal = &changes(&agent, "--kind=refusal")[0];
    assert_eq!((&refusal["who"], &refusal["address"]), (&json!("(viewer-token)"), &json!("127.0.0.1")));

    let export = admin.send("GET /api/changes.csv?who=(api-token)&kind=change", "");
    let export = String::from_utf8(export.body).unwrap();
    assert_has(&export, "url: http://old.test/ -> http://new.test/");
    assert!(!export.contains("download"));
    assert_eq!(admin.send("GET /api/changes?kind=deed", "").status(), 400);
}

#[test]
fn a_wrong_token_and_a_forged_change_are_refusals_without_the_secret() {
    let (agent, admin) = console("http://old.test/", "");
    agent.ok("adduser ann admin --password=correct-horse-battery");
    let (without_csrf_token, _) = admin.log_in("ann", "correct-horse-battery");

    assert_eq!(admin.bearing("p2pa_guessed").send("GET /api/messages?search=x", "").status(), 401);
    assert_eq!(without_csrf_token.send("PUT /api/pairs/ACME/RETAIL/hold", "").status(), 403);
    assert_eq!(admin.stranger().send("GET /api/messages", "").status(), 401);

    let refusals = changes(&agent, "--kind=refusal");
    let told: Vec<_> = refusals.iter().map(|entry| json!([entry["who"], entry["action"]])).collect();
    assert_eq!(told, [json!(["ann", "PUT /api/pairs/ACME/RETAIL/hold"]), json!(["(unknown)", "GET /api/messages"])]);
    assert!(!json!(refusals).to_string().contains("guessed") && !agent.log().contains("guessed"));
}

#[test]
fn strangers_cannot_keep_a_users_refusal_out_of_the_record() {
    let (agent, admin) = console("http://old.test/", "set --trusted-proxy=127.0.0.1");
    for number in 0..=600 {
        let stranger = admin.bearing("guessed").with("X-Forwarded-For", &format!("192.0.2.{}", number % 20));
        assert_eq!(stranger.send("GET /api/messages", "").status(), 401);
    }
    assert_eq!(admin.bearing(VIEWER_TOKEN).send("PUT /api/pairs/ACME/RETAIL/hold", "").status(), 403);

    let refusals = changes(&agent, "--kind=refusal --limit=1000");
    assert_eq!(refusals.len(), 601);
    assert_eq!(refusals[0]["who"], "(viewer-token)");
    assert_has(refusals[1]["action"].as_str().unwrap(), "in the log alone");
}

#[test]
fn a_long_path_does_not_push_the_reason_for_a_refusal_out_of_the_log() {
    let (agent, admin) = console("http://old.test/", "");
    let request = format!("GET /api/{}", "x".repeat(20_000));
    assert_eq!(admin.bearing("p2pa_guessed").send(&request, "").status(), 401);

    wait_until("the refusal", || agent.log().contains("the bearer token is none of ours"));
    assert!(!agent.log().contains(&"x".repeat(400)));
}
