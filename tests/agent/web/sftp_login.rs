//! A partner's login at our SFTP server, as fields of the API.

use super::*;
use crate::{
    sftp_server::{has_clients, make_key},
    support::{assert_has, needs},
};

const DEPOT: &str = "/api/partners/ACME/DEPOT";

fn change(client: &Client, body: Value) -> Message {
    let tag = client.send(&format!("GET {DEPOT}"), "").header("ETag").to_owned();
    client.with("If-Match", &tag).json(&format!("PATCH {DEPOT}"), body)
}

#[track_caller]
fn save(client: &Client, body: Value) -> Value {
    let answer = change(client, body);
    assert_eq!(answer.status(), 204, "{}", answer.text());
    client.get(DEPOT)
}

#[test]
fn a_partner_with_an_sftp_user_and_no_url_fetches() {
    needs!(has_clients(), "OpenSSH");
    let more = "addpartner HARBOR --as=ACME --sftp-user=harbor --sftp-password=harbor-knows-this-one";
    let (mut agent, client) = console("http://127.0.0.1:9/", more);
    make_key(&agent, "depot_key", "ed25519");
    let key = agent.read("depot_key.pub");
    let login = json!({ "sftp_user": "depot", "sftp_authorized_keys": [key.trim()], "sftp_password": "a-long-enough-password" });
    client.ok("POST /api/partners", json!({ "name": "DEPOT", "as": "ACME", "receiving": login }));
    agent.crash_and_restart();

    let depot = client.get(DEPOT);
    assert_eq!(depot["fetches"], true);
    assert_eq!(depot["receiving"]["sftp_password"], "***");
    assert!(key.starts_with(depot["receiving"]["sftp_authorized_keys"][0].as_str().unwrap()));
    assert_eq!(save(&client, depot.clone())["receiving"], depot["receiving"]);
    assert_eq!(save(&client, json!({ "sending": { "sftp_fetch_within": 60 } }))["sending"]["sftp_fetch_within"], 60.0);

    let refusal = |receiving: Value| change(&client, json!({ "receiving": receiving })).text();
    assert_has(refusal(json!({ "sftp_user": "harbor" })), "another partner has the SFTP user");
    assert_has(refusal(json!({ "sftp_authorized_keys": ["depot_key.pub"] })), "expected a public key");
    assert_has(refusal(json!({ "sftp_password": "file:depot_key" })), "cannot start with env: or file:");

    assert_eq!(save(&client, json!({ "receiving": { "sftp_user": "depot2" } }))["fetches"], true);
    assert_eq!(save(&client, json!({ "url": "http://127.0.0.1:9/" }))["fetches"], false);
    assert_eq!(save(&client, json!({ "url": null }))["fetches"], true);
    assert_eq!(save(&client, json!({ "receiving": { "sftp_user": null } }))["sending"], Value::Null);
}

#[test]
fn the_folder_that_is_pulled_from_is_shown_and_outlasts_a_change() {
    let folder = format!("sftp://acme@{}/outbound", crate::support::free_address());
    let (_agent, client) = console("http://127.0.0.1:9/", &format!("addpartner DEPOT --as=ACME --pull={folder}"));

    let mut depot = client.get(DEPOT);
    assert_eq!(depot["pull"], folder);
    depot["contact"] = json!("edi@depot.example");
    assert_eq!(save(&client, depot)["pull"], folder);
    assert_has(change(&client, json!({ "pull": "s3://edi/other" })).text(), "pull is read-only");
}
