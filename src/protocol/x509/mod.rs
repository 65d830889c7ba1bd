//! Certificates and their file formats, and what the protocol needs of a private key.

mod alternative_names;
mod certificate;
mod fitness;
pub mod formats;
pub mod java_store;
mod private_key;
pub mod revocation;
mod subject;
mod usage;

pub use alternative_names::AlternativeNames;
pub use certificate::{Certificate, describe, subject_of};
pub use fitness::Fitness;
pub use private_key::{Identity, KeyError, PrivateKey, RsaPadding};
pub use subject::Subject;
pub use usage::Usage;
