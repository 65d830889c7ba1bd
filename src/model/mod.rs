//! What the agent is about, as plain values: partners, settings, messages. Nothing here does I/O.

mod listener;
mod message;
mod origin;
mod partnership;
mod route;
mod send;
mod server;
mod user;

pub use listener::{Duty, Listen, Service};
pub use message::{Message, Placed, SealedWith, State};
pub use origin::{Origin, Table};
pub use partnership::{Direction, Partnership, PartnershipId};
pub use route::{Condition, Route};
pub use send::SendOrder;
pub use server::Server;
pub use user::Role;
