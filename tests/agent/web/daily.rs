//! The daily work with messages: totals, exact numbers, actions on many, the chart and the queue.

use super::{
    tools::{PROJECT, succeeds},
    *,
};
use crate::support::{ORDER, Partner, document, has_program, needs, peers_bin, wait_until};
use std::{
    path::Path,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicU16, Ordering},
    },
};

fn ids(page: &Value) -> Vec<u64> {
    page["messages"].as_array().unwrap().iter().map(|message| message["id"].as_u64().unwrap()).collect()
}

fn found(client: &Client, query: &str) -> Vec<u64> {
    ids(&client.get(&format!("/api/messages?{query}")))
}

fn act(client: &Client, request: Value) -> Value {
    client.ok("POST /api/message-actions", request)
}

/// A partner that answers with the status that is stored.
fn partner_with_status(first: u16) -> (Partner, Arc<AtomicU16>) {
    let status = Arc::new(AtomicU16::new(first));
    let answered = status.clone();
    (Partner::new(move |_, _| Message::default().response(answered.load(Ordering::SeqCst))), status)
}

fn interchange(from: &str, to: &str, group: &str, sets: &str, count: usize) -> String {
    format!(
        "ISA*00*          *00*          *ZZ*{from:<15}*ZZ*{to:<15}*270104*0930*U*00401*000031337*0*P*>~\
        GS*{group}*{from}*{to}*20270104*0930*7*X*004010~{sets}GE*{count}*7~IEA*1*000031337~"
    )
}

fn orders(from: &str, to: &str, numbers: &[String]) -> String {
    let order = |(place, number)| format!("ST*850*{place:04}~BEG*00*SA*{number}**20270104~SE*3*{place:04}~");
    interchange(from, to, "PO", &(1..).zip(numbers).map(order).collect::<String>(), numbers.len())
}

#[test]
fn an_action_on_many_doubles_nothing() {
    let (partner, status) = partner_with_status(400);
    let (agent, admin) = console(&partner.url, "");
    for _ in 0..4 {
        assert_eq!(agent.send("")["state"], "failed");
    }
    status.store(200, Ordering::SeqCst);

    // A colleague is quicker with two of them.
    agent.ok("resend 1");
    agent.ok("resubmit 2");
    agent.wait_count("sent", 2);

    let all_four = json!({ "action": "resend", "ids": [1, 2, 3, 4], "state": "failed" });
    assert_eq!(act(&admin, all_four.clone()), json!({ "ids": [3, 4], "skipped": 2, "failed": 0, "first_error": null }));
    agent.wait_count("sent", 4);
    assert_eq!(act(&admin, all_four)["skipped"], 4);
    assert_eq!(act(&admin, json!({ "action": "resend", "ids": [1, 2, 3, 4, 5] }))["skipped"], 5);
    assert_eq!(act(&admin, json!({ "action": "resubmit", "ids": [1, 2, 3, 4, 5] }))["skipped"], 5);
    assert_eq!(partner.seen().len(), 8);

    for (ids, status) in [(json!([]), 400), (json!([99]), 404), (json!((1..=1001).collect::<Vec<_>>()), 400)] {
        assert_eq!(admin.json("POST /api/message-actions", json!({ "action": "cancel", "ids": ids })).status(), status);
    }
}

#[test]
fn a_dismissal_takes_only_those_named_and_can_be_undone() {
    let partner = Partner::answering(400);
    let (agent, admin) = console(&partner.url, "");
    agent.send("");
    agent.send("");
    let shown = admin.get("/api/dashboard")["attention"][0]["ids"].clone();
    agent.send("");

    assert_eq!(act(&admin, json!({ "action": "dismiss", "ids": shown }))["ids"], json!([2, 1]));
    assert_eq!(found(&admin, "attention=true"), [3]);
    assert_eq!(act(&admin, json!({ "action": "undismiss", "ids": [2, 3] }))["ids"], json!([2]));
    assert_eq!(agent.ok("undismiss 1")["ids"], json!([1]));
    assert_eq!(found(&admin, "attention=true&partner=RETAIL"), [3, 2, 1]);
    assert!(agent.fails("undismiss 1").contains("message 1 is not dismissed"));
}

#[test]
fn a_rejection_clears_when_its_repeat_is_delivered() {
    let (agent, admin) = console("*", "");
    let post = |signer: &str, id: &str| agent.post(&document(ORDER).signed(signer, "").as2().with("Message-ID", id));
    post("stranger", "<first@retail.test>");
    post("stranger", "<first@retail.test>");
    post("stranger", "<other@retail.test>");
    assert_eq!(found(&admin, "attention=true"), [3, 2, 1]);

    post("retail", "<first@retail.test>");
    assert_eq!(found(&admin, "attention=true"), [3]);
    assert_eq!(admin.get("/api/dashboard")["attention"][2]["ids"], json!([3]));
    assert_eq!(admin.get("/api/messages/1")["delivered_as"], 4);

    // What was delivered earlier does not answer for a later rejection, until the partner has got through again.
    post("stranger", "<first@retail.test>");
    assert_eq!(found(&admin, "attention=true"), [5, 3]);
    post("retail", "<first@retail.test>");
    assert_eq!(found(&admin, "attention=true"), [3]);
}

