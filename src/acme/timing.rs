//! When to renew, and how long to wait after a failure. Nothing here reads a clock.

use super::failure::Failure;
use crate::{
    base::clock::later,
    protocol::x509::Certificate,
    store::ledger::{AcmeRecord, AcmeSetback},
};
use jiff::Timestamp;
use std::time::Duration;

const HOUR: Duration = Duration::from_hours(1);
/// A Retry-After counts up to this.
const LONGEST_DEMAND: Duration = Duration::from_hours(7 * 24);
/// Let's Encrypt allows five failed validations of a name in an hour.
const LOST_ORDERS_IN_AN_HOUR: usize = 4;
const USUAL_QUESTION_INTERVAL: Duration = Duration::from_hours(6);

/// A wait that doubles with each try.
struct Backoff {
    first: Duration,
    longest: Duration,
}

const AFTER_LOST_ORDER: Backoff = Backoff { first: Duration::from_mins(5), longest: Duration::from_hours(6) };
const AFTER_OTHER_FAILURE: Backoff = Backoff { first: Duration::from_secs(5), longest: HOUR };

impl Backoff {
    fn after(&self, tries: u32) -> Duration {
        self.first.saturating_mul(2_u32.saturating_pow(tries.saturating_sub(1))).min(self.longest)
    }
}

fn between(earlier: Timestamp, later: Timestamp) -> Duration {
    Duration::try_from(later.duration_since(earlier)).unwrap_or_default()
}

/// The dates of a certificate.
#[derive(Clone, Copy)]
pub(super) struct Life {
    start: Timestamp,
    end: Timestamp,
}

impl Life {
    pub fn of(certificate: &Certificate) -> Life {
        Life { start: certificate.not_before, end: certificate.not_after }
    }

    fn length(self) -> Duration {
        between(self.start, self.end)
    }

    /// After two thirds. A certificate that was dated far back still serves a while, or we would order without pause.
    pub fn renewal(self, obtained: Timestamp) -> Timestamp {
        later(self.start, self.length() * 2 / 3).max(later(obtained, between(obtained, self.end) / 3))
    }

    /// It is not at once, since a CA that always says "now" would have us order without pause.
    pub fn first_question(self, obtained: Timestamp) -> Timestamp {
        later(obtained, (self.length() / 10).min(USUAL_QUESTION_INTERVAL))
    }

    pub fn next_question(self, now: Timestamp, asked_for: Option<Timestamp>) -> Timestamp {
        let soonest = (self.length() / 10).min(Duration::from_mins(1));
        let wait = asked_for.map_or(USUAL_QUESTION_INTERVAL, |time| between(now, time));
        later(now, wait.clamp(soonest, 24 * HOUR))
    }

    /// The CA's advice counts only while it leaves time for a few tries.
    pub fn advised_renewal(self, advised: Timestamp) -> Timestamp {
        advised.min(later(self.start, self.length() * 9 / 10))
    }
}

/// The time in a Retry-After header, which has seconds or a date.
pub(super) fn retry_after(value: &str, now: Timestamp) -> Option<Timestamp> {
    let wait = match value.trim().parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => between(now, jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(value.trim()).ok()?),
    };
    Some(later(now, wait.min(LONGEST_DEMAND)))
}

/// For a rate limit that comes without a Retry-After.
pub(super) fn end_of_unknown_limit(now: Timestamp) -> Timestamp {
    later(now, HOUR)
}

/// Notes a failed try. With `has_other_challenge`, a first lost order is followed at once by one that uses the other.
pub(super) fn note_failure(record: &mut AcmeRecord, failure: &Failure, has_other_challenge: bool, now: Timestamp) {
    let has_lost_order = failure.is_final && record.order.is_some();
    let earlier = record.setback.as_ref().filter(|earlier| earlier.has_lost_order == has_lost_order);
    let tries = earlier.map_or(0, |earlier| earlier.tries).saturating_add(1);

    let wait = match has_lost_order {
        true if has_other_challenge && record.failed_orders.is_empty() => Duration::ZERO,
        true => AFTER_LOST_ORDER.after(tries),
        false => AFTER_OTHER_FAILURE.after(tries),
    };
    if has_lost_order {
        record.order = None;
        record.challenges.clear();
        record.failed_orders.push(now);
        record.failed_orders.drain(..record.failed_orders.len().saturating_sub(LOST_ORDERS_IN_AN_HOUR));
    }

    let hourly_limit = record.failed_orders.first().filter(|_| record.failed_orders.len() == LOST_ORDERS_IN_AN_HOUR);
    let not_before = failure.not_before.max(hourly_limit.map(|oldest| later(*oldest, HOUR))).unwrap_or(now);
    let text = failure.fault.text.clone();
    record.setback = Some(AcmeSetback { text, at: now, tries, has_lost_order, retry_at: later(now, wait), not_before });
}

