//! The command language behind configuration files, work orders, the console and `ctl`.
//!
//! It turns words into requests for `operations`, and their outcomes into replies. It decides nothing itself.

mod arguments;
mod authorized_keys;
pub mod catalog;
pub mod check;
mod checks;
pub mod controls;
mod expectations;
mod interpreter;
mod key_source;
mod listing;
mod onboarding;
pub mod options;
mod orders;
mod parse;
mod paths;
pub mod plan;
mod profile;
mod record;
mod replies;
mod reply;
mod rollover;
pub mod script;
pub mod sheet;
mod spec;
mod syntax;
mod table;
pub mod unlocking;
pub mod upgrade;
pub mod values;
mod wording;

pub use arguments::Arguments;
pub use interpreter::{Interpreter, Joining, Ran};
pub use parse::parse;
pub use reply::{Reply, Shape};
pub use wording::{OptionWords, pair_words, spell_inbox};

use crate::{
    operations::{Apply, Request},
    registry::Change,
};
use std::path::PathBuf;

pub enum Command {
    Help(Option<String>),
    Batch(PathBuf),
    Perform(Box<Request>),
}

impl Command {
    /// The change in memory that it asks for, if it is one.
    pub fn into_change(self) -> Option<Change> {
        let Command::Perform(request) = self else { return None };
        match *request {
            Request::Apply(Apply(change)) => Some(change),
            _ => None,
        }
    }
}