#[test]
fn a_rejecting_997_is_in_the_list_and_the_csv() {
    let partner = Partner::answering(200);
    let (agent, admin) = console(&partner.url, "");
    let sent = admin.send("POST /api/messages?from=ACME&to=RETAIL", orders("ACME", "RETAIL", &["4711".into()]));
    assert_eq!(sent.status(), 202);
    agent.wait_state(&json!(1), "sent");
    assert_eq!(admin.get("/api/messages")["messages"][0]["ack"], "awaited");

    let answer = "ST*997*0001~AK1*PO*7~AK2*850*0001~AK3*BEG*2**8~AK4*3**1~AK5*R*5~AK9*R*1*1*0~SE*8*0001~";
    agent.post(&document(interchange("RETAIL", "ACME", "FA", answer, 1)).as2());

    let send = admin.get("/api/messages?attention=true")["messages"][0].clone();
    assert_eq!([&send["state"], &send["ack"], &send["explanation"]["kind"]], ["sent", "rejected", "ack_rejected"]);
    let reason = send["ack_reason"].as_str().unwrap();
    assert!(reason.starts_with("850 4711: ") && reason.contains("BEG"), "{reason}");

    let csv = admin.send("GET /api/messages.csv?to=RETAIL&zone=Mars/Olympus,%2B05:30", "").text();
    assert!(csv.contains(&format!(r#""rejected","{reason}""#)) && csv.contains("+05:30"), "{csv}");
}

#[test]
fn a_whole_number_is_found_anywhere_in_a_long_file() {
    let (agent, admin) = console("*", "");
    let numbers: Vec<_> = (1..=150).map(|place| format!("PO-7{place:03}X")).collect();
    agent.post(&document(orders("RETAIL", "ACME", &numbers)).as2());
    agent.post(&document("text").as2().with("Message-ID", "<po-7121x.20261225@retail.test>"));

    assert_eq!(found(&admin, "search=PO-7121X"), [2, 1]);
    for number in ["PO-7121X", "po-7121x", "PO%207121X", "31337"] {
        assert_eq!(found(&admin, &format!("number={number}&partner=RETAIL")), [1], "{number}");
    }
    assert!(found(&admin, "number=7121").is_empty());
    assert_eq!(admin.send("GET /api/messages?number=1&search=1", "").status(), 400);
}

#[test]
fn the_chart_and_the_total_count_what_the_list_has() {
    let (partner, status) = partner_with_status(400);
    let (agent, admin) = console(&partner.url, "");
    agent.send("");
    status.store(200, Ordering::SeqCst);
    agent.send("");
    agent.ok("hold ACME RETAIL --reason=Stocktaking");
    agent.queue("");
    agent.queue("");
    agent.post(&document(ORDER).as2());

    let total = |query: &str| admin.get(&format!("/api/messages?count=true&limit=1&{query}"))["total"]["count"].clone();
    assert_eq!(["", "partner=RETAIL", "state=queued", "search=e", "cursor=2"].map(total), [5, 5, 2, 5, 5]);

    let days = admin.get("/api/traffic?days=7&zone=-09:00");
    let days = days.as_array().unwrap();
    assert_eq!(days.len(), 7);
    let mut counted = 0;
    for day in days {
        let [since, until] = ["since", "until"].map(|field| day[field].as_str().unwrap());
        assert!(since.ends_with("T09:00:00.000Z"), "{since}");
        let date = &since[..10];
        for (state, count) in day["states"].as_object().unwrap() {
            assert_eq!(total(&format!("since={since}&until={until}&state={state}")), *count);
            assert_eq!(total(&format!("since={date}&until={date}&zone=-09:00&state={state}")), *count);
            counted += count.as_u64().unwrap();
        }
    }
    assert_eq!(counted, 5);
    assert_eq!(admin.send("GET /api/traffic?zone=Mars/Olympus", "").status(), 400);
}

#[test]
fn the_queue_says_what_waits_and_why() {
    let partner = Partner::answering(503);
    let hook = format!("http://{}/", free_address());
    let (agent, admin) = console(&partner.url, &format!("set --resend-wait=1h --on-receive={hook}"));
    agent.queue("");
    agent.post(&document(ORDER).as2().with("Receipt-Delivery-Option", &partner.url));

    let queue = || admin.get("/api/queue");
    let has_failed = |queue: &Value| {
        let lanes = &queue["pairs"][0]["lanes"];
        [&lanes[0]["oldest"][0], &lanes[1]["oldest"][0], &queue["places"][0]].iter().all(|it| it["error"].is_string())
    };
    wait_until("three failed attempts", || has_failed(&queue()));
    agent.ok("hold ACME RETAIL --reason=Stocktaking");

    let queue = queue();
    let pair = &queue["pairs"][0];
    assert_eq!([&pair["to"], &pair["hold"]["reason"]], ["RETAIL", "Stocktaking"]);
    assert_eq!([&pair["lanes"][0]["kind"], &pair["lanes"][1]["kind"]], ["send", "receipt"]);
    assert_eq!(pair["lanes"][0]["due"], agent.ok("showmessage 1")["due"]);
    assert_eq!(queue["places"][0]["oldest"][0]["message"], 2);
    assert_eq!(admin.get("/api/queue?partner=HARBOR"), json!({ "pairs": [], "total": 0, "places": [] }));
}

/// The script plays the partners too.
#[test]
fn an_operator_does_the_daily_work_in_chromium() {
    needs!(peers_bin("playwright").exists() && has_program("chromium"), "Playwright and Chromium");
    let partners = free_address();
    let more = format!(
        "addpair ACME HARBOR http://{partners}/ * * * out
         addpair HARBOR ACME * * * inbox in
         set --resend-wait=1h
         addexpectation ship-notice out HARBOR 856 --after=850 --within=1s
         addexpectation invoice out HARBOR 810 --after=850 --within=30d
         adduser ann operator --password=of-ann-123"
    );
    let (agent, admin) = console(&format!("http://{partners}/"), &more);

    let mut browser = Command::new(peers_bin("python"));
    browser.arg(format!("{PROJECT}/tests/browser/daily.py"));
    browser.args([format!("http://{}/", admin.address), TOKEN.to_owned(), agent.url(), partners.to_string()]);
    succeeds(browser.arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots")));
}
