//! From the database settings to the server that `dbconnect` means.

use super::ledger::Server;
use crate::{
    base::fault::{Cause, Result, refuse},
    model::settings::{DatabaseSettings, DatabaseTls, Driver, Settings},
};
use openssl::ssl::{SslConnector, SslMethod, SslVerifyMode};
use std::{net::IpAddr, path::Path, time::Duration};
use tokio_postgres::config::{SslMode, TargetSessionAttrs};

const DEFAULT_PORT: u16 = 5432;
const SHORTEST_LEASE: Duration = Duration::from_secs(1);

struct Host<'a> {
    /// A name, an address, or the folder of a socket.
    name: &'a str,
    port: u16,
}

impl Host<'_> {
    fn parse(text: &str) -> Result<Host<'_>> {
        let (name, port) = match text.rsplit_once(':') {
            Some((name, port)) if !name.contains(':') || name.ends_with(']') => (name, port.parse().ok()),
            _ => (text, Some(DEFAULT_PORT)),
        };
        let port = port.ok_or_else(|| Cause::BadParameter.because(format!("-dh{text}: expected HOST or HOST:PORT")))?;
        Ok(Host { name: name.trim_matches(['[', ']']), port })
    }

    fn is_local(&self) -> bool {
        self.name.starts_with('/')
            || self.name == "localhost"
            || self.name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    }
}

/// The servers of `-dh`, of which the one that takes writes is used.
fn hosts(database: &DatabaseSettings) -> Result<Vec<Host<'_>>> {
    database.hosts.split(',').map(|host| Host::parse(host.trim())).collect()
}

pub fn is_verified(database: &DatabaseSettings) -> bool {
    database.tls == DatabaseTls::Verify || database.ca.is_some()
}

pub fn is_local(database: &DatabaseSettings) -> bool {
    hosts(database).is_ok_and(|hosts| hosts.iter().all(Host::is_local))
}

fn ssl_mode(database: &DatabaseSettings) -> SslMode {
    match database.tls {
        _ if is_verified(database) => SslMode::Require,
        DatabaseTls::Require | DatabaseTls::Verify => SslMode::Require,
        DatabaseTls::Prefer => SslMode::Prefer,
        DatabaseTls::Off => SslMode::Disable,
    }
}

fn unverifying() -> Result<SslConnector> {
    let mut tls = SslConnector::builder(SslMethod::tls_client())?;
    tls.set_verify(SslVerifyMode::NONE);
    Ok(tls.build())
}

/// `None` for the embedded ledger. `node` gives this agent's id, and `verifying` the TLS context that checks the server.
pub fn server(
    settings: &Settings,
    state_folder: &Path,
    node: impl FnOnce() -> Result<String>,
    verifying: impl FnOnce() -> Result<SslConnector>,
) -> Result<Option<Server>> {
    let database = &*settings.database;
    match database.driver {
        None if database.odbc.is_none() => refuse!(
            BadParameter,
            "name the driver first, as in set -ddpostgres; the drivers are postgres and sqlite, and those of ODBC"
        ),
        None | Some(Driver::Sqlite | Driver::Odbc(_)) => return Ok(None),
        Some(Driver::Postgres) => {}
    }
    let hosts = hosts(database)?;
    let tls = if is_verified(database) { verifying()? } else { unverifying()? };
    let lease = database.lease.max(SHORTEST_LEASE);

    let mut config = tokio_postgres::Config::new();
    for host in &hosts {
        config.host(host.name).port(host.port);
    }
    config
        // A standby lags, so even a reader must not use one.
        .target_session_attrs(TargetSessionAttrs::ReadWrite)
        .dbname(&database.name)
        .user(&database.user)
        .ssl_mode(ssl_mode(database))
        .keepalives_idle(lease)
        .tcp_user_timeout(lease);
    if let Some(password) = &database.password {
        config.password(password.reveal());
    }

    let addresses: Vec<_> = hosts.iter().map(|host| format!("{}:{}", host.name, host.port)).collect();
    let shown = format!("postgres://{}@{}/{}", database.user, addresses.join(","), database.name);
    let was_in_use = super::shared::last_shared(state_folder).is_some_and(|last| last == shown);
    Ok(Some(Server { config, tls, shown, node: node()?, name: settings.agent.name.clone(), lease, was_in_use }))
}
