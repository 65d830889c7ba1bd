//! What becomes of a message here: its inbox, its record files, and who is told of it.

pub mod delivery;
pub mod dispatch;
pub mod events;
pub mod inbox;
pub mod records;
pub mod watch;
