//! From the settings to the database that `dbconnect` means.

use super::ledger::Server;
use crate::{
    base::fault::{Cause, Result, refuse},
    language::table,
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
    config.layers().text(table::DB_HOST).split(',').map(|host| host_and_port(host.trim())).collect()
}

pub fn is_verified(config: &Config) -> bool {
    config.layers().text(table::DB_TLS) == "verify" || config.layers().get(table::DB_CA).is_some()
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
    let options = config.layers();
    match options.get(table::DB_DRIVER) {
        None => refuse!(BadParameter, "name the driver first, as in set -ddpostgres; {}", table::DRIVERS),
        Some(driver) if driver.eq_ignore_ascii_case("sqlite") => return Ok(None),
        Some(_) => {}
    }
    let hosts = hosts(config)?;
    let name = options.text(table::DB_NAME);
    let user = options.text(table::DB_USER);
    let (mode, tls) = match options.text(table::DB_TLS) {
        _ if is_verified(config) => (SslMode::Require, verifying()?),
        mode => {
            let mut tls = SslConnector::builder(SslMethod::tls_client())?;
            tls.set_verify(SslVerifyMode::NONE);
            (
                if mode == "off" {
                    SslMode::Disable
                } else if mode == "require" {
                    SslMode::Require
                } else {
                    SslMode::Prefer
                },
                tls.build(),
            )
        }
    };
    let (mut settings, lease) = (tokio_postgres::Config::new(), options.value(table::LEASE).max(SHORTEST_LEASE));
    for (host, port) in &hosts {
        settings.host(*host).port(*port);
    }
    settings
        // A standby lags, so even a reader must not use one.
        .target_session_attrs(TargetSessionAttrs::ReadWrite)
        .dbname(name)
        .user(user)
        .ssl_mode(mode)
        .keepalives_idle(lease)
        .tcp_user_timeout(lease);
    if let Some(password) = options.get(table::DB_PASSWORD) {
        settings.password(password.reveal());
    }
    let addresses: Vec<_> = hosts.iter().map(|(host, port)| format!("{host}:{port}")).collect();
    let shown = format!("postgres://{user}@{}/{name}", addresses.join(","));
    let name = options.text(table::AGENT_NAME).to_owned();
    let was_in_use = super::shared::last_shared(&config.state_folder()).is_some_and(|last| last == shown);
    Ok(Some(Server { config: settings, tls, shown, node: node()?, name, lease, was_in_use }))
}
