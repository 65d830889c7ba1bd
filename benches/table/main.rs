//! One table from one run: the bare primitives, p2pagent and pyas2lib. `docs/performance.md` has the method.

mod bare;
mod bucket;
mod cluster;
mod documents;
mod large;
mod load;
mod messages;
mod partner;
mod postgres;
mod scale;
mod server;
mod sftp;
mod small;
mod storage;
mod table;

use messages::Keys;
use std::path::{Path, PathBuf};
use table::Table;

pub const GIB: u64 = 1 << 30;

pub struct Bench {
    pub keys: Keys,
    pub table: Table,
    pub disk: PathBuf,
}

type Part = (&'static str, bool, fn(&mut Bench));

/// Each with whether it runs when none is named.
const PARTS: &[Part] = &[
    ("small", true, small::run),
    ("large", true, |bench| large::run(bench, GIB, &bench.disk.clone(), "disk")),
    ("tmpfs", true, |bench| large::run(bench, GIB, Path::new("/dev/shm"), "tmpfs")),
    ("mixed", true, large::beside_small),
    ("scale", true, scale::full_ledger),
    ("idle", true, scale::idle),
    ("cluster", true, cluster::run),
    ("documents", true, documents::run),
    ("storage", true, storage::run),
    ("s3", true, bucket::run),
    ("sftp", true, sftp::run),
    ("huge", false, |bench| large::run(bench, 10 * GIB, &bench.disk.clone(), "disk")),
    ("soak", false, scale::soak),
];

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn main() {
    let named: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let known: Vec<_> = PARTS.iter().map(|part| part.0).collect();
    if let Some(word) = named.iter().find(|word| *word != "usual" && !known.contains(&word.as_str())) {
        eprintln!("there is no part {word}; the parts are: usual, {}", known.join(", "));
        std::process::exit(2);
    }
    let has = |name: &str| named.iter().any(|word| word == name);
    let disk = std::env::var_os("BENCH_DIR").map_or_else(|| env!("CARGO_TARGET_TMPDIR").into(), PathBuf::from);
    let mut bench = Bench { keys: Keys::new(), table: Table::default(), disk };
    for (name, is_usual, run) in PARTS {
        if has(name) || (*is_usual && (named.is_empty() || has("usual"))) {
            eprintln!("running {name}");
            run(&mut bench);
        }
    }
    println!("\n{} core(s), {}\n\n{}", cores(), openssl::version::version(), bench.table);
}
