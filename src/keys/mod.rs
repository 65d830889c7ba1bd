//! Private keys: reading and making them, and which key of a partnership serves each use.
//!
//! The rest of the agent knows a private key only as a [`PrivateKey`](crate::protocol::x509::PrivateKey).

mod choice;
mod file;
mod generate;
mod import;
mod java_store;
mod ring;
pub mod secrets;
mod software;
pub mod ssh;
#[cfg(test)]
mod tests;
pub mod token;

pub use file::KeyFile;
pub use generate::{generate, issue, request, successor, successor_for_both_jobs};
pub use import::{KeyImport, OwnKeys};
pub use ring::{Key, KeyRing, Watch};
pub use software::{SoftwareKey, from_pkcs8, openssl_key, to_pkcs8};
