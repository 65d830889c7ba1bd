//! The writer's promises, and the statements that are written for each store, on both.

use super::{Ailment, Backend, Commit, Db, Filter, Server, Tally, sql::params};
use crate::{
    base::fault::{Cause, Result},
    model::{Message, PartnershipId, Scope, State},
};
use openssl::ssl::{SslConnector, SslMethod};
use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
    sync::{Arc, atomic::Ordering::Relaxed, mpsc},
    time::Duration,
};

/// A server that ends when its script's input does.
pub struct Postgres {
    script: Child,
    port: u16,
}

impl Postgres {
    pub fn start() -> Option<Postgres> {
        if !std::path::Path::new("/usr/lib/postgresql").is_dir() {
            assert!(std::env::var_os("CI").is_none(), "CI lacks PostgreSQL");
            eprintln!("SKIPPED: it needs PostgreSQL");
            return None;
        }
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/postgres"));
        command.args(["127.0.0.1", &port.to_string(), "fsync=off"]).stdin(Stdio::piped()).stdout(Stdio::piped());

        let mut script = command.spawn().unwrap();
        let mut ready = String::new();
        BufReader::new(script.stdout.as_mut().unwrap()).read_line(&mut ready).unwrap();
        assert!(!ready.is_empty(), "PostgreSQL did not start");
        Some(Postgres { script, port })
    }

    fn backend(&self) -> Arc<Backend> {
        self.backend_of("node")
    }

    pub fn backend_of(&self, node: &str) -> Arc<Backend> {
        let address = format!("host=127.0.0.1 port={} user=p2pagent password=sesame dbname=postgres", self.port);
        let server = Server {
            config: format!("{address} sslmode=disable").parse().unwrap(),
            tls: SslConnector::builder(SslMethod::tls_client()).unwrap().build(),
            shown: "postgres".to_owned(),
            node: node.to_owned(),
            name: "test".to_owned(),
            lease: Duration::from_secs(120),
            was_in_use: false,
        };
        Backend::postgres(server, &Default::default()).unwrap()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.script.wait();
    }
}

fn add(db: &Db, name: &str) -> Result<()> {
    db.run("INSERT INTO ledger_name VALUES (?1)", params![name])
}

fn names(db: &Db) -> Result<Vec<String>> {
    db.all("SELECT name FROM ledger_name ORDER BY name", &[], |row| row.get(0))
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Sound,
    SoundAndReads,
    /// Returns an error of its own before any result was needed.
    GivesUp,
    GivesUpAfterReading,
    /// Its last statement breaks a constraint, which PostgreSQL reports only later.
    Collides,
    CollidesAndReads,
    HasBadSql,
}

impl Kind {
    const ALL: [Kind; 7] = [
        Kind::Sound,
        Kind::SoundAndReads,
        Kind::GivesUp,
        Kind::GivesUpAfterReading,
        Kind::Collides,
        Kind::CollidesAndReads,
        Kind::HasBadSql,
    ];

    fn is_sound(self) -> bool {
        matches!(self, Kind::Sound | Kind::SoundAndReads)
    }

    /// Adds `name`, and gives the names that it saw if it looked.
    fn apply(self, db: &Db, name: &str) -> Result<Option<Vec<String>>> {
        let own_error = Err(Cause::BadParameter.because("it gives up"));
        add(db, name)?;
        match self {
            Kind::Sound => Ok(None),
            Kind::SoundAndReads => names(db).map(Some),
            Kind::GivesUp => own_error,
            Kind::GivesUpAfterReading => names(db).and(own_error),
            Kind::Collides => add(db, name).map(|()| None),
            Kind::CollidesAndReads => add(db, name).and_then(|()| names(db)).map(Some),
            Kind::HasBadSql => db.run("DELETE FROM no_such_table", &[]).map(|()| None),
        }
    }
}

/// Queues the operations while the first holds the writer, so that they meet in one transaction.
fn write_together(backend: &Backend, kinds: &[Kind]) -> Vec<Commit<Option<Vec<String>>>> {
    let (open_gate, gate) = mpsc::channel::<()>();
    let mut gate = Some(gate);
    let write = |(index, kind): (usize, &Kind)| {
        let gate = gate.take();
        let kind = *kind;
        backend.write(move |db| {
            if let Some(gate) = gate {
                let _ = gate.recv();
            }
            kind.apply(db, &index.to_string())
        })
    };
    let commits = kinds.iter().enumerate().map(write).collect();
    drop(open_gate);
    commits
}

