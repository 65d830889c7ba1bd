//! HTTP and TLS, both ways.

pub mod access;
pub mod arriving;
mod auth;
pub mod client;
mod connect;
pub mod forwarded;
mod heads;
mod outgoing;
pub mod server;
pub mod spelling;
pub mod tls;
