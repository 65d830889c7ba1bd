//! Hooks as destinations. They get an event's facts, and no body.

mod program;
mod webhook;

pub use program::{Program, Unkillable};
pub use webhook::Webhook;

use crate::{
    base::{fault::Cause, text::show_time},
    net::Trouble,
};
use std::time::Duration;

/// The call steps aside, since the next may be about something that does not hang.
fn timed_out(timeout: Duration) -> Trouble {
    Trouble::Refused(Cause::TooSlow.because(format!("it did not end in {} (--hook-timeout)", show_time(timeout))))
}
