//! Judging one partner by the clock or by silence. Nothing here reads a clock or does I/O.

use crate::{
    model::{Calendar, Expectation, Rule, TimeOfDay},
    store::ledger::{Stage, Watch},
};
use jiff::{SignedDuration, Timestamp, civil::Date};
use std::time::Duration;

/// After a longer stop, or a jump of the clock, only the daily deadlines of this last stretch are judged.
const LONGEST_BACKLOG: SignedDuration = SignedDuration::from_hours(31 * 24);
/// Nodes' clocks differ by less. A time that lies further ahead was noted while a clock was wrong.
const LARGEST_SKEW: SignedDuration = SignedDuration::from_hours(1);

/// A document counts up to and including `due`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Deadline {
    /// Documents from before this do not count.
    pub opens: Timestamp,
    pub warning: Option<Timestamp>,
    pub due: Timestamp,
}

impl Deadline {
    /// When there is first something to say.
    pub fn first_look(&self) -> Timestamp {
        self.warning.unwrap_or(self.due)
    }
}

/// An expectation, as it holds for one partner.
pub(super) struct Terms<'a> {
    pub expectation: &'a Expectation,
    pub calendar: Calendar,
}

impl Terms<'_> {
    /// The first deadline after `start`. `None` if the calendar has no working day left.
    pub fn deadline_after(&self, start: Timestamp) -> Option<Deadline> {
        match self.expectation.rule {
            Rule::By { opens, deadline } => {
                let days = self.calendar.working_days(self.calendar.day_of(start));
                days.filter_map(|day| self.deadline_on(day, opens, deadline)).find(|deadline| deadline.due > start)
            }
            Rule::Every(allowed) | Rule::ForEachOrder { within: allowed, .. } => {
                let warned_after = |before: Duration| self.calendar.after(start, allowed.saturating_sub(before));
                let warning = self.expectation.warn_before.and_then(warned_after);
                Some(Deadline { opens: start, warning, due: self.calendar.after(start, allowed)? })
            }
        }
    }

    fn deadline_on(&self, day: Date, opens: TimeOfDay, deadline: TimeOfDay) -> Option<Deadline> {
        let first_day = if opens < deadline { day } else { day.yesterday().ok()? };
        let due = self.calendar.moment(day, deadline)?;
        let warning = self.expectation.warn_before.and_then(|before| due.checked_sub(before).ok());
        Some(Deadline { opens: self.calendar.moment(first_day, opens)?, warning, due })
    }

    fn is_by_the_clock(&self) -> bool {
        matches!(self.expectation.rule, Rule::By { .. })
    }

    /// The deadline that a watch is waiting for, whether or not it is met.
    fn pending(&self, watch: &Watch) -> Option<Deadline> {
        if watch.stage == Stage::Missed { None } else { self.deadline_after(watch.since) }
    }

    fn is_met(&self, watch: &Watch, deadline: &Deadline) -> bool {
        self.is_by_the_clock() && watch.last_document.is_some_and(|last| last >= deadline.opens)
    }

    /// Makes up for a clock that has jumped.
    pub fn bring_near(&self, watch: &mut Watch, now: Timestamp) {
        let is_ahead = |time: &Timestamp| time.duration_since(now) > LARGEST_SKEW;
        watch.last_document.take_if(|last| is_ahead(last));

        if is_ahead(&watch.since) {
            *watch = Watch { since: now, stage: Stage::Waiting, ..*watch };
        } else if self.is_by_the_clock() {
            watch.since = watch.since.max(now.checked_sub(LONGEST_BACKLOG).unwrap_or(watch.since));
        }
    }

    /// Judges the deadlines before `time`, and gives those that were missed.
    pub fn pass_time(&self, watch: &mut Watch, time: Timestamp) -> Vec<Timestamp> {
        let mut missed = Vec::new();
        while let Some(deadline) = self.pending(watch).filter(|deadline| deadline.due < time) {
            if !self.is_met(watch, &deadline) {
                missed.push(deadline.due);
            }
            *watch = if self.is_by_the_clock() {
                Watch { since: deadline.due, stage: Stage::Waiting, ..*watch }
            } else {
                Watch { stage: Stage::Missed, ..*watch }
            };
        }
        missed
    }

    /// Takes note of a document, once the time up to it has passed. False if a later one is known.
    pub fn see_document(&self, watch: &mut Watch, at: Timestamp) -> bool {
        if watch.last_document.is_some_and(|last| last >= at) {
            return false;
        }
        watch.last_document = Some(at);

        if !self.is_by_the_clock() && at >= watch.since {
            *watch = Watch { since: at, stage: Stage::Waiting, ..*watch };
        }
        true
    }

    /// The deadline to warn of now, if there is one. It is given once.
    pub fn warn(&self, watch: &mut Watch, now: Timestamp) -> Option<Timestamp> {
        let deadline = self.pending(watch)?;
        let is_time = self.warning_to_come(watch, &deadline)? < now;
        if is_time {
            watch.stage = Stage::Warned;
        }
        is_time.then_some(deadline.due)
    }

    fn warning_to_come(&self, watch: &Watch, deadline: &Deadline) -> Option<Timestamp> {
        deadline.warning.filter(|_| watch.stage == Stage::Waiting && !self.is_met(watch, deadline))
    }

    /// There is nothing to do until this has passed, unless a document comes.
    pub fn next_look(&self, watch: &Watch) -> Option<Timestamp> {
        let deadline = self.pending(watch)?;
        Some(self.warning_to_come(watch, &deadline).unwrap_or(deadline.due))
    }

    /// When the next document is due.
    pub fn next_due(&self, watch: &Watch) -> Option<Timestamp> {
        let deadline = self.pending(watch)?;
        if self.is_met(watch, &deadline) { Some(self.deadline_after(deadline.due)?.due) } else { Some(deadline.due) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{ExpectationOptions, Weekdays, settings::Flow};
    use jiff::tz::TimeZone;

    fn at(day_and_time: &str) -> Timestamp {
        format!("2027-03-{day_and_time}Z").parse().unwrap()
    }

    /// Runs `test` on a watch that begins at midnight on Monday the 1st.
    fn watching(options: ExpectationOptions, test: impl FnOnce(&Terms, &mut Watch)) {
        let calendar =
            Calendar { zone: TimeZone::UTC, weekdays: options.days.unwrap_or(Weekdays::ALL), holidays: Vec::new() };
        let expectation = Expectation::new("x".to_owned(), Flow::In, None, "850".parse().unwrap(), options).unwrap();
        let mut watch = Watch { since: at("01T00:00"), last_document: None, stage: Stage::Waiting };
        test(&Terms { expectation: &expectation, calendar }, &mut watch);
    }

    fn by(time: &str) -> ExpectationOptions {
        ExpectationOptions { by: time.parse().ok(), ..Default::default() }
    }

    #[test]
    fn a_document_counts_for_its_own_day_up_to_the_deadline() {
        watching(by("09:00"), |terms, watch| {
            assert_eq!(terms.pass_time(watch, at("01T09:00")), []);
            terms.see_document(watch, at("01T09:00"));
            assert_eq!(terms.pass_time(watch, at("01T23:59")), []);
            terms.see_document(watch, at("01T23:59"));

            assert_eq!(terms.pass_time(watch, at("03T12:00")), [at("02T09:00"), at("03T09:00")]);
            assert_eq!(terms.pass_time(watch, at("03T13:00")), []);
        });
    }

    #[test]
    fn a_night_may_begin_on_the_evening_before() {
        watching(ExpectationOptions { not_before: "22:00".parse().ok(), ..by("02:00") }, |terms, watch| {
            assert_eq!(terms.pass_time(watch, at("01T23:00")), [at("01T02:00")]);
            terms.see_document(watch, at("01T23:00"));
            assert_eq!(terms.pass_time(watch, at("02T21:59")), []);
            terms.see_document(watch, at("02T21:59"));
            assert_eq!(terms.pass_time(watch, at("03T03:00")), [at("03T02:00")]);
        });
    }

    #[test]
    fn one_silence_is_warned_of_once_and_missed_once() {
        let hours = |count| Some(Duration::from_hours(count));
        let options = ExpectationOptions {
            every: hours(4),
            warn_before: hours(1),
            days: "mon-fri".parse().ok(),
            ..Default::default()
        };
        watching(options, |terms, watch| {
            assert_eq!(terms.warn(watch, at("01T02:59")), None);
            assert_eq!(terms.warn(watch, at("01T03:01")), Some(at("01T04:00")));
            assert_eq!(terms.warn(watch, at("01T03:02")), None);
            assert_eq!(terms.pass_time(watch, at("05T20:30")), [at("01T04:00")]);
            assert_eq!(terms.next_look(watch), None);

            // The warning comes on Friday, while there is still someone to read it.
            terms.see_document(watch, at("05T20:30"));
            assert_eq!(terms.next_look(watch), Some(at("05T23:30")));
            assert_eq!(terms.next_due(watch), Some(at("08T00:30")));
        });
    }

    #[test]
    fn a_clock_that_was_years_ahead_neither_floods_nor_silences() {
        watching(by("09:00"), |terms, watch| {
            let wrong = "2037-03-01T12:00Z".parse().unwrap();
            terms.bring_near(watch, wrong);
            assert_eq!(terms.pass_time(watch, wrong).len(), 31);
            terms.see_document(watch, wrong);

            terms.bring_near(watch, at("01T08:00"));
            assert_eq!(terms.pass_time(watch, at("01T10:00")), [at("01T09:00")]);
        });
    }
}
