use super::*;

/// An agent with five entries, of which the first is its start.
fn with_entries(home: Home) -> Agent {
    let agent = home.start();
    for attempts in 2..=5 {
        agent.ok(&format!("set -n{attempts}"));
    }
    assert_eq!(agent.ok("audit")["record_entries"], 5);
    agent
}

fn trading() -> Home {
    Home::new().trading("ACME", "RETAIL", "*", "")
}

/// Gives each entry the hash that `docs/record.md` describes, as a forger who knows that page would.
fn hash_anew(sql: &dyn Fn(&str) -> String) {
    let columns = "chain link at kind face who address action error first_name second_name differences";
    let mut previous = String::new();

    for id in sql("SELECT id FROM record_entry ORDER BY link").split_whitespace() {
        let mut input = format!("{}:{previous}", previous.len());
        for column in columns.split(' ') {
            let value =
                sql(&format!("SELECT coalesce(CAST({column} AS TEXT), 'NULL') FROM record_entry WHERE id = {id}"));
            input += &if value == "NULL" { "-".to_owned() } else { format!("{}:{value}", value.len()) };
        }
        let hash = String::from_utf8(openssl("dgst -sha256 -r", input.as_bytes())).unwrap()[..64].to_owned();
        sql(&format!("UPDATE record_entry SET previous = '{previous}', hash = '{hash}' WHERE id = {id}"));
        previous = hash;
    }
    sql(&format!("UPDATE record_chain SET hash = '{previous}'"));
}

#[test]
fn an_edit_to_any_field_fails_audit() {
    let agent = with_entries(trading());
    agent.sql("CREATE TABLE spare AS SELECT * FROM record_entry");

    let texts = "kind face who address action error first_name second_name differences previous hash";
    let edits = texts.split(' ').map(|column| (column, "'x'")).chain([("at", "at + 1")]);
    for (column, value) in edits {
        agent.sql(&format!("UPDATE record_entry SET {column} = {value} WHERE id = 3"));
        assert_has(agent.fails("audit"), "entry 3 was edited");
        assert_eq!(changes(&agent, "").len(), 5);
        agent
            .sql(&format!("UPDATE record_entry SET {column} = (SELECT {column} FROM spare WHERE id = 3) WHERE id = 3"));
    }
    agent.ok("audit");
}

#[test]
fn a_deleted_or_added_entry_fails_audit() {
    let agent = with_entries(trading());
    agent.sql("CREATE TABLE spare AS SELECT * FROM record_entry");

    for (statement, finding) in [
        ("DELETE FROM record_entry WHERE id = 3", "an entry was deleted before entry 4"),
        ("DELETE FROM record_entry WHERE id < 3", "2 entries were deleted before entry 3"),
        ("DELETE FROM record_entry WHERE id > 3", "2 entries were deleted after entry 3"),
        ("DELETE FROM record_entry", "all entries of the chain"),
        ("UPDATE record_entry SET id = 9 WHERE id = 2", "have changed places"),
        (
            "INSERT INTO record_entry (id, at, who, address, action) VALUES (9, 0, 'ann', '', 'x')",
            "entry 9 belongs to no",
        ),
    ] {
        agent.sql(statement);
        assert_has(agent.fails("audit"), finding);
        agent.sql("DELETE FROM record_entry");
        agent.sql("INSERT INTO record_entry SELECT * FROM spare");
    }
    agent.ok("audit");

    agent.sql("DELETE FROM record_entry WHERE id = 5");
    agent.ok("set -n6");
    assert_has(agent.fails("audit"), "an entry was deleted before entry");
}

