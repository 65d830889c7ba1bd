//! A folder that hangs holds up only those who need it.

use crate::support::*;
use std::{any::Any, fs, io::Write, thread};

/// RETAIL's inbox is `inbox`. HARBOR's is `share`, which is a disk of its own.
fn with_share(more: &str) -> Option<(Agent, Disk)> {
    let more = format!("set --folder-timeout=2s\naddpair HARBOR ACME * * * share in\n{more}");
    let home = Home::new().trading("ACME", "RETAIL", "*", &more);
    let disk = Disk::at(&home.path("share"))?;
    Some((home.start(), disk))
}

fn from_harbor(content: impl AsRef<[u8]>) -> Message {
    document(content.as_ref()).as2().with("AS2-From", "HARBOR")
}

#[track_caller]
fn assert_retail_is_served(agent: &Agent) {
    let before = agent.inbox().len();
    for content in [ORDER.to_vec(), vec![b'x'; 300_000]] {
        assert_eq!(agent.post(&document(content).as2()).disposition(), "processed");
    }
    assert_eq!(agent.inbox().len(), before + 2);
}

fn thread_count(agent: &Agent) -> usize {
    fs::read_dir(format!("/proc/{}/task", agent.pid())).unwrap().count()
}

/// The senders that a webhook has been called for.
fn calls(hook: &Partner) -> Vec<String> {
    let sender = |body: &String| serde_json::from_str::<serde_json::Value>(body).unwrap()["as2_from"].clone();
    hook.bodies().iter().map(|body| sender(body).as_str().unwrap().to_owned()).collect()
}

fn only_its_partner_waits(hang: impl Fn(&Disk) -> Option<Box<dyn Any>>) {
    let Some((agent, disk)) = with_share("") else { return missing(Disk::NEEDS) };
    assert_eq!(agent.post(&from_harbor("before")).disposition(), "processed");
    let sizes = [10, 20, 30, 40, 50, 60, 70, 80, 200_000, 700_000];
    let messages = sizes.map(|size| from_harbor(vec![b'h'; size]));

    let Some(hung) = hang(&disk) else { return missing("FUSE") };
    thread::scope(|scope| {
        for message in &messages {
            scope.spawn(|| assert_eq!(agent.post(message).status(), 503));
        }
        assert_retail_is_served(&agent);
    });
    assert_has(agent.wait_log("messages for this inbox get 503"), "/share has not answered for 2s");

    let threads = thread_count(&agent);
    for _ in 0..20 {
        assert!(messages.iter().all(|message| agent.post(message).status() == 503));
    }
    assert!(thread_count(&agent) < threads + 10, "200 more requests have taken threads");
    assert_retail_is_served(&agent);
    assert_eq!(agent.messages("--state=received").len(), 5);

    drop(hung);
    agent.wait_log("the inbox share works again");
    assert_eq!(agent.names("share").len(), 1, "a 503 has stored nothing");
    for message in &messages {
        assert_eq!(agent.post(message).disposition(), "processed");
    }
    assert_eq!(agent.names("share").len(), 1 + messages.len());
    wait_until("a clean audit", || agent.ctl("audit").code == 0);
}

#[test]
fn a_frozen_inbox_holds_up_only_its_partner() {
    only_its_partner_waits(|disk| Some(Box::new(disk.freeze())));
}

#[test]
fn an_inbox_on_a_dead_share_holds_up_only_its_partner() {
    only_its_partner_waits(|disk| Some(Box::new(disk.cut_off()?)));
}

