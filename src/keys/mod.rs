//! The keys of each partnership, and which of them serves each use.

mod choice;
mod ring;

pub use ring::{Key, KeyRing};
