//! Retention for a partner and for files, space that goes back, a clock that jumps, and the bound on refusals.

use crate::support::*;
use std::fs;

const FORMAT_1: &str = concat!(include_str!("../../src/store/migrations/1.sql"), "PRAGMA user_version = 1;");
const YEAR: u64 = 365 * 24 * 3600 * 1000;

fn from(partner: &str, content: impl AsRef<[u8]>) -> Message {
    document(content.as_ref()).as2().with("AS2-From", partner)
}

fn senders(agent: &Agent) -> Vec<String> {
    agent.messages("").iter().rev().map(|message| message["from"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_partner_can_have_a_longer_or_shorter_keep_for_both_directions() {
    let partner = Partner::answering(200);
    let pairs = format!(
        "set --duplicate-window=1s
         addpair BANK ACME * * * inbox in --keep=1h
         addpair ACME BANK {} * * * out
         addpair SHOP ACME * * * inbox in",
        partner.url
    );
    let agent = Agent::acme(&partner.url, &pairs);
    agent.post(&from("BANK", vec![b'x'; 200_000]));
    agent.ok("send http ACME BANK -fNorder.edi --wait");
    agent.post(&from("RETAIL", ORDER));
    agent.post(&from("SHOP", vec![b'y'; 200_000]));

    agent.ok("addpair SHOP ACME * * * inbox in --keep=1s");
    wait_until("the shop's message to go", || senders(&agent) == ["BANK", "ACME", "RETAIL"]);

    agent.ok("set --keep=1s");
    wait_until("only the bank's to stay", || senders(&agent) == ["BANK", "ACME"]);
    assert_eq!(agent.ok("audit")["archive_files"], 1);
    if agent.database.is_some() {
        assert_eq!(agent.sql("SELECT count(DISTINCT file) FROM body_piece"), "1");
    }
}

#[test]
fn keep_files_spares_open_failures_and_the_files_of_others() {
    let partner = Partner::answering(400);
    let agent = Agent::acme(&partner.url, "set -lplog -npnotices -rpreceipts");
    let failed = agent.send("-n1");
    agent.post(&from("STRANGER", ORDER));
    agent.post(&from("RETAIL", ORDER));
    wait_until("the records", || agent.names("notices").len() == 3 && agent.names("error").len() == 4);
    assert_eq!(agent.names("receipts").len(), 2);

    for name in ["log/P2P20200131.log", "log/other.log", "error/mine.edi", "notices/mine.json", "receipts/mine.mdn"] {
        agent.write(name, "x");
    }
    // A recycled file may be far older than its failure.
    agent.write("recycle/late.edi", "x");
    agent.write("recycle/late.edi.reason.txt", "x");
    agent.write("recycle/fresh.edi", "x");
    agent.write("recycle/fresh.edi.reason.txt", "x");
    let tomorrow = std::time::SystemTime::now() + std::time::Duration::from_hours(24);
    fs::File::open(agent.path("recycle/fresh.edi.reason.txt")).unwrap().set_modified(tomorrow).unwrap();

    agent.ok("set --keep-files=1s");
    let counts = || ["log", "error", "notices", "receipts", "recycle"].map(|folder| agent.names(folder).len());
    wait_until("all but the open failures to go", || counts() == [2, 5, 3, 2, 2]);
    assert_eq!(agent.names("recycle"), ["fresh.edi", "fresh.edi.reason.txt"]);

    agent.ok("dismiss 2");
    wait_until("the refusal's files to go", || counts() == [2, 3, 2, 1, 2]);
    assert_eq!(agent.names("error"), ["mine.edi", "order.edi", "order.edi.reason.txt"]);

    agent.ok(&format!("dismiss {}", failed["id"]));
    wait_until("the failure's files to go", || counts() == [2, 1, 1, 1, 2]);
    assert_eq!(agent.inbox().len(), 1);
}

/// Adds messages of 100 kB. The first `old` of them are from 1970.
fn archive_rows(count: u64, old: u64) -> String {
    format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})
        INSERT INTO message (id, uid, direction, sender, receiver, message_id, message_key, state, created, updated,
            size, layers, attempts, in_doubt, files)
        SELECT i, iif(i <= {old}, '1970', '9999') || printf('%013d', i), 'in', 'RETAIL', 'ACME', i, i, 'received',
            0, iif(i <= {old}, 0, unixepoch() * 1000), 0, '', 1, 0, '[]' FROM n;
        INSERT INTO archive (message, size, headers, body) SELECT id, 100000, x'', randomblob(100000) FROM message;"
    )
}

fn ledger_size(agent: &Agent) -> u64 {
    let size = |name| agent.path(name).metadata().map_or(0, |file| file.len());
    size("state/ledger.db") + size("state/ledger.db-wal")
}