#[test]
fn a_chain_that_is_hashed_anew_fails_against_a_hash_that_was_kept() {
    let agent = with_entries(trading());
    let kept = agent.ok("audit")["record_hashes"][0].as_str().unwrap().to_owned();
    let sql = |statement: &str| agent.sql(statement);

    hash_anew(&sql);
    agent.ok(&format!("audit --expect={kept}"));
    agent.ok(&format!("audit --expect={}", kept.to_uppercase()));
    assert_has(agent.fails(&format!("audit --expect={}", &kept[..63])), "whole hashes of 64 hex digits");

    sql("UPDATE record_entry SET who = 'somebody else' WHERE id = 3");
    hash_anew(&sql);
    let findings = agent.fails(&format!("audit --expect={kept}"));
    assert_has(&findings, "no entry has the hash");
    assert!(!findings.contains("was edited"));
}

#[test]
fn a_name_finds_its_user_under_sudo_and_its_token() {
    let agent = with_entries(trading());
    for (id, who) in [(1, "ann as p2pagent"), (2, "(token ann)"), (3, "anna as p2pagent")] {
        agent.sql(&format!("UPDATE record_entry SET who = '{who}' WHERE id = {id}"));
    }

    let found: Vec<_> = super::changes(&agent, "--who=ann").iter().map(|entry| entry["who"].clone()).collect();
    assert_eq!(found, ["(token ann)", "ann as p2pagent"]);
}

#[test]
fn a_node_sees_that_its_chain_in_a_shared_database_was_hashed_anew() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let agent = with_entries(Home::new().configured(&database.connect()));

    database.sql("UPDATE record_entry SET who = 'somebody else' WHERE id = 3");
    hash_anew(&|statement| database.sql(statement));
    agent.ok("set -n6");
    assert_has(agent.fails("audit"), "an entry that this node wrote is gone or has another hash");

    std::fs::remove_file(agent.path("state/record")).unwrap();
    agent.ok("audit");
}

#[test]
fn nodes_write_at_once_and_each_checks_all_chains() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let mut moved = with_entries(Home::new().configured("set -n1"));
    moved.kill();
    moved.write("p2pagent.cfg", database.settings() + "\ndbmigrate\nset -n2");
    moved.start();
    let other = Home::new().configured(&database.connect()).start();

    std::thread::scope(|scope| {
        for agent in [&moved, &moved, &other, &other] {
            scope.spawn(move || (1..=5).for_each(|attempts| drop(agent.ok(&format!("set -n{attempts}")))));
        }
    });
    for agent in [&moved, &other] {
        let audit = agent.ok("audit");
        assert_eq!((&audit["record_entries"], audit["record_hashes"].as_array().unwrap().len()), (&27.into(), 3));
    }
    assert_has(differences(&other, "--face=file").join("\n"), "set, -n: 1 -> 2");
}

#[test]
fn clean_up_takes_only_old_entries_and_leaves_the_chain_sound() {
    let mut agent = with_entries(trading());
    agent.kill();
    let sql = |statement: &str| agent.sql(statement);
    sql("UPDATE record_entry SET at = at - 401 * CAST(86400000 AS BIGINT) WHERE id IN (1, 2, 3, 5)");
    hash_anew(&sql);
    let _ = std::fs::remove_file(agent.path("state/record"));

    agent.start();
    wait_until("the clean-up", || changes(&agent, "").len() < 6);
    assert_eq!(agent.sql("SELECT link FROM record_entry ORDER BY link"), "3 4 5 6");
    agent.ok("audit");
}

#[test]
fn an_export_that_is_cut_short_says_so() {
    let agent = trading().start();
    agent.sql(
        "WITH RECURSIVE numbers (number) AS (SELECT 1 UNION ALL SELECT number + 1 FROM numbers WHERE number < 100000) \
         INSERT INTO record_entry (at, who, address, action, chain, link) SELECT 0, '', '', '', 'other', number FROM numbers",
    );

    let export = agent.run(&["ctl", "listchanges --csv"]);
    assert_ne!(export.code, 0);
    assert!(export.text.contains("--before=2 gives the older ones"));
    assert_eq!(agent.run(&["ctl", "listchanges --csv --before=2"]).code, 0);
}
