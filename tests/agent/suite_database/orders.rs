//! Work orders and notices, also across kills and outages.

use super::{
    acme,
    databases::{NEEDED, Tables, Way, columns_of},
};
use crate::support::*;
use std::{collections::BTreeMap, process::Command};

on_each_database!(
    a_script_inserts_a_work_order_and_reads_its_notice,
    a_row_has_a_work_orders_rights_and_a_failure_gets_a_notice,
    each_row_runs_once_on_two_agents_that_are_killed,
);

const SEND: &str = "send http ACME RETAIL -fNorder.edi";

fn a_script_inserts_a_work_order_and_reads_its_notice(way: Way) {
    let tables = Tables::new(way);
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let agent = acme(&tables, &retail.url(), "set -cnshipper").start();

    let columns = columns_of("notice");
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/order_and_notice"));
    script.args([&tables.connection_string(), "4711", "ACME", "RETAIL", "order.edi", &columns.join(",")]);
    let output = script.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let printed = String::from_utf8(output.stdout).unwrap();
    let notice: BTreeMap<_, _> = columns.iter().map(String::as_str).zip(printed.split('|').map(str::trim)).collect();
    let message = agent.ok("showmessage 1");
    let expected = [
        ("opcode", "SEND"),
        ("fromname", "ACME"),
        ("toname", "RETAIL"),
        ("notifyname", "shipping"),
        ("msgid", &message["message_id"].as_str().unwrap()[1..23]),
        ("msgdigest", &message["mic"].as_str().unwrap()[..28]),
        ("agentrole", "T"),
        ("batchnumber", "4711"),
        ("errcode", "0"),
        ("filesize", &ORDER.len().to_string()),
        ("destipaddress", &retail.address.ip().to_string()),
        ("destipport", &retail.address.port().to_string()),
        ("attemptcount", "1"),
        ("attemptlimit", "1"),
        ("origfilename", "order.edi"),
        ("agentname", "shipper"),
        ("errtext", ""),
    ];
    for (column, value) in expected {
        assert_eq!(notice[column], value, "{column}");
    }
    let unfilled: Vec<_> =
        notice.iter().filter(|(_, value)| ["", "0"].contains(value)).map(|(name, _)| *name).collect();
    assert_eq!(unfilled, ["errcode", "errtext"]);
    assert_eq!(notice.len(), 26);

    tables.wait("SELECT status FROM workorder WHERE endtime >= begintime AND begintime LIKE '20%'", "D");
    assert_eq!(retail.inbox(), [ORDER]);

    // MariaDB's default character set has no such letter.
    let subject = format!("=?utf-8?Q?a=00b'=3B--=E6=97=A5?= {}", "x".repeat(200));
    assert_eq!(agent.post(&document(ORDER).as2().with("Subject", &subject)).disposition(), "processed");
    let received = "SELECT fromname, destipport FROM notice WHERE opcode = 'RECEIVE' AND subject LIKE 'a%b'';--%xxx%'";
    tables.wait(received, &format!("RETAIL|{}", agent.address.port()));
}

fn a_row_has_a_work_orders_rights_and_a_failure_gets_a_notice(way: Way) {
    let tables = Tables::new(way);
    let partner = Partner::answering(200);
    tables.order([1, 1], "N", SEND);
    tables.order([2], "", "send http ACME RETAIL -fNpki/acme.key");
    tables.order([3], "N", "dbconnect");
    tables.order([4], "H", SEND);
    tables.order([5], "N", "insertpair ACME NEW http://127.0.0.1:1/ * * * out");
    let _agent = acme(&tables, &partner.url, "").start();

    tables.wait("SELECT status FROM workorder ORDER BY workorderid", "D D F F H D");
    let notices = "SELECT batchnumber, opcode, sign(errcode) FROM notice ORDER BY batchnumber";
    tables.wait(notices, "1|SEND|0 1|SEND|0 2|WORKORDR|1 3|WORKORDR|1 5|WORKORDR|0");
    assert_has(tables.sql("SELECT errtext FROM notice WHERE batchnumber = 2"), "may not use");
    assert_eq!(tables.sql("SELECT sendparams FROM relationship"), "unprivileged out");

    tables.run("UPDATE workorder SET status = 'N' WHERE workorderid = 1");
    tables.wait("SELECT count(*) FROM notice WHERE opcode = 'SEND'", "4");
    assert_eq!(partner.seen().len(), 4);
}

