//! The one place that decides between trying again and giving up.

use crate::protocol::mime::Headers;
use jiff::Timestamp;
use std::time::Duration;

const MAX_DOUBLINGS: u64 = 5;
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(24 * 3600);

/// Whether waiting can change this HTTP refusal.
pub fn can_pass(status: u16) -> bool {
    matches!(status, 408 | 425 | 429 | 500..=599)
}

/// Whether the partner may have stored the document before it gave this refusal. A gateway's answer says
/// nothing about the server behind it, and a server may break down after it has stored the file.
pub fn leaves_doubt(status: u16) -> bool {
    // These say that the request was not taken on at all.
    let is_turned_away = matches!(status, 501 | 503 | 505 | 507 | 511);
    (500..=599).contains(&status) && !is_turned_away
}

/// Retry-After, as seconds or as a date.
pub fn asked_wait(headers: &Headers, now: Timestamp) -> Option<Duration> {
    let value = headers.get("Retry-After")?;
    let until = || Duration::try_from(jiff::fmt::rfc2822::parse(&value).ok()?.timestamp().duration_since(now)).ok();
    Some(value.parse().ok().map(Duration::from_secs).or_else(until)?.min(LONGEST_RETRY_AFTER))
}

#[derive(Clone, Copy)]
pub struct Policy {
    pub attempts: u64,
    pub first_wait: Duration,
}

impl Policy {
    /// The wait after `made` attempts, or `None` if that was the last. Waits never shrink.
    pub fn next_wait(self, made: u64, last_wait: Duration, asked: Option<Duration>) -> Option<Duration> {
        let doubled = self.first_wait * (1 << made.saturating_sub(1).min(MAX_DOUBLINGS));
        (made < self.attempts).then(|| doubled.max(last_wait).max(asked.unwrap_or_default()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_a_cap_and_never_shrink() {
        let policy = Policy { attempts: 9, first_wait: Duration::from_secs(60) };
        let wait = |made, last, asked: Option<u64>| {
            policy.next_wait(made, Duration::from_secs(last), asked.map(Duration::from_secs)).map(|wait| wait.as_secs())
        };
        assert_eq!(
            [1, 2, 6, 8, 9].map(|made| wait(made, 0, None)),
            [Some(60), Some(120), Some(1920), Some(1920), None]
        );
        assert_eq!((wait(1, 0, Some(500)), wait(2, 500, Some(1))), (Some(500), Some(500)));
    }

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let asked = |value| {
            asked_wait(&Headers::default().with("retry-after", value), "2027-01-01T00:00:00Z".parse().unwrap())
                .map(|wait| wait.as_secs())
        };
        assert_eq!(
            ["7", "Fri, 01 Jan 2027 00:02:00 GMT", "soon", "99999999999"].map(asked),
            [Some(7), Some(120), None, Some(86_400)]
        );
    }
}
