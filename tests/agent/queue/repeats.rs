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
            (12, '3b', 'out', 'ACME', 'RETAIL', '<b>', 'b', 'sent', 0, 0, 0, '', 1, 0, '[]'),
            (13, '3c', 'out', 'ACME', 'RETAIL', '<c>', 'c', 'failed', 0, 0, 0, '', 1, 0, '[]'),
            (14, '3d', 'out', 'ACME', 'RETAIL', '<d>', 'd', 'sent', 0, 0, 0, '', 1, 0, '[]');
        UPDATE message SET checksum = 'ab', filename = 'put-back.edi', terms = '{\"from_outbox\":true}' WHERE id > 12;
        UPDATE message SET error = 'refused' WHERE state = 'failed';
        INSERT INTO attempt VALUES (1, 1, 0, 0, 'resubmitted', 'as message 12'), (1, 2, 0, 0, 'dismissed', NULL);";
    store_in_format_1(&home, rows);
    let agent = home.start();
    assert_has(agent.fails("resend 1"), "replaced by message 12");
    assert_has(agent.fails("resend 13"), "replaced by message 14");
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

/// An agent whose outbox file `po.edi` has been refused and recycled once for each of these contents.
fn with_recycled(partner: &Partner, contents: &[&str]) -> Agent {
    let agent = Agent::acme(&partner.url, "send http ACME RETAIL -fPoutbox -tC100ms");
    for (index, content) in contents.iter().enumerate() {
        agent.write("outbox/po.edi", content);
        wait_until("the file to be recycled", || agent.names("recycle").len() == 2 * (index + 1));
        wait_until("its claim to go", || agent.sql("SELECT count(*) FROM claim") == "0");
    }
    agent
}

/// Moves the documents back, and their reasons with them.
fn put_all_back(agent: &Agent) {
    for name in agent.names("recycle") {
        std::fs::rename(agent.path("recycle").join(&name), agent.path("outbox").join(name)).unwrap();
    }
}

#[test]
fn a_file_that_was_recycled_under_another_name_replaces_its_send_too() {
    let partner = Partner::new(|_, count| Message::default().response(if count < 2 { 400 } else { 200 }));
    let agent = with_recycled(&partner, &["first", "second"]);
    put_all_back(&agent);
    wait_until("only the reasons to be left", || agent.names("outbox").len() == 2);
    assert_eq!(agent.ok("resubmit --state=failed")["skipped"], json!([1, 2]));
    assert_eq!(agent.messages("").len(), 4);
}

#[test]
fn a_file_that_is_put_back_while_it_is_queued_again_goes_once() {
    for command in ["resend 1", "resubmit 1"] {
        let partner = refusing_the_first();
        let agent = with_recycled(&partner, &["order"]);
        agent.ok("hold ACME RETAIL");
        agent.ok(command);
        put_all_back(&agent);
        agent.wait_log("is already queued again");
        agent.ok("release ACME RETAIL");
        wait_until("the file to go", || agent.names("outbox") == ["po.edi.reason.txt"]);
        assert_eq!(partner.seen().len(), 2, "{command}");
    }
}

#[test]
fn a_late_receipt_for_the_original_puts_its_replacement_to_rest() {
    let partner = Partner::new(|_, count| Message::default().response(if count == 0 { 200 } else { 400 }));
    let agent = Agent::acme(&partner.url, "");
    assert_eq!(agent.send("-r --async --receipt-wait=1ms")["state"], "unconfirmed");
    agent.ok("resubmit 1");
    assert_has(&agent.wait_state(&json!(2), "failed")["warning"], "message 1, which the partner may have");

    agent.post(&receipt(&partner.request(0), "processed").addressed());
    assert_eq!(agent.ok("resend --state=failed")["skipped"], json!([2]));
    assert_has(agent.fails("resubmit 2"), "replaced by message 1");
}

#[test]
fn a_delivered_message_stays_so_when_its_resend_is_refused() {
    let partner =
        Partner::new(|request, count| receipt(request, if count == 0 { "processed" } else { DUPLICATE }).response(200));
    let agent = Agent::acme(&partner.url, "");
    let id = agent.send("-r")["id"].clone();
    agent.ok(&format!("resend {id}"));
    let message = agent.wait_state(&id, "delivered");
    assert_has(&message["warning"], "its resend failed");
    assert!(message["receipt"]["disposition"].as_str().unwrap().ends_with("processed"));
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