#[test]
fn a_document_that_hangs_after_its_commit_is_announced_only_once_it_is_in_its_inbox() {
    let hook = Partner::answering(200);
    let more = format!("set --on-receive={}\naddroute HARBOR ACME subject other elsewhere", hook.url);
    let Some((agent, disk)) = with_share(&more) else { return missing(Disk::NEEDS) };
    if agent.database.is_some() {
        return;
    }
    agent.post(&from_harbor("before"));
    wait_until("the first call to be noted", || agent.sql("SELECT count(*) FROM delivery") == "0");
    let harbor = Partner::answering(200);
    agent.ok(&format!("addpair ACME HARBOR {} * * * out", harbor.url));
    let message = from_harbor(ORDER).with("Receipt-Delivery-Option", &harbor.url);

    // While this connection has the ledger, the document waits in the stage for its commit.
    let ledger = rusqlite::Connection::open(agent.path("state/ledger.db")).unwrap();
    ledger.execute_batch("BEGIN IMMEDIATE").unwrap();
    let stage = agent.sql("SELECT CAST(path AS TEXT) FROM stage_folder");
    let frozen = thread::scope(|scope| {
        let posting = scope.spawn(|| agent.post(&message).status());
        wait_until("the staged file", || files_in(stage.as_ref()).iter().any(|file| fs::read(file).unwrap() == ORDER));
        let frozen = disk.freeze();
        ledger.execute_batch("ROLLBACK").unwrap();
        assert_eq!(posting.join().unwrap(), 503);
        frozen
    });
    agent.wait_count("received", 2);
    assert_eq!(agent.sql("SELECT count(*) FROM job"), "0", "no MDN is on its way");

    // This repeat is routed to an inbox that works, but its first copy is in none yet.
    assert_eq!(agent.post(&message.clone().with("Subject", "other")).status(), 503);
    agent.ok("backup saved");
    assert_retail_is_served(&agent);
    wait_until("RETAIL's calls", || calls(&hook).len() >= 3);
    assert_eq!(calls(&hook), ["HARBOR", "RETAIL", "RETAIL"]);

    drop(frozen);
    wait_until("HARBOR's call", || calls(&hook).len() == 4);
    assert!(harbor.seen().is_empty());
    assert_eq!(agent.post(&message).status(), 200);
    assert_eq!(harbor.request(0).disposition(), "processed");
    assert_eq!((agent.names("share").len(), agent.names("elsewhere").len()), (2, 0));
}

#[test]
fn the_agent_starts_while_an_inbox_is_on_a_dead_share() {
    let Some((mut agent, disk)) = with_share("") else { return missing(Disk::NEEDS) };
    let message = from_harbor(ORDER);
    agent.post(&message);
    agent.kill();

    // As it would be, had the agent died between its commit and its rename.
    let files: serde_json::Value = serde_json::from_str(&agent.sql("SELECT files FROM message")).unwrap();
    let entries = fs::read_dir(agent.path("share")).unwrap().map(|entry| entry.unwrap().path());
    let stage = entries.into_iter().find(|path| path.is_dir()).unwrap();
    fs::rename(agent.path("share/po.edi"), stage.join(files[0]["staged"].as_str().unwrap())).unwrap();

    let Some(dead) = disk.cut_off() else { return missing("FUSE") };
    agent.start();
    assert_retail_is_served(&agent);
    assert_eq!(agent.post(&message).status(), 503);

    drop(dead);
    wait_until("the document to be published", || agent.names("share") == ["po.edi"]);
    agent.wait_log("the inbox share works again");
    assert_eq!(agent.post(&message).disposition(), "processed");
    assert_eq!(agent.names("share"), ["po.edi"]);
}

#[test]
fn a_node_that_once_had_the_embedded_ledger_joins_its_pool_while_an_inbox_is_on_a_dead_share() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let Some((mut agent, disk)) = with_share("") else { return missing(Disk::NEEDS) };
    assert_eq!(agent.post(&from_harbor(ORDER)).disposition(), "processed");
    agent.kill();

    let database = Database::new();
    agent.write("p2pagent.cfg", format!("{}\n{}", database.connect(), agent.read("p2pagent.cfg")));
    agent.start();
    agent.kill();

    let Some(_dead) = disk.cut_off() else { return missing("FUSE") };
    agent.start();
    assert_retail_is_served(&agent);
}

#[test]
fn a_copy_that_is_kept_only_after_the_document_has_got_through_is_taken_back() {
    for again in ["resend 1", "resubmit 1"] {
        let partner = Partner::new(|_, count| Message::default().response(if count == 0 { 400 } else { 200 }));
        let home = Home::new().trading("ACME", "RETAIL", &partner.url, "set -epshare/error --folder-timeout=5m");
        let Some(disk) = Disk::at(&home.path("share")) else { return missing(Disk::NEEDS) };
        let agent = home.start();

        let frozen = disk.freeze();
        agent.wait_state(&agent.queue(""), "failed");
        agent.ok(again);
        agent.wait_count("sent", 1);

        drop(frozen);
        agent.wait_log("has gone through, so");
        assert_eq!(agent.names("share/error"), [""; 0], "{again}");
    }
}

