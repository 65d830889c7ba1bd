//! When sends go: retrying for a time, holds, maintenance windows, rates and the cap on all of them.

use crate::support::*;
use jiff::{SignedDuration, Timestamp};
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
use serde_json::{Value, json};
use std::{
    sync::{
        Arc,
        atomic::{AtomicU16, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

/// A partner that answers with whatever status the test has set.
fn switchable(status: u16) -> (Partner, Arc<AtomicU16>) {
    let status = Arc::new(AtomicU16::new(status));
    let present = status.clone();
    (Partner::new(move |_, _| Message::default().response(present.load(SeqCst))), status)
}

#[track_caller]
fn wait_for_retry(agent: &Agent, id: &Value, attempts: u64) -> Value {
    wait_for("a retry to be planned", || {
        let message = agent.ok(&format!("showmessage {id}"));
        (message["state"] == "queued" && message["attempts"] == attempts).then_some(message)
    })
}

fn time(text: &Value) -> Timestamp {
    text.as_str().unwrap().parse().unwrap()
}

#[test]
fn retry_for_decides_whatever_the_number_of_attempts_is() {
    let back_soon = Partner::new(|_, count| Message::default().response(if count < 4 { 503 } else { 200 }));
    let message = Agent::acme(&back_soon.url, "set --retry-for=3d").send("-n1");
    assert_eq!((&message["state"], &message["attempts"]), (&json!("sent"), &json!(5)));

    let agent = Agent::acme(&Partner::answering(503).url, "");
    let began = Instant::now();
    let message = agent.send("-n1000000 --retry-for=300ms");
    assert_eq!(message["state"], "failed");
    assert!(began.elapsed() >= Duration::from_millis(295));
}

#[test]
fn a_home_from_init_retries_for_three_days() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(run(folder.path(), &["init", "--name", "ACME"]).code, 0);
    assert_has(std::fs::read_to_string(folder.path().join("p2pagent.cfg")).unwrap(), "<command>set --retry-for=3d<");
}

#[test]
fn the_whole_queue_goes_when_the_partner_answers_again() {
    let (partner, status) = switchable(503);
    let mut agent = Agent::acme(&partner.url, "set --resend-wait=1h");
    for _ in 0..6 {
        wait_for_retry(&agent, &agent.queue(""), 1);
    }
    agent.crash_and_restart();

    status.store(200, SeqCst);
    agent.send("");
    agent.wait_count("sent", 7);
    agent.wait_log("RETAIL answers again, so 6 waiting retries");
}

#[test]
fn other_sends_getting_through_neither_use_up_a_bad_one_nor_cut_a_wait_that_was_asked_for() {
    let partner = Partner::new(|request, _| match request.header("Subject") {
        "bad" => Message::default().response(500),
        "later" => Message::default().with("Retry-After", "7200").response(503),
        _ => Message::default().response(200),
    });
    let agent = Agent::acme(&partner.url, "set --resend-wait=1h");
    let bad = agent.queue("--subject=bad");
    let later = agent.queue("--subject=later");
    wait_for_retry(&agent, &bad, 1);
    let due = wait_for_retry(&agent, &later, 1)["due"].clone();

    agent.send("");
    let next_try = wait_for_retry(&agent, &bad, 2)["due"].clone();
    agent.send("");
    assert_eq!(wait_for_retry(&agent, &bad, 2)["due"], next_try);
    assert_eq!(wait_for_retry(&agent, &later, 1)["due"], due);
}

#[test]
fn running_out_of_descriptors_spends_no_attempt() {
    let gate = Gate::default();
    let first_answer = gate.clone();
    let partner = Partner::new(move |_, count| {
        first_answer.pass();
        Message::default().with("Connection", "close").response(if count == 0 { 503 } else { 200 })
    });
    let agent = Agent::acme(&partner.url, "");
    let id = agent.queue("-n2");
    partner.request(0);

    let pid = Pid::from_raw(agent.pid() as i32);
    let none_left = Rlimit { current: Some(3), ..getrlimit(Resource::Nofile) };
    let usual = prlimit(pid, Resource::Nofile, none_left).unwrap();
    gate.open();
    assert_has(agent.wait_log("this spends no attempt"), "open files");
    prlimit(pid, Resource::Nofile, usual).unwrap();

    assert_eq!(agent.wait_state(&id, "sent")["attempts"], 2);
    assert_eq!(partner.seen().len(), 2);
}

#[test]
fn a_hold_has_a_reason_and_ends_by_itself() {
    let partner = Partner::answering(200);
    let mut agent = Agent::acme(&partner.url, "");
    assert_has(agent.fails("hold ACME RETAIL --until=2020-01-01"), "in the past");
    let until = agent.ok(r#"hold ACME RETAIL --until=2h "--reason=ERP upgrade""#)["until"].clone();
    let id = agent.queue("-n1");
    agent.crash_and_restart();

    let hold = json!({ "from": "ACME", "to": "RETAIL", "until": until, "reason": "ERP upgrade" });
    assert_eq!(agent.ok("status")["holds"], json!([hold]));
    assert_eq!(agent.ok(&format!("showmessage {id}"))["hold"], hold);
    assert!(partner.seen().is_empty());

    let until = time(&agent.ok("hold ACME RETAIL --until=1s")["until"]);
    let sent = agent.wait_state(&id, "sent");
    assert!(time(&sent["updated"]) >= until);
    assert_eq!(sent["attempts"], 1);
    assert_eq!(agent.ok("status")["held"], json!([]));
}

#[test]
fn nothing_goes_in_a_maintenance_window_of_the_partners_zone() {
    // Kiritimati is 14 hours ahead of UTC all year, so the same hours in UTC are far away.
    let there = Timestamp::now().in_tz("Pacific/Kiritimati").unwrap();
    let start = &there - SignedDuration::from_hours(1);
    let end = &there + SignedDuration::from_hours(2);
    let window = format!("{}-{}", start.strftime("%a%H:00"), end.strftime("%a%H:00"));

    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, &format!("set --pause={window} --zone=Pacific/Kiritimati"));
    let id = agent.queue("-n1");
    let paused_until = time(&agent.ok(&format!("showmessage {id}"))["paused_until"]);
    assert_eq!(paused_until.as_second(), end.timestamp().as_second() / 3600 * 3600);
    assert_eq!(agent.ok("listsends")[0]["state"], "paused");
    assert!(partner.seen().is_empty());
    assert_has(agent.fails("doctor ACME RETAIL --send"), "maintenance window");

    agent.ok("set --zone=UTC");
    assert_eq!(agent.wait_state(&id, "sent")["attempts"], 1);
    assert_has(agent.fails("set --zone=Europe/Atlantis"), "is not a time zone");
    assert_has(agent.fails("set --pause=weekends"), "sat22:00-sun04:00");
}

#[test]
fn a_rate_spaces_the_sends_to_its_partner_and_to_no_other() {
    let partner = Partner::answering(200);
    let slow = Partner::answering(200);
    let agent =
        Agent::acme(&partner.url, &format!("set --rate=10/s\naddpair ACME SLOW {} * * * out --rate=1/h", slow.url));
    agent.ok("send http ACME SLOW -fNorder.edi --wait");
    let kept_back = agent.ok("send http ACME SLOW -fNorder.edi")["id"].clone();

    agent.ok("hold ACME RETAIL");
    for _ in 0..6 {
        agent.queue("");
    }
    let released = Instant::now();
    agent.ok("release ACME RETAIL");
    agent.wait_count("sent", 7);

    // Only lower bounds: a busy machine makes waits longer, never shorter.
    for (count, seen) in partner.seen().iter().enumerate() {
        assert!(seen.at - released >= Duration::from_millis(100) * count as u32);
    }
    assert_eq!(agent.ok(&format!("showmessage {kept_back}"))["attempts"], 0);
}

#[test]
fn under_the_cap_partners_take_turns() {
    let gate = Gate::default();
    let partner = gate.partner();
    let mut configuration = "set --max-sends=1\n".to_owned();
    for name in ["A", "B", "C"] {
        configuration += &format!("addpair ACME {name} {} * * * out\n", partner.url);
        configuration += &format!("send http ACME {name} -fNorder.edi\n").repeat(4);
    }
    let agent = Agent::acme(&partner.url, &configuration);
    partner.request(0);
    assert_eq!(agent.messages("--state=sending").len(), 1);
    assert_eq!(agent.ok("status")["max_sends"], 1);

    gate.open();
    agent.wait_count("sent", 12);
    let names: Vec<_> = partner.seen().iter().map(|seen| seen.request.header("AS2-To").to_owned()).collect();
    assert_eq!(names.concat(), "ABC".repeat(4));
}

#[test]
fn what_was_planned_while_the_clock_was_ahead_waits_no_longer_than_its_policy_says() {
    let (partner, status) = switchable(200);
    let mut agent = Agent::acme(&partner.url, "set --resend-wait=1h --receipt-wait=2h");
    let awaiting = agent.queue("-r --async");
    agent.wait_state(&awaiting, "awaiting-receipt");
    status.store(429, SeqCst);
    let retried = agent.queue("");
    wait_for_retry(&agent, &retried, 1);
    agent.ok("hold ACME RETAIL");
    let untried = agent.queue("");

    agent.kill();
    agent.sql("UPDATE job SET due = due + 86400000");
    status.store(200, SeqCst);
    agent.start();
    agent.ok("release ACME RETAIL");

    agent.wait_state(&untried, "sent");
    for (id, hours) in [(retried, 1), (awaiting, 2)] {
        let wait = || time(&agent.ok(&format!("showmessage {id}"))["due"]).duration_since(Timestamp::now());
        wait_until("the wait to be shortened", || wait() <= SignedDuration::from_hours(hours));
        assert!(wait() > SignedDuration::from_hours(hours) - SignedDuration::from_mins(10));
    }
}

#[test]
fn sends_that_wait_for_a_fault_on_this_machine_are_reported() {
    let partner = Partner::answering(200);
    let agent = Agent::acme(&partner.url, "hold ACME RETAIL");
    if agent.database.is_some() {
        // A shared ledger holds the archive itself.
        return;
    }
    agent.write("order.edi", Random(1).bytes(300_000));
    let id = agent.queue("-n1");

    // A link to itself cannot be opened, as a file on a failing disk cannot.
    let archived = agent.path(agent.ok(&format!("showmessage {id}"))["archive"].as_str().unwrap());
    std::fs::rename(&archived, agent.path("aside")).unwrap();
    std::os::unix::fs::symlink(&archived, &archived).unwrap();
    agent.ok("release ACME RETAIL");
    let is_reported = || agent.ok("status").to_string().contains("1 queue(s) wait for a fault on this machine");
    wait_until("the trouble to be reported", is_reported);

    std::fs::rename(agent.path("aside"), &archived).unwrap();
    assert_eq!(agent.wait_state(&id, "sent")["attempts"], 1);
    wait_until("the trouble to end", || !is_reported());
}