#[test]
fn the_space_that_retention_frees_goes_back_to_the_file_system() {
    let configuration = "addpair RETAIL ACME * * * inbox in\nstart URL";
    // A ledger with little left is rewritten, and another shrinks in steps if its format allows that.
    for (is_format_1, old) in [(false, 195), (false, 100), (true, 195), (true, 100)] {
        let mut agent = Home::new().configured(configuration).unstarted(&[]);
        let mut script = archive_rows(200, old);
        if is_format_1 {
            fs::create_dir(agent.path("state")).unwrap();
            script = FORMAT_1.to_owned() + &script;
        } else {
            agent.start();
            agent.kill();
        }
        rusqlite::Connection::open(agent.path("state/ledger.db")).unwrap().execute_batch(&script).unwrap();
        assert!(ledger_size(&agent) > 20_000_000);

        agent.start();
        let needed = (200 - old) * 101_000 + 1_000_000;
        wait_until("the ledger to shrink", || ledger_size(&agent) < needed);

        assert_eq!(agent.post(&document(ORDER).as2()).disposition(), "processed");
        agent.crash_and_restart();
        assert_eq!(agent.ok("audit")["messages"], 201 - old);
        assert_eq!(agent.sql("PRAGMA auto_vacuum"), "2");
    }
}

#[test]
fn a_large_ledger_of_format_1_shrinks_at_the_next_start() {
    let home = Home::new().configured("start URL");
    fs::create_dir(home.path("state")).unwrap();
    let script = FORMAT_1.to_owned() + &archive_rows(900, 200);
    rusqlite::Connection::open(home.path("state/ledger.db")).unwrap().execute_batch(&script).unwrap();

    let mut agent = home.start();
    agent.wait_log("only when the agent next starts");
    assert!(ledger_size(&agent) > 90_000_000);

    agent.crash_and_restart();
    assert!(ledger_size(&agent) < 73_000_000, "{}", ledger_size(&agent));
    assert!(agent.peak_data() < 24, "the rewrite is not made in memory");
    assert_eq!(agent.ok("audit")["messages"], 700);
}

#[test]
fn after_a_jump_of_the_clock_nothing_is_purged_until_it_is_confirmed() {
    let mut agent = Agent::acme("*", "");
    let order = document(ORDER).as2();
    agent.post(&order);
    agent.kill();

    // The clock cannot be moved here, so all that the ledger knows is moved a year back.
    agent.sql(&format!(
        "UPDATE message SET uid = '1' || substr(uid, 2), created = created - {YEAR}, updated = updated - {YEAR}"
    ));
    agent.sql(&format!("UPDATE clock SET trusted = trusted - {YEAR}"));
    for _ in 0..2 {
        let warnings = agent.log().matches("the clock has jumped").count();
        agent.crash_and_restart();
        wait_until("the warning", || agent.log().matches("the clock has jumped").count() > warnings);
    }

    // This one's going shows that a whole pass has been made.
    agent.ok("addpair SHOP ACME * * * inbox in");
    agent.post(&from("SHOP", ORDER));
    agent.sql("UPDATE message SET uid = '0' || substr(uid, 2), updated = 0 WHERE sender = 'SHOP'");
    agent.ok("set --confirm-clock=2001-01-01");
    wait_until("a pass", || !senders(&agent).contains(&"SHOP".to_owned()));
    assert_eq!(senders(&agent), ["RETAIL"]);
    assert_eq!(agent.post(&order).disposition(), "processed");
    assert_eq!(agent.inbox().len(), 2, "the repeat is still known");

    agent.sql("UPDATE message SET updated = created");
    agent.ok(&format!("set --confirm-clock={}", jiff::Timestamp::now()));
    agent.wait_log("goes by the clock again");
    wait_until("the purge", || agent.messages("").is_empty());
}

fn size_of(agent: &Agent, folders: &[&str]) -> u64 {
    let files = folders.iter().flat_map(|folder| files_in(&agent.path(folder)));
    files.map(|file| file.metadata().unwrap().len()).sum()
}

#[test]
fn strangers_can_make_us_store_only_so_much() {
    const LIMIT: u64 = 1 << 20;
    let folders = ["error", "notices", "receipts"];
    let mut agent = Agent::acme("*", "set --max-refused=1MiB -npnotices -rpreceipts");
    agent.post(&document(ORDER).as2());

    for number in 0..30 {
        agent.post(&from(&format!("STRANGER{number}"), vec![b'x'; 120_000]));
        assert!(size_of(&agent, &folders) <= LIMIT, "after {number}");
        if number == 15 {
            agent.crash_and_restart();
        }
    }
    let kept = senders(&agent);
    let newest: Vec<_> = (31 - kept.len()..30).map(|number| format!("STRANGER{number}")).collect();
    assert!(newest.len() >= 4, "{kept:?}");
    assert_eq!(kept, [vec!["RETAIL".to_owned()], newest.clone()].concat());
    assert_eq!(agent.names("error").len(), 2 * newest.len());
    assert_eq!(agent.names("notices").len(), 1 + newest.len());

    // One that could never fit is noted, and costs the others nothing.
    agent.post(&from("RETAIL", vec![b'x'; 2 << 20]).with("Content-Type", "application/pkcs7-mime"));
    assert_eq!(agent.messages("--state=rejected")[0]["size"], 2 << 20);
    assert!((450_000..=LIMIT).contains(&size_of(&agent, &folders)));

    // Rows count too, however small their requests.
    for _ in 0..100 {
        agent.post(&from("SMALL", "x"));
    }
    assert!(agent.messages("--state=rejected").len() <= 64);

    agent.ok("set --max-refused=0");
    wait_until("all refusals to go", || senders(&agent) == ["RETAIL"] && agent.names("error").is_empty());
    agent.ok("audit");
}
