//! What the partner form needs of the API: its schema, errors at fields, logins, uploads and inboxes.

mod pages;

use super::*;
use crate::support::{ORDER, Partner, assert_has, document};
use std::collections::BTreeSet;

const RETAIL: &str = "/api/partners/ACME/RETAIL";

fn change(client: &Client, body: Value) -> Message {
    let tag = client.send(&format!("GET {RETAIL}"), "").header("ETag").to_owned();
    client.with("If-Match", &tag).json(&format!("PATCH {RETAIL}"), body)
}

#[track_caller]
fn save(client: &Client, body: Value) {
    let answer = change(client, body);
    assert_eq!(answer.status(), 204, "{}", answer.text());
}

/// The problem, which is at this field and names no option.
#[track_caller]
fn refused_at(client: &Client, field: &str, body: Value) -> String {
    let problem: Value = serde_json::from_slice(&change(client, body.clone()).body).unwrap_or_default();
    assert_eq!(problem["field"], field, "{body}: {problem}");

    let error = problem["error"].as_str().unwrap();
    assert_plain(error);
    error.to_owned()
}

#[track_caller]
fn assert_plain(text: &str) {
    let is_option = |word: &str| {
        word.strip_prefix('-').is_some_and(|rest| rest.starts_with(|c: char| c == '-' || c.is_alphabetic()))
    };
    let is_command = |word: &str| ["importkey", "addpair", "addpartner", "ctl"].contains(&word);
    assert!(!text.split([' ', '(']).any(|word| is_option(word) || is_command(word)), "{text}");
}

fn controls(client: &Client) -> Vec<Value> {
    let schema = client.get("/api/partners/schema");
    schema["groups"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|group| group["controls"].as_array().unwrap().clone())
        .collect()
}

fn in_field(field: &str, value: Value) -> Value {
    field.rsplit('.').fold(value, |inner, name| json!({ name: inner }))
}

fn token_server(token: &'static str) -> Partner {
    Partner::new(move |_, _| {
        Message::new("application/json", json!({ "access_token": token }).to_string()).response(200)
    })
}

#[test]
fn each_field_has_a_control_with_plain_words_and_the_agents_default() {
    let (_agent, admin) = console("http://retail.test/", "set --retry-for=3d --user=all --password=sesame");
    let controls = controls(&admin);

    let partner = admin.get(RETAIL);
    let of_side =
        |side: &'static str| partner[side].as_object().unwrap().keys().map(move |name| format!("{side}.{name}"));
    let mut fields: BTreeSet<_> = of_side("sending").chain(of_side("receiving")).collect();
    fields.retain(|field| !field.ends_with(".origins"));
    fields.extend(["contact", "keep"].map(str::to_owned));
    assert_eq!(
        controls.iter().map(|control| control["field"].as_str().unwrap().to_owned()).collect::<BTreeSet<_>>(),
        fields
    );

    for control in &controls {
        assert_plain(&format!("{} {}", control["label"], control["help"]));
        for choice in control["choices"].as_array().unwrap() {
            save(&admin, in_field(control["field"].as_str().unwrap(), choice["value"].clone()));
        }
    }
    let default_of = |field| &controls.iter().find(|control| control["field"] == field).unwrap()["default"];
    assert_eq!(
        [default_of("sending.retry_for"), default_of("sending.cipher")],
        [&json!(259_200.0), &json!("aes256-cbc")]
    );
    assert_eq!([default_of("sending.user"), default_of("sending.password")], [&Value::Null; 2]);

    let warnings = admin.get(RETAIL)["warnings"].as_array().unwrap().clone();
    assert!(warnings.iter().any(|warning| warning["field"] == "receiving.require"), "{warnings:?}");
    warnings.iter().for_each(|warning| assert_plain(warning["text"].as_str().unwrap()));
}