fn each_row_runs_once_on_two_agents_that_are_killed(way: Way) {
    let is_full = std::env::var_os("P2PAGENT_TEST_FULL").is_some();
    let (orders, kills) = if is_full { (2000, 40) } else { (80, 4) };
    let tables = Tables::new(way);
    let retail = Home::new().trading("RETAIL", "ACME", "*", "").start();
    let mut agents = [(); 2].map(|()| acme(&tables, &retail.url(), "set -r -n100").start());

    let done = || tables.sql("SELECT count(*) FROM workorder WHERE status = 'D'").parse::<usize>().unwrap();
    for round in 0..kills {
        let first = round * orders / kills;
        tables.order(first..first + orders / kills, "N", SEND);
        wait_until("the next orders to begin", || done() > first);
        agents[round % 2].crash_and_restart();
    }

    let succeeded = "SELECT count(*), count(DISTINCT batchnumber) FROM notice WHERE opcode = 'SEND' AND errcode = 0";
    tables.wait(succeeded, &format!("{orders}|{orders}"));
    wait_until("all rows to be done", || done() == orders);
    assert_eq!(tables.sql("SELECT count(*) - count(DISTINCT noticeid) FROM notice"), "0");
    assert_eq!(retail.inbox().len(), orders);
}

#[test]
fn a_notice_that_the_table_has_already_is_not_added_again() {
    needs!(Way::MariaDb.is_there(), NEEDED);
    let tables = Tables::new(Way::MariaDb);
    tables.run("ALTER TABLE notice ADD CONSTRAINT stuck CHECK (opcode <> 'RECEIVE')");
    let mut agent = acme(&tables, "*", "").start();
    agent.post(&document(ORDER).as2());
    let line = agent.wait_log("waits for table:notice");
    agent.kill();

    // As if the kill had come between the insert and the ledger's note of it.
    let id = line.split(" notice ").nth(1).unwrap().split(' ').next().unwrap();
    tables.run(&format!(
        "ALTER TABLE notice DROP CONSTRAINT stuck; INSERT IGNORE INTO notice (noticeid) VALUES ('{id}')"
    ));
    agent.start();
    agent.wait_log("has gone to table:notice");
    assert_eq!(tables.sql("SELECT noticeid FROM notice"), id);
}

/// Leaves an order as a kill does that comes between its send and the writing of its status.
fn stop_before_the_status(tables: &Tables, agent: &Agent) {
    tables.run("ALTER TABLE workorder ADD CONSTRAINT stuck CHECK (status <> 'D')");
    tables.order([1], "N", SEND);
    agent.wait_count("sent", 1);
    wait_until("the trouble to show", || agent.ok("status")["troubles"].to_string().contains("stuck"));
}

#[test]
fn a_row_whose_agent_has_died_waits_for_the_ledger_that_knows_its_send() {
    needs!(Way::MariaDb.is_there(), NEEDED);
    let tables = Tables::new(Way::MariaDb);
    let partner = Partner::answering(200);
    let mut first = acme(&tables, &partner.url, "").start();
    stop_before_the_status(&tables, &first);
    first.kill();

    tables.run("ALTER TABLE workorder DROP CONSTRAINT stuck");
    let _second = acme(&tables, &partner.url, "").start();
    tables.order([2], "N", SEND);
    tables.wait("SELECT status FROM workorder ORDER BY workorderid", "R D");

    first.start();
    tables.wait("SELECT status FROM workorder", "D D");
    tables.wait("SELECT batchnumber FROM notice ORDER BY batchnumber", "1 2");
    assert_eq!(partner.seen().len(), 2);
}

#[test]
fn a_node_of_the_same_ledger_ends_a_dead_nodes_row() {
    needs!(Way::MariaDb.is_there() && Postgres::is_installed(), NEEDED);
    let tables = Tables::new(Way::MariaDb);
    let ledger = Database::new();
    let partner = Partner::answering(200);
    let node = || {
        let home = acme(&tables, &partner.url, "");
        let both = format!("{} --odbc=file:odbc.secret", ledger.settings());
        home.write("odbc.secret", tables.connection_string());
        home.write("p2pagent.cfg", home.read("p2pagent.cfg").replace(&tables.settings(), &both));
        home.start()
    };
    let mut first = node();
    stop_before_the_status(&tables, &first);
    first.kill();

    tables.run("ALTER TABLE workorder DROP CONSTRAINT stuck");
    let second = node();
    tables.wait("SELECT status FROM workorder", "D");
    tables.wait("SELECT count(*) FROM notice", "1");
    assert_eq!(second.messages("").len(), 1);
    assert_eq!(partner.seen().len(), 1);
}
