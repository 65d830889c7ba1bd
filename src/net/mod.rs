//! HTTP and TLS, both ways.

mod auth;
pub mod client;
mod connect;
mod heads;
pub mod server;
mod spelling;
pub mod tls;