#[test]
fn a_wrong_value_of_any_control_is_refused_at_its_field_in_plain_words() {
    let (agent, admin) = console("http://retail.test/", "");
    for control in controls(&admin) {
        let field = control["field"].as_str().unwrap();
        let wrong = match control["widget"].as_str().unwrap() {
            "text" | "secret" => json!("a\u{7}b"),
            "url" | "rate" | "zone" | "moment" => json!("nonsense"),
            "time" => json!(0),
            "number" => json!(10_000_000_000_u64),
            "list" => json!([":"]),
            "windows" => json!(["00:00-12:00", "12:00-24:00"]),
            "logins" => json!(["nobody"]),
            "headers" => json!([{ "name": "AS2-From", "value": "x" }]),
            "certificates" => json!([{ "certificate": "junk" }]),
            // Whatever their controls offer is right.
            _ => continue,
        };
        refused_at(&admin, field, in_field(field, wrong));
    }

    agent.write("inbox/file", "");
    for (field, body) in [
        ("url", json!({ "url": "nonsense" })),
        ("url", json!({ "url": null, "sending": { "sign": true } })),
        ("receipt_url", json!({ "receipt_url": "nonsense" })),
        ("receipt_url", json!({ "receipt_url": null, "sending": { "receipt_is_async": true } })),
        ("inbox", json!({ "inbox": "pki" })),
        ("inbox", json!({ "inbox": "inbox/file/below" })),
        ("certificate", json!({ "certificate": "junk" })),
        ("certificate", json!({ "certificate": agent.read("pki/acme.crt") })),
        ("activate", json!({ "keys": [{ "certificate": agent.read("pki/stranger.crt"), "activate": "2999-01-01" }] })),
        ("receiving.max_size", json!({ "receiving": { "max_size": 0 } })),
        ("receiving.filename", json!({ "receiving": { "filename": "{nothing}" } })),
        ("inbox", json!({ "inbox": "inbox/{edi.kind}" })),
        ("sending.name_patterns", json!({ "sending": { "name_patterns": ["(a"] } })),
        ("sending.micalg", json!({ "sending": { "micalg": "rot13" } })),
        ("sending.user", json!({ "sending": { "user": "acme:sesame" } })),
        ("sending.user", json!({ "sending": { "password": "sesame" } })),
        ("sending.password", json!({ "sending": { "user": "acme", "password": "***" } })),
        ("sending.oauth_url", json!({ "sending": { "oauth_client_id": "acme" } })),
        ("sending.oauth_client_secret", json!({ "sending": { "oauth_client_secret": "env:HOME" } })),
    ] {
        refused_at(&admin, field, body);
    }
    assert_eq!(agent.sql("SELECT count(*) FROM web_edit"), "0");
}

#[test]
fn an_oauth_client_is_given_whole_and_no_stored_secret_goes_to_a_new_token_url() {
    let partner = Partner::answering(200);
    let of_file = token_server("of-file");
    let of_web = token_server("of-web");
    let client = format!("--oauth-url={} --oauth-client-id=acme --oauth-client-secret=file-sesame", of_file.url);
    let (mut agent, admin) = console(&partner.url, &format!("set {client} --oauth-scope=all"));
    let token_of_a_send = |agent: &Agent| {
        agent.send("");
        partner.last().header("Authorization").to_owned()
    };

    for secret in [json!({}), json!({ "oauth_client_secret": "***" })] {
        let mut sending = secret;
        sending["oauth_url"] = json!(of_web.url);
        refused_at(&admin, "sending.oauth_client_secret", json!({ "sending": sending }));
    }
    let pair = json!({ "url": partner.url, "options": format!("--oauth-url={}", of_web.url) });
    assert_eq!(admin.json("PUT /api/pairs/ACME/RETAIL", pair).status(), 400);
    save(&admin, admin.get(RETAIL));
    assert_eq!(token_of_a_send(&agent), "Bearer of-file");
    assert!(of_web.seen().is_empty());

    save(
        &admin,
        json!({ "sending": { "oauth_url": of_web.url, "oauth_client_secret": "web-sesame", "oauth_scope": null } }),
    );
    save(&admin, json!({ "sending": { "subject": "a later change" } }));
    agent.crash_and_restart();
    assert_eq!(token_of_a_send(&agent), "Bearer of-web");
    assert_eq!(of_web.last().header("Authorization"), "Basic YWNtZTp3ZWItc2VzYW1l");
    assert_eq!(of_web.last().text(), "grant_type=client_credentials");
    let shown = ["partners/ACME/RETAIL", "pairs", "changes", "partners.csv"]
        .map(|route| admin.send(&format!("GET /api/{route}"), "").text());
    assert!(!(shown.concat() + &agent.log()).contains("sesame"));

    save(&admin, json!({ "sending": { "oauth_url": null } }));
    save(&admin, json!({ "sending": { "subject": "and another" } }));
    assert_eq!(token_of_a_send(&agent), "");

    let elsewhere = Partner::answering(200);
    save(&admin, json!({ "sending": { "oauth_url": of_web.url, "oauth_client_id": "a", "oauth_client_secret": "b" } }));
    save(&admin, json!({ "url": elsewhere.url }));
    agent.send("");
    assert_eq!(elsewhere.last().header("Authorization"), "");
}

