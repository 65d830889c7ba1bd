//! Transaction sets: small orders, one file of very many, and a ledger that has a million.

use crate::{
    Bench,
    load::{Connection, Load, SMALL, new_message_id, request_head, with_exchanges},
    messages::{Keys, Prebuilt},
    partner::Sender,
    postgres::Postgres,
    server::Server,
    table::{Figures, Table, millis},
};
use serde_json::Value;
use std::{
    io::Write,
    ops::Range,
    path::{Path, PathBuf},
    time::{Instant, SystemTime},
};

const ROUNDS: usize = 5;
const ORDERS_IN_A_ROUND: usize = 2000;
const SETS: usize = 100_000;
const FILL: &str = include_str!("documents.sql");

/// One interchange of 850s, each with this many lines. The orders' numbers are scattered, as those of many buyers are.
fn orders(numbers: Range<usize>, lines: usize) -> Vec<u8> {
    let control = numbers.start + 1;
    let count = numbers.len();
    let mut text = format!(
        "ISA*00*{0:10}*00*{0:10}*ZZ*{1:15}*ZZ*{2:15}*260101*1200*U*00401*{control:09}*0*P*>~\r\n\
         GS*PO*ACME*RETAIL*20260101*1200*{control}*X*004010~\r\n",
        "", "ACME", "RETAIL"
    );
    for (number, set) in numbers.zip(1..) {
        let order = number * 7919 % 1_000_003;
        text +=
            &format!("ST*850*{set:04}~\r\nBEG*00*SA*{order:07}**20260101~\r\nREF*DP*038~\r\nN1*ST*STORE*92*0042~\r\n");
        for line in 1..=lines {
            text += &format!("PO1*{line}*12*EA*9.25**VP*ITEM-{:07}~\r\n", line * 7919);
        }
        text += &format!("CTT*{lines}~\r\nSE*{}*{set:04}~\r\n", lines + 6);
    }
    format!("{text}GE*{count}*{control}~\r\nIEA*1*{control:09}~\r\n").into_bytes()
}

/// Orders of about 4 KiB, each with control numbers of its own.
fn small_load(keys: &Keys, numbers: Range<usize>) -> Load<'_> {
    Load::of(keys, numbers.map(|number| orders(number..number + 1, (SMALL - 300) / 38)))
}

pub fn run(bench: &mut Bench) {
    small_orders(bench);
    let Bench { keys, table, disk } = bench;
    let file = orders(0..SETS, 3);
    let message = keys.message(&file);

    let sender = Sender::new(keys, disk);
    std::fs::write(sender.agent.path("orders.edi"), &file).unwrap();
    let sent = sender.send(keys, "-fNorders.edi", 1, || true);
    report_long_file(table, "Send 100,000 sets", &sender.agent, Figures { bytes: file.len() as u64, ..sent });
    drop(sender);

    let mut agent = Server::receiver(keys, disk, "set --keep=400d");
    agent.stop();
    let ledger = rusqlite::Connection::open(agent.path("state/ledger.db")).unwrap();
    let fill = filling("strftime('%Y%m%d%H%M%S', at / 1000, 'unixepoch')", "date(at / 1000, 'unixepoch')");
    ledger.execute_batch(&format!("PRAGMA cache_size = -500000; BEGIN; {fill} COMMIT; VACUUM")).unwrap();
    drop(ledger);
    agent.start();
    full_ledger(keys, table, "SQLite", &agent, &message);
    drop(agent);

    let mut postgres = Postgres::start();
    let configuration = format!("{}\nset --keep=400d", postgres.connect());
    let mut agent = Server::receiver(keys, disk, &configuration);
    agent.stop();
    let moment = "to_timestamp(at / 1000) AT TIME ZONE 'UTC'";
    let fill = filling(&format!("to_char({moment}, 'YYYYMMDDHH24MISS')"), &format!("to_char({moment}, 'YYYY-MM-DD')"));
    postgres.run(&format!("SET work_mem = '256MB'; {fill} ALTER TABLE message ALTER id RESTART WITH 200001"));
    // In time, the server does this by itself.
    postgres.run("VACUUM ANALYZE");
    agent.start();
    full_ledger(keys, table, "PostgreSQL", &agent, &message);
}

/// `BENCH_BASELINE` names a binary to compare with. The two take turns, since a machine's speed drifts.
fn small_orders(Bench { keys, table, disk }: &mut Bench) {
    let baseline = std::env::var_os("BENCH_BASELINE").map(PathBuf::from);
    let mut agents = vec![Server::receiver(keys, disk, "")];
    agents.extend(baseline.map(|binary| with_binary(keys, disk, binary)));

    let mut runs = vec![Vec::new(); agents.len()];
    for round in 0..=ROUNDS {
        let load = small_load(keys, round * ORDERS_IN_A_ROUND..(round + 1) * ORDERS_IN_A_ROUND);
        for (agent, runs) in agents.iter().zip(&mut runs) {
            runs.push(load.run_count(agent, ORDERS_IN_A_ROUND));
        }
    }
    let stored = agents[0].ctl("listdocuments --limit=1")[0]["message"].clone();
    assert_eq!(stored, (ROUNDS + 1) * ORDERS_IN_A_ROUND, "the message of the last order");

    // The first round only warms up. CPU is counted in ticks, so that of all the others is added up.
    let overall = |mut runs: Vec<Figures>| {
        let runs = runs.split_off(1);
        let cpu = runs.iter().map(|run| run.cpu).sum::<std::time::Duration>() / ROUNDS as u32;
        Figures { cpu, ..Figures::median(runs) }
    };
    let figures: Vec<_> = runs.into_iter().map(overall).collect();
    table.row("Receive an 850 of 4 KiB", "p2pagent", &figures[0]);
    if let [ours, baseline] = &figures[..] {
        table.row("Receive an 850 of 4 KiB", "the baseline", baseline);
        table.at_most("Receive an 850: CPU ÷ the baseline's", ours.cpu_each() / baseline.cpu_each(), 1.1);
    }
}

