//! The one policy for waiting after a failure.

use std::time::Duration;

/// Waits that double, up to a limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Backoff {
    pub first: Duration,
    pub longest: Duration,
}

impl Backoff {
    pub const DEFAULT: Backoff = Backoff { first: Duration::from_millis(250), longest: Duration::from_secs(15) };

    /// The same wait each time.
    pub const fn every(wait: Duration) -> Backoff {
        Backoff { first: wait, longest: wait }
    }

    /// The wait after this many failures in a row.
    pub fn wait(self, failures: u64) -> Duration {
        let doublings = failures.saturating_sub(1).min(31);
        self.first.saturating_mul(1 << doublings).min(self.longest)
    }
}
