//! An agent that is old and large, one that is idle, and one that is kept at full load.

use crate::{
    Bench,
    load::{CONNECTIONS, Load},
    server::{Server, status_field, wait_until},
    table::{Figures, millis},
};
use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    sync::mpsc,
    time::{Duration, Instant},
};

const PAIRS: usize = 10_000;
const SOAK: Duration = Duration::from_secs(30 * 60);

/// A million received messages over the last 12 days, with random Message-IDs.
const FILL: &str = "
    WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 1000000),
    old AS MATERIALIZED (SELECT n, unixepoch() - 1000100 + n AS at, lower(hex(randomblob(16))) || '@partner.test' AS key FROM numbers)
    INSERT INTO message (uid, direction, sender, receiver, message_id, message_key, state, created, updated, filename, size,
        checksum, content_type, subject, mic, layers, attempts, address, in_doubt, files, edi)
    SELECT strftime('%Y%m%d%H%M%S000-', at, 'unixepoch') || substr(key, 1, 16), 'in', 'P' || (n % 10000), 'RETAIL', '<' || key || '>', key,
        'received', at * 1000, at * 1000, 'order-' || n || '.edi', 4096, substr(key, 1, 32), 'application/edi-x12', 'order ' || n,
        hex(randomblob(22)) || ', sha-256', 'encrypted (aes256-cbc), signed (sha256)', 1, '192.0.2.1:40000', 0,
        json_array(json_object('path', '/srv/as2/inbox/order-' || n || '.edi')),
        json_array('X12', 'P' || (n % 10000), 'RETAIL', json_array('850'), json_array(format('%09d', n)),
            json_array('' || n), json_array('0001'), json_array('PO-' || n))
    FROM old";

