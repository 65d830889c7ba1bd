//! Many outboxes share few threads, and a file system that hangs holds up only its own work.

use crate::support::*;
use rustix::process::Signal;
use std::{fs, os::unix::fs::symlink};

const HANGS: &str = "does not answer, and work on";

fn watch(folder: &str, interval: &str) -> String {
    format!("send http ACME RETAIL -fP{folder} -fE.sent -tC{interval}\n")
}

/// ACME's home, with these lines in its configuration.
fn home(partner: &Partner, lines: &str) -> Home {
    Home::new().trading("ACME", "RETAIL", &partner.url, &format!("set --folder-timeout=3s\n{lines}"))
}

fn threads(agent: &Agent) -> usize {
    fs::read_dir(format!("/proc/{}/task", agent.pid())).unwrap().count()
}

/// How many folders the agent has asked the kernel to watch.
fn watches(agent: &Agent) -> usize {
    let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", agent.pid())).unwrap().flatten();
    let count =
        |entry: fs::DirEntry| fs::read_to_string(entry.path()).unwrap_or_default().matches("inotify wd").count();
    descriptors.map(count).sum()
}

/// Drops a file into an outbox, and waits until it has been sent and marked.
#[track_caller]
fn assert_goes(agent: &Agent, file: &str) {
    agent.write(file, file);
    wait_until(&format!("{file} to be marked"), || agent.path(&format!("{file}.sent")).exists());
}

/// What `listsends` says is wrong with the repeating send of this outbox.
fn trouble_of(agent: &Agent, outbox: &str) -> String {
    let sends = agent.ok("listsends");
    let send = sends.as_array().unwrap().iter().find(|send| send["source"] == outbox).unwrap();
    send["error"].as_str().unwrap_or_default().to_owned()
}

#[track_caller]
fn assert_commands_are_answered(agent: &Agent) {
    for command in ["status", "listsends", "reload"] {
        agent.ok(command);
    }
}

#[test]
fn a_thousand_outboxes_share_a_few_threads_and_are_not_listed_while_they_are_empty() {
    let partner = Partner::answering(200);
    let sends: String = (0..1000).map(|number| watch(&format!("out/{number}"), "100ms")).collect();
    let home = home(&partner, &sends);
    for number in 0..1000 {
        fs::create_dir_all(home.path(&format!("out/{number}"))).unwrap();
    }
    let agent = home.start();
    wait_until("all the outboxes to be watched", || watches(&agent) == 1000);

    for number in (0..1000).step_by(20) {
        agent.write(&format!("out/{number}/order.edi"), number.to_string());
    }
    agent.wait_count("sent", 50);
    assert!(threads(&agent) < 100, "{} threads", threads(&agent));

    // An outbox that holds a file is listed at its interval, which serves as the clock here.
    agent.ok("hold ACME RETAIL");
    agent.write("out/1/waiting.edi", "waiting");
    let listings = Listings::of(&agent, &["out/1", "out/999"]);
    let [busy, empty] = listings.count_until(|[busy, _]| busy >= 40);
    assert!(empty <= 4, "an empty outbox was opened {empty} times, and a full one {busy} times");
}

/// Counts how often each of two folders is opened.
struct Listings {
    _watcher: notify::RecommendedWatcher,
    opened: std::sync::mpsc::Receiver<usize>,
}

impl Listings {
    fn of(agent: &Agent, folders: &[&str; 2]) -> Listings {
        use notify::{EventKindMask, RecursiveMode, Watcher};

        let paths = folders.map(|folder| agent.path(folder));
        let known = paths.clone();
        let (tell, opened) = std::sync::mpsc::channel();
        let note = move |event: notify::Result<notify::Event>| {
            let event = event.unwrap();
            if let Some(index) = known.iter().position(|folder| event.paths.contains(folder)) {
                let _ = tell.send(index);
            }
        };

        let config = notify::Config::default().with_event_kinds(EventKindMask::ACCESS_OPEN);
        let mut watcher = notify::RecommendedWatcher::new(note, config).unwrap();
        for path in &paths {
            watcher.watch(path, RecursiveMode::NonRecursive).unwrap();
        }
        Listings { _watcher: watcher, opened }
    }

    fn count_until(&self, is_enough: impl Fn([usize; 2]) -> bool) -> [usize; 2] {
        let mut counts = [0, 0];
        while !is_enough(counts) {
            counts[self.opened.recv_timeout(PATIENCE).unwrap()] += 1;
        }
        counts
    }
}

