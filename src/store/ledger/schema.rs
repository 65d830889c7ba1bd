//! The stored format. Each store has scripts of its own, and script N takes a ledger from format N - 1 to N.
//!
//! A released script never changes. Both stores have the same tables and columns, in the same order, so that most
//! statements serve both and rows can be copied from one to the other.

use crate::base::fault::{Cause, Fault};

/// The format that this release writes.
pub const FORMAT: usize = 2;

pub const SQLITE: [&str; FORMAT] = [include_str!("../migrations/1.sql"), include_str!("../migrations/2.sql")];

pub const POSTGRES: [&str; FORMAT] =
    [include_str!("../migrations/postgres/1.sql"), include_str!("../migrations/postgres/2.sql")];

pub fn newer_format(place: impl std::fmt::Display, version: usize) -> Fault {
    Cause::Database.because(format!(
        "{place} has format version {version}, and this release reads up to {FORMAT}; run a newer p2pagent"
    ))
}
