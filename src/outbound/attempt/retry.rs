//! What a failure means for a job: another attempt, one that is not counted, or the end.

use crate::{
    base::{
        fault::{Cause, Fault, Problem},
        text,
    },
    net::client::Answer,
    outbound::outcome::{Conclusion, Judgement, Retry},
    protocol::mime::Headers,
    scheduler::{RetryPolicy, Tries},
    store::ledger::{Early, Job},
};
use jiff::Timestamp;
use std::time::{Duration, Instant};

const LONGEST_RETRY_AFTER: Duration = Duration::from_hours(24);
const TOO_MANY_REQUESTS: u16 = 429;

/// Applies a policy to the attempt that is under way.
pub(super) struct Retrier<'a> {
    pub job: &'a Job,
    pub policy: RetryPolicy,
    pub began: Instant,
}

impl Retrier<'_> {
    /// The partner cannot have the message.
    pub fn after_not_sent(&self, fault: Fault) -> Judgement {
        // A file that is missing was named by a setting, and waiting will not bring it.
        let is_our_trouble = fault.is_local() && !fault.is_not_found() && fault.cause != Cause::Damaged;
        if is_our_trouble { Conclusion::Defer.because(fault) } else { self.after(fault) }
    }

    pub fn after(&self, fault: Fault) -> Judgement {
        self.conclude(Early::IfPartnerAnswers, None).because(fault)
    }

    /// A partner that has asked for time gets it, even if it takes other messages meanwhile.
    pub fn after_refusal(&self, answer: &Answer, now: Timestamp) -> Judgement {
        let asked = asked_wait(&answer.wire.headers, now);
        let wants_time = asked.is_some() || answer.status == TOO_MANY_REQUESTS;
        let early = if wants_time { Early::No } else { Early::IfPartnerAnswers };
        self.conclude(early, asked).because(http_refusal(answer))
    }

    fn conclude(&self, early: Early, asked: Option<Duration>) -> Conclusion {
        let job = self.job;
        let tries = Tries {
            count: job.attempts + 1,
            last_wait: if job.attempts == 0 { Duration::ZERO } else { job.waited },
            lasted: job.tried_for + self.began.elapsed(),
        };
        let Some(wait) = self.policy.next_wait(tries, asked) else { return Conclusion::GiveUp };

        // A message that fails while others get through must not use up its attempts at their pace.
        let early = if job.early == Early::Granted { Early::No } else { early };
        Conclusion::Retry(Retry { wait, tried_for: tries.lasted + wait, early })
    }
}

/// Whether waiting can change this HTTP refusal.
pub(super) fn can_pass(status: u16) -> bool {
    matches!(status, 408 | 425 | 429 | 500..=599)
}

/// Whether the partner may have stored the document before it gave this refusal. A gateway's answer says
/// nothing about the server behind it, and a server may break down after it has stored the file.
pub(super) fn leaves_doubt(status: u16) -> bool {
    // These say that the request was not taken on at all.
    let is_turned_away = matches!(status, 501 | 503 | 505 | 507 | 511);
    (500..=599).contains(&status) && !is_turned_away
}

/// Retry-After, as seconds or as a date.
fn asked_wait(headers: &Headers, now: Timestamp) -> Option<Duration> {
    let value = headers.get("Retry-After")?;
    let wait = match value.parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => {
            let date = jiff::fmt::rfc2822::parse(&value).ok()?;
            Duration::try_from(date.timestamp().duration_since(now)).ok()?
        }
    };
    Some(wait.min(LONGEST_RETRY_AFTER))
}

/// Puts an answer that is not a 2xx into words.
pub(super) fn http_refusal(answer: &Answer) -> Fault {
    let body = &answer.wire.body;
    let excerpt = (!body.is_empty()).then(|| text::excerpt(body));
    let location = answer.wire.headers.raw("Location").map(text::excerpt);
    Problem::HttpRefusal { status: answer.status, excerpt, location }.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let now = "2027-01-01T00:00:00Z".parse().unwrap();
        let asked = |value| asked_wait(&Headers::default().with("retry-after", value), now).map(|wait| wait.as_secs());

        assert_eq!(asked("7"), Some(7));
        assert_eq!(asked("Fri, 01 Jan 2027 00:02:00 GMT"), Some(120));
        assert_eq!(asked("soon"), None);
        assert_eq!(asked("99999999999"), Some(86_400));
    }
}
