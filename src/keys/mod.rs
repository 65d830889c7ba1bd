//! The keys of each partnership, and which of them serves each use.

mod choice;
mod ring;
pub mod secrets;

pub use ring::{Key, KeyRing};
