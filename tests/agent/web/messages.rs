use super::*;
use crate::support::{ORDER, Partner, Random, assert_has, document, wait_until};
use std::io::Write;

const SEND: &str = "POST /api/messages?from=ACME&to=RETAIL";

fn ids(page: &Value) -> Vec<i64> {
    page["messages"].as_array().unwrap().iter().map(|message| message["id"].as_i64().unwrap()).collect()
}

#[test]
fn an_upload_goes_once_for_each_key_and_comes_back_whole() {
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let (mut agent, admin) = console(&retail.url(), "set -sC -e -r1 --max-size=4MiB");
    let (large, keyed) = (Random(1).bytes(3 << 20), admin.with("Idempotency-Key", "order 4711"));
    let upload = |body: &[u8]| keyed.send(&format!("{SEND}&filename=..%2F..%2Fpo%22.edi"), body);
    std::thread::scope(|scope| {
        for answer in [(); 3].map(|()| scope.spawn(|| upload(&large))).map(|twin| twin.join().unwrap()) {
            assert_has(answer.text(), r#"{"id":1,"#);
        }
    });
    agent.wait_state(&json!(1), "delivered");
    agent.crash_and_restart();
    assert_eq!([upload(&large).status(), upload(ORDER).status()], [202, 409]);
    assert!(retail.inbox() == [large.clone()] && retail.names("inbox") == ["_.._po_.edi"]);

    let mut cut = Message::connect(admin.address);
    write!(cut.get_mut(), "{SEND} HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 900000\r\n\r\n")
        .and_then(|()| cut.get_mut().write_all(&[b'x'; 600_000]))
        .unwrap();
    wait_until("the upload to begin", || std::fs::read_dir(agent.path("state/scratch")).unwrap().count() == 1);
    drop(cut);
    agent.wait_log("the upload is cut off");
    let too_large = format!("{SEND} HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 5000000\r\n\r\n");
    assert_eq!(Message::exchange(admin.address, too_large.as_bytes()).status(), 413);
    assert_eq!(admin.send("POST /api/messages?from=ACME&to=NOBODY", "x").status(), 404);
    assert_eq!(
        [
            admin.send(SEND, "").status(),
            admin.with("Content-Type", "multipart/form-data; boundary=x").send(SEND, "x").status()
        ],
        [400, 415]
    );
    assert_eq!(ids(&admin.get("/api/messages")), [1]);

    assert!(admin.send("GET /api/messages/1/payload", "").body == large);
    agent.write("proof.zip", admin.send("GET /api/messages/1/evidence", "").body);
    assert_eq!(agent.run(&["verify", "proof.zip", "--cert=pki/acme.crt", "--cert=pki/retail.crt"]).code, 0);
    agent.send("-fNp2pagent.cfg");
    assert_eq!(admin.get("/api/messages/2/documents")[1]["filename"], "p2pagent.cfg");
    assert_eq!(admin.send("GET /api/messages/2/payload?document=2", "").text(), agent.read("p2pagent.cfg"));
    assert_eq!(std::fs::read_dir(agent.path("state/scratch")).unwrap().count(), 0);
    agent.ok("audit");
}

#[test]
fn pages_and_csv_hold_each_match_once_and_a_formula_stays_text() {
    let (agent, admin) = console("*", "");
    let order = &include_bytes!("../../../src/cli/sample-850.edi")[..];
    let subjects = ["=cmd|' /C calc'!A0", "+1", "-1", "@SUM(A1)", "a;=1+1", "say \"hi\", then"];
    for n in 0..1100 {
        let subject = subjects.get(n).map_or_else(|| format!("lot {}", n % 3), ToString::to_string);
        assert_eq!(
            agent.post(&document(if n == 70 { order } else { b"text" }).addressed().with("Subject", &subject)).status(),
            200
        );
    }
    let (mut found, mut cursor) = (Vec::new(), json!(i64::MAX));
    while !cursor.is_null() {
        let page = admin.get(&format!("/api/messages?search=LOT+1&state=received&limit=73&cursor={cursor}"));
        found.extend(ids(&page));
        cursor = page["next"].clone();
    }
    assert_eq!(found, (7..=1100).rev().filter(|id| id % 3 == 2).collect::<Vec<_>>());
    assert_eq!(ids(&admin.get("/api/messages?search=%224711%22")), [71]);
    assert_eq!(admin.send("GET /api/messages/71/payload", "").body, order);
    let traffic = admin.get("/api/dashboard")["traffic"].clone();
    assert_eq!(traffic.as_array().unwrap().iter().map(|bar| bar["received"].as_u64().unwrap()).sum::<u64>(), 1100);

    let csv = admin.send("GET /api/messages.csv", "").text();
    assert_eq!(csv.lines().count(), 1101);
    for cell in ["'=cmd|' /C calc'!A0", "'+1", "'-1", "'@SUM(A1)", "a;=1+1", "say \"\"hi\"\", then"] {
        assert_has(&csv, &format!(",\"{cell}\","));
    }
    assert_has(admin.send("GET /api/messages.csv?since=soon", "").text(), "expected a time ago");
}

#[test]
fn the_dashboard_shows_trouble_until_it_is_dealt_with() {
    let partner = Partner::new(|_, count| Message::default().response([400, 400, 200, 503][count.min(3)]));
    let (agent, admin) = console(
        &partner.url,
        "importkey ACME RETAIL J -fCexpired.crt\nimportkey ACME GONE J -fCexpired.crt\naddpair ACME OTHER * * * * out\nimportkey ACME OTHER J -fCexpired.crt",
    );
    let troubles = || {
        let all = admin.get("/api/dashboard")["attention"].as_array().unwrap().clone();
        all.iter()
            .filter(|it| it["count"] != 0)
            .map(|it| format!("{} {}", it["count"], it["kind"].as_str().unwrap()))
            .collect::<Vec<_>>()
    };
    (0..2).for_each(|_| drop(agent.send("")));
    agent.post(&document(ORDER).signed("stranger", "").as2());
    assert_eq!(troubles(), ["2 failed", "1 rejected"]);
    let expiring = admin.get("/api/dashboard")["expiring"].clone();
    assert_eq!(
        (expiring.as_array().unwrap().len(), &expiring[0]["to"]),
        (1, &json!("OTHER")),
        "RETAIL has a successor"
    );

    assert_eq!(
        ["3/payload", "3/evidence", "9/payload"]
            .map(|path| admin.send(&format!("GET /api/messages/{path}"), "").status()),
        [404, 409, 404]
    );
    assert_eq!(
        ["3/replay", "3/resend", "1/cancel"].map(|path| admin.send(&format!("POST /api/messages/{path}"), "").status()),
        [409; 3]
    );
    admin.ok("POST /api/pairs/ACME/RETAIL/keys", json!({ "certificate": agent.read("pki/stranger.crt") }));
    assert_eq!(admin.ok("POST /api/messages/3/replay", Value::Null)["state"], "received");
    admin.ok("POST /api/messages/1/resend", Value::Null);
    agent.wait_state(&json!(1), "sent");
    assert_eq!(troubles(), ["1 failed"]);
    admin.ok("DELETE /api/dashboard/failed", Value::Null);
    assert!(troubles().is_empty());

    agent.ok("set --resend-wait=1h");
    admin.ok("POST /api/messages/2/resend", Value::Null);
    wait_until("a stuck send", || troubles() == ["1 retrying"]);
    assert_eq!(admin.ok("POST /api/messages/2/cancel", Value::Null)["state"], "cancelled");
}
