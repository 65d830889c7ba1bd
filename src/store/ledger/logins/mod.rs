//! Logins to the web console: their sessions, the counts of failures, and the users' second factors.

mod failures;
mod second_factors;
mod sessions;

pub use failures::Failures;
pub use second_factors::SecondFactor;
pub use sessions::Session;

use super::{Db, Ledger};
use crate::base::fault::{Result, refuse};
use jiff::Timestamp;
use std::time::Duration;

const LOCK: &str = "web logins";
const TRIES_FOR_THE_LOCK: u32 = 200;
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(25);

impl Ledger {
    /// Commits a change that no other node's logins can interleave with, so what it reads stays true until then.
    /// The wait for another node is on this thread, where it holds up no partner's commit.
    pub fn write_login<T: Send + 'static>(
        &self,
        change: impl FnOnce(&Db) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        for _ in 0..TRIES_FOR_THE_LOCK {
            let change = change.clone();
            let outcome = self.write(move |db| db.try_lock(LOCK)?.then(|| change(db)).transpose()).wait()?;
            match outcome {
                Some(value) => return Ok(value),
                None => std::thread::sleep(PAUSE_BETWEEN_TRIES),
            }
        }
        refuse!(Busy, "another node keeps the ledger's logins busy; try again")
    }
}

impl Db {
    /// Removes the sessions and the counts of failures whose time is up, unless another node is at work on logins.
    pub fn remove_expired_logins(&self, now: Timestamp) -> Result<()> {
        if self.try_lock(LOCK)? {
            self.sessions().remove_expired(now)?;
            self.login_failures().remove_expired(now)?;
        }
        Ok(())
    }
}
