//! Making, listing and removing tokens and users.

use super::*;
use crate::support::{Postgres, needs, wait_for};

#[test]
fn a_token_is_shown_once_and_kept_as_a_hash() {
    let mut site = Site::new("addtoken early admin\nset -lf -opworkorder");
    assert_has(site.agent.log(), "nobody to show a token to");
    let made = site.agent.ok("addtoken ERP operator --partners=RETAIL --expires=2999-01-01T00:00:00Z");
    let secret = made["token"].as_str().unwrap();
    assert!(secret.starts_with("p2pa_") && secret.len() == 69, "{secret}");
    assert_has(site.agent.fails("addtoken erp viewer"), "there is a token erp already");
    assert_has(site.agent.fails("addtoken old viewer --expires=2020-01-01"), "would have expired");
    assert_has(site.agent.fails("addtoken bare viewer --expires=90"), "--expires");
    site.agent.write("workorder/eve.wo", "addtoken eve admin");
    site.agent.wait_log("a dropped work order may not");

    site.agent.crash_and_restart();
    let listed = site.agent.ok("listtokens");
    let expected = json!([{ "name": "erp", "role": "operator", "partners": ["RETAIL"], "state": "active",
        "created": made["created"], "created_by": "(console)", "expires": "2999-01-01T00:00:00.000Z", "last_used": null }]);
    assert_eq!(listed, expected);
    let digest = String::from_utf8(openssl("dgst -sha256 -r", secret.as_bytes())).unwrap();
    assert_eq!(site.agent.sql("SELECT hash FROM web_token"), digest[..64]);

    let erp = site.admin.bearing(secret);
    erp.ok("PUT /api/pairs/ACME/RETAIL/hold", Value::Null);
    let first_use = wait_for("the note", || Some(site.agent.ok("listtokens")[0]["last_used"].as_str()?.to_owned()));
    erp.ok("DELETE /api/pairs/ACME/RETAIL/hold", Value::Null);
    assert_eq!(site.agent.ok("listtokens")[0]["last_used"], first_use, "each request writes");
    assert_eq!(site.admin.bearing(&secret[..68]).send("GET /api/session", "").status(), 401);

    // It may be pasted where its name belongs.
    let owner = site.user("owner", "admin");
    let mut all_said = site.agent.fails(&format!("removetoken {secret}")) + &site.agent.fails(secret);
    all_said += &owner.send(&format!("DELETE /api/tokens/{secret}"), "").text();
    all_said += &erp.send(&format!("DELETE /api/tokens/{secret}"), "").text();
    all_said += &(site.agent.ok("listchanges").to_string() + &site.agent.log());
    assert_has(&all_said, "(token erp)");
    assert!(!all_said.contains(&secret[5..25]), "{all_said}");

    site.agent.ok("removetoken erp");
    assert_eq!(erp.send("GET /api/session", "").status(), 401);
    assert_has(site.agent.fails("removetoken erp"), "there is no token erp");
}

#[test]
fn a_token_is_warned_of_and_then_expires() {
    let site = Site::new("set --alert=alerts");
    let erp = site.token("erp viewer --expires=90d");
    assert_has(site.admin.send("GET /metrics", "").text(), "\np2pagent_token_expiry_timestamp_seconds{name=\"erp\"} ");
    assert_eq!(site.agent.ok("status")["troubles"], json!([]));

    // Eighty days pass. Any change to the tokens has the agent look at all of them.
    let age_by = |days: i64| {
        let shift = days * 86_400_000;
        site.agent.sql(&format!("UPDATE web_token SET created = created - {shift}, expires = expires - {shift}"));
        site.agent.ok(&format!("addtoken spare-{days} viewer"));
    };
    age_by(80);
    site.agent.wait_log("the token erp expires at");
    wait_until("the alert", || {
        site.agent.names("alerts").iter().any(|name| site.agent.read(&format!("alerts/{name}")).contains("token erp"))
    });
    assert_eq!(site.agent.ok("listtokens")[0]["state"], "expiring");
    assert_eq!(erp.get("/api/status")["troubles"][0]["part"], "token erp");

    age_by(11);
    let (status, error) = verdict(&erp.send("GET /api/status", ""));
    assert_eq!(status, 401);
    assert_has(error, "the token erp expired at");
    assert_eq!(site.agent.ok("listtokens")[0]["state"], "expired");
    wait_until("the warning to end", || site.agent.ok("status")["troubles"] == json!([]));
}

