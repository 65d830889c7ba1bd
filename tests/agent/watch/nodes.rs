//! Expectations and reports on a ledger that two nodes share.

use super::*;

fn node(database: &Database, more: &str) -> Agent {
    let configuration = format!("{}addpair RETAIL ACME * * * inbox in\nstart URL\n{more}", database.connect());
    Home::new().configured(&configuration).start()
}

#[test]
fn two_nodes_report_each_miss_once_and_either_goes_on_alone() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let more = "set --alert=alerts --alert-interval=1s --report=reports --report-every=month";
    let mut north = node(&database, &format!("{more}\naddexpectation filed in RETAIL 850 --every=1h"));
    let south = node(&database, more);
    let alerts = |north: &Agent| [alert_lines(north, "is missed"), alert_lines(&south, "is missed")].concat();

    south.ok("addexpectation change in RETAIL 860 --after=850 --within=1s");
    assert_eq!(listed(&north, "listexpectations", "name"), "change, filed");
    for number in 0..20 {
        receive(if number % 2 == 0 { &north } else { &south }, &orders(&[&number.to_string()]));
    }
    wait_until("20 alerts", || alerts(&north).len() >= 20);

    database.sql("UPDATE books SET reported = 1579089600000");
    wait_until("the report", || !north.names("reports").is_empty() || !south.names("reports").is_empty());

    // A delivery that a kill cuts off is made again by the other node, whose folders are its own.
    wait_until("the deliveries to end", || database.sql("SELECT count(*) FROM delivery") == "0");

    receive(&north, &orders(&["last"]));
    north.kill();
    wait_until("the last alert", || alerts(&north).iter().any(|line| line.contains("order last")));
    assert_eq!(alerts(&north).len(), 21);
    assert_eq!(north.names("reports").len() + south.names("reports").len(), 1);
    assert_eq!(listed(&south, "report", "type documents"), "850 21");
    assert_eq!(listed(&south, "listexpectations", "name missed"), "change 21, filed 0");
}

#[test]
fn expectations_misses_and_totals_move_into_a_shared_ledger() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Postgres::start().database();
    let other = node(&database, "");
    receive(&other, &orders(&["1"]));
    assert_eq!(listed(&other, "report", "documents"), "1");

    let configuration = "addpair RETAIL ACME * * * inbox in\nstart URL";
    let mut agent = Home::new().configured(configuration).start();
    agent.ok("addexpectation change in RETAIL 860 --after=850 --within=1s");
    receive(&agent, &orders(&["2", "3"]));
    wait_until("the misses", || listed(&agent, "listmissed", "order") == "2, 3");

    agent.kill();
    agent.write("p2pagent.cfg", database.connect().replace("dbconnect", "dbmigrate") + &agent.read("p2pagent.cfg"));
    agent.start();
    assert_eq!(listed(&other, "listmissed", "order"), "2, 3");
    assert_eq!(listed(&other, "report", "documents"), "3");
}
