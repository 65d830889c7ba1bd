//! A ledger or a stored message that has been damaged, removed or meddled with.

use crate::support::*;
use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::Path,
};

fn with_documents(count: usize) -> (Agent, Vec<Message>) {
    let agent = Agent::acme("*", "");
    let messages: Vec<_> = (0..count).map(|number| document(number.to_string()).as2()).collect();
    messages.iter().for_each(|message| assert_eq!(agent.post(message).disposition(), "processed"));
    (agent, messages)
}

#[track_caller]
fn refusal_to_start(agent: &Agent) -> String {
    let output = agent.run(&[]);
    assert_eq!(output.code, 1, "{}", output.text);
    output.text
}

fn flip_byte(path: &Path, offset: u64) {
    let file = File::options().read(true).write(true).open(path).unwrap();
    let mut byte = [0];
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[byte[0] ^ 1], offset).unwrap();
}

#[test]
fn an_emptied_or_missing_ledger_stops_the_start_and_is_left_alone() {
    let (mut agent, messages) = with_documents(3);
    agent.kill();
    let ledger = agent.path("state/ledger.db");
    let whole = fs::read(&ledger).unwrap();

    fs::write(&ledger, "").unwrap();
    assert_has(refusal_to_start(&agent), "is empty");
    let checked = agent.run(&["check"]);
    assert_eq!(checked.code, 1);
    assert_has(checked.text, "is empty");
    fs::remove_file(&ledger).unwrap();
    assert_has(refusal_to_start(&agent), "is missing");
    fs::remove_file(agent.path("state/ledger.commits")).unwrap();
    assert_has(refusal_to_start(&agent), "restore state/ from a backup");

    // The log that holds the messages has outlasted those starts.
    fs::write(&ledger, whole).unwrap();
    agent.start();
    agent.post(&messages[2]);
    assert_eq!((agent.messages("").len(), agent.inbox().len()), (3, 3));
}

#[test]
fn a_ledger_that_is_cut_short_names_the_way_back() {
    let (mut agent, _) = with_documents(3);
    agent.ok("shutdown");
    agent.exit_code();
    File::options().write(true).open(agent.path("state/ledger.db")).unwrap().set_len(8192).unwrap();
    assert_has(refusal_to_start(&agent), "restore state/ from a backup");
}

#[test]
fn a_damaged_or_missing_log_stops_the_start_until_the_loss_is_accepted() {
    for is_removed in [false, true] {
        let (mut agent, _) = with_documents(20);
        agent.kill();
        let log = agent.path("state/ledger.db-wal");
        let len = log.metadata().unwrap().len();
        match is_removed {
            true => fs::remove_file(&log).unwrap(),
            false => File::options().write(true).open(&log).unwrap().write_all_at(&[0; 4096], len * 3 / 4).unwrap(),
        }

        let refusal = refusal_to_start(&agent);
        assert_has(&refusal, "has lost its last");
        assert_has(&refusal, "state/ledger.commits");
        assert!(is_removed || log.metadata().unwrap().len() == len, "the log is left as it was");

        fs::remove_file(agent.path("state/ledger.commits")).unwrap();
        agent.start();
        assert!(agent.messages("").len() < 20);
    }
}

#[test]
fn a_ledger_that_is_removed_under_the_agent_is_saved_and_nothing_more_is_acknowledged() {
    for removed in ["state/ledger.db", "state/ledger.db-wal", "state"] {
        let (mut agent, messages) = with_documents(3);
        assert!(std::process::Command::new("rm").arg("-r").arg(agent.path(removed)).status().unwrap().success());
        let next = document("next").as2();
        assert_eq!(agent.post(&next).status(), 503, "{removed}");
        agent.signal(rustix::process::Signal::TERM);
        agent.exit_code();
        assert_has(agent.wait_log("under the running agent"), "rename it to ledger.db");
        assert_eq!(agent.inbox().len(), 3);
        if !removed.ends_with("-wal") {
            assert_has(refusal_to_start(&agent), "state/rescued-");
        }

        for name in ["ledger.db", "ledger.db-wal", "ledger.db-shm"] {
            let _ = fs::remove_file(agent.path("state").join(name));
        }
        let copy = agent.names("state").into_iter().find(|name| name.starts_with("rescued-")).unwrap();
        fs::rename(agent.path("state").join(copy), agent.path("state/ledger.db")).unwrap();
        agent.start();
        assert_eq!([&messages[2], &next].map(|message| agent.post(message).disposition()), ["processed"; 2]);
        assert_eq!(agent.inbox().len(), 4, "{removed}");
    }
}

