//! The page of one message.

use super::{
    tools::{PROJECT, succeeds},
    *,
};
use crate::support::{ORDER, Partner, document, has_program, needs, peers_bin};
use std::{path::Path, process::Command};

fn x12(from: &str, to: &str, control: u32, sets: &[&str]) -> String {
    format!(
        "ISA*00*{0:10}*00*{0:10}*ZZ*{from:15}*ZZ*{to:15}*260101*1200*U*00401*{control:09}*0*P*>~\
         GS*IN*{from}*{to}*20260101*1200*{control}*X*004010~{1}GE*{2}*{control}~IEA*1*{control:09}~",
        "",
        sets.concat(),
        sets.len()
    )
}

#[test]
fn the_history_names_who_has_acted() {
    let partner = Partner::answering(404);
    let (agent, admin) = console(&partner.url, "");
    agent.ok("adduser ann operator --password=of-ann-123");
    let (_, ann) = admin.log_in("ann", "of-ann-123");
    let failed = agent.send("")["id"].clone();

    ann.ok("POST /api/messages/1/resend", Value::Null);
    agent.wait_state(&failed, "failed");
    ann.ok("POST /api/messages/1/dismiss", Value::Null);
    agent.ok("hold ACME RETAIL");
    ann.ok("POST /api/messages/1/resubmit", Value::Null);
    ann.ok("POST /api/messages/2/cancel", Value::Null);
    agent.post(&document(ORDER).as2());
    ann.ok("POST /api/messages/3/redeliver", Value::Null);

    let deeds = |id: u32| {
        let message = admin.get(&format!("/api/messages/{id}"));
        let deed = |event: &Value| format!("{} {}", event["outcome"], event["by"]).replace('"', "");
        message["history"].as_array().unwrap().iter().map(deed).collect::<Vec<_>>()
    };
    assert_eq!(deeds(1), ["failed null", "resend ann", "failed null", "dismissed ann", "resubmitted ann"]);
    assert_eq!(deeds(2), ["cancelled ann"]);
    assert_eq!(deeds(3), ["redelivered ann"]);
}

/// The screenshots are left in `target/tmp/screenshots`.
#[test]
fn it_opens_with_the_sentence_and_follows_a_colleague_in_chromium() {
    needs!(peers_bin("playwright").exists() && has_program("chromium"), "Playwright and Chromium");
    let partner = Partner::new(|_, count| {
        Message::new("text/html", "<html><h1>Not Found</h1></html>").response(if count == 0 { 404 } else { 200 })
    });
    let more = format!("set --edi-check=reject\naddpair ACME DOWN http://{}/ * * * out", free_address());
    let (agent, admin) = console(&partner.url, &more);
    agent.ok("removepair ACME RETAIL");
    agent.ok(&format!("addpair ACME RETAIL {} * * * out \"--contact=Pat Lee <edi@retail.test>\"", partner.url));
    for name in ["ann", "bob"] {
        agent.ok(&format!("adduser {name} admin --password=of-{name}-123"));
    }

    // Message 1 fails, and 2 is rejected.
    agent.write("order.edi", "a letter");
    agent.send("");
    agent.post(&document("a letter").signed("stranger", "").as2());

    // Message 4 rejects one invoice of message 3.
    let invoices = [1, 2, 3].map(|n| format!("ST*810*000{n}~BIG*20260105*INV900{n}*20260101*471{n}~SE*3*000{n}~"));
    agent.write("invoices.edi", x12("ACME", "RETAIL", 101, &invoices.each_ref().map(String::as_str)));
    agent.ok("send http ACME RETAIL -fNinvoices.edi --wait");
    let answer = "ST*997*0001~AK1*IN*101~AK2*810*0002~AK3*IT1*7**8~AK4*4*212*1~AK5*R*5~AK9*P*3*3*2~SE*8*0001~";
    agent.post(&document(x12("RETAIL", "ACME", 1, &[answer]).replace("GS*IN", "GS*FA")).as2());

    // Message 5 is set aside, and 6 waits for another attempt.
    let miscounted = x12("RETAIL", "ACME", 2, &["ST*850*0001~BEG*00*SA*4711~SE*9*0001~"]);
    agent.post(&document(miscounted.replace("GS*IN", "GS*PO")).as2());
    agent.ok("send http ACME DOWN -fNorder.edi -n3 --resend-wait=1h");

    let mut browser = Command::new(peers_bin("python"));
    browser.arg(format!("{PROJECT}/tests/browser/message.py")).arg(format!("http://{}/", admin.address));
    succeeds(browser.arg(Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots")));
    assert_eq!(agent.inbox().len(), 3, "the 997, and the order twice");
}

#[test]
fn a_refused_replay_and_a_send_without_a_certificate_have_plain_words() {
    let (agent, admin) = console(&format!("http://{}/", free_address()), "set -e");
    let plain = |answer: Message| serde_json::from_slice::<Value>(&answer.body).unwrap()["plain"].clone();

    agent.post(&document(ORDER).signed("stranger", "").as2());
    assert_eq!(
        plain(admin.send("POST /api/messages/1/replay", "")),
        "It is still rejected. RETAIL signs with a certificate that we do not have. Ask them for their current one."
    );

    agent.ok("removekey ACME RETAIL J");
    assert_eq!(
        plain(admin.send("POST /api/messages?from=ACME&to=RETAIL&filename=order.edi", ORDER)),
        "We have no certificate of RETAIL that we can use. Ask them for their current one, and load it."
    );
}
