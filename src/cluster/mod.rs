//! Several agents as one: Routers and their beacons, and an Admin with its fleet.

pub mod admin;
pub mod beacon;
pub mod control;
pub mod router;