#[test]
fn our_tls_client_certificate_goes_to_no_token_url_from_the_web() {
    let (_agent, admin) = console("https://127.0.0.1:9/", "set --tls-cert=acme.crt --tls-key=acme.key");
    let client =
        |url| json!({ "sending": { "oauth_url": url, "oauth_client_id": "acme", "oauth_client_secret": "sesame" } });

    refused_at(&admin, "sending.oauth_url", client("https://127.0.0.1:10/token"));
    save(&admin, client("https://127.0.0.1:9/token"));
}

#[test]
fn a_login_of_the_agents_can_be_withheld_and_one_in_the_users_name_is_masked() {
    let partner = Partner::answering(200);
    let more = "set --user=all --password=sesame\naddpair ACME NORDIC http://nordic.test/ * * * out --user=acme:sesame";
    let (agent, admin) = console(&partner.url, more);

    save(&admin, json!({ "sending": { "user": null, "password": null } }));
    agent.send("");
    assert_eq!(partner.last().header("Authorization"), "");

    let viewer = admin.bearing(VIEWER_TOKEN);
    assert_eq!(viewer.get("/api/partners/ACME/NORDIC")["sending"]["user"], "acme:***");
    for route in ["pairs", "partners.csv", "status", "changes"] {
        assert!(!viewer.send(&format!("GET /api/{route}"), "").text().contains("sesame"), "{route}");
    }
}

#[test]
fn a_key_in_the_url_is_masked_and_goes_to_no_other_host() {
    let partner = Partner::answering(200);
    let (mut agent, admin) = console("*", "");
    save(&admin, json!({ "url": format!("{}?site=7&api_key=sesame", partner.url) }));

    let mut shown = admin.get(RETAIL);
    assert_eq!(shown["url"], format!("{}?site=7&api_key=***", partner.url));
    shown["contact"] = json!("Ann");
    save(&admin, shown);
    refused_at(&admin, "url", json!({ "url": "http://elsewhere.test/?site=7&api_key=***" }));

    agent.crash_and_restart();
    agent.send("");
    assert_has(&partner.last().head, "?site=7&api_key=sesame");
    for route in ["pairs", "partners", "partners.csv", "changes", "messages/1"] {
        assert!(!admin.send(&format!("GET /api/{route}"), "").text().contains("sesame"), "{route}");
    }
}

#[test]
fn an_uploaded_tls_certificate_is_trusted_and_no_other() {
    let address = free_address();
    let _retail = Home::new()
        .trading("RETAIL", "ACME", "*", &format!("start https://{address}/ --tls-cert=tls.crt --tls-key=tls.key"))
        .start();
    let (mut agent, admin) = console(&format!("https://{address}/"), "set -n1");
    let trusting = |file: &str| json!({ "sending": { "tls_certificates": [{ "certificate": agent.read(file) }] } });

    save(&admin, trusting("pki/stranger.crt"));
    assert_eq!(agent.send("")["state"], "failed");
    save(&admin, trusting("pki/tls.crt"));

    agent.crash_and_restart();
    assert_eq!(agent.send("-r")["state"], "delivered");
    let shown = admin.get(RETAIL);
    assert_eq!(shown["sending"]["tls_certificates"][0]["subject"], "CN=names-no-host");
    save(&admin, shown);

    save(&admin, json!({ "sending": { "tls_certificates": null } }));
    assert_eq!(agent.send("")["state"], "failed");
}