#[test]
fn frozen_folders_of_records_hold_up_no_message() {
    let more = "set -epshare/error -npshare/notice -rpshare/mdn -lpshare/log";
    let Some((agent, disk)) = with_share(more) else { return missing(Disk::NEEDS) };
    let forged = || document(ORDER).signed("stranger", "").as2();

    let frozen = disk.freeze();
    thread::scope(|scope| {
        for message in [(); 6].map(|()| forged()) {
            let agent = &agent;
            scope.spawn(move || assert_has(agent.post(&message).disposition(), "authentication-failed"));
        }
        assert_retail_is_served(&agent);
    });
    for folder in ["error", "notice", "mdn", "log"] {
        agent.wait_log(&format!("share/{folder} has not answered for 2s (--folder-timeout); "));
    }
    assert_retail_is_served(&agent);

    drop(frozen);
    wait_until("the notices and MDNs of all ten", || {
        agent.names("share/notice").len() + agent.names("share/mdn").len() == 20
    });
    agent.wait_log("the folder share/error works again");
    agent.post(&forged());
    assert_eq!(agent.names("share/error").len(), 2);
}

#[test]
fn a_hook_that_cannot_be_killed_does_not_hold_up_its_next_call() {
    let Some((agent, disk)) = with_share("set --on-receive=hook --hook-timeout=1s") else {
        return missing(Disk::NEEDS);
    };
    agent.write("script", "#!/bin/sh\n[ $P2P_SUBJECT = fine ] || echo >share/x\necho $P2P_SUBJECT >>calls\n");
    // Another process writes the program, since a file that this one has open cannot be run.
    assert!(
        std::process::Command::new("install")
            .args([agent.path("script"), agent.path("hook")])
            .status()
            .unwrap()
            .success()
    );

    let _frozen = disk.freeze();
    for subject in ["hangs", "fine"] {
        agent.post(&document(ORDER).as2().with("Subject", subject));
    }
    wait_until("the second call", || agent.read("calls") == "fine\n");
}

#[test]
fn a_slow_inbox_bounds_its_waiters_and_then_serves_them() {
    let Some((agent, disk)) = with_share("set --folder-timeout=20s") else { return missing(Disk::NEEDS) };
    let begin_post = || {
        let mut connection = Message::connect(agent.address);
        connection.get_mut().write_all(&from_harbor(ORDER).request()).unwrap();
        connection
    };

    let frozen = disk.freeze();
    let mut connections: Vec<_> = (0..130).map(|_| begin_post()).collect();
    wait_until("a request to be turned away", || {
        connections.push(begin_post());
        agent.log().contains("/share is slow, and too many are waiting for it")
    });
    drop(frozen);

    let statuses: Vec<_> = connections.iter_mut().map(|answer| Message::read(answer).unwrap().status()).collect();
    let served = statuses.iter().filter(|status| **status == 200).count();
    assert!(served >= 128 && statuses.contains(&503), "{statuses:?}");
    assert_eq!(agent.names("share").len(), served);
}

#[test]
fn a_frozen_overflow_folder_holds_up_only_what_overflows() {
    let more = "set --overflow=share --max-queued-size=300k\naddpair HARBOR ACME * * * mailto:edi@acme.test in";
    let Some((agent, disk)) = with_share(more) else { return missing(Disk::NEEDS) };

    let _frozen = disk.freeze();
    assert_eq!(agent.post(&from_harbor(vec![b'h'; 400_000])).status(), 503);
    for size in [10, 200_000] {
        assert_eq!(agent.post(&from_harbor(vec![b'h'; size])).disposition(), "processed");
    }
    assert_eq!(agent.ok("status")["deliveries"][0]["waiting"], 2);
}

#[test]
fn a_large_document_follows_its_route_to_another_file_system() {
    let more = "addroute HARBOR ACME subject routed inbox\naddroute RETAIL ACME subject routed share";
    let Some((agent, _disk)) = with_share(more) else { return missing(Disk::NEEDS) };
    let large = Random(1).bytes(1_500_000);
    let inflating = vec![b'x'; 700_000];

    for from in ["HARBOR", "RETAIL"] {
        for message in [document(&large), document(&inflating).compressed()] {
            let message = message.as2().with("AS2-From", from).with("Subject", "routed");
            assert_eq!(agent.post(&message).disposition(), "processed");
        }
    }
    for folder in ["inbox", "share"] {
        let mut stored: Vec<_> = files_in(&agent.path(folder)).iter().map(|file| fs::read(file).unwrap()).collect();
        stored.sort_by_key(Vec::len);
        assert!(stored == [inflating.clone(), large.clone()], "{folder} has {} file(s)", stored.len());
    }
    agent.ok("audit");
}
