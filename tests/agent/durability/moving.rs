//! Homes and outboxes that are moved, copied, restored or out of sight while their files are queued.

use super::sweep::supervisor::{self, Kind, Ruling};
use crate::support::*;
use std::{fs, os::unix::fs::symlink, process::Command};

const OUTBOX: &str = "send http ACME RETAIL -fPoutbox -fE.sent -tC100ms";

fn shell(home: &Home, script: &str) {
    assert!(
        Command::new("sh").args(["-ec", script]).current_dir(home.path("")).status().unwrap().success(),
        "{script}"
    );
}

/// A stopped agent with five outbox files queued, and one that an earlier send has marked.
fn with_five_queued(partner: &Partner) -> Agent {
    let mut agent = Agent::acme(&partner.url, "");
    agent.write("outbox/0.edi", "0");
    agent.ok("send http ACME RETAIL -fPoutbox -fE.done --wait");
    agent.ok("hold ACME RETAIL");
    agent.ok(OUTBOX);
    (1..=5).for_each(|number| agent.write(&format!("outbox/{number}.edi"), number.to_string()));
    agent.wait_count("queued", 5);
    agent.ok("shutdown");
    agent.exit_code();
    agent
}

#[track_caller]
fn assert_each_goes_once(agent: &Agent, partner: &Partner, outbox: &str) {
    agent.ok("release ACME RETAIL");
    wait_until("five marked files", || agent.names(outbox).iter().filter(|name| name.ends_with(".sent")).count() == 5);
    let mut bodies = partner.bodies();
    bodies.sort();
    assert_eq!(bodies, ["0", "1", "2", "3", "4", "5"]);
    assert_eq!(agent.messages("").len(), 6);
    agent.ok("audit");
}

#[test]
fn a_home_can_be_moved_or_copied() {
    for way in ["mv \"$OLD\"/* .", "mv \"$OLD\"/* . && rmdir \"$OLD\" && ln -s \"$PWD\" \"$OLD\"", "cp -a \"$OLD\"/* ."]
    {
        let partner = Partner::answering(200);
        let old = with_five_queued(&partner);
        let (old_place, new) = (old.path("").components().collect::<std::path::PathBuf>(), Home::new());
        shell(&new, &format!("rm -r pki; OLD={}; {way}", old_place.display()));

        let new = new.start();
        assert_each_goes_once(&new, &partner, "outbox");
        assert_has(&new.ok("showmessage 1")["files"], new.path("outbox").to_str().unwrap());
        assert!(!way.starts_with("cp") || old.path("outbox/1.edi").exists(), "the old home is left alone");
        if fs::remove_file(&old_place).is_ok() {
            fs::create_dir(old_place).unwrap();
        }
    }
}

#[test]
fn a_work_order_that_was_cut_short_is_finished_in_a_copy_of_the_home() {
    needs!(supervisor::is_available(), "seccomp's user notification");
    let partner = Partner::answering(200);
    let mut old = Home::new().trading("ACME", "RETAIL", &partner.url, "set -opworkorder").unstarted(&[]);
    supervisor::start_supervised(&mut old, |call| {
        let takes_the_order_away = call.kind == Kind::Rename && call.paths[0].ends_with("two.wo");
        if takes_the_order_away { Ruling::Kill } else { Ruling::Allow }
    });
    old.write("workorder/two.wo", "send http ACME RETAIL -fNorder.edi\nsend http ACME RETAIL -fNorder.edi");
    assert_eq!(old.exit_code(), None);

    let new = Home::new();
    shell(&old, &format!("cp -a state workorder p2pagent.cfg {}", new.path("").display()));
    let new = new.start();
    wait_until("the order to end", || new.names("workorder").is_empty());
    assert_eq!(new.messages("").len(), 2);
}

#[test]
fn a_backup_can_be_restored_in_another_place() {
    let partner = Partner::answering(200);
    let mut old = with_five_queued(&partner);
    let new = Home::new();
    old.start();
    old.ok(&format!("backup {}", new.path("state").display()));
    old.kill();
    shell(&old, &format!("cp -a outbox p2pagent.cfg {}", new.path("").display()));
    assert_each_goes_once(&new.start(), &partner, "outbox");
}

#[test]
fn an_outbox_can_be_moved_with_a_link_in_its_place() {
    let partner = Partner::answering(200);
    let mut agent = with_five_queued(&partner);
    fs::rename(agent.path("outbox"), agent.path("moved")).unwrap();
    symlink("moved", agent.path("outbox")).unwrap();
    agent.start();
    assert_each_goes_once(&agent, &partner, "moved");
}

#[test]
fn files_that_are_out_of_sight_when_their_sends_end_do_not_go_again() {
    let partner = Partner::answering(200);
    let mut agent = with_five_queued(&partner);
    // This is how a share that is not mounted looks.
    shell(&agent, "mv outbox away; mkdir outbox");
    agent.start();
    agent.ok("release ACME RETAIL");
    wait_until("the sends to end", || agent.sql("SELECT count(*) FROM claim WHERE phase = 'missing'") == "5");
    shell(&agent, "mv away/* outbox/");
    assert_each_goes_once(&agent, &partner, "outbox");
}

#[test]
fn one_file_that_is_linked_into_two_outboxes_goes_twice() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "hold ACME RETAIL");
    shell(&agent, "mkdir a b; ln order.edi a/; ln order.edi b/");
    agent.ok("send http ACME RETAIL -fPa");
    agent.ok("send http ACME RETAIL -fPb");
    assert_eq!(agent.messages("--state=queued").len(), 2);
}
