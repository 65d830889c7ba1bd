//! From the settings to the database that `dbconnect` means.

use super::ledger::Server;
use crate::model::settings::{DatabaseTls, Driver};
use crate::{
    base::fault::{Cause, Result, refuse},
    registry::Config,
};
use openssl::ssl::{SslConnector, SslMethod, SslVerifyMode};
use std::time::Duration;
use tokio_postgres::config::{SslMode, TargetSessionAttrs};

const PORT: u16 = 5432;
const SHORTEST_LEASE: Duration = Duration::from_secs(1);

fn host_and_port(text: &str) -> Result<(&str, u16)> {
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => (host, port.parse().ok()),
        _ => (text, Some(PORT)),
    };
    let port = port.ok_or_else(|| Cause::BadParameter.because(format!("-dh{text}: expected HOST or HOST:PORT")))?;
    Ok((host.trim_matches(['[', ']']), port))
}

/// The servers of `-dh`, of which the one that takes writes is used.
fn hosts(config: &Config) -> Result<Vec<(&str, u16)>> {
    config.settings().database.hosts.as_str().split(',').map(|host| host_and_port(host.trim())).collect()
}

pub fn is_verified(config: &Config) -> bool {
    config.settings().database.tls == DatabaseTls::Verify || config.settings().database.ca.as_deref().is_some()
}

pub fn is_local(config: &Config) -> bool {
    let is_local = |host: &str| {
        host.starts_with('/') || host == "localhost" || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
    };
    hosts(config).is_ok_and(|hosts| hosts.iter().all(|(host, _)| is_local(host)))
}

/// `None` for the embedded one. `verifying` makes the TLS context that checks the server.
pub fn server(
    config: &Config,
    node: impl FnOnce() -> Result<String>,
    verifying: impl FnOnce() -> Result<SslConnector>,
) -> Result<Option<Server>> {
    let settings = config.settings();
    match settings.database.driver.as_ref() {
        None => {
            refuse!(BadParameter, "name the driver first, as in set -ddpostgres; the drivers are postgres and sqlite")
        }
        Some(Driver::Sqlite) => return Ok(None),
        Some(Driver::Postgres) => {}
    }
    let hosts = hosts(config)?;
    let name = settings.database.name.as_str();
    let user = settings.database.user.as_str();
    let (mode, tls) = match settings.database.tls {
        _ if is_verified(config) => (SslMode::Require, verifying()?),
        mode => {
            let mut tls = SslConnector::builder(SslMethod::tls_client())?;
            tls.set_verify(SslVerifyMode::NONE);
            (
                if mode == DatabaseTls::Off {
                    SslMode::Disable
                } else if mode == DatabaseTls::Require {
                    SslMode::Require
                } else {
                    SslMode::Prefer
                },
                tls.build(),
            )
        }
    };
    let (mut login, lease) = (tokio_postgres::Config::new(), settings.database.lease.max(SHORTEST_LEASE));
    for (host, port) in &hosts {
        login.host(*host).port(*port);
    }
    login
        // A standby lags, so even a reader must not use one.
        .target_session_attrs(TargetSessionAttrs::ReadWrite)
        .dbname(name)
        .user(user)
        .ssl_mode(mode)
        .keepalives_idle(lease)
        .tcp_user_timeout(lease);
    if let Some(password) = settings.database.password.as_ref() {
        login.password(password.reveal());
    }
    let addresses: Vec<_> = hosts.iter().map(|(host, port)| format!("{host}:{port}")).collect();
    let shown = format!("postgres://{user}@{}/{name}", addresses.join(","));
    let name = settings.agent.name.as_str().to_owned();
    let was_in_use = super::shared::last_shared(&config.state_folder()).is_some_and(|last| last == shown);
    Ok(Some(Server { config: login, tls, shown, node: node()?, name, lease, was_in_use }))
}
