//! The one policy for waiting after a failure, and for giving up.

use crate::model::settings::RetrySettings;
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

/// What a job has behind it, including the attempt that has just failed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tries {
    pub count: u64,
    pub last_wait: Duration,
    /// Its attempts and the waits between them, added up. So a hold, a stop or a wrong clock uses up none of it.
    pub lasted: Duration,
}

/// How long a job that a partner must take is tried.
#[derive(Debug, Clone, Copy)]
pub struct RetryPolicy {
    backoff: Backoff,
    least_attempts: u64,
    least_time: Duration,
}

impl RetryPolicy {
    /// Waits grow to this many times the first.
    const GROWTH: u32 = 32;

    /// `--retry-for` takes the place of `-n`.
    pub fn of(settings: &RetrySettings) -> RetryPolicy {
        let first = settings.first_wait;
        let backoff = Backoff { first, longest: first.saturating_mul(RetryPolicy::GROWTH) };
        match settings.retry_for {
            Some(time) => RetryPolicy { backoff, least_attempts: 1, least_time: time },
            None => RetryPolicy { backoff, least_attempts: settings.attempts, least_time: Duration::ZERO },
        }
    }

    pub fn with_at_least(self, attempts: u64) -> RetryPolicy {
        RetryPolicy { least_attempts: self.least_attempts.max(attempts), ..self }
    }

    /// How many attempts there are at most. `None` if time decides.
    pub fn attempt_limit(self) -> Option<u64> {
        self.least_time.is_zero().then_some(self.least_attempts)
    }

    /// The wait before the next attempt, or `None` to give up. `asked` is the partner's Retry-After.
    pub fn next_wait(self, tries: Tries, asked: Option<Duration>) -> Option<Duration> {
        let grown = self.backoff.wait(tries.count).max(tries.last_wait);
        let wait = if tries.count < self.least_attempts {
            grown
        } else {
            // The last attempt comes just as the time is up.
            let time_left = self.least_time.checked_sub(tries.lasted).filter(|left| !left.is_zero())?;
            grown.min(time_left)
        };
        Some(wait.max(asked.unwrap_or_default()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    /// The waits in minutes, up to the last attempt.
    fn waits(policy: RetryPolicy) -> Vec<u64> {
        let mut tries = Tries { count: 1, ..Tries::default() };
        let mut waits = Vec::new();
        while let Some(wait) = policy.next_wait(tries, None) {
            tries = Tries { count: tries.count + 1, last_wait: wait, lasted: tries.lasted + wait };
            waits.push(wait.as_secs() / 60);
        }
        waits
    }

    fn policy(attempts: u64, retry_for: Option<Duration>) -> RetryPolicy {
        RetryPolicy::of(&RetrySettings { attempts, retry_for, first_wait: MINUTE, ..RetrySettings::default() })
    }

    #[test]
    fn waits_double_up_to_a_cap() {
        assert_eq!(waits(policy(9, None)), [1, 2, 4, 8, 16, 32, 32, 32]);
        assert_eq!(waits(policy(1, None)), [0; 0]);
    }

    #[test]
    fn a_longer_wait_that_the_partner_asks_for_stays() {
        let policy = policy(9, None);
        let first = Tries { count: 1, ..Tries::default() };
        assert_eq!(policy.next_wait(first, Some(9 * MINUTE)), Some(9 * MINUTE));

        let second = Tries { count: 2, last_wait: 9 * MINUTE, lasted: 9 * MINUTE };
        assert_eq!(policy.next_wait(second, Some(MINUTE)), Some(9 * MINUTE));
    }

    #[test]
    fn a_time_to_retry_for_decides_whatever_the_count_is() {
        for attempts in [1, 1000] {
            assert_eq!(waits(policy(attempts, Some(20 * MINUTE))), [1, 2, 4, 8, 5]);
        }
        let weekend = waits(policy(5, Some(3 * 24 * 60 * MINUTE)));
        assert_eq!(weekend.iter().sum::<u64>(), 3 * 24 * 60);
        assert_eq!(weekend.iter().max(), Some(&32));
    }

    #[test]
    fn a_least_count_outlasts_a_short_time() {
        assert_eq!(waits(policy(1, Some(MINUTE)).with_at_least(4)), [1, 2, 4]);
    }
}
