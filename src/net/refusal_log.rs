//! The log of refused connections, which a client that keeps failing in the same way must not flood.

use crate::base::log::{self, lock};
use std::{
    collections::HashMap,
    sync::Mutex,
    time::{Duration, Instant},
};

/// One line is logged this often at most.
const REPEAT: Duration = Duration::from_secs(60);
/// So many different lines are logged in that time.
const MAX_REMEMBERED: usize = 1000;

/// The lines that were logged lately, and when.
#[derive(Default)]
pub struct RefusalLog(Mutex<HashMap<String, Instant>>);

impl RefusalLog {
    /// The line should not have the client's port, which differs each time.
    pub fn add(&self, tag: &'static str, line: String) {
        let mut logged = lock(&self.0);
        logged.retain(|_, at| at.elapsed() < REPEAT);
        if logged.len() < MAX_REMEMBERED && !logged.contains_key(&line) {
            log::error!(tag, log::AGENT, "{line}");
            logged.insert(line, Instant::now());
        }
    }
}
