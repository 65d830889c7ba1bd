//! The record of changes, as the Changes page words it.

use super::*;

fn newest(admin: &Client) -> Value {
    admin.get("/api/changes?limit=1")[0].take()
}

/// Such as `ACME → RETAIL, Cipher: null > "aes128-cbc"`.
fn details(entry: &Value) -> Vec<String> {
    let line = |detail: &Value| {
        let [subject, label] = ["subject", "label"].map(|field| detail[field].as_str().unwrap());
        format!("{subject}, {label}: {} > {}", detail["before"], detail["after"])
    };
    entry["details"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn an_entry_says_what_was_done_without_its_command() {
    let (agent, admin) = console("*", "");
    for [command, summary] in [
        ["hold ACME RETAIL \"--reason=New ERP; call Ann\"", "Held the sends from ACME to RETAIL"],
        ["release ACME RETAIL", "Released the sends from ACME to RETAIL"],
        ["addpartner \"Big Box\" --as=ACME --inbox=inbox/box", "Saved the partner Big Box"],
        ["removepartner \"Big Box\"", "Removed the partner Big Box"],
        ["addtoken erp operator --expires=1d", "Made the token erp"],
        ["set --keep=400d", "Changed the settings"],
    ] {
        agent.ok(command);
        assert_eq!(newest(&admin)["summary"], summary);
    }

    admin.send("GET /api/report.csv?by=day", "");
    assert_eq!(newest(&admin)["summary"], "Exported a report as CSV");

    let refusal = admin.send("DELETE /api/expectations/orders", "");
    assert_eq!(refusal.status(), 404);
    assert_eq!(serde_json::from_slice::<Value>(&refusal.body).unwrap()["plain"], "there is no expectation orders");
    let entry = newest(&admin);
    assert_eq!(entry["summary"], "Tried to remove the expectation orders");
    assert_eq!(entry["reason"], "there is no expectation orders");
}

#[test]
fn values_before_and_after_have_the_labels_of_the_forms() {
    let (agent, admin) = console("*", "");
    agent.ok("addpair ACME BOX http://127.0.0.1:9/ * * * out --cipher=aes128-cbc -n3");
    agent.ok("addpair ACME BOX http://127.0.0.1:9/ * * * out --cipher=aes256-gcm");
    let cipher = r#"ACME → BOX, Cipher: "AES-128-CBC" > "AES-256-GCM""#;
    assert_eq!(details(&newest(&admin)), [cipher, r#"ACME → BOX, Attempts: "3" > null"#]);

    agent.ok("addexpectation asn out * 856 --after=850 --within=48h");
    agent.ok("addexpectation asn out * 856 --after=850 --within=36h");
    assert_eq!(details(&newest(&admin)), [r#"Expectation asn of all partners, Time allowed: "2d" > "36h""#]);
}

#[test]
fn a_role_changes_without_a_new_password() {
    let (_agent, stranger) =
        console("*", "adduser ann admin --password=of-ann-123\nadduser rob viewer --password=of-rob-123");
    let (_, ann) = stranger.log_in("ann", "of-ann-123");

    let changed = ann.ok("PUT /api/users/rob", json!({ "role": "operator", "keep_password": true }));
    assert_eq!(changed["password"], Value::Null);
    assert_eq!(
        details(&newest(&ann)),
        [r#"User rob, Role: "viewer, for all partners" > "operator, for all partners""#]
    );
    assert_eq!(stranger.log_in("rob", "of-rob-123").0.get("/api/session")["role"], "operator");

    let status = |name: &str, form| ann.json(&format!("PUT /api/users/{name}"), form).status();
    assert_eq!(status("sue", json!({ "role": "viewer", "keep_password": true })), 404);
    assert_eq!(status("ann", json!({ "role": "viewer", "keep_password": true })), 409);
    assert_eq!(status("rob", json!({ "role": "viewer", "keep_password": true, "password": "another-123" })), 400);
}
