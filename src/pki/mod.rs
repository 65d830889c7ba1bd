//! Certificates, private keys, their file formats, and the key ring.

mod certificate;
pub mod formats;
mod generate;
mod ring;

pub use certificate::{Certificate, Identity, describe};
pub use generate::{Subject, generate, issue, request, successor};
pub use ring::{Key, KeyRing, Usage};