#[test]
fn no_command_makes_the_agent_drop_its_locks_on_the_ledger() {
    let agent = Agent::acme("http://127.0.0.1:9/", "set -opworkorder");
    let locks = || {
        let all = fs::read_to_string("/proc/locks").unwrap();
        let own = all.lines().filter(|line| line.contains("POSIX") && line.contains(&format!(" {} ", agent.pid())));
        let files = own.filter_map(|line| line.split_whitespace().nth(5)).map(str::to_owned);
        files.collect::<std::collections::BTreeSet<_>>().len()
    };
    wait_until("locks on the ledger and its index", || locks() == 2);

    fs::hard_link(agent.path("state/ledger.db"), agent.path("linked.edi")).unwrap();
    for file in ["state/ledger.db", "state/ledger.db-shm", "linked.edi"] {
        assert_has(agent.fails(&format!("send http ACME RETAIL -fN{file}")), "the agent's ledger");
        for command in [
            "batch ",
            "importreceipt ",
            "importkey ACME RETAIL J -fC",
            "exportkey ACME RETAIL E x.crt ",
            "set -dwfile:",
        ] {
            agent.fails(&format!("{command}{file}"));
        }
        agent.write("workorder/ledger.wo", format!("send http ACME RETAIL -fN{file}"));
        wait_until("the order to fail", || agent.names("workorder").is_empty());
    }
    fs::hard_link(agent.path("state/ledger.db"), agent.path("workorder/linked.wo")).unwrap();
    wait_until("the link to fail", || agent.names("workorder").is_empty());
    fs::create_dir(agent.path("outbox")).unwrap();
    fs::rename(agent.path("linked.edi"), agent.path("outbox/linked.edi")).unwrap();
    agent.ok("send http ACME RETAIL -fPoutbox");

    wait_until("the same locks", || locks() == 2);
    assert!(agent.messages("").is_empty());
    agent.sql("SELECT count(*) FROM message");
    assert!(agent.path("state/ledger.db-wal").exists(), "another program has deleted the live log");
}

#[test]
fn a_damaged_copy_is_found_by_audit_and_never_posted() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "hold ACME RETAIL");
    let large = Random(1).bytes(200_000);
    agent.write("outbox/1.edi", ORDER);
    agent.write("outbox/2.edi", "another order");
    agent.write("outbox/3.edi", &large);
    agent.write("outbox/4.edi", "sound");
    agent.ok("send http ACME RETAIL -fPoutbox");
    agent.ok("audit");

    let change = |column: &str, old: &str, new: &str, id: u32| {
        let changed = match agent.database {
            Some(_) => format!("convert_to(replace(convert_from({column}, 'UTF8'), '{old}', '{new}'), 'UTF8')"),
            None => format!("CAST(replace(CAST({column} AS TEXT), '{old}', '{new}') AS BLOB)"),
        };
        agent.sql(&format!("UPDATE archive SET {column} = {changed} WHERE message = {id}"));
    };
    change("body", "4711", "4712", 1);
    change("headers", "RETAIL", "RETAIM", 2);
    match agent.database {
        Some(_) => drop(agent.sql("UPDATE body_piece SET bytes = set_byte(bytes, 9, get_byte(bytes, 9) # 1)")),
        None => flip_byte(&agent.path(agent.ok("showmessage 3")["archive"].as_str().unwrap()), 150_000),
    }
    let report = agent.fails("audit");
    (1..=3).for_each(|id| assert_has(&report, &format!("message {id}: the stored copy of the message is damaged")));

    agent.ok("release ACME RETAIL");
    agent.wait_count("failed", 3);
    agent.wait_count("sent", 1);
    assert_eq!(partner.bodies(), ["sound"]);
    assert_has(agent.fails("resubmit 1"), "damaged");
    assert_has(agent.fails("resend 1"), "damaged");
    wait_until("advice that works", || agent.read("recycle/1.edi.reason.txt").contains("back into its outbox"));
    wait_until("the files to be recycled", || agent.path("recycle/3.edi").exists());
    assert!(fs::read(agent.path("recycle/3.edi")).unwrap() == large);
}

#[test]
fn a_damaged_delivery_is_found_by_audit_and_never_passed_on() {
    let nowhere = free_address();
    let agent =
        Agent::acme("*", &format!("set --smtp=smtp://{nowhere}\naddpair RETAIL ACME * * * mailto:edi@acme.test in"));
    agent.post(&document(ORDER).as2());
    agent.ok("audit");
    agent.sql("UPDATE delivery SET body = substr(body, 2)");
    assert_has(agent.fails("audit"), "delivery d1: its stored copy is damaged");
    wait_until("the delivery to say so", || agent.ok("listsends").to_string().contains("its stored copy is damaged"));
    agent.ok("cancel d1");
    assert!(agent.names("overflow").is_empty());
}

#[test]
fn a_damaged_copy_of_what_may_have_arrived_does_not_invite_a_second_send() {
    let agent = Agent::acme(&Partner::answering(500).url, "");
    assert_eq!(agent.send("-n1")["state"], "unconfirmed");
    agent.ok("hold ACME RETAIL");
    agent.ok("resend 1");
    agent.sql("UPDATE archive SET body = substr(body, 2)");

    agent.ok("release ACME RETAIL");
    let message = agent.wait_state(&1.into(), "unconfirmed");
    assert_has(&message["error"], "damaged");
    assert_has(&message["error"], "ask the partner before you send its file again");
}

#[test]
fn a_document_that_is_deleted_on_its_way_to_the_inbox_never_gets_a_receipt() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    agent.post(&document("first").as2());
    let message = document(ORDER).as2().with("Receipt-Delivery-Option", &partner.url);

    // While this connection has the ledger, the document waits in the spool for its commit.
    let ledger = rusqlite::Connection::open(agent.path("state/ledger.db")).unwrap();
    ledger.execute_batch("BEGIN IMMEDIATE").unwrap();
    std::thread::scope(|scope| {
        let posting = scope.spawn(|| agent.post(&message).status());
        let staged = wait_for("the staged file", || agent.names("state/spool").pop());
        fs::remove_file(agent.path("state/spool").join(staged)).unwrap();
        ledger.execute_batch("ROLLBACK").unwrap();
        assert_eq!(posting.join().unwrap(), 503);
    });

    assert_eq!(agent.ok("showmessage 2")["state"], "rejected");
    assert_has(agent.fails("resend 2"), "no asynchronous receipt");
    assert_eq!((agent.post(&message).status(), agent.inbox().len()), (200, 2));
}