fn each_failure_is_its_own(backend: &Backend) {
    for number in 0..Kind::ALL.len().pow(3) {
        let kinds = [0, 1, 2].map(|place| Kind::ALL[number / Kind::ALL.len().pow(place) % Kind::ALL.len()]);
        backend.write(|db| db.run("DELETE FROM ledger_name", &[])).wait().unwrap();

        let mut kept = Vec::new();
        for (index, commit) in write_together(backend, &kinds).into_iter().enumerate() {
            let result = commit.wait();
            assert_eq!(result.is_ok(), kinds[index].is_sound(), "{index} of {kinds:?}: {result:?}");
            if let Ok(seen) = result {
                kept.push(index.to_string());
                assert!(seen.is_none_or(|seen| seen == kept), "{index} of {kinds:?} saw what was undone");
            }
        }
        assert_eq!(backend.readers.read(names).unwrap(), kept, "{kinds:?}");
    }
    assert_eq!(backend.condition().ailment(), None);
}

fn a_scope_has_only_the_far_side_of_messages(backend: &Backend) {
    let now = jiff::Timestamp::now();
    let traffic = [
        ("RETAIL", "ACME", State::Received),
        ("ACME", "RETAIL", State::Failed),
        ("BANK", "RETAIL", State::Rejected),
        ("RETAIL", "BANK", State::Sent),
    ];
    for (from, to, state) in traffic {
        let uid = crate::store::new_uid(now).unwrap();
        let mut message = Message::new(uid, PartnershipId::new(from, to), "<Order>".to_owned(), state, now);
        backend.write(move |db| db.messages().insert(&mut message)).wait().unwrap();
    }

    let of = |names: &[&str]| Scope::Partners(Arc::new(names.iter().map(ToString::to_string).collect()));
    let cases = [
        (Scope::All, vec![4, 3, 2, 1], Tally { received: 1, sent: 1, failed: 2 }),
        (of(&["RETAIL"]), vec![2, 1], Tally { received: 1, sent: 0, failed: 1 }),
        (of(&[]), vec![], Tally::default()),
    ];
    for (scope, ids, tally) in cases {
        assert_eq!(backend.readers.read(|db| db.search().traffic(&scope, &[now])).unwrap(), [tally]);
        let filter = Filter { scope, search: Some("oRDER".to_owned()), limit: 10, ..Filter::default() };
        let found = backend.readers.read(|db| db.search().find(&filter)).unwrap();
        assert_eq!(found.iter().map(|message| message.id).collect::<Vec<_>>(), ids);
    }
}

#[test]
fn a_search_keeps_to_its_scope() {
    let folder = tempfile::tempdir().unwrap();
    a_scope_has_only_the_far_side_of_messages(
        &Backend::sqlite(&folder.path().join("ledger.db"), &Default::default()).unwrap(),
    );
    if let Some(postgres) = Postgres::start() {
        a_scope_has_only_the_far_side_of_messages(&postgres.backend());
    }
}

#[test]
fn in_sqlite_each_failure_is_its_own() {
    let folder = tempfile::tempdir().unwrap();
    each_failure_is_its_own(&Backend::sqlite(&folder.path().join("ledger.db"), &Default::default()).unwrap());
}

#[test]
fn in_postgres_each_failure_is_its_own_at_no_further_round_trip() {
    let Some(postgres) = Postgres::start() else { return };
    let backend = postgres.backend();
    each_failure_is_its_own(&backend);

    let round_trips = || backend.server().unwrap().round_trips.load(Relaxed);
    backend.write(|db| db.run("DELETE FROM ledger_name", &[])).wait().unwrap();
    let before = round_trips();
    for commit in write_together(&backend, &[Kind::Sound; 20]) {
        commit.wait().unwrap();
    }
    assert_eq!(round_trips() - before, 2, "one to begin and one to commit");
}

#[test]
fn a_silent_writer_is_reported_and_those_who_wait_are_turned_away() {
    let folder = tempfile::tempdir().unwrap();
    let backend = Backend::sqlite(&folder.path().join("ledger.db"), &Default::default()).unwrap();
    let (has_begun, begun) = mpsc::channel();
    let (open_gate, gate) = mpsc::channel::<()>();
    let stuck = backend.write(move |db| {
        has_begun.send(()).unwrap();
        let _ = gate.recv();
        add(db, "stuck")
    });
    begun.recv().unwrap();
    let waiting = backend.write(|db| add(db, "waiting"));

    let condition = backend.condition();
    let long_ago = std::time::Instant::now() - condition.longest_silence * 2;
    condition.update(|symptoms| symptoms.silent_since = Some(long_ago));
    assert!(matches!(condition.ailment(), Some(Ailment::NotAnswering(_))));
    assert!(backend.write(|db| add(db, "late")).wait().is_err());
    assert!(waiting.wait().is_err());

    drop(open_gate);
    stuck.wait().unwrap();
    assert_eq!(condition.ailment(), None);
    assert_eq!(backend.readers.read(names).unwrap(), ["stuck"]);
}
