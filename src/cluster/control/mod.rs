//! The Control service: the side of an agent that an Admin manages. Only the Admin ever connects.

pub mod handover;
pub mod orders;
mod port;

pub use port::Control;
