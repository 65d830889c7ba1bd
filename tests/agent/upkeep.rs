//! `reload`, `audit`, clean-up, backup and the stored format.

use crate::support::*;
use std::{fs, io::Write};

#[test]
fn reload_applies_the_file_and_disturbs_nothing() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "send http ACME RETAIL -fNorder.edi\naddpair OLD ACME * * * inbox in");
    agent.ok("addpair TYPED ACME * * * inbox in");
    let (request, mut stream) = (document(vec![b'x'; 400_000]).as2().request(), Message::connect(agent.address));
    stream.get_mut().write_all(&request[..300_000]).unwrap();

    let (edited, second) = (agent.read("p2pagent.cfg").replace("OLD", "NEW"), free_address());
    agent.write("p2pagent.cfg", format!("{edited}set --require=sing"));
    assert_has(agent.fails("reload"), "nothing was reloaded");
    assert_has(agent.ok("listpairs"), "OLD");
    agent.write("p2pagent.cfg", format!("{edited}start {second}"));
    agent.signal(rustix::process::Signal::HUP);
    agent.wait_log("OK reloaded");

    stream.get_mut().write_all(&request[300_000..]).unwrap();
    assert_eq!(Message::read(&mut stream).unwrap().disposition(), "processed");
    let status =
        |from| Message::exchange(second, &document(ORDER).addressed().with("AS2-From", from).request()).status();
    assert_eq!(["OLD", "NEW", "TYPED"].map(status), [403, 200, 200]);
    assert_eq!(agent.messages("--from=ACME").len(), 1);
}

#[test]
fn audit_fails_on_any_difference() {
    let agent = Agent::acme("*", "");
    agent.post(&document(vec![b'x'; 200_000]).as2());
    agent.ok("audit");
    let archived = agent.ok("showmessage 1")["archive"].as_str().unwrap().to_owned();
    agent.write(&archived, "short");
    assert_has(agent.fails("audit"), "has 5 bytes");
    fs::rename(agent.path(&archived), agent.path(&format!("{archived}.moved"))).unwrap();
    agent.write("state/spool/stray", "x");
    let report = agent.fails("audit");
    ["is missing", "not in the ledger", "belongs to no transfer"].iter().for_each(|part| assert_has(&report, part));
}

#[test]
fn clean_up_spares_work_under_way_and_the_duplicate_window() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "set --keep=1s");
    agent.write("order.edi", vec![b'x'; 200_000]);
    agent.ok("hold ACME RETAIL");
    let (id, received) = (agent.queue(""), document(vec![b'y'; 200_000]).as2());
    agent.post(&received);
    wait_until("the later message to leave the archive", || agent.ok("showmessage 2")["archive"].is_null());
    assert_eq!(agent.ok("audit")["archive_files"], 1);
    assert_eq!((agent.post(&received).disposition(), agent.inbox().len()), ("processed".into(), 1));
    agent.ok("release ACME RETAIL");
    agent.wait_state(&id, "sent");
    agent.ok("set --duplicate-window=1s");
    wait_until("an empty ledger", || agent.messages("").is_empty());
    assert_eq!(agent.ok("audit")["archive_files"], 0);
}

#[test]
fn a_backup_of_a_busy_agent_restores_queue_archive_and_duplicates() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, "");
    agent.write("order.edi", vec![b'x'; 200_000]);
    agent.ok("hold ACME RETAIL");
    let (id, received) = (agent.queue(""), document(ORDER).as2());
    let first = agent.post(&received);
    std::thread::scope(|scope| {
        scope.spawn(|| (0..40).for_each(|n| drop(agent.post(&document(vec![b'y'; n * 9000]).as2()))));
        wait_until("traffic", || agent.names("inbox").len() > 15);
        agent.ok("backup saved");
    });
    agent.kill();
    ["state", "inbox"].iter().for_each(|folder| fs::remove_dir_all(agent.path(folder)).unwrap());
    fs::rename(agent.path("saved"), agent.path("state")).unwrap();
    agent.start();

    agent.ok("audit");
    assert_eq!(agent.post(&received).body, first.body);
    assert!(agent.inbox().is_empty());
    agent.ok("release ACME RETAIL");
    agent.wait_state(&id, "sent");
    assert_eq!(partner.last().body.len(), 200_000);
}

#[test]
fn a_ledger_from_a_newer_release_is_refused() {
    let mut agent = Agent::acme("*", "");
    agent.kill();
    rusqlite::Connection::open(agent.path("state/ledger.db")).unwrap().pragma_update(None, "user_version", 99).unwrap();
    let output = agent.run(&[]);
    assert_eq!(output.code, 1);
    assert_has(output.text, "format version 99");
}
