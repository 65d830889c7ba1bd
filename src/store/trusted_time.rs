//! The time by which things are purged. It follows the clock, but not across a jump.
//!
//! The ledger notes the latest time that it believes. A clock that is far ahead of it may be wrong, or the agent may
//! have been stopped for long, and nothing tells which. So the trusted time does not jump: it runs at twice the true
//! speed until it has caught up, or until an operator confirms the clock. A clock that is a year ahead for an hour
//! then purges one hour's worth too early, and not everything.

use super::ledger::Ledger;
use crate::base::{fault::Result, log::lock};
use jiff::{SignedDuration, Timestamp};
use std::{sync::Mutex, time::Instant};

/// A smaller difference is taken for a night's rest, or for a clock that has been corrected.
const TOLERANCE: SignedDuration = SignedDuration::from_hours(24);

/// Whether the date that an operator has given bears out the clock.
pub fn confirms_clock(date: Timestamp, now: Timestamp) -> bool {
    now.duration_since(date).abs() <= TOLERANCE
}
/// The ledger's note is renewed when it is older than this.
const NOTE_INTERVAL: SignedDuration = SignedDuration::from_mins(5);

/// How far the clock is from the trusted time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ClockJump {
    Ahead(SignedDuration),
    Back(SignedDuration),
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Judgement {
    trusted: Timestamp,
    jump: Option<ClockJump>,
}

/// `earliest` is the earliest that it can be now, and `latest` is how far the trusted time may go by itself.
fn judge(now: Timestamp, earliest: Timestamp, latest: Timestamp) -> Judgement {
    if now.duration_since(latest) > TOLERANCE {
        Judgement { trusted: latest, jump: Some(ClockJump::Ahead(now.duration_since(latest))) }
    } else if earliest.duration_since(now) > TOLERANCE {
        Judgement { trusted: earliest, jump: Some(ClockJump::Back(earliest.duration_since(now))) }
    } else {
        Judgement { trusted: now, jump: None }
    }
}

#[derive(Clone, Copy)]
struct LastCheck {
    judgement: Judgement,
    at: Instant,
}

impl LastCheck {
    /// How far the trusted time may have got since.
    fn latest(&self) -> Timestamp {
        self.judgement.trusted.checked_add(self.at.elapsed() * 2).unwrap_or(Timestamp::MAX)
    }
}

#[derive(Default)]
pub struct TrustedTime(Mutex<Option<LastCheck>>);

impl TrustedTime {
    /// The jump that the last check found, if any.
    pub fn jump(&self) -> Option<ClockJump> {
        lock(&self.0).and_then(|last| last.judgement.jump)
    }

    /// The time from which ages are reckoned when the clock says `now`. It is never later than that.
    pub fn at(&self, now: Timestamp) -> Timestamp {
        match *lock(&self.0) {
            Some(last) => now.min(judge(now, last.judgement.trusted, last.latest()).trusted),
            None => now,
        }
    }

    /// Compares the clock with a ledger that has just come into use.
    pub fn begin(&self, ledger: &Ledger, now: Timestamp) -> Result<()> {
        *lock(&self.0) = None;
        self.check(ledger, now, None)
    }

    /// Compares the clock with the ledger, and notes there how late it is. `confirmed` is the operator's word for that.
    pub fn check(&self, ledger: &Ledger, now: Timestamp, confirmed: Option<Timestamp>) -> Result<()> {
        let last = *lock(&self.0);
        let noted = ledger.read(|db| db.clock().trusted())?.unwrap_or(now);
        let latest = last.map_or(noted, |last| noted.max(last.latest()));
        let mut judgement = judge(now, noted, latest);

        let trusted = judgement.trusted;
        let is_confirmed = confirmed.is_some_and(|confirmed| confirms_clock(confirmed, now));
        match judgement.jump {
            Some(_) if is_confirmed => {
                ledger.write(move |db| db.clock().reset(now)).wait()?;
                judgement = Judgement { trusted: now, jump: None };
            }
            Some(ClockJump::Back(_)) => ledger.write(move |db| db.clock().note_setback(trusted)).wait()?,
            _ if last.is_none() || trusted.duration_since(noted) > NOTE_INTERVAL => {
                ledger.write(move |db| db.clock().advance(trusted)).wait()?;
            }
            _ => {}
        }
        *lock(&self.0) = Some(LastCheck { judgement, at: Instant::now() });
        Ok(())
    }
}
