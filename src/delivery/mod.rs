//! Destinations: the inboxes, and the folders for errors, notices and receipts.

pub mod inbox;
pub mod records;
