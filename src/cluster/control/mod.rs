//! The Control service: the side of an agent that an Admin manages. Only the Admin ever connects.

mod handover;
pub mod orders;
mod port;
mod requests;

pub use port::ControlServer;
pub use requests::Control;
