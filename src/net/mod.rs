//! HTTP and TLS, both ways; and the clients for AMQP and SMTP.

pub mod access;
pub mod amqp;
pub mod arriving;
mod auth;
pub mod client;
#[cfg(test)]
mod client_tests;
pub mod connect;
pub mod control;
pub mod fetch;
pub mod forwarded;
pub mod issued;
pub mod listeners;
pub mod mail;
pub mod oidc;
mod outgoing;
mod pool;
mod port;
pub mod portal_address;
pub mod proxied;
pub mod refusal_log;
pub mod remote;
pub mod s3;
pub mod server;
pub mod sftp;
pub mod spelling;
pub mod tls;
pub mod via;

use crate::base::fault::Fault;

/// Why another system did not take something.
pub enum Trouble {
    /// It takes nothing just now.
    Down(Fault),
    /// It has turned this one down, and may take the next.
    Refused(Fault),
}

impl From<Fault> for Trouble {
    fn from(fault: Fault) -> Self {
        Trouble::Down(fault)
    }
}

impl From<Trouble> for Fault {
    fn from((Trouble::Down(fault) | Trouble::Refused(fault)): Trouble) -> Self {
        fault
    }
}
