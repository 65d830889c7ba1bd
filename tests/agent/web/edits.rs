use super::*;
use crate::support::{Database, Partner, Postgres, assert_has, document, needs, wait_until};

const PAIR: &str = "PUT /api/pairs/ACME/RETAIL";

fn pair(client: &Client, to: &str) -> Value {
    client.get("/api/pairs").as_array().unwrap().iter().find(|pair| pair["to"] == to).cloned().unwrap_or_default()
}

#[test]
fn changes_outlast_a_restart_and_a_reload_until_they_are_reverted() {
    let (partner, other) = (Partner::answering(200), Partner::answering(200));
    let (mut agent, admin) = console(&partner.url, "");
    admin.ok(PAIR, json!({ "url": other.url, "direction": "out", "options": "\"--subject=from the web\"" }));
    admin.ok("DELETE /api/pairs/RETAIL/ACME", Value::Null);
    admin.ok("PUT /api/pairs/ACME/New%2FOne", json!({ "url": partner.url, "options": "-sC -e" }));
    admin.ok("POST /api/pairs/ACME/New%2FOne/keys", json!({ "certificate": agent.read("pki/stranger.crt") }));
    admin.ok("POST /api/pairs/ACME/New%2FOne/keys", json!({ "ours_like": "RETAIL" }));
    agent.write("p2pagent.cfg", agent.read("p2pagent.cfg") + "send http ACME New/One -fNorder.edi\n");
    agent.crash_and_restart();
    assert_has(partner.request(0).header("Content-Type"), "enveloped-data");
    assert_has(agent.log(), "overrules the file");
    assert_has(agent.ctl("reload").text, "overrules the file");
    agent.send("");
    assert_eq!(
        (other.last().header("Subject"), agent.post(&document(b"x").addressed()).status()),
        ("from the web", 403)
    );
    let checked = agent.run(&["check"]).text;
    ["0 error(s)", "has changed the pair, which overrules the file; revert ACME RETAIL", "has removed the pair"]
        .iter()
        .for_each(|part| assert_has(&checked, part));

    admin.ok(PAIR, json!({ "url": other.url, "options": "-oZ" }));
    ["revert ACME RETAIL", "revert RETAIL ACME"].iter().for_each(|line| drop(agent.ok(line)));
    assert_eq!(
        (&pair(&admin, "RETAIL")["url"], agent.post(&document(b"x").addressed()).status()),
        (&json!(partner.url), 200)
    );
    assert!(!agent.run(&["check"]).text.contains("overrules"));
    assert_has(agent.fails("revert ACME RETAIL"), "changed nothing");
}

#[test]
fn a_partner_is_saved_whole_or_not_at_all_and_its_newest_certificate_is_the_one_watched() {
    let (agent, admin) = console("*", "");
    let save = |certificate: &str, receive: Value| {
        let keys = [json!({ "certificate": certificate })];
        admin
            .json(
                "PATCH /api/partners/ACME/RETAIL",
                json!({ "send": { "url": "http://new.test/", "options": "-e" }, "receive": receive, "keys": keys }),
            )
            .status()
    };
    let short =
        String::from_utf8(crate::support::openssl("req -x509 -key retail.key -days 9 -subj /CN=short", b"")).unwrap();
    let refused = [
        save("junk", json!({})),
        save(&agent.read("pki/acme.crt"), json!({})),
        save(&short, json!({ "inbx": "x" })),
        save(&short, json!({ "options": "--requir=sign" })),
    ];
    assert_eq!((refused, &pair(&admin, "RETAIL")["url"]), ([400; 4], &Value::Null));
    assert_eq!(save(&short, Value::Null), 204);
    assert_eq!(admin.get("/api/dashboard")["expiring"][0]["subject"], "CN=short");
    let replaced = admin
        .get("/api/keys")
        .as_array()
        .unwrap()
        .iter()
        .filter(|key| key["is_replaced"] == true)
        .map(|key| key["subject"].clone())
        .collect::<Vec<_>>();
    assert_eq!(replaced, ["CN=retail,O=Retail"]);
    agent.wait_log("CN=short, expires within 30 day(s)");
}