#[test]
fn a_doubtful_certificate_is_saved_only_by_one_who_insists() {
    let (agent, admin) = console("http://retail.test/", "");
    for (file, doubt) in [("expired", "expired on"), ("dsa", "cannot encrypt"), ("ec", "elliptic-curve")] {
        let body = json!({ "certificate": agent.read(&format!("pki/{file}.crt")), "refuse_doubtful": true });
        assert_has(refused_at(&admin, "certificate", body), doubt);
    }
    let tls = json!({ "tls_certificates": [{ "certificate": agent.read("pki/expired.crt") }] });
    refused_at(&admin, "sending.tls_certificates", json!({ "sending": tls, "refuse_doubtful": true }));
    assert_eq!(agent.sql("SELECT count(*) FROM web_edit"), "0");

    admin.ok("POST /api/partners", json!({ "name": "OLD", "certificate": agent.read("pki/expired.crt") }));
    assert_has(&admin.get("/api/partners/ACME/OLD")["warnings"], "expired on");
    let needy = admin.get("/api/partners?attention=true");
    assert_eq!([&needy["total"], &needy["partners"][0]["name"]], [&json!(1), &json!("OLD")]);
}

#[test]
fn a_partner_under_two_of_our_names_gets_two_inboxes() {
    let (agent, admin) = console("*", "");
    let add = |name, us| admin.ok("POST /api/partners", json!({ "name": name, "as": us }))["inbox"].clone();
    let inboxes = [add("NORDIC", "ACME"), add("NORDIC", "ACME EU"), add("nordic", "ACME"), add("Nordic", "ACME")];
    assert_eq!(inboxes, ["inbox/nordic", "inbox/nordic-acme-eu", "inbox/nordic-acme", "inbox/nordic-acme-2"]);

    agent.post(&document(ORDER).addressed().with("AS2-From", "NORDIC").with("AS2-To", "\"ACME EU\""));
    assert_eq!([agent.names("inbox/nordic").len(), agent.names("inbox/nordic-acme-eu").len()], [0, 1]);
}

#[test]
fn a_removed_partner_leaves_nothing_for_one_that_is_added_again() {
    let partner = Partner::answering(200);
    let (agent, admin) = console(&partner.url, "addexpectation everybody in * 850 --every=1s");
    agent.ok("addexpectation orders in RETAIL 850 --every=1s");
    agent.ok("hold ACME RETAIL");
    let queued = agent.queue("");
    let missed = || admin.get("/api/missed")["missed"].as_array().unwrap().len();
    crate::support::wait_until("the misses", || missed() == 2);

    let removed = admin.ok(&format!("DELETE {RETAIL}"), Value::Null);
    assert_eq!([&removed["cancelled"], &removed["expectations_removed"]], [1, 1]);
    assert_eq!(admin.get("/api/expectations").as_array().unwrap().len(), 1);
    crate::support::wait_until("the misses to go", || missed() == 0);

    let again = admin.ok("POST /api/partners", json!({ "name": "RETAIL", "as": "ACME", "url": partner.url }));
    assert_eq!([&again["held"], &again["queued"]], [&json!(false), &json!(0)]);
    agent.wait_state(&queued, "cancelled");
    assert!(partner.seen().is_empty());
}

#[test]
fn an_agent_without_a_key_gets_one_for_good_and_never_a_second() {
    let address = free_address();
    let configuration = format!("start URL\nstart web://{address}/\nadduser ann admin --password=of-ann-123\n");
    let mut agent = Home::new().configured(&configuration).start();
    let (_, ann) = Client { address, headers: Message::default() }.log_in("ann", "of-ann-123");

    let made = ann.ok("POST /api/setup", json!({ "name": "ACME", "url": "https://as2.acme.test/" }));
    assert_eq!(ann.json("POST /api/setup", json!({ "name": "OTHER" })).status(), 400);
    ann.ok("POST /api/setup", json!({ "url": "https://edi.acme.test/" }));
    assert!(!agent.sql("SELECT edit FROM web_edit").contains("PRIVATE KEY"));

    agent.crash_and_restart();
    agent.ok("reload");
    agent.ok("audit");
    let profile = &ann.get("/api/profile")["profiles"][0];
    assert_eq!([&profile["name"], &profile["url"]], ["ACME", "https://edi.acme.test/"]);
    assert_eq!(profile["certificates"][0]["fingerprint"], made["fingerprint"]);

    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg") + "\nset --public-url=https://file.acme.test/\n");
    agent.ok("reload");
    assert_eq!(ann.get("/api/profile")["profiles"][0]["url"], "https://file.acme.test/");
    assert_has(agent.fails("setup * https://other.acme.test/"), "gives our URL already");
}
