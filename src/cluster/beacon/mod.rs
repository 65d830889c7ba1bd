//! Beacons: how Transports make themselves known to Routers.

mod announce;
mod hear;
mod packet;

pub use announce::Announcer;
pub use hear::hear;
