//! The systems on our side of an exchange: folders, queues, mail addresses and hooks.
//!
//! A received document goes to its [`inbox`] before the partner is answered. All else that is meant for another
//! system is a [`delivery`]: a row in the ledger, which a task takes to its [`destination`] later. Documents
//! and work orders for us to send come from a [`source`].

pub mod amqp;
pub mod delivery;
pub mod destination;
pub mod events;
pub mod folder;
mod hook;
pub mod inbox;
pub mod notice_table;
pub mod records;
pub mod remote;
mod smtp;
pub mod source;
pub mod supervision;
pub mod volume;
