//! Listing and acting on more sends than are read at once.

use crate::support::*;
use serde_json::json;
use std::time::Instant;

/// A stopped agent's one queued send, copied until there are `count`.
fn multiply_the_send(agent: &Agent, count: u64) {
    let mut ledger = rusqlite::Connection::open(agent.path("state/ledger.db")).unwrap();
    let copying = ledger.transaction().unwrap();
    let tables = [("message", "id"), ("archive", "message"), ("job", "message")];

    for (table, key) in tables {
        let mut names = copying.prepare(&format!("SELECT name FROM pragma_table_info('{table}')")).unwrap();
        let value = |column: String| match column.as_str() {
            "id" | "message" => "n".to_owned(),
            "uid" | "message_id" | "message_key" => format!("{column} || n"),
            _ => column,
        };
        let values: Vec<_> = names.query_map([], |row| row.get(0)).unwrap().map(|name| value(name.unwrap())).collect();
        let sql = format!(
            "WITH RECURSIVE copies (n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM copies WHERE n < {count}) \
             INSERT INTO {table} SELECT {} FROM copies, {table} WHERE {key} = 1",
            values.join(", ")
        );
        copying.execute(&sql, []).unwrap();
    }
    copying.commit().unwrap();
}

fn act_on_a_backlog(count: u64) -> Agent {
    let mut agent =
        Home::new().configured("set -m2\naddpair ACME RETAIL http://127.0.0.1:9/ * * *\nhold ACME RETAIL").start();
    agent.queue("");
    agent.ok("shutdown");
    agent.exit_code();
    multiply_the_send(&agent, count);
    agent.start();

    let timed = |line: &str| {
        let began = Instant::now();
        let answer = agent.ok(line);
        println!("{line}: {:.1?}, peak {} MiB", began.elapsed(), agent.peak_memory());
        answer
    };
    let all: Vec<_> = (1..=count).collect();

    assert_eq!(timed("listsends").as_array().unwrap().len(), 1000);
    assert_has(agent.ctl("listsends").stdout, &format!("{count} send(s); 1000 are shown"));
    assert_has(agent.run(&["ctl", "--json", "listsends"]).text, &format!("{count} send(s)"));

    assert!(timed("resend --state=queued --limit=1001")["ids"] == json!(all[all.len() - 1001..]));
    assert!(timed("resend --to=RETAIL")["ids"] == json!(all));
    assert!(timed("cancel --state=queued")["ids"] == json!(all));
    assert_has(agent.ctl("listsends").stdout, "0 send(s)");
    agent
}

#[test]
fn a_long_queue_is_counted_whole_and_resent_oldest_first() {
    act_on_a_backlog(2100);
}

#[test]
#[ignore = "it takes minutes in a debug build"]
fn a_hundred_thousand_sends_are_resent_in_bounded_memory() {
    let agent = act_on_a_backlog(100_000);
    assert!(agent.peak_memory() < 128, "{} MiB", agent.peak_memory());
}