pub fn full_ledger(Bench { keys, table, disk }: &mut Bench) {
    let pair =
        |n| format!("addpair P{n} RETAIL * * * inbox in --require=sign,encrypt\nimportkey P{n} RETAIL J -fCacme.crt\n");
    let pairs = (1..PAIRS).map(pair).collect::<String>()
        + "importkey * RETAIL E -fCretail.crt -fKretail.key\nset --api-token=0123456789abcdef\nstart web://127.0.0.1:0/";
    let (load, empty, mut full) =
        (Load::new(keys), Server::receiver(keys, disk, ""), Server::receiver(keys, disk, &pairs));
    full.stop();
    let ledger = rusqlite::Connection::open(full.path("state/ledger.db")).unwrap();
    ledger.execute_batch(&format!("PRAGMA cache_size = -500000; {FILL}")).unwrap();
    rustix::fs::sync();
    let start_up = full.start();
    // The agent makes the search filters of rows that it did not write.
    let filters = || ledger.query_row("SELECT count(*) FROM sieve", [], |row| row.get::<_, i64>(0)).unwrap();
    wait_until("the search filters", Duration::from_secs(1), || filters() >= 1_000_000 / 64 - 2);
    drop(ledger);
    rustix::fs::sync();

    let mut runs: [Vec<Figures>; 2] = Default::default();
    for _ in 0..5 {
        runs[0].push(load.run_count(&empty, 4000));
        runs[1].push(load.run_count(&full, 4000));
    }
    let [with_none, with_many] = runs.map(Figures::median);
    table.row("Receive 4 KiB, 1,000,000 rows and 10,000 pairs", "p2pagent", &with_many);
    table.at_least("Full ledger: rate ÷ an empty agent's", with_many.rate() / with_none.rate(), 0.9);
    table.at_most("Full ledger: start-up, s", start_up.as_secs_f64(), 2.0);
    let list = |filter: &str| {
        let began = Instant::now();
        full.ctl(&format!("listmessages {filter}"));
        millis(began.elapsed())
    };
    let filters = ["", "--from=P77", "--to=RETAIL", "--state=failed", "--state=received --from=P9", "--since=2d"];
    let slowest = filters.map(list).into_iter().fold(0.0, f64::max);
    table.at_most("Full ledger: slowest `listmessages` by name, state or time, ms", slowest, 100.0);
    table.at_most("Full ledger: `listmessages --search=` for the oldest row, ms", list("--search=order-1.edi"), 100.0);

    let console = full.ctl("status")["web"][0].as_str().unwrap()["web://".len()..].trim_end_matches('/').to_owned();
    let get = |(path, wanted): (&str, &str)| {
        let once = |()| {
            let (began, mut stream, mut answer) =
                (Instant::now(), TcpStream::connect(&console).unwrap(), String::new());
            write!(stream, "GET /api/{path} HTTP/1.0\r\nAuthorization: Bearer 0123456789abcdef\r\n\r\n").unwrap();
            stream.read_to_string(&mut answer).unwrap();
            assert!(answer.contains(wanted), "{path}: {answer}");
            began.elapsed()
        };
        let mut times = [(); 5].map(once);
        times.sort();
        millis(times[2])
    };
    table.at_most("Full ledger: the dashboard, ms", get(("dashboard", r#""trouble":null"#)), 200.0);
    table.at_most(
        "Full ledger: the dashboard over 30 days, ms",
        get(("dashboard?days=30", r#""trouble":null"#)),
        200.0,
    );
    let searches = [
        ("000000077", r#""order-77.edi""#),
        ("PO-4711", "PO-4711"),
        ("4711", "4711"),
        ("order", "order-"),
        ("nowhere", r#""messages":[]"#),
    ];
    let slowest = searches.map(|(text, wanted)| get((&format!("messages?limit=50&search={text}"), wanted)));
    table.at_most(
        "Full ledger: slowest of five searches on the web, ms",
        slowest.into_iter().fold(0.0, f64::max),
        200.0,
    );
}

pub fn idle(Bench { keys, table, disk }: &mut Bench) {
    let mut agent = Server::receiver(keys, disk, "");
    let mut starts: Vec<_> = (0..9)
        .map(|_| {
            agent.stop();
            agent.start()
        })
        .collect();
    starts.sort();
    table.at_most("Idle: ready in, ms", millis(starts[4]), 50.0);
    let wake_ups = || {
        let threads = fs::read_dir(agent.proc().join("task")).unwrap().flatten();
        threads.map(|thread| status_field(&thread.path(), "voluntary_ctxt_switches")).sum::<u64>()
    };
    std::thread::sleep(Duration::from_secs(1));
    let before = wake_ups();
    std::thread::sleep(Duration::from_secs(5));
    table.at_most("Idle: wake-ups in 5 s", wake_ups().saturating_sub(before) as f64, 5.0);
    table.at_most("Idle: resident MiB", agent.mib("VmRSS"), 15.0);
}

/// Receipts are checked, and the inbox emptied, on another thread while the load goes on.
pub fn soak(Bench { keys, table, disk }: &mut Bench) {
    let (load, agent) = (Load::new(keys), Server::receiver(keys, disk, ""));
    let (rounds, finished) = mpsc::sync_channel::<Vec<_>>(1);
    let (mut samples, mut posted) = (Vec::new(), 0);
    let empty_inbox = || agent.files("inbox").map(|file| fs::remove_file(file).unwrap()).count();
    let (taken, figures) = agent.measure(|| {
        std::thread::scope(|scope| {
            let take = |exchanges: Vec<_>| {
                load.check(&exchanges);
                let log = fs::metadata(agent.path("state/ledger.db-wal")).unwrap().len() as f64 / 1048576.0;
                samples.push([agent.mib("VmRSS"), fs::read_dir(agent.proc().join("fd")).unwrap().count() as f64, log]);
                empty_inbox()
            };
            let consumer = scope.spawn(|| finished.into_iter().map(take).sum::<usize>());
            let began = Instant::now();
            while began.elapsed() < SOAK {
                let exchanges = load.post(agent.address, CONNECTIONS, |n| n < 5000);
                posted += exchanges.len();
                rounds.send(exchanges).unwrap();
            }
            drop(rounds);
            consumer.join().unwrap()
        })
    });
    assert_eq!(taken + empty_inbox(), posted, "documents in the inbox");
    table.row("Receive 4 KiB for 30 minutes", "p2pagent", &Figures { count: posted, ..figures });
    let tenth = samples.len() / 10;
    for (index, what) in ["resident MiB", "descriptors", "write-ahead log, MiB"].into_iter().enumerate() {
        let most = |samples: &[[f64; 3]]| samples.iter().map(|sample| sample[index]).fold(0.0, f64::max);
        let (early, late) = (most(&samples[..2 * tenth]), most(&samples[samples.len() - 2 * tenth..]));
        table.at_most(&format!("30 minutes: {what}, last fifth ÷ first ({late:.0} ÷ {early:.0})"), late / early, 1.1);
    }
}