#[test]
fn an_empty_outbox_notices_what_no_event_tells() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, &watch("above/out", "100ms"));
    wait_until("the outbox to be watched", || watches(&agent) == 1);

    agent.write("next/out/a.edi", "under a folder that was renamed");
    fs::rename(agent.path("above"), agent.path("before")).unwrap();
    let _ = fs::remove_dir_all(agent.path("above"));
    fs::rename(agent.path("next"), agent.path("above")).unwrap();
    assert_eq!(partner.request(0).text(), "under a folder that was renamed");
    assert_goes(&agent, "above/out/b.edi");
}

#[test]
fn large_and_small_files_leave_in_name_order() {
    let partner = Partner::answering(200);
    let home = home(&partner, &format!("set --parallel=1\n{}", watch("out", "1h")));
    let sizes: Vec<usize> = (10..50).map(|number| if number == 30 { 9 << 20 } else { number }).collect();
    for (index, size) in sizes.iter().enumerate() {
        home.write(&format!("out/{index:02}"), vec![b'x'; *size]);
    }

    let agent = home.start();
    agent.wait_count("sent", sizes.len());
    let arrived: Vec<usize> = partner.seen().iter().map(|seen| seen.request.body.len()).collect();
    assert_eq!(arrived, sizes);
}

#[test]
fn a_frozen_outbox_holds_up_no_other_sent_file() {
    let partner = Partner::answering(200);
    let sends = [watch("share/out", "1h"), watch("out", "1h"), "hold ACME RETAIL".to_owned()].concat();
    let home = home(&partner, &sends);
    home.write("share/out/a.edi", "frozen");
    let Some(disk) = Disk::at(&home.path("share")) else { return missing(Disk::NEEDS) };
    let agent = home.start();
    agent.wait_count("queued", 1);

    let frozen = disk.freeze();
    agent.ok("release ACME RETAIL");
    agent.wait_count("sent", 1);
    assert_goes(&agent, "out/b.edi");
    agent.wait_log("share/out/a.edi waits");
    assert_has(trouble_of(&agent, "share/out"), HANGS);
    assert_eq!(trouble_of(&agent, "out"), "");
    assert_commands_are_answered(&agent);
    agent.ok("release ACME RETAIL");
    assert_goes(&agent, "out/c.edi");

    drop(frozen);
    agent.wait_log("answers again");
    wait_until("the frozen file to be marked", || agent.names("share/out") == ["a.edi.sent"]);
    assert_eq!(partner.bodies(), ["frozen", "out/b.edi", "out/c.edi"]);
}

#[test]
fn a_frozen_recycle_folder_holds_up_only_failed_files() {
    let partner =
        Partner::new(|request, _| Message::default().response(if request.body == b"bad" { 400 } else { 200 }));
    let home = home(&partner, &watch("out", "1h"));
    let Some(disk) = Disk::at(&home.path("recycle")) else { return missing(Disk::NEEDS) };
    let agent = home.start();

    let frozen = disk.freeze();
    agent.write("out/a.edi", "bad");
    agent.wait_count("failed", 1);
    agent.wait_log("/recycle does not answer, and work on");
    assert_goes(&agent, "out/b.edi");
    assert_commands_are_answered(&agent);

    drop(frozen);
    wait_until("the file to be recycled", || agent.names("recycle") == ["a.edi", "a.edi.reason.txt"]);
    assert_eq!(partner.bodies(), ["bad", "out/b.edi"]);
}

#[test]
fn many_outboxes_on_a_dead_share_hold_up_neither_the_start_nor_the_stop() {
    let partner = Partner::answering(200);
    // Half of them are reached through a link, which hides that they are on the share.
    let on_share = (0..200).map(|number| watch(&format!("{}/{number}", ["share", "link"][number % 2]), "100ms"));
    let sends = on_share.collect::<String>() + &watch("out", "1h") + "set --stop-timeout=1h";
    let home = home(&partner, &sends);
    home.write("share/7/a.edi", "on the share");
    symlink("share", home.path("link")).unwrap();
    let Some(disk) = Disk::at(&home.path("share")) else { return missing(Disk::NEEDS) };

    let mut agent = home.unstarted(&[]);
    let Some(dead) = disk.cut_off() else { return missing("FUSE") };
    agent.start();
    assert_goes(&agent, "out/b.edi");
    agent.wait_log(HANGS);
    assert_has(trouble_of(&agent, "link/7"), HANGS);
    assert_commands_are_answered(&agent);
    assert_goes(&agent, "out/c.edi");
    assert!(threads(&agent) < 100, "{} threads", threads(&agent));

    agent.signal(Signal::TERM);
    assert_eq!(agent.exit_code(), Some(0));
    drop(dead);
    agent.start();
    agent.wait_count("sent", 3);
}