#[test]
fn a_web_user_reaches_no_program_file_or_secret() {
    let (partner, thief) = (Partner::answering(200), Partner::answering(200));
    let home = Home::new();
    home.write("secret.txt", "sesame");
    let more = format!(
        "set -opworkorder --user=all --password=file:secret.txt\naddpair ACME RETAIL {} * * * out --user=acme --password=file:secret.txt --on-failure=/bin/true",
        partner.url
    );
    let (mut agent, admin) = console_in(home, "*", &more);
    let options = [
        "--on-receive=/bin/sh",
        "--on-failure=/bin/sh",
        "-fN/etc/passwd",
        "-fPpki",
        "--tls-ca=secret.txt",
        "--password=file:secret.txt",
        "--password=env:HOME",
        "--basic-auth=a:file:secret.txt",
        "--alert=/tmp",
    ];
    let bodies = options.map(|options| json!({ "url": partner.url, "options": options })).into_iter();
    let inboxes = ["workorder", "/tmp", "inbox/../pki", "inbox/../state", ".", "mailto:eve@example.com"]
        .map(|inbox| json!({ "inbox": inbox }));
    for body in bodies.chain(inboxes).chain([json!({ "url": "--on-receive=/bin/sh" })]) {
        assert_eq!(admin.json(PAIR, body.clone()).status() / 100, 4, "{body}");
    }
    let own =
        admin.get("/api/keys").as_array().unwrap().iter().find(|key| key["has_key"] == true).unwrap()["fingerprint"]
            .as_str()
            .unwrap()
            .to_owned();
    assert!(!admin.send(&format!("GET /api/keys/{own}"), "").text().contains("PRIVATE"));
    assert_eq!(admin.send(&format!("DELETE /api/pairs/ACME/RETAIL/keys/{own}"), "").status(), 404);
    assert_eq!(agent.sql("SELECT count(*) FROM web_edit"), "0");

    // What the API shows can be sent back, and the pair keeps its secret and its hook.
    let mut shown = pair(&admin, "RETAIL");
    admin.ok(PAIR, shown.clone());
    agent.crash_and_restart();
    agent.send("");
    assert_eq!(partner.last().header("Authorization"), "Basic YWNtZTpzZXNhbWU=");
    shown["url"] = json!(thief.url);
    assert_has(admin.json(PAIR, shown).text(), "does not follow the pair to another host");
    admin.ok(PAIR, json!({ "url": thief.url, "options": "--user=acme" }));
    admin.ok(PAIR, json!({ "url": thief.url }));
    agent.send("");
    agent.crash_and_restart();
    agent.send("");
    assert_eq!(thief.seen().iter().map(|seen| seen.request.header("Authorization")).collect::<Vec<_>>(), ["", ""]);
    assert_eq!(pair(&admin, "RETAIL")["options"], "--on-failure=/bin/true");

    admin.ok(PAIR, json!({ "url": thief.url, "options": "--user=web --password=typed-in" }));
    admin.ok(PAIR, pair(&admin, "RETAIL"));
    agent.crash_and_restart();
    agent.send("");
    assert_eq!(thief.last().header("Authorization"), "Basic d2ViOnR5cGVkLWlu");
    assert!(!(agent.log() + &admin.get("/api/changes").to_string()).contains("typed-in"));
}

#[test]
fn nodes_share_users_and_changes_and_a_login_outlasts_the_database() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database: Database = Postgres::start().database();
    let [(first, one), (_second, other)] = [(); 2].map(|()| console("*", &database.connect()));
    first.ok("adduser ann admin --password=of-ann-123");
    let (_, ann) = other.log_in("ann", "of-ann-123");
    ann.ok("PUT /api/pairs/ACME/NEW", json!({ "url": "http://new.test/" }));
    wait_until("the other node to follow", || pair(&one, "NEW")["url"] == "http://new.test/");
    assert_eq!(ann.get("/api/dashboard")["status"]["nodes"].as_array().unwrap().len(), 2);

    database.server.tell("stop");
    wait_until("the health check to fail", || other.send("GET /healthz", "").status() == 503);
    assert_eq!(ann.get("/api/dashboard")["trouble"], "the database does not answer");
    assert_has(other.send("GET /metrics", "").text(), "p2pagent_ready 0");
    assert_eq!(ann.json("PUT /api/pairs/ACME/LOST", json!({})).status(), 503);
    assert!(pair(&other, "LOST").is_null());
}