/// What this node has been through that may have cured a failure.
#[derive(Clone, Copy)]
pub(super) struct Occasions {
    pub started: Timestamp,
    pub reloaded: Option<Timestamp>,
}

/// A reload ends our own back-off, and so does a restart unless an order was lost. Nothing ends the CA's.
pub(super) fn next_try(setback: &AcmeSetback, occasions: Occasions) -> Timestamp {
    let is_reloaded = occasions.reloaded.is_some_and(|reloaded| reloaded > setback.at);
    let is_restarted = occasions.started > setback.at && !setback.has_lost_order;
    if is_reloaded || is_restarted { setback.not_before } else { setback.not_before.max(setback.retry_at) }
}

/// When to order next. A certificate that is missing is due at once.
pub(super) fn next_order(record: &AcmeRecord, occasions: Occasions) -> Timestamp {
    let due = record.renew_at.filter(|_| record.chain.is_some()).unwrap_or(Timestamp::UNIX_EPOCH);
    record.setback.as_ref().map_or(due, |setback| due.max(next_try(setback, occasions)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::fault::Cause;
    use proptest::{prelude::*, test_runner::RngSeed};

    const DAY: i64 = 86_400;

    fn at(second: i64) -> Timestamp {
        Timestamp::from_second(1_800_000_000 + second).unwrap()
    }

    fn lose_order(record: &mut AcmeRecord, now: Timestamp) {
        record.order = Some("https://ca.test/order".parse().unwrap());
        note_failure(record, &Failure::for_good(Cause::HttpStatus.because("no")), false, now);
    }

    #[test]
    fn renewal_is_after_two_thirds_but_never_at_once() {
        let life = Life { start: at(0), end: at(90 * DAY) };
        assert_eq!(life.renewal(at(3600)), at(60 * DAY));
        assert_eq!(life.renewal(at(87 * DAY)), at(88 * DAY));
        assert_eq!(life.advised_renewal(at(DAY)), at(DAY));
        assert_eq!(life.advised_renewal(at(100 * DAY)), at(81 * DAY));
    }

    #[test]
    fn lost_orders_are_spaced_out_whatever_restarts() {
        let mut record = AcmeRecord::default();
        let mut now = at(0);
        let mut waits = Vec::new();
        for _ in 0..9 {
            lose_order(&mut record, now);
            let next = next_order(&record, Occasions { started: later(now, Duration::from_secs(1)), reloaded: None });
            waits.push(between(now, next).as_secs() / 60);
            now = next;
        }
        assert_eq!(waits, [5, 10, 20, 40, 80, 160, 320, 360, 360]);
    }

    #[test]
    fn no_number_of_reloads_loses_five_orders_in_an_hour() {
        let mut record = AcmeRecord::default();
        let mut tries = Vec::new();
        for second in 0..3 * 3600 {
            if next_order(&record, Occasions { started: at(0), reloaded: Some(at(second)) }) <= at(second) {
                lose_order(&mut record, at(second));
                tries.push(second);
            }
        }
        assert_eq!(tries[..5], [0, 1, 2, 3, 3600]);
        assert!(tries.windows(5).all(|five| five[4] - five[0] >= 3600));
    }

    #[test]
    fn retry_after_has_seconds_or_a_date() {
        assert_eq!(retry_after("120", at(0)), Some(at(120)));
        assert_eq!(retry_after("Fri, 15 Jan 2027 08:02:00 GMT", at(0)), Some(at(120)));
        assert_eq!(retry_after("-1", at(0)), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8555), failure_persistence: None, ..Default::default() })]

        #[test]
        fn no_retry_after_is_in_the_past_or_for_ever(value in "[0-9]{1,22}|Fri, 15 Jan [0-9]{4} 08:02:00 GMT|.*") {
            prop_assert!(retry_after(&value, at(0)).is_none_or(|time| (at(0)..=at(7 * DAY)).contains(&time)));
        }
    }
}
