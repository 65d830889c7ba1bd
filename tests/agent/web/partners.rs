//! `/api/partners`.

use super::*;
use crate::support::{ORDER, Partner, Postgres, assert_has, document, needs};

const RETAIL: &str = "/api/partners/ACME/RETAIL";

/// The partner, and a client whose changes are based on it.
fn read(client: &Client, path: &str) -> (Value, Client) {
    let answer = client.send(&format!("GET {path}"), "");
    assert_eq!(answer.status(), 200, "{}", answer.text());
    (serde_json::from_slice(&answer.body).unwrap(), client.with("If-Match", answer.header("ETag")))
}

fn change(client: &Client, path: &str, body: Value) -> Message {
    read(client, path).1.json(&format!("PATCH {path}"), body)
}

#[test]
fn a_partner_is_made_of_typed_fields_and_outlasts_a_restart() {
    let nordic = Partner::answering(200);
    let (mut agent, admin) = console("*", "importkey ACME * E -fCacme.crt -fKacme.key");
    let body = json!({
        "name": "Nordic/1", "url": nordic.url, "inbox": "inbox/nordic", "contact": "Ann",
        "certificate": agent.read("pki/stranger.crt"),
        "sending": { "sign": true, "digest": "sha512", "resend_wait": 1.5, "user": "acme", "password": "sesame" },
        "receiving": { "require": { "signed": true, "encrypted": false }, "allow_from": ["127.0.0.0/8"] },
    });
    let created = admin.json("POST /api/partners", body.clone());
    assert_eq!(created.status(), 201, "{}", created.text());
    assert_eq!(admin.json("POST /api/partners", body).status(), 409);

    agent.crash_and_restart();
    let (partner, _) = read(&admin, created.header("Location"));
    assert_eq!([&partner["as"], &partner["contact"], &partner["inbox"]], ["ACME", "Ann", "inbox/nordic"]);
    assert_eq!([&partner["sending"]["resend_wait"], &partner["sending"]["attempts"]], [&json!(1.5), &json!(5)]);
    assert_eq!([&partner["sending"]["password"], &partner["sending"]["origins"]["sign"]], ["***", "the API"]);

    agent.ok("send http ACME Nordic/1 -fNorder.edi --wait");
    assert_has(nordic.last().header("Content-Type"), "sha-512");
    assert_eq!(nordic.last().header("Authorization"), "Basic YWNtZTpzZXNhbWU=");
    let unsigned = document(ORDER).as2().with("AS2-From", "Nordic/1");
    assert_has(agent.post(&unsigned).disposition(), "insufficient-message-security");
    assert!(!(agent.log() + &admin.get("/api/changes").to_string()).contains("sesame"));

    let removed = admin.ok(&format!("DELETE {}", created.header("Location")), Value::Null);
    assert_eq!(removed["certificates_removed"], 1);
    agent.crash_and_restart();
    assert_eq!(admin.send(&format!("GET {}", created.header("Location")), "").status(), 404);
}

#[test]
fn a_change_that_is_based_on_an_old_reading_is_refused() {
    let (agent, admin) = console("http://retail.test/", "");
    let patch = format!("PATCH {RETAIL}");
    let (_, ann) = read(&admin, RETAIL);
    let (_, bob) = read(&admin, RETAIL);

    assert_eq!(admin.json(&patch, json!({ "contact": "nobody" })).status(), 428);
    let saved = ann.json(&patch, json!({ "contact": "Ann" }));
    assert_eq!(saved.status(), 204);
    assert_eq!(bob.json(&patch, json!({ "contact": "Bob" })).status(), 412);
    assert_eq!(bob.json(&patch, json!({ "send": { "url": "http://bob.test/" } })).status(), 412);
    assert_eq!(bob.send(&format!("DELETE {RETAIL}"), "").status(), 412);
    assert_eq!(admin.get(RETAIL)["contact"], "Ann");

    let ann = admin.with("If-Match", saved.header("ETag"));
    assert_eq!(ann.json(&patch, json!({ "contact": "Ann" })).status(), 204);
    agent.ok("addpair ACME RETAIL http://console.test/ * * * out");
    assert_eq!(ann.json(&patch, json!({ "contact": null })).status(), 412);

    let viewer = read(&admin.bearing(VIEWER_TOKEN), RETAIL).1;
    assert_eq!(viewer.json(&patch, json!({ "contact": "Vic" })).status(), 403);
    assert_eq!(viewer.send(&format!("DELETE {RETAIL}"), "").status(), 403);
}

