//! The partner's MDNs for what we have sent, and the hosts that ours may go to.

mod hosts;
mod judge;
mod late;

pub(super) use hosts::check_host;
pub(super) use judge::{Judge, Judged};
pub use late::LateMdns;
