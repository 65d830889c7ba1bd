//! Certificates, private keys, their file formats, and the key ring.

mod certificate;
mod choice;
mod fitness;
pub mod formats;
mod generate;
mod ring;

pub use certificate::{Certificate, Identity, describe};
pub use fitness::Fitness;
pub use generate::{Subject, generate, issue, request, successor};
pub use ring::{Key, KeyRing, Usage};
