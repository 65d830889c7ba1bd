//! Databases that are away, and settings that lead to none.

use super::{
    SETTINGS, acme,
    databases::{NEEDED, Tables, Way},
};
use crate::support::*;

fn outages_lose_and_double_nothing(way: Way) {
    needs!(way.is_there(), NEEDED);
    let tables = Tables::on_own_server(way);
    let partner = Partner::answering(200);
    let mut agent = acme(&tables, &partner.url, "getpairs").start();
    agent.ok("insertpair SHOP ACME * * * inbox in");
    agent.ok("getpairs");
    let from_shop = || document(ORDER).as2().with("AS2-From", "SHOP");

    tables.tell("crash");
    for _ in 0..3 {
        assert_eq!(agent.post(&from_shop()).disposition(), "processed");
        assert_eq!(agent.send("")["state"], "sent");
    }
    assert_has(agent.fails("getpairs"), "cannot be used");
    assert_has(agent.ctl("doctor ACME RETAIL").text, "work orders and notices may wait");
    assert_has(agent.run(&["check"]).text, "the agent would answer 503 until it can");
    assert_eq!(agent.ok("status")["deliveries"][0]["waiting"], 6);

    // The pair is not known now, and the partner must not be told so.
    agent.crash_and_restart();
    assert_eq!(agent.post(&from_shop()).status(), 503);

    tables.tell("start");
    tables.wait("SELECT opcode, count(*) FROM notice GROUP BY opcode ORDER BY opcode", "RECEIVE|3 SEND|3");
    wait_until("the pair", || agent.post(&from_shop()).status() != 503);
    assert_eq!(agent.inbox().len(), 4);

    tables.tell("crash");
    tables.tell("start");
    tables.order([1], "N", "send http ACME RETAIL -fNorder.edi");
    tables.wait("SELECT count(*), count(DISTINCT noticeid) FROM notice", "8|8");
    assert_eq!(partner.seen().iter().filter(|seen| seen.request.body == ORDER).count(), 4);
}

#[test]
fn outages_of_mariadb_lose_and_double_nothing() {
    outages_lose_and_double_nothing(Way::MariaDb);
}

#[test]
fn outages_of_postgres_behind_odbc_lose_and_double_nothing() {
    outages_lose_and_double_nothing(Way::PostgresOdbc);
}

#[test]
fn a_database_that_says_nothing_holds_up_no_transfer() {
    needs!(Way::MariaDb.is_there(), NEEDED);
    let tables = Tables::on_own_server(Way::MariaDb);
    let agent = acme(&tables, "*", "").start();

    tables.tell("freeze");
    assert_eq!(agent.post(&document(ORDER).as2()).disposition(), "processed");
    if std::env::var_os("P2PAGENT_TEST_FULL").is_some() {
        assert_has(agent.fails("getpairs"), "cannot be used");
        wait_until("the trouble to show", || agent.ok("status")["troubles"].to_string().contains("work orders wait"));
    }

    tables.tell("thaw");
    wait_until("the notice to go", || agent.ok("status")["deliveries"] == serde_json::json!([]));
    assert_eq!(tables.sql("SELECT count(*) FROM notice"), "1");
}

#[test]
fn without_odbc_the_agent_starts_and_says_what_to_install() {
    let home = Home::new().trading("ACME", "RETAIL", "*", "");
    for name in ["libodbc.so.2", "libodbc.so.1", "libodbc.so"] {
        home.write(&format!("hidden/{name}"), "");
    }
    let libraries = format!("LD_LIBRARY_PATH={}", home.path("hidden").display());
    let agent = home.start_under(&["env", &libraries]);

    agent.ok("set -ddSQL-Server");
    assert_has(agent.fails("dbconnect"), "Install unixODBC");
    assert_eq!(agent.post(&document(ORDER).as2()).disposition(), "processed");
}

#[test]
fn check_knows_the_tables_and_the_connection_string_stays_secret() {
    needs!(Way::MariaDb.is_there(), NEEDED);
    let tables = Tables::new(Way::MariaDb);
    let odbc = format!("set \"--odbc={}\"", tables.connection_string());
    let check =
        |settings: &str| Home::new().configured(&format!("{settings}\ndbconnect\ngetpairs")).run(&["check"]).text;

    assert_has(check(&odbc), "0 error(s), 0 warning(s)");
    assert_has(check("set -ddNoSuchBase"), "MariaDB Unicode");
    assert_has(check("set --odbc=DSN=absent"), "1 error(s)");
    assert_has(check("set --odbc=sesame"), "expected NAME=VALUE");
    assert_has(check(&format!("{odbc} --db-tls=verify")), "do not reach an ODBC driver");
    assert_has(check(&odbc.replace(&tables.name, "information_schema")), "none of Commerce Suite's tables");

    tables.order([6], "D", "status");
    tables.order([7], "", "status");
    assert_has(check(&odbc), "the table workorder has new rows, from 7 on");

    tables.run("DROP TABLE p2proute; ALTER TABLE notice DROP COLUMN errtext");
    let said = check(&odbc);
    assert_has(&said, "there is no table p2proute");
    assert_has(&said, "the table notice has no column errtext");
    assert_has(&said, "0 error(s)");

    let agent = Home::new().configured(&format!("set -m6\n{SETTINGS}")).start();
    agent.ok(&odbc.replace("PWD=sesame", "PWD=sesame-is-wrong"));
    let refusal = agent.fails("dbconnect");
    assert_has(&refusal, "Access denied");
    agent.ok(&odbc);
    assert_has(&agent.ok("dbconnect")["tables"], &tables.name);
    for shown in [refusal, agent.ok("status").to_string(), agent.sql("SELECT * FROM record_entry"), agent.log()] {
        assert!(!shown.contains("sesame"), "{shown}");
    }
}

#[test]
fn a_user_who_may_not_make_the_ledgers_schema_is_told_of_it() {
    needs!(Way::Postgres.is_there(), NEEDED);
    let tables = Tables::new(Way::Postgres);
    let user = format!("user{}", unique());
    tables.run(&format!("CREATE USER {user} PASSWORD 'sesame'; GRANT ALL ON ALL TABLES IN SCHEMA public TO {user}"));

    let agent = Home::new().configured(&format!("{} -du{user}\ndbconnect\ngetpairs", tables.settings())).start();
    agent.wait_log("the ledger needs a schema p2pagent_ledger");
    tables.run(&format!("CREATE SCHEMA p2pagent_ledger AUTHORIZATION {user}"));

    agent.wait_log("0 pair(s) and route(s) loaded");
    agent.ok("insertpair A B * * * inbox in");
    assert_eq!(tables.sql("SELECT fromname FROM relationship"), "A");
    assert_eq!(tables.sql("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"), "7");
}
