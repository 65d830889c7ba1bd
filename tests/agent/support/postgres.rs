//! A real PostgreSQL, which ends when the test does.

use super::{free_address, has_program, unique};
use std::{
    io::{BufRead, BufReader, Write},
    net::SocketAddr,
    process::{Child, ChildStdout, Command, Stdio},
    sync::{Arc, LazyLock, Mutex},
};

pub struct Postgres {
    pub address: SocketAddr,
    pub certificate: String,
    script: Mutex<(Child, BufReader<ChildStdout>)>,
}

pub struct Database {
    pub server: Arc<Postgres>,
    pub name: String,
}

impl Postgres {
    pub fn is_installed() -> bool {
        has_program("initdb") || std::path::Path::new("/usr/lib/postgresql").is_dir()
    }

    pub fn start() -> Arc<Postgres> {
        let (address, mut script) =
            (free_address(), Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/postgres")));
        script.args([address.ip().to_string(), address.port().to_string()]).arg("fsync=off");
        let mut child = script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (mut output, mut line) = (BufReader::new(child.stdout.take().unwrap()), String::new());
        output.read_line(&mut line).unwrap();
        let certificate = line.trim().split_once(' ').expect("PostgreSQL to start").1.to_owned();
        Arc::new(Postgres { address, certificate, script: Mutex::new((child, output)) })
    }

    /// `stop`, `crash`, `start`, `freeze` or `thaw`.
    pub fn tell(&self, line: &str) -> String {
        let ((child, output), mut answer) = (&mut *self.script.lock().unwrap(), String::new());
        writeln!(child.stdin.as_ref().unwrap(), "{line}").unwrap();
        assert!(output.read_line(&mut answer).unwrap() > 0, "PostgreSQL failed at {line}");
        answer.trim().to_owned()
    }

    pub fn database(self: &Arc<Self>) -> Database {
        let name = format!("test{}", unique());
        assert_eq!(self.tell(&format!("postgres CREATE DATABASE {name}")), "");
        Database { server: self.clone(), name }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.script.get_mut().map(|(child, _)| child.wait());
    }
}

impl Database {
    /// On a server that the tests share, and must not stop.
    pub fn new() -> Database {
        static SHARED: LazyLock<Arc<Postgres>> = LazyLock::new(Postgres::start);
        SHARED.database()
    }

    /// For the run in which every agent has PostgreSQL as its ledger.
    pub fn if_asked_for() -> Option<Database> {
        let is_asked = std::env::var_os("P2PAGENT_TEST_LEDGER").is_some_and(|ledger| ledger == "postgres");
        if is_asked && !Postgres::is_installed() {
            super::missing("PostgreSQL");
        }
        (is_asked && Postgres::is_installed()).then(Database::new)
    }

    pub fn settings(&self) -> String {
        format!("set -ddpostgres -dh{} -dn{} -dup2pagent -dwsesame --lease=2s", self.server.address, self.name)
    }

    pub fn connect(&self) -> String {
        format!("{}\ndbconnect\n", self.settings())
    }

    pub fn sql(&self, statement: &str) -> String {
        self.server.tell(&format!("{} {statement}", self.name))
    }
}
