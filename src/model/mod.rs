//! What the agent is about, as plain values: partners, settings, messages. Nothing here does I/O.

pub mod address;
mod event;
mod key_files;
mod listener;
pub mod location;
mod message;
mod message_id;
mod origin;
mod partnership;
mod route;
mod schedule;
mod secret;
mod send;
mod server;
pub mod settings;
pub mod template;
mod user;

pub use event::Event;
pub use key_files::KeyFiles;
pub use listener::{Duty, Listen, Service};
pub use location::Location;
pub use message::{Message, Placed, SealedWith, State};
pub use message_id::new_message_id;
pub use origin::{Origin, Table};
pub use partnership::{Direction, Partnership, PartnershipId};
pub use route::{Condition, Route};
pub use schedule::{Hold, Pause, Rate, Window, Zone};
pub use secret::{Login, Secret, SecretSource};
pub use send::SendOrder;
pub use server::Server;
pub use user::Role;
