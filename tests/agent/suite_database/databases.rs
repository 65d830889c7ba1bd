//! Databases with the tables of Listing 8-1.

use crate::support::*;
use std::{
    io::{BufRead, BufReader, Write},
    net::SocketAddr,
    process::{Child, ChildStdout, Command, Stdio},
    sync::{Arc, LazyLock, Mutex},
};

pub const NEEDED: &str = "the guide, and MariaDB and PostgreSQL with their ODBC drivers";

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    MariaDb,
    PostgresOdbc,
    Postgres,
}

impl Way {
    pub fn is_there(self) -> bool {
        let has_server =
            if self == Way::MariaDb { has_program("mariadb-install-db") } else { Postgres::is_installed() };
        let drivers = std::fs::read_to_string("/etc/odbcinst.ini").unwrap_or_default();
        Guide::is_there() && has_server && has_program("isql") && drivers.contains(self.odbc_driver())
    }

    fn odbc_driver(self) -> &'static str {
        if self == Way::MariaDb { "MariaDB Unicode" } else { "PostgreSQL Unicode" }
    }

    /// As `-dd` has it.
    pub fn driver(self) -> &'static str {
        match self {
            Way::MariaDb => "MariaDB",
            Way::PostgresOdbc => "PostgreSQL-Unicode",
            Way::Postgres => "postgres",
        }
    }
}

struct MariaDb {
    address: SocketAddr,
    script: Mutex<Script>,
}

struct Script {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Script {
    fn answer(&mut self) -> String {
        let mut line = String::new();
        assert!(self.output.read_line(&mut line).unwrap() > 0, "MariaDB has failed");
        line.trim().to_owned()
    }
}

impl MariaDb {
    fn start() -> Arc<MariaDb> {
        let address = free_address();
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/mariadb"));
        command.args([address.ip().to_string(), address.port().to_string()]);

        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut script = Script { output: BufReader::new(child.stdout.take().unwrap()), child };
        assert_eq!(script.answer(), "ready");
        Arc::new(MariaDb { address, script: Mutex::new(script) })
    }

    fn tell(&self, line: &str) -> String {
        let mut script = self.script.lock().unwrap();
        writeln!(script.child.stdin.as_ref().unwrap(), "{line}").unwrap();
        script.answer()
    }
}

impl Drop for MariaDb {
    fn drop(&mut self) {
        let _ = self.script.get_mut().map(|script| script.child.wait());
    }
}

enum Server {
    MariaDb(Arc<MariaDb>),
    Postgres(Arc<Postgres>),
}

pub struct Tables {
    pub way: Way,
    pub name: String,
    server: Server,
}

impl Tables {
    /// On a server that the tests share, and must not stop.
    pub fn new(way: Way) -> Tables {
        static SHARED: LazyLock<Arc<MariaDb>> = LazyLock::new(MariaDb::start);
        match way {
            Way::MariaDb => Tables::on(way, Server::MariaDb(SHARED.clone())),
            Way::PostgresOdbc | Way::Postgres => Tables::on(way, Server::Postgres(Database::new().server)),
        }
    }

    pub fn on_own_server(way: Way) -> Tables {
        match way {
            Way::MariaDb => Tables::on(way, Server::MariaDb(MariaDb::start())),
            Way::PostgresOdbc | Way::Postgres => Tables::on(way, Server::Postgres(Postgres::start())),
        }
    }

    fn on(way: Way, server: Server) -> Tables {
        let tables = Tables { way, name: format!("isoft{}", unique()), server };
        let first_database = if way == Way::MariaDb { "mysql" } else { "postgres" };

        assert_eq!(tables.tell(&format!("{first_database} CREATE DATABASE {}", tables.name)), "");
        tables.run(&definitions(way).join("; "));
        tables
    }

    /// `crash`, `start`, `freeze` or `thaw`.
    pub fn tell(&self, line: &str) -> String {
        match &self.server {
            Server::MariaDb(server) => server.tell(line),
            Server::Postgres(server) => server.tell(line),
        }
    }

    pub fn address(&self) -> SocketAddr {
        match &self.server {
            Server::MariaDb(server) => server.address,
            Server::Postgres(server) => server.address,
        }
    }

    /// Gives the rows as `a|b c|d`, without the padding of their values.
    pub fn sql(&self, statement: &str) -> String {
        let rows = self.tell(&format!("{} {}", self.name, statement.replace('\n', " ")));
        let values = rows.split('|').map(|value| value.split_whitespace().collect::<Vec<_>>().join(" "));
        values.collect::<Vec<_>>().join("|")
    }

    #[track_caller]
    pub fn run(&self, statement: &str) {
        assert_eq!(self.sql(statement), "");
    }

    #[track_caller]
    pub fn wait(&self, query: &str, expected: &str) {
        wait_until(&format!("{query} to give {expected}"), || self.sql(query) == expected);
    }

    pub fn settings(&self) -> String {
        format!("set -dd{} -dh{} -dn{} -dup2pagent -dwsesame --lease=2s", self.way.driver(), self.address(), self.name)
    }

    pub fn connection_string(&self) -> String {
        let address = self.address();
        let place = format!("SERVER={};PORT={};DATABASE={}", address.ip(), address.port(), self.name);
        format!("DRIVER={{{}}};{place};UID=p2pagent;PWD=sesame", self.way.odbc_driver())
    }

    /// Each order's number is its batch number too.
    pub fn order(&self, numbers: impl IntoIterator<Item = usize>, status: &str, command: &str) {
        let row = |number| format!("({number}, 'ACME', 'RETAIL', '', '{status}', '', '', '', {number}, '{command}')");
        let rows: Vec<_> = numbers.into_iter().map(row).collect();
        self.run(&format!("INSERT INTO workorder VALUES {}", rows.join(", ")));
    }
}

/// The listing's statements, with Oracle's two types in standard words, and without its comments and one stray comma.
fn definitions(way: Way) -> Vec<String> {
    let listing = Guide::get().listing("8-1").one_line().replace("-- sequence", "");
    let definition = |rest: &str| {
        let body = rest.split_once(");").unwrap().0.trim_end_matches([' ', ',']);
        let body = body.replace("VARCHAR2", "VARCHAR").replace("NUMBER", "NUMERIC(20)");
        format!("CREATE TABLE {})", if way == Way::MariaDb { body.replace("condition", "`condition`") } else { body })
    };

    let definitions: Vec<_> = listing.split("CREATE TABLE").skip(1).map(definition).collect();
    assert_eq!(definitions.len(), 7);
    definitions
}

/// The names of a table's columns, as the listing has them.
pub fn columns_of(table: &str) -> Vec<String> {
    let start = format!("CREATE TABLE  {table}(");
    let definition = definitions(Way::Postgres).into_iter().find(|definition| definition.starts_with(&start)).unwrap();
    definition[start.len()..].split(',').map(|column| column.split_whitespace().next().unwrap().to_owned()).collect()
}
