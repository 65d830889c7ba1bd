//! What may be sent again, and what is reported when nobody can know whether a document arrived.

use crate::support::*;
use serde_json::json;

const DUPLICATE: &str = "processed/error: unexpected-processing-error";

fn refusing_the_first() -> Partner {
    Partner::new(|_, count| Message::default().response(if count == 0 { 400 } else { 200 }))
}

#[test]
fn a_send_that_has_been_replaced_goes_again_only_by_force() {
    let partner = refusing_the_first();
    let agent = Agent::acme(&partner.url, "");
    assert_eq!(agent.send("")["state"], "failed");
    agent.ok("resubmit 1");
    agent.wait_state(&json!(2), "sent");
    wait_until("the kept copy to go, lest it be sent by hand", || agent.names("error").is_empty());

    for command in ["resubmit --state=failed", "resend --state=failed", "resend --to=RETAIL", "resubmit --to=RETAIL"] {
        let reply = agent.ok(command);
        assert_eq!((&reply["ids"], &reply["skipped"]), (&json!([]), &json!([1])), "{command}");
    }
    for command in ["resend 1", "resubmit 1"] {
        assert_has(agent.fails(command), "replaced by message 2");
    }
    assert_has(agent.fails("resend --state=failed --force"), "--force goes with one id");
    assert_eq!(agent.messages("--state=failed")[0]["replaced_by"], 2);
    assert_has(agent.ctl("listmessages").text, "REPLACED BY");
    assert_eq!(partner.seen().len(), 2);

    agent.ok("resend 1 --force");
    agent.wait_state(&json!(1), "sent");
    assert_eq!(agent.ok("resubmit --force 1")["id"], 3);
}

fn store_in_format_1(home: &Home, rows: &str) {
    std::fs::create_dir(home.path("state")).unwrap();
    let ledger = rusqlite::Connection::open(home.path("state/ledger.db")).unwrap();
    let schema = include_str!("../../../src/store/migrations/1.sql");
    ledger.execute_batch(&[schema, "PRAGMA user_version = 1;", rows].concat()).unwrap();
}

#[test]
fn a_refusal_of_what_went_twice_in_format_1_is_unconfirmed() {
    for (attempts, state) in [(1, "failed"), (2, "unconfirmed")] {
        let home = Home::new().configured("addpair ACME RETAIL URL * * * out\nstart URL");
        let row = format!(
            "INSERT INTO message (id, uid, direction, sender, receiver, message_id, message_key, state, created, updated,
                size, layers, mic, attempts, in_doubt, files)
            VALUES (1, '3a', 'out', 'ACME', 'RETAIL', '<a>', 'a', 'awaiting-receipt', 0, 0,
                0, '', '2jmj7l5rSw0yVb/vlWAYkK/YBwk=, sha1', {attempts}, 1, '[]');"
        );
        store_in_format_1(&home, &row);
        let agent = home.start();

        let sent = document(ORDER).with("Message-ID", "<a>");
        assert_eq!(agent.post(&receipt(&sent, DUPLICATE).addressed()).status(), 200);
        assert_eq!(agent.ok("showmessage 1")["state"], state);
    }
}

#[test]
fn a_send_that_was_resubmitted_in_format_1_counts_as_replaced() {
    let home = Home::new().configured("addpair ACME RETAIL URL * * * out");
    let rows = "
        INSERT INTO message (id, uid, direction, sender, receiver, message_id, message_key, state, created, updated, size,
            layers, attempts, in_doubt, files)
        VALUES (1, '3a', 'out', 'ACME', 'RETAIL', '<a>', 'a', 'failed', 0, 0, 0, '', 1, 0, '[]'),
            (12, '3b', 'out', 'ACME', 'RETAIL', '<b>', 'b', 'sent', 0, 0, 0, '', 1, 0, '[]');
        INSERT INTO attempt VALUES (1, 1, 0, 0, 'resubmitted', 'as message 12'), (1, 2, 0, 0, 'dismissed', NULL);";
    store_in_format_1(&home, rows);
    assert_has(home.start().fails("resend 1"), "replaced by message 12");
}