#[test]
fn what_was_read_can_be_sent_back_and_no_login_follows_the_url() {
    let partner = Partner::answering(200);
    let elsewhere = Partner::answering(200);
    let login = "--user=acme --password=sesame \"--header=X-Api-Key: sesame\"";
    let (agent, admin) = console("*", &format!("set -n2\naddpair ACME RETAIL {} * * * out {login}", partner.url));

    let (mut shown, _) = read(&admin, RETAIL);
    assert!(!shown.to_string().contains("sesame"));
    assert_eq!(change(&admin, RETAIL, shown.clone()).status(), 204);
    assert_eq!(agent.sql("SELECT count(*) FROM web_edit"), "0");

    shown["sending"]["subject"] = json!("changed");
    assert_eq!(change(&admin, RETAIL, shown.clone()).status(), 204);
    agent.ok("set -n3");
    agent.send("");
    let request = partner.last();
    assert_eq!([request.header("Subject"), request.header("X-Api-Key")], ["changed", "sesame"]);
    assert_eq!(admin.get(RETAIL)["sending"]["attempts"], 3);
    assert!(!agent.sql("SELECT edit FROM web_edit").contains("sesame"));

    shown["url"] = json!(elsewhere.url);
    assert_has(change(&admin, RETAIL, shown).text(), "does not follow the pair to another host");
    assert_eq!(change(&admin, RETAIL, json!({ "url": elsewhere.url })).status(), 204);
    agent.send("");
    assert_eq!([elsewhere.last().header("Authorization"), elsewhere.last().header("X-Api-Key")], ["", ""]);
}

#[test]
fn a_field_that_cannot_work_is_named_and_nothing_is_saved() {
    let (agent, admin) = console("http://retail.test/", "");
    for (body, complaint) in [
        (json!({ "url": "ftp://retail.test/" }), "url"),
        (json!({ "inbox": "/tmp" }), "may not make"),
        (json!({ "name": "OTHER" }), "cannot be changed"),
        (json!({ "options": "-e" }), "no field options"),
        (json!({ "url": null, "sending": { "sign": true } }), "need a url"),
        (json!({ "sending": { "attempts": 0 } }), "sending.attempts"),
        (json!({ "sending": { "resend_wait": -1 } }), "sending.resend_wait"),
        (json!({ "sending": { "cipher": "rot13" } }), "cipher"),
        (json!({ "sending": { "password": "x" } }), "needs a user"),
        (json!({ "sending": { "user": "a", "password": "file:pki/acme.key" } }), "sending.password"),
        (json!({ "sending": { "headers": [{ "name": "A", "value": "b\r\nC: d" }] } }), "sending.headers"),
        (json!({ "receiving": { "filename": "../{filename}" } }), "receiving.filename"),
        (json!({ "receiving": { "logins": ["nobody"] } }), "receiving.logins"),
        (json!({ "contact": "Ann", "certificate": "junk" }), "certificate"),
    ] {
        let answer = change(&admin, RETAIL, body.clone());
        assert_eq!(answer.status() / 100, 4, "{body}");
        assert_has(answer.text(), complaint);
    }
    assert_eq!(agent.sql("SELECT count(*) FROM web_edit"), "0");
}

