//! The shared ledger in PostgreSQL. Each connection blocks on a runtime of its own, and connects again by itself.

mod connection;
mod session;
mod value;
mod writer;

pub use connection::Connection;
pub use value::value;
pub use writer::Writer;

use super::{
    condition::Condition,
    sql::{self, Db},
};
use crate::{
    base::{
        fault::{Cause, Fault, Result},
        log::lock,
    },
    store::encryption::Encryption,
};
use openssl::ssl::SslConnector;
use session::Purpose;
use std::{
    sync::{Arc, Mutex, atomic::AtomicU64},
    time::Duration,
};

/// The database's clock, by which leases are judged.
pub const NOW: &str = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint";

/// Where the ledger is in a database that has Commerce Suite's tables, whose names are those of ours.
pub const OWN_SCHEMA: &str = "p2pagent_ledger";

/// However short the lease, a server that is merely busy gets this long to answer.
const SHORTEST_SILENCE: Duration = Duration::from_secs(5);

/// Where the database is, and who we are in it.
pub struct Server {
    pub config: tokio_postgres::Config,
    pub tls: SslConnector,
    /// Its address, without the password.
    pub shown: String,
    pub node: String,
    pub name: String,
    pub lease: Duration,
    /// This agent had its ledger there when it last ran.
    pub was_in_use: bool,
}

#[derive(Clone)]
struct Login {
    config: tokio_postgres::Config,
    tls: SslConnector,
}

/// What the connections to one server have in common.
pub struct Shared {
    pub server: Server,
    pub round_trips: AtomicU64,
    pub(super) condition: Arc<Condition>,
    encryption: Encryption,
    /// In place of the server's own, since a password may change while the agent runs.
    login: Mutex<Login>,
    /// How often the writer has connected. It may have reached another server each time, so a reader's
    /// connection from before that is not used again.
    writer_connections: AtomicU64,
}

impl Shared {
    pub fn new(server: Server, encryption: &Encryption) -> Arc<Shared> {
        // A statement may wait one lease for a lock, and is then answered.
        let longest_silence = server.lease.saturating_mul(2).max(SHORTEST_SILENCE);
        Arc::new(Shared {
            login: Mutex::new(Login { config: server.config.clone(), tls: server.tls.clone() }),
            condition: Arc::new(Condition::new(longest_silence)),
            encryption: encryption.clone(),
            server,
            round_trips: 0.into(),
            writer_connections: 0.into(),
        })
    }

    pub fn renew_login(&self, server: Server) {
        *lock(&self.login) = Login { config: server.config, tls: server.tls };
    }

    pub fn reader(self: &Arc<Self>) -> Result<Db> {
        self.connection(Purpose::Reading)
    }

    /// It connects at its first use.
    fn connection(self: &Arc<Self>, purpose: Purpose) -> Result<Db> {
        Ok(Db {
            connection: sql::Connection::Postgres(Box::new(Connection::new(self, purpose)?)),
            writes: purpose == Purpose::Writing,
            node: self.server.node.clone(),
            condition: self.condition.clone(),
            encryption: self.encryption.clone(),
        })
    }

    fn fault(&self, reason: impl std::fmt::Display) -> Fault {
        Cause::Database.because(format!("the database {} cannot be used: {reason}", self.server.shown))
    }
}