/// Its home is begun afresh, since another build may not know this one's ledger.
fn with_binary(keys: &Keys, disk: &Path, binary: PathBuf) -> Server {
    let mut agent = Server::receiver(keys, disk, "");
    agent.stop();
    std::fs::remove_dir_all(agent.path("state")).unwrap();
    agent.binary = binary;
    agent.start();
    agent
}

fn filling(stamp: &str, day: &str) -> String {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis();
    let statements: Vec<_> = FILL.lines().filter(|line| !line.starts_with("--")).collect();
    statements.join("\n").replace("NOW", &now.to_string()).replace("STAMP(at)", stamp).replace("DAY(at)", day)
}

fn report_long_file(table: &mut Table, work: &str, agent: &Server, figures: Figures) {
    let last = agent.ctl(&format!("listdocuments --number={:07} --type=850", (SETS - 1) * 7919 % 1_000_003));
    let ends_file = |row: &Value| row["id"].as_str().unwrap().ends_with(&format!(".{SETS}"));
    assert!(last.as_array().unwrap().iter().any(ends_file), "the last set has no row: {last}");

    table.row(work, "p2pagent", &figures);
    table.fact(&format!("{work}: s"), figures.wall.as_secs_f64());
    table.at_most(&format!("{work}: peak MiB"), figures.peak_mib.unwrap(), 64.0);
}

fn full_ledger(keys: &Keys, table: &mut Table, store: &str, agent: &Server, long_file: &Prebuilt) {
    rustix::fs::sync();
    let rows = |answer: &Value| answer.as_array().unwrap().len();

    let thread = |order: usize| {
        timed(agent, &format!("showorder PO{order}"), |thread| {
            assert_eq!((rows(&thread["documents"]), rows(&thread["missing"])), (5, 0), "{thread}");
        })
    };
    let slowest = [1, 60_001, 123_456, 200_000, 239_990].map(thread).into_iter().fold(0.0, f64::max);
    table.at_most(&format!("1,000,000 documents, {store}: slowest of five `showorder`, ms"), slowest, 200.0);

    let month = timed(agent, "report --since=30d", |report| {
        let documents = report.as_array().unwrap().iter().map(|row| row["documents"].as_u64().unwrap());
        assert_eq!(documents.sum::<u64>(), 1_000_000, "the documents in the report");
    });
    table.at_most(&format!("1,000,000 documents, {store}: a month's `report`, ms"), month, 200.0);

    let filters =
        [("", 100), ("--partner=P7", 100), ("--number=IN77", 1), ("--order=PO77", 4), ("--ack=rejected", 100)];
    let list = |(filter, count): (&str, usize)| {
        timed(agent, &format!("listdocuments {filter}"), |found| assert_eq!(rows(found), count, "{filter}"))
    };
    let slowest = filters.into_iter().chain([("--until=20d", 100)]).map(list).fold(0.0, f64::max);
    table.fact(&format!("1,000,000 documents, {store}: slowest of six `listdocuments`, ms"), slowest);
    table.fact(
        &format!("1,000,000 documents, {store}: `listdocuments` of a type that none has, ms"),
        list(("--type=940", 0)),
    );

    receive_long_file(keys, table, store, agent, long_file);
}

/// In milliseconds, with the start of `ctl`.
fn timed(agent: &Server, line: &str, check: impl FnOnce(&Value)) -> f64 {
    let began = Instant::now();
    let answer = agent.ctl(line);
    let time = millis(began.elapsed());
    check(&answer);
    time
}

/// Small messages come meanwhile, to show whether it holds them up.
fn receive_long_file(keys: &Keys, table: &mut Table, store: &str, agent: &Server, file: &Prebuilt) {
    let load = Load::new(keys);
    let post_file = || {
        let id = new_message_id();
        let head = request_head(&file.headers, &id, file.body.len() as u64);
        let answer = Connection::new(agent.address).post(|stream| stream.write_all(&[&head[..], &file.body].concat()));
        keys.check_receipt(&answer, &id, &file.mic);
    };
    let (exchanges, figures) = agent.measure(|| {
        std::thread::scope(|scope| {
            let posting = scope.spawn(post_file);
            load.post(agent.address, 1, |_| !posting.is_finished())
        })
    });
    load.check(&exchanges);

    let work = format!("Receive 100,000 sets, {store}");
    let longest_wait = with_exchanges(Figures::default(), &exchanges).percentile(100);
    report_long_file(table, &work, agent, Figures { bytes: file.body.len() as u64, ..figures });
    table.fact(&format!("{work}: longest wait of a small message beside it, ms"), longest_wait);
}