#[test]
fn a_read_only_field_may_be_sent_back_but_not_changed() {
    let (agent, admin) = console(&format!("http://{}/", free_address()), "set -n7");
    let (shown, _) = read(&admin, RETAIL);

    for (pointer, value, complaint) in [
        ("/held", json!(true), "held is read-only; use PUT or DELETE"),
        ("/queued", json!(5), "queued is read-only"),
        ("/certificates", json!([]), "certificates is read-only"),
        ("/sending/origins", json!({}), "sending.origins is read-only"),
        ("/sending", Value::Null, "sending cannot be cleared"),
        ("/receiving", Value::Null, "receiving cannot be cleared"),
    ] {
        let mut changed = shown.clone();
        *changed.pointer_mut(pointer).unwrap() = value;
        let answer = change(&admin, RETAIL, changed);
        assert_eq!(answer.status(), 400, "{pointer}");
        assert_has(answer.text(), complaint);
    }
    assert_eq!(change(&admin, RETAIL, json!({ "held": true })).status(), 400);
    assert_eq!(change(&admin, RETAIL, json!({ "held": false })).status(), 204);
    assert_eq!(admin.json("POST /api/partners", json!({ "name": "NEW", "held": true })).status(), 400);

    // What has moved by itself since the reading is no change of the client's.
    agent.ok("hold ACME RETAIL");
    agent.queue("");
    assert_eq!(change(&admin, RETAIL, shown).status(), 204);
    assert_eq!(admin.get(RETAIL)["held"], true);
    assert_eq!(agent.sql("SELECT count(*) FROM web_edit"), "0");
}

#[test]
fn a_partners_pace_and_retention_are_fields() {
    let (mut agent, admin) = console("http://retail.test/", "set --keep=10d");
    let pace = json!({ "rate": "30/m", "pause": ["sat22:00-sun04:00", "23:30-00:15"], "zone": "Europe/Berlin" });
    assert_eq!(change(&admin, RETAIL, json!({ "keep": 86_400, "sending": pace })).status(), 204);

    agent.crash_and_restart();
    let shown = admin.get(RETAIL);
    assert_eq!(shown["keep"], 86_400.0);
    for field in ["rate", "pause", "zone"] {
        assert_eq!(shown["sending"][field], pace[field]);
    }
    assert_has(
        agent.ok("listpairs"),
        "--rate=30/m --pause=sat22:00-sun04:00,23:30-00:15 --zone=Europe/Berlin --keep=1d",
    );
    assert_has(agent.run(&["check"]).text, "the API or the web console has changed the pair");

    for (body, complaint) in [
        (json!({ "keep": 0 }), "keep"),
        (json!({ "sending": { "rate": "5" } }), "sending.rate"),
        (json!({ "sending": { "zone": "Europe/Atlantis" } }), "sending.zone"),
        (json!({ "sending": { "pause": ["00:00-12:00", "12:00-24:00"] } }), "no time for sending"),
    ] {
        assert_has(change(&admin, RETAIL, body).text(), complaint);
    }
    assert_eq!(change(&admin, RETAIL, json!({ "keep": null, "sending": { "pause": null } })).status(), 204);
    let shown = admin.get(RETAIL);
    assert_eq!([&shown["keep"], &shown["sending"]["pause"]], [&json!(864_000.0), &Value::Null]);
}

#[test]
fn a_partners_edi_checks_and_acknowledgements_are_fields() {
    let (agent, admin) = console("http://retail.test/", "");
    let checks = json!({
        "edi_check": "reject", "edi_ids": ["ZZ:RETAIL", "01:123"], "edi_usage": "test", "acknowledge": "997", "control_start": 500,
    });
    assert_eq!(change(&admin, RETAIL, json!({ "receiving": checks })).status(), 204);

    let shown = admin.get(RETAIL);
    for (field, value) in checks.as_object().unwrap() {
        assert_eq!(&shown["receiving"][field], value);
    }
    assert_eq!(shown["sending"]["edi_check"], "warn");
    assert_has(agent.ok("listpairs"), "--edi-id=ZZ:RETAIL,01:123");

    assert_has(change(&admin, RETAIL, json!({ "sending": { "edi_ids": ["ZZ:"] } })).text(), "sending.edi_ids");
    assert_has(
        change(&admin, RETAIL, json!({ "receiving": { "control_start": 0 } })).text(),
        "receiving.control_start",
    );
}

#[test]
fn whole_pairs_can_be_given_on_condition_that_the_partner_is_new() {
    let (_agent, admin) = console("http://retail.test/", "");
    let adding = admin.with("If-None-Match", "*");
    let body = json!({ "send": { "url": "http://nordic.test/", "direction": "out" } });

    assert_eq!(adding.json("PATCH /api/partners/ACME/NORDIC", body.clone()).status(), 204);
    assert_eq!(admin.get("/api/partners/ACME/NORDIC")["receiving"], Value::Null);
    assert_eq!(adding.json("PATCH /api/partners/ACME/NORDIC", body).status(), 412);
}

