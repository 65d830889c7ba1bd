//! Outboxes: each complete file goes once.

use crate::support::*;
use std::{fs, io::Write};

/// The interval is so long that only file events can explain a send.
const WATCH: &str = "send http ACME RETAIL -fPoutbox -tC1h";

#[test]
fn only_matching_files_go_and_are_marked() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, &format!("{WATCH} -fSout -fE.sent"));
    for name in ["other.txt", ".hidden.out", "b.out.tmp", "a.out"] {
        agent.write(&format!("outbox/{name}"), name);
    }
    wait_until("the mark", || agent.path("outbox/a.out.sent").exists());
    agent.write("outbox/a.out", "again");
    wait_until("a second mark", || agent.names("outbox").iter().filter(|name| name.ends_with(".sent")).count() == 2);
    assert_eq!(partner.bodies(), ["a.out", "again"]);
    assert_eq!(agent.read("outbox/a.out.sent"), "a.out");
}

#[test]
fn a_file_replaced_on_its_way_is_a_second_document() {
    let gate = Gate::default();
    let partner = gate.partner();
    let agent = Agent::acme(&partner.url, WATCH);
    agent.write("outbox/a.edi", "first");
    partner.request(0);
    agent.write("new", "second");
    fs::rename(agent.path("new"), agent.path("outbox/a.edi")).unwrap();
    partner.request(1);
    agent.write("outbox/a.edi", "third, in place");
    partner.request(2);
    gate.open();
    agent.wait_count("sent", 3);
    wait_until("an empty outbox", || agent.names("outbox").is_empty());
    assert_eq!(partner.bodies(), ["first", "second", "third, in place"]);
}

#[test]
fn a_repeating_send_and_its_claims_outlast_a_crash() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, "");
    agent.ok("hold ACME RETAIL");
    agent.ok(WATCH);
    assert_eq!(agent.ok(&format!("{WATCH} -n9"))["id"], "s1");
    agent.write("outbox/1", "before");
    agent.wait_count("queued", 1);
    agent.kill();
    agent.write("outbox/2", "meanwhile");
    agent.start();
    agent.wait_count("queued", 2);
    agent.ok("release ACME RETAIL");
    wait_until("an empty outbox", || agent.names("outbox").is_empty());
    assert_eq!((agent.messages("").len(), partner.seen().len()), (2, 2));
    agent.ok("cancel s1");
    assert_eq!(agent.ok("listsends"), serde_json::json!([]));
}

#[test]
fn a_file_that_is_open_at_start_waits_for_its_writer() {
    let partner = Partner::answering(200);
    let home = Home::new().trading("ACME", "RETAIL", &partner.url, WATCH);
    home.write("outbox/b.edi", "complete");
    let mut slow = fs::File::create(home.path("outbox/a.edi")).unwrap();
    slow.write_all(b"half").unwrap();
    let agent = home.start();
    agent.wait_count("sent", 1);
    slow.write_all(b" and half").unwrap();
    drop(slow);
    agent.wait_count("sent", 2);
    assert_eq!(partner.bodies(), ["complete", "half and half"]);
}

#[test]
fn without_a_recycle_folder_a_failed_file_stays_and_is_not_sent_again() {
    let partner =
        Partner::new(|request, _| Message::default().response(if request.body == b"bad" { 400 } else { 200 }));
    let mut agent = Agent::acme(&partner.url, &format!("set -yf-\n{WATCH}"));
    agent.write("outbox/a", "bad");
    agent.wait_count("failed", 1);
    agent.crash_and_restart();
    agent.write("outbox/b", "good");
    wait_until("the good file to go", || agent.names("outbox") == ["a"]);
    assert_eq!(partner.bodies(), ["bad", "good"]);
}

#[test]
fn an_end_time_must_lie_ahead_and_ends_the_send() {
    let agent = Agent::acme(&Partner::answering(200).url, "");
    assert_has(agent.fails(&format!("{WATCH} -tE20200101000000")), "in the past");
    wait_until("an end time that is still ahead when it arrives", || {
        let soon = jiff::Timestamp::now().checked_add(jiff::SignedDuration::from_secs(2)).unwrap();
        let soon = jiff::tz::TimeZone::system().to_datetime(soon);
        agent.ctl(&format!("{WATCH} -tE{}", soon.strftime("%Y%m%d%H%M%S"))).code == 0
    });
    wait_until("the end", || agent.ok("listsends") == serde_json::json!([]));
}

#[test]
fn a_queued_file_that_is_renamed_or_restored_goes_once() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "hold ACME RETAIL\nsend http ACME RETAIL -fPoutbox -tC1h");
    ["renamed", "restored"].iter().for_each(|name| agent.write(&format!("outbox/{name}"), name));
    agent.wait_count("queued", 2);
    std::fs::rename(agent.path("outbox/renamed"), agent.path("outbox/another")).unwrap();
    let copy =
        std::process::Command::new("cp").arg("-p").args([agent.path("outbox/restored"), agent.path("copy")]).status();
    assert!(copy.unwrap().success());
    std::fs::rename(agent.path("copy"), agent.path("outbox/restored")).unwrap();
    agent.write("outbox/z", "last");
    agent.wait_log("queued: z");
    agent.ok("release ACME RETAIL");
    wait_until("an empty outbox", || agent.names("outbox").is_empty());
    assert_eq!(partner.seen().len(), 3);
}

#[test]
fn files_marked_by_an_earlier_send_and_links_to_keys_stay() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "");
    agent.write("outbox/a.edi", "a");
    agent.ok("send http ACME RETAIL -fPoutbox -fE.sent --wait");
    std::os::unix::fs::symlink("../pki/acme.key", agent.path("outbox/soft")).unwrap();
    std::fs::hard_link(agent.path("pki/acme.key"), agent.path("outbox/hard")).unwrap();
    std::os::unix::fs::symlink("../order.edi", agent.path("outbox/order")).unwrap();
    agent.ok("send http ACME RETAIL -fPoutbox -fE.done --wait");
    assert_eq!(
        (agent.names("outbox"), partner.seen().len()),
        (["a.edi.sent", "hard", "order.done", "soft"].map(String::from).to_vec(), 2)
    );
}

#[test]
fn an_outbox_that_is_made_anew_is_watched_and_a_resent_file_leaves_the_recycle_folder() {
    let partner = Partner::new(|_, count| Message::default().response(if count == 0 { 403 } else { 200 }));
    let agent = Agent::acme(&partner.url, "send http ACME RETAIL -fPoutbox -tC1h");
    agent.write("outbox/a.edi", "a");
    wait_until("the file to be recycled", || {
        agent.names("recycle").len() == 2 && agent.ok("showmessage 1")["files"][1].is_string()
    });
    agent.ok("resend 1");
    wait_until("the copy to go", || agent.names("recycle").is_empty());
    std::fs::remove_dir_all(agent.path("outbox")).unwrap();
    agent.write("outbox/b.edi", "b");
    assert_eq!(partner.request(2).text(), "b");
}
