//! `/healthz`, `p2pagent_ready` and the alerts that go with them, under real troubles.

use super::*;
use crate::support::*;
use std::io::{Seek, SeekFrom, Write};

fn health(client: &Client) -> u16 {
    client.stranger().send("GET /healthz", "").status()
}

/// Waits for the outage, and checks that each face tells of it.
#[track_caller]
fn expect_outage(agent: &Agent, client: &Client, words: &str) {
    wait_until("the health check to fail", || health(client) == 503);
    assert_has(client.send("GET /metrics", "").text(), "p2pagent_ready 0");
    assert_has(&client.get("/api/dashboard")["trouble"], words);
    assert_has(&agent.ok("status")["troubles"], words);
    wait_for_alert(agent, words);
}

#[track_caller]
fn wait_for_alert(agent: &Agent, words: &str) {
    let is_about_it = |name: &String| agent.read(&format!("alerts/{name}")).contains(words);
    wait_until(&format!("an alert that says {words}"), || agent.names("alerts").iter().any(is_about_it));
}

#[track_caller]
fn expect_recovery(agent: &Agent, client: &Client) {
    wait_until("the health check to pass", || health(client) == 200);
    assert_has(client.send("GET /metrics", "").text(), "p2pagent_ready 1");
    assert_eq!(agent.post(&document(ORDER).as2()).disposition(), "processed");
}

#[test]
fn a_disk_that_fills_is_warned_of_and_then_fails_the_health_check() {
    let home = Home::new();
    let Some(_disk) = Disk::at(&home.path("state")) else { return missing(Disk::NEEDS) };
    let (agent, client) = console_in(home, "*", "set --alert=alerts --min-free=1GiB");

    wait_for_alert(&agent, "less than --min-free");
    assert_eq!(client.stranger().get("/healthz")["troubles"], json!([{ "part": "disk", "impact": "warning" }]));
    let free = agent.ok("status")["free_space"].as_u64().unwrap();
    let status = agent.ctl("status").text;
    assert!(status.lines().any(|line| line.starts_with("free space:") && line.ends_with(" MiB")), "{status}");
    assert!((1 << 20..32 << 20).contains(&free), "{free}");
    assert_has(client.send("GET /metrics", "").text(), "\np2pagent_state_free_bytes ");

    let mut filler = std::fs::File::create(agent.path("state/filler")).unwrap();
    while filler.write_all(&[0; 4096]).is_ok() {}
    drop(filler);
    expect_outage(&agent, &client, "is full");

    std::fs::remove_file(agent.path("state/filler")).unwrap();
    expect_recovery(&agent, &client);
}

#[test]
fn a_damaged_index_fails_the_health_check() {
    let (mut agent, client) = console("*", "set --alert=alerts");
    agent.post(&document(ORDER).as2());
    agent.ok("shutdown");
    agent.exit_code();

    let number = |sql| agent.sql(sql).trim().parse::<u64>().unwrap();
    let page = number("SELECT rootpage FROM sqlite_schema WHERE name = 'message_by_key'");
    let page_size = number("PRAGMA page_size");
    let mut ledger = std::fs::File::options().write(true).open(agent.path("state/ledger.db")).unwrap();
    ledger.seek(SeekFrom::Start((page - 1) * page_size)).unwrap();
    ledger.write_all(&[0xff; 64]).unwrap();
    drop(ledger);

    agent.start();
    assert_eq!(agent.post(&document(ORDER).as2()).status(), 503);
    expect_outage(&agent, &client, "is damaged");
}

#[test]
fn a_removed_ledger_fails_the_health_check() {
    let (agent, client) = console("*", "set --alert=alerts");
    std::fs::remove_file(agent.path("state/ledger.db")).unwrap();

    assert_eq!(agent.post(&document(ORDER).as2()).status(), 503);
    expect_outage(&agent, &client, "ledger.db");
}

#[test]
fn a_frozen_database_fails_the_health_check_and_partners_get_an_answer() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let (agent, client) = console("*", &format!("set --alert=alerts --lease=1s\n{}", database.connect()));
    expect_recovery(&agent, &client);

    database.server.tell("freeze");
    expect_outage(&agent, &client, "the database does not answer");
    assert_eq!(agent.post(&document(ORDER).as2()).status(), 503);

    database.server.tell("thaw");
    expect_recovery(&agent, &client);
}

#[test]
fn one_stuck_inbox_is_listed_and_all_of_them_are_an_outage() {
    let home = Home::new();
    let Some(disk) = Disk::at(&home.path("inbox")) else { return missing(Disk::NEEDS) };
    let (agent, client) = console_in(home, "*", "set --alert=alerts\naddpair OTHER ACME * * * elsewhere in");
    expect_recovery(&agent, &client);

    let frozen = disk.freeze();
    assert_eq!(agent.post(&document(ORDER).as2()).status(), 503);
    let listed = json!([{ "part": "inbox", "impact": "partial" }]);
    wait_until("the inbox to be listed", || client.stranger().get("/healthz")["troubles"] == listed);
    wait_for_alert(&agent, "inbox inbox");

    agent.ok("addpair OTHER ACME * * * inbox in");
    expect_outage(&agent, &client, "no inbox can be written");

    drop(frozen);
    expect_recovery(&agent, &client);
}

#[test]
fn an_inbox_that_is_no_folder_is_listed_until_it_is_mended() {
    let (agent, client) = console("*", "set --alert=alerts\naddpair RETAIL ACME * * * blocked in");
    agent.write("blocked", "a file");
    assert_eq!(agent.post(&document(ORDER).as2()).status(), 503);

    let troubles = || client.stranger().get("/healthz")["troubles"].clone();
    wait_until("the inbox to be listed", || troubles() == json!([{ "part": "inbox", "impact": "partial" }]));
    wait_for_alert(&agent, "inbox blocked");

    std::fs::remove_file(agent.path("blocked")).unwrap();
    wait_until("the trouble to pass", || troubles() == json!([]));
}
