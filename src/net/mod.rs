//! HTTP and TLS, both ways.

pub mod access;
pub mod arriving;
mod auth;
pub mod client;
pub mod connect;
pub mod control;
pub mod forwarded;
mod heads;
mod outgoing;
pub mod server;
pub mod spelling;
pub mod tls;
pub mod via;
