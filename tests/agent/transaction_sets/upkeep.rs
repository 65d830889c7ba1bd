//! Indexing from the archive, `--keep`, and moving to a shared ledger.

use super::*;

const TABLES: [&str; 4] = ["envelope", "document", "document_order", "set_answer"];
const ALL_FIELDS: &str = "id direction type number orders control group interchange ack ack_reason ack_message";

/// Signed, encrypted, mislabelled and long messages, and answers in both directions. The last is message 46.
fn trade_a_while(trade: &Trade) {
    let orders = document(Retail.x12("850", 1, (1..=2500).map(order)));
    trade.agent.post(&orders.signed("retail", "").encrypted("acme", "-aes256").as2());
    trade.send(Acme.x12("997", 1, ["AK1*PO*1~AK2*850*0007~AK5*R*4~AK9*P*2500*2500*2499~"]));
    for control in 10..50 {
        trade.receive(Retail.x12("850", control, [order(format!("PO{control}"))]));
    }
    trade.send(Acme.x12("810", 2, [invoice("A", "1"), invoice("B", "2")]));
    trade.receive(Retail.x12("997", 2, ["AK1*IN*2~AK2*810*0002~AK5*R*3~AK9*P*2*2*1~"]));
    trade.receive(Retail.x12("820", 3, ["TRN*1*PAY1~RMR*IV*A~"]));
    let packed = document(Retail.edifact("ORDERS", "X1", &["BGM+220+E1'"])).compressed().signed("retail", "");
    trade.agent.post(&packed.with("Content-Type", "application/octet-stream").as2());
}

/// Leaves the ledger as the migration does, but for the start of message 1, as after a kill.
fn forget_the_rows(home: &Home) {
    for table in TABLES {
        let kept = if table == "document" { "WHERE message > 1 OR position > 700" } else { "" };
        home.sql(&format!("DELETE FROM {table} {kept}"));
    }
    home.sql("INSERT INTO unindexed SELECT id, 0 FROM message");
}

fn all_documents(agent: &Agent) -> Vec<String> {
    listed(agent, "--limit=10000", ALL_FIELDS)
}

#[test]
fn the_archive_gives_the_same_rows_and_a_damaged_copy_holds_up_no_other() {
    let mut trade = Trade::new("");
    trade_a_while(&trade);
    let agent = &mut trade.agent;
    let mut expected = all_documents(agent);
    assert_eq!(expected.len(), 2546);

    agent.kill();
    forget_the_rows(agent);
    agent.sql("UPDATE archive SET checksum = (SELECT checksum FROM archive WHERE message = 4) WHERE message = 3");
    agent.start();
    agent.wait_log("the documents of all earlier messages are indexed");

    agent.wait_log("the documents of message 3 cannot be indexed");
    expected.retain(|line| !line.starts_with("3.1 "));
    assert_eq!(all_documents(agent), expected);
}

#[test]
fn documents_move_to_a_shared_ledger_whose_nodes_index_each_message_once() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let mut trade = Trade::new("");
    if trade.agent.database.is_some() {
        return;
    }
    trade_a_while(&trade);
    let fields = "direction type number orders ack ack_reason";
    let expected = listed(&trade.agent, "--limit=10000", fields);

    // This takes the first id, so that the messages get new ones.
    let database = Database::new();
    let other = Home::new().trading("ACME", "RETAIL", "*", "");
    other.write("p2pagent.cfg", database.connect() + &other.read("p2pagent.cfg"));
    let mut other = other.start();
    other.post(&document("no EDI").as2());
    other.post(&document("no EDI").as2());
    trade.agent.ok(&database.settings());
    trade.agent.ok("dbmigrate");

    let mut moved = listed(&other, "--limit=10000", fields);
    moved.rotate_right(2501);
    assert_eq!(moved, expected);
    assert_eq!(super::fields(&other.ok("showorder 7")["documents"], "id ack"), ["47.7 rejected", "48.1 -"]);

    let with_ids = all_documents(&other);
    trade.agent.write("p2pagent.cfg", database.connect() + &trade.agent.read("p2pagent.cfg"));
    trade.agent.kill();
    other.kill();
    other.home.database = Some(database);
    forget_the_rows(&other);
    other.spawn();
    trade.agent.start();
    wait_until("the index", || other.sql("SELECT count(*) FROM unindexed") == "0");

    assert_eq!(all_documents(&trade.agent), with_ids);
}

#[test]
fn documents_go_with_their_message() {
    let trade = Trade::new("");
    let agent = &trade.agent;
    trade.send(Acme.x12("810", 1, (1..=1200).map(|number| invoice(number, "1"))));
    trade.receive(Retail.x12("997", 1, ["AK1*IN*1~AK2*810*0002~AK5*R~AK9*P*1200*1200*1199~"]));
    let count_rows = || TABLES.map(|table| agent.sql(&format!("SELECT count(*) FROM {table}")));
    assert_eq!(count_rows(), ["2", "1201", "1200", "1"]);

    agent.ok("set --keep=1s --duplicate-window=1s");
    wait_until("the clean-up", || count_rows() == ["0"; 4]);
    assert_eq!(agent.ok("listdocuments"), json!([]));
}

#[test]
fn a_node_takes_up_the_answers_that_another_has_left_unbooked() {
    needs!(Postgres::is_installed(), "PostgreSQL");
    let database = Database::new();
    let node = crate::cluster::ledger::node(&database, "*", "").start();
    node.post(&document(Retail.x12("997", 1, ["AK1*IN*1~AK9*A*1*1*1~"])).as2());

    // The first time, the task that began with the node may still be awake.
    for _ in 0..2 {
        database.sql("INSERT INTO unindexed (message, has_rows) SELECT id, 1 FROM message");
        wait_until("the booking", || database.sql("SELECT count(*) FROM unindexed") == "0");
    }
}