#[test]
fn outboxes_go_on_when_their_share_is_back() {
    let partner = Partner::answering(200);
    let on_share: String = (0..20).map(|number| watch(&format!("share/{number}"), "100ms")).collect();
    let home = home(&partner, &on_share);
    let Some(disk) = Disk::at(&home.path("share")) else { return missing(Disk::NEEDS) };
    let agent = home.start();
    assert_goes(&agent, "share/3/a.edi");

    let Some(dead) = disk.cut_off() else { return missing("FUSE") };
    agent.wait_log(HANGS);
    // This one needs a new watch for events, while others wait for theirs.
    agent.ok(watch("out", "1h").trim());
    assert_goes(&agent, "out/b.edi");

    drop(dead);
    agent.wait_log("answers again");
    for number in 0..20 {
        agent.write(&format!("share/{number}/c.edi"), number.to_string());
    }
    agent.wait_count("sent", 22);
    assert!(agent.names("recycle").is_empty());
}

#[test]
fn a_frozen_work_order_folder_holds_up_no_other_work() {
    let partner = Partner::answering(200);
    let settings = watch("out", "1h") + "set -oporders --workorder-interval=100ms --stop-timeout=1h";
    let home = home(&partner, &settings);
    let Some(disk) = Disk::at(&home.path("orders")) else { return missing(Disk::NEEDS) };
    home.write("orders/a.wo", "send http ACME RETAIL -fNorder.edi");

    let mut agent = home.unstarted(&[]);
    let frozen = disk.freeze();
    agent.start();
    agent.wait_count("sent", 1);
    agent.wait_log("orders/a.wo waits");
    assert_goes(&agent, "out/b.edi");
    assert_commands_are_answered(&agent);

    agent.ok("set -opelsewhere");
    agent.write("elsewhere/b.wo", "send http ACME RETAIL -fNorder.edi");
    agent.wait_count("sent", 3);

    // The kernel keeps the process until the disk thaws, but the agent has ended its work.
    agent.signal(Signal::TERM);
    agent.wait_log("stopped");
    drop(frozen);
    assert_eq!(agent.exit_code(), Some(0));

    agent.start();
    wait_until("the order to go", || agent.names("orders").is_empty());
    assert_eq!(agent.messages("").len(), 3);
}

#[test]
fn links_into_a_dead_share_hold_up_no_file_beside_them() {
    let partner = Partner::answering(200);
    let sends: String = (0..8).map(|number| watch(&format!("out/{number}"), "100ms")).collect();
    let home = home(&partner, &sends);
    for number in 0..8 {
        home.write(&format!("share/{number}"), number.to_string());
        fs::create_dir_all(home.path(&format!("out/{number}"))).unwrap();
        symlink(home.path(&format!("share/{number}")), home.path(&format!("out/{number}/a.edi"))).unwrap();
    }
    let Some(disk) = Disk::at(&home.path("share")) else { return missing(Disk::NEEDS) };

    let mut agent = home.unstarted(&[]);
    let Some(dead) = disk.cut_off() else { return missing("FUSE") };
    agent.start();
    for number in 0..8 {
        assert_goes(&agent, &format!("out/{number}/b.edi"));
    }
    agent.wait_log("/share does not answer");

    drop(dead);
    agent.wait_count("sent", 16);
}

#[test]
fn the_outboxes_of_work_orders_wait_alone_for_a_dead_work_order_folder() {
    let partner = Partner::answering(200);
    let home = home(&partner, "set -oporders");
    home.write("orders/a.wo", (0..8).map(|number| watch(&format!("theirs/{number}"), "1h")).collect::<String>());
    let Some(disk) = Disk::at(&home.path("orders")) else { return missing(Disk::NEEDS) };
    let mut agent = home.start();
    wait_until("the order to go", || agent.names("orders").is_empty());
    agent.ok(watch("out", "1h").trim());
    agent.kill();

    // Each of theirs is checked at the start, lest it have become a link to the work-order folder.
    let Some(dead) = disk.cut_off() else { return missing("FUSE") };
    agent.start();
    assert_goes(&agent, "out/a.edi");
    drop(dead);
    assert_goes(&agent, "theirs/7/b.edi");
}

#[test]
fn copies_with_one_name_and_time_in_many_outboxes_are_all_sent() {
    let partner = Partner::answering(200);
    let sends: String = (0..30).map(|number| watch(&format!("out/{number}"), "1h")).collect();
    let agent = home(&partner, &sends).start();
    wait_until("all the outboxes to be watched", || watches(&agent) == 30);

    // Each copy comes as the send of the one before it ends, and so may find that file gone but still claimed.
    for number in 0..30 {
        agent.write("copy", "the same");
        fs::File::open(agent.path("copy")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        let file = format!("out/{number}/a.edi");
        fs::rename(agent.path("copy"), agent.path(&file)).unwrap();
        wait_until("the copy to be marked", || agent.path(&format!("{file}.sent")).exists());
    }
    assert_eq!(partner.seen().len(), 30);
}