#[test]
fn a_removal_holds_on_every_node_and_only_metrics_outlast_the_database() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let node = || {
        let address = free_address();
        let agent = Home::new().configured(&format!("{}start web://{address}/", database.connect())).start();
        (agent, Client { address, headers: Message::default() })
    };
    let (first, _) = node();
    let (_second, at_second) = node();
    let [gone, erp, prometheus] = ["gone metrics", "erp admin", "prometheus metrics"]
        .map(|words| at_second.bearing(first.ok(&format!("addtoken {words}"))["token"].as_str().unwrap()));
    let scrapes = || [&gone, &erp, &prometheus].map(|client| client.send("GET /metrics", "").status());

    assert_eq!(scrapes(), [200, 200, 200]);
    first.ok("removetoken gone");
    assert_eq!(scrapes(), [401, 200, 200]);

    database.server.tell("stop");
    assert_eq!(scrapes(), [503, 503, 200]);
}

#[test]
fn an_admin_manages_users_and_tokens_and_cannot_shut_all_out() {
    let site = Site::new("");
    let ann = site.user("ann", "admin");

    for last_admins_end in
        [Value::Null, json!({ "role": "viewer" }), json!({ "role": "admin", "partners": ["RETAIL"] })]
    {
        let answer = match last_admins_end {
            Value::Null => ann.send("DELETE /api/users/ann", ""),
            change => ann.json("PUT /api/users/ann", change),
        };
        assert_eq!(verdict(&answer), (409, "ann is the last local admin of all partners; add another first".into()));
    }
    for bad in [
        json!({ "role": "admin", "partners": [] }),
        json!({ "role": "admin", "partner": ["RETAIL"] }),
        json!({ "role": "admin", "password": "short" }),
        json!({ "role": "root" }),
    ] {
        assert_eq!(ann.json("PUT /api/users/bob", bad.clone()).status(), 400, "{bad}");
    }

    let made = ann.ok("PUT /api/users/bob", json!({ "role": "admin", "partners": ["RETAIL"] }));
    let (_, bob) = ann.log_in("bob", made["password"].as_str().unwrap());
    let token = ann
        .ok("POST /api/tokens", json!({ "name": "erp", "role": "viewer", "partners": ["RETAIL"], "expires": "90d" }));
    assert_eq!(ann.bearing(token["token"].as_str().unwrap()).get("/api/session")["name"], "(token erp)");
    assert_eq!(ann.json("POST /api/tokens", json!({ "name": "erp", "role": "admin" })).status(), 409);
    let himself =
        json!({ "name": "bob", "role": "admin", "partners": ["RETAIL"], "totp": false, "recovery_codes_left": null });
    assert_eq!(bob.get("/api/users"), json!([himself]));
    assert_eq!(bob.get("/api/tokens")[0]["created_by"], "ann");

    // A password that looks like a reference is only a password.
    let widened = ann.ok("PUT /api/users/bob", json!({ "role": "admin", "password": "file:order.edi" }));
    assert_eq!(widened["warnings"], json!(["bob was confined to RETAIL, and now has all partners"]));
    assert_eq!(bob.send("GET /api/session", "").status(), 401);
    let (_, bob) = ann.log_in("bob", "file:order.edi");
    bob.ok("DELETE /api/users/ann", Value::Null);
    bob.ok("DELETE /api/tokens/erp", Value::Null);

    let record = site.agent.ok("listchanges").to_string() + &site.agent.log();
    assert_has(&record, "adduser bob admin --partners=RETAIL");
    for secret in [made["password"].as_str().unwrap(), token["token"].as_str().unwrap(), "file:order.edi"] {
        assert!(!record.contains(secret), "{record}");
    }
    assert_has(site.agent.ctl("removeuser bob").text, "warning: no local user is now an admin of all partners");
}