#[test]
fn an_unknown_field_of_a_query_is_refused_but_where_it_was_always_ignored() {
    let (_agent, admin) = console("http://retail.test/", "");
    assert_has(admin.send("GET /api/partners?serach=x", "").text(), "no field serach; this request takes search");
    assert_eq!(admin.send(&format!("DELETE {RETAIL}?dry_run=true"), "").status(), 400);
    assert_eq!(admin.stranger().send("GET /api/partners?serach=x", "").status(), 401);

    assert_eq!(admin.get("/api/partners?search=RETAIL")["total"], 1);
    for path in ["/api/pairs", "/api/status", "/api/dashboard", "/api/changes", "/healthz"] {
        admin.get(&format!("{path}?_=1"));
    }
}

#[test]
fn a_removal_takes_the_routes_of_the_file_away_for_good() {
    let (mut agent, admin) = console("*", "addroute RETAIL ACME filename *.x12 inbox/x12");
    assert_eq!(admin.ok(&format!("DELETE {RETAIL}"), Value::Null)["routes_removed"], 1);
    assert_eq!(agent.ok("listroutes"), json!([]));

    agent.crash_and_restart();
    assert_eq!(agent.ok("listroutes"), json!([]));
}

#[test]
fn the_list_is_paged_and_knows_which_name_is_ours() {
    let pairs: String = (0..5).map(|number| format!("addpair A{number} ACME * * * *\n")).collect();
    let (_agent, admin) = console("*", &pairs);

    let mut names = Vec::new();
    let mut page = admin.get("/api/partners?limit=4");
    assert_eq!(page["total"], 6);
    loop {
        for partner in page["partners"].as_array().unwrap() {
            assert_eq!(partner["as"], "ACME");
            names.push(partner["name"].as_str().unwrap().to_owned());
        }
        let Some(cursor) = page["next"].as_str() else { break };
        page = admin.get(&format!("/api/partners?limit=4&cursor={cursor}"));
    }
    assert_eq!(names, ["A0", "A1", "A2", "A3", "A4", "RETAIL"]);
    assert_eq!(admin.get("/api/partners?search=tail")["total"], 1);
    assert_eq!(admin.send("GET /api/partners?cursor=junk", "").status(), 400);
}

#[test]
fn of_two_nodes_that_change_the_same_reading_one_is_refused() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let nodes = [(); 2].map(|()| console("*", &database.connect()));
    nodes[0].1.ok("POST /api/partners", json!({ "name": "NORDIC" }));
    let path = "/api/partners/ACME/NORDIC";
    let tag = nodes[0].1.send(&format!("GET {path}"), "").header("ETag").to_owned();

    let mut statuses = std::thread::scope(|scope| {
        let changes = nodes.each_ref().map(|(_, admin)| {
            let client = admin.with("If-Match", &tag);
            scope.spawn(move || client.json(&format!("PATCH {path}"), json!({ "contact": client.address })).status())
        });
        changes.map(|change| change.join().unwrap())
    });
    statuses.sort();
    assert_eq!(statuses, [204, 412]);
}

#[test]
fn an_edit_that_was_stored_as_option_words_still_applies() {
    let partner = Partner::answering(200);
    let (mut agent, _) =
        console("*", &format!("addpair ACME RETAIL {} * * * out --user=acme --password=sesame", partner.url));
    let options = ["--subject=of format 1", "--user=acme", "--password=***"];
    let pair = json!({
        "url": partner.url, "receipt_url": null, "notify_name": null, "inbox": "*", "direction": "out", "options": options,
    });
    let edit = json!({ "pair": pair });
    agent.sql(&format!(
        "INSERT INTO web_edit (sender, receiver, subject, edit) VALUES ('ACME', 'RETAIL', 'pair plain', '{edit}')"
    ));

    agent.crash_and_restart();
    agent.send("");
    assert_eq!(partner.last().header("Subject"), "of format 1");
    assert_eq!(partner.last().header("Authorization"), "Basic YWNtZTpzZXNhbWU=");
}
