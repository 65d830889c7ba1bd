//! HTTP and TLS, both ways; and the clients for AMQP and SMTP.

pub mod access;
pub mod amqp;
pub mod arriving;
mod auth;
pub mod client;
pub mod connect;
pub mod control;
pub mod forwarded;
mod heads;
pub mod mail;
mod outgoing;
mod pool;
pub mod server;
pub mod spelling;
pub mod tls;
pub mod via;

/// Why another system did not take something.
pub enum Trouble {
    /// It takes nothing just now.
    Down(crate::base::fault::Fault),
    /// It has turned this one down, and may take the next.
    Refused(crate::base::fault::Fault),
}

impl From<crate::base::fault::Fault> for Trouble {
    fn from(fault: crate::base::fault::Fault) -> Self {
        Trouble::Down(fault)
    }
}

impl From<Trouble> for crate::base::fault::Fault {
    fn from((Trouble::Down(fault) | Trouble::Refused(fault)): Trouble) -> Self {
        fault
    }
}
