//! A PostgreSQL of the benchmark's own, with the default settings. It ends when this is dropped.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    process::{Child, ChildStdout, Command, Stdio},
};

pub struct Postgres {
    script: Child,
    answers: BufReader<ChildStdout>,
    port: u16,
    pub pid: u64,
}

impl Postgres {
    pub fn start() -> Postgres {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/postgres"));
        command.args(["127.0.0.1", &port.to_string()]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut script = command.spawn().unwrap();

        let mut answers = BufReader::new(script.stdout.take().unwrap());
        let mut ready = String::new();
        answers.read_line(&mut ready).unwrap();
        let pid = ready.split(' ').next().unwrap().parse().expect("PostgreSQL to start");
        Postgres { script, answers, port, pid }
    }

    /// The lines of a configuration that make it the ledger.
    pub fn connect(&self) -> String {
        format!("set -ddpostgres -dh127.0.0.1:{} -dnpostgres -dwsesame\ndbconnect", self.port)
    }

    /// Runs statements that give no rows.
    pub fn run(&mut self, sql: &str) {
        writeln!(self.script.stdin.as_ref().unwrap(), "postgres {}", sql.replace('\n', " ")).unwrap();
        let mut answer = String::new();
        self.answers.read_line(&mut answer).unwrap();
        assert_eq!(answer.trim(), "", "PostgreSQL's answer");
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.script.wait();
    }
}
