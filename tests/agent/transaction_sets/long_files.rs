//! Files with more sets than fit into one commit.

use super::*;

const SETS: usize = 12_000;

#[test]
fn every_set_of_a_long_file_has_its_row_and_its_own_answer() {
    let trade = Trade::new("");
    let agent = &trade.agent;
    let sent = trade.send(Acme.x12("810", 1, (1..=SETS).map(|number| invoice(number, "1"))));
    assert_eq!(listed(agent, "--limit=2", "id number"), ["1.11999 11999", "1.12000 12000"]);

    // More are rejected than any list in memory would hold.
    let verdict =
        |number: usize| format!("AK2*810*{number:04}~AK5*{}~", if number.is_multiple_of(1000) { "A" } else { "R*4" });
    let verdicts: String = (1..=SETS).map(verdict).collect();
    trade.receive(Retail.x12("997", 1, [format!("AK1*IN*1~{verdicts}AK9*P*{SETS}*{SETS}*12~")]));

    let expected: Vec<_> = (1..=12).map(|thousand| (thousand * 1000).to_string()).collect();
    wait_until("the answers", || agent.sql("SELECT count(*) FROM unindexed") == "0");
    assert_eq!(listed(agent, &format!("--message={sent} --ack=accepted"), "number"), expected);
    assert_eq!(listed(agent, "--number=11999", "ack ack_reason"), ["rejected its SE counts the segments wrongly"]);

    let thread = agent.ok("showorder 1");
    assert_eq!((thread["documents"].as_array().unwrap().len(), &thread["complete"]), (1001, &json!(false)));
}

#[test]
fn the_rows_of_a_long_file_that_is_not_stored_are_never_seen_and_are_swept() {
    let trade = Trade::new("set --keep=1h");
    let mut agent = trade.agent;
    let orders = |control| Retail.x12("850", control, (1..=1500).map(order));
    // Compressed, it is a small message.
    let message = document(orders(1)).compressed().as2();
    assert_eq!(agent.post(&message).disposition(), "processed");
    assert_eq!(agent.post(&message).disposition(), "processed");
    let other = document(orders(2)).as2().with("Message-ID", message.header("Message-ID"));
    assert_has(agent.post(&other).disposition(), "error");

    assert_eq!(agent.sql("SELECT count(*) FROM document"), "4500");
    assert_eq!(listed(&agent, "--order=1500", "id"), ["1.1500"]);

    // One is as a crash would leave it, and its hour is not over.
    agent.sql("UPDATE loose_documents SET expires = 99999999999999 WHERE message = 3");
    agent.crash_and_restart();
    wait_until("the sweep", || agent.sql("SELECT message FROM loose_documents") == "3");
    assert_eq!(agent.sql("SELECT DISTINCT message FROM document_order ORDER BY message"), "1 3");

    agent.sql("UPDATE loose_documents SET expires = 1000");
    agent.crash_and_restart();
    wait_until("the sweep", || agent.sql("SELECT count(*) FROM loose_documents") == "0");
    assert_eq!(agent.sql("SELECT message, count(*) FROM document GROUP BY message"), "1|1500");
    assert_eq!(agent.messages("").len(), 2);
}