#[test]
fn of_resubmits_at_one_moment_only_one_counts() {
    let partner = refusing_the_first();
    let agent = Agent::acme(&partner.url, "");
    agent.write("order.edi", Random(1).bytes(3_000_000));
    agent.send("-sC -e");
    let codes = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(|| agent.ctl("resubmit 1").code)).map(|thread| thread.join().unwrap())
    });
    assert_eq!((codes.iter().filter(|code| **code == 0).count(), agent.messages("").len()), (1, 2));
}

#[test]
fn a_recycled_file_that_is_put_back_replaces_its_send() {
    let partner = refusing_the_first();
    let agent = Agent::acme(&partner.url, "send http ACME RETAIL -fPoutbox -tC100ms");
    agent.write("outbox/po.edi", ORDER);
    wait_until("the file to be recycled", || agent.path("recycle/po.edi.reason.txt").exists());
    wait_until("its claim to go", || agent.sql("SELECT count(*) FROM claim") == "0");
    std::fs::rename(agent.path("recycle/po.edi"), agent.path("outbox/po.edi")).unwrap();
    agent.wait_count("sent", 1);
    assert_eq!(agent.ok("resend --state=failed")["skipped"], json!([1]));
}

#[test]
fn a_refusal_after_an_attempt_that_may_have_arrived_is_unconfirmed() {
    // No status means that the answer is lost.
    for (first, state) in
        [(None, "unconfirmed"), (Some(500), "unconfirmed"), (Some(504), "unconfirmed"), (Some(503), "failed")]
    {
        let partner = Partner::new(move |request, count| match (count, first) {
            (0, None) => Vec::new(),
            (0, Some(status)) => Message::default().response(status),
            _ => receipt(request, DUPLICATE).response(200),
        });
        let message = Agent::acme(&partner.url, "").send("-r");
        assert_eq!(message["state"], state, "{first:?}");
        assert_has(&message["error"], "the partner refused it");
        assert_eq!(message["error"].to_string().contains("ask the partner before you resubmit"), state != "failed");
    }
}

#[test]
fn a_server_error_on_every_attempt_is_unconfirmed() {
    for (status, state) in [(500, "unconfirmed"), (520, "unconfirmed"), (503, "failed"), (429, "failed")] {
        assert_eq!(Agent::acme(&Partner::answering(status).url, "").send("-n2")["state"], state, "{status}");
    }
}

#[test]
fn a_later_refusal_is_certain_only_if_every_copy_was_refused() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    let id = agent.queue("-r --async");
    let refuse_after = |resends: usize, state: &str| {
        for _ in 0..resends {
            agent.ok(&format!("resend {id}"));
            agent.wait_state(&id, "awaiting-receipt");
        }
        // Partners post a receipt again when they miss our answer.
        for _ in 0..2 {
            assert_eq!(agent.post(&receipt(&partner.last(), DUPLICATE).addressed()).status(), 200);
            assert_eq!(agent.ok(&format!("showmessage {id}"))["state"], state);
        }
    };
    agent.wait_state(&id, "awaiting-receipt");
    refuse_after(0, "failed");
    refuse_after(1, "failed");
    refuse_after(2, "unconfirmed");
}

#[test]
fn our_receipt_is_retried_after_any_status_and_can_be_posted_again() {
    let partner = Partner::new(|_, count| {
        Message::default().response(if count < 20 { [404, 400, 401, 302][count % 4] } else { 200 })
    });
    let agent = Agent::acme(&partner.url, "set --resend-wait=1ms");
    agent.post(&document(ORDER).as2().with("Receipt-Delivery-Option", &partner.url));
    agent.wait_log("is given up");
    assert_eq!(partner.seen().len(), 20);
    assert_has(&agent.ok("showmessage 1")["warning"], "resend 1 posts it again");

    agent.ok("resend 1");
    assert!(partner.request(20) == partner.request(0));
    wait_until("the warning to go", || agent.ok("showmessage 1")["warning"].is_null());
    assert_eq!(agent.inbox().len(), 1);

    agent.post(&document("answered at once").as2());
    assert_has(agent.fails("resend 2"), "no asynchronous receipt");
}
