//! Gets and renews the TLS certificates of listeners with `--acme` (RFC 8555).
//!
//! All that matters is in the ledger: the keys, the certificate, the order that is under way, and how long to wait after
//! a failure. One node claims a certificate and orders it, and each of its changes names the revision that it read. After
//! a crash the same order is taken up again. Presenting certificates and answering challenges is left to `net::issued`.

mod account;
mod advice;
mod failure;
mod order;
mod renewal;
mod request;
mod server;
mod slot;
mod standing;
mod task;
mod timing;

pub use renewal::{RENEWAL, Renewal};

/// In the log.
const TAG: &str = "ACME";
