//! Certificates, private keys, and their file formats.

mod certificate;
mod fitness;
pub mod formats;
mod generate;
mod usage;

pub use certificate::{Certificate, Identity, describe};
pub use fitness::Fitness;
pub use generate::{Subject, generate, issue, request, successor};
pub use usage::Usage;
