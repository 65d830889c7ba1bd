//! What a report adds up, how it is divided, and how often it is sent.

use super::{schedule::stored_as_text, settings::Choice};
use crate::base::text::{TIME_UNITS, show_time};
use serde::{Deserialize, Serialize};
use std::{fmt, ops::AddAssign, str::FromStr, time::Duration};

const DAY: Duration = Duration::from_hours(24);

stored_as_text!(ReportInterval);

/// What a report has a row for each of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dimension {
    Month,
    Day,
    Partner,
    Direction,
    Type,
}

impl Choice for Dimension {
    const CHOICES: &[(Dimension, &str)] = &[
        (Dimension::Partner, "partner"),
        (Dimension::Type, "type"),
        (Dimension::Direction, "direction"),
        (Dimension::Day, "day"),
        (Dimension::Month, "month"),
    ];
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Totals {
    /// Those that were received, or that got through.
    pub documents: u64,
    pub bytes: u64,
    pub failures: u64,
    /// The documents that an acknowledgement has come for, whatever it said.
    pub acknowledged: u64,
    pub rejected: u64,
    /// The waits for those acknowledgements added up, in milliseconds.
    pub ack_time: u64,
    pub longest_ack_time: u64,
}

impl AddAssign for Totals {
    fn add_assign(&mut self, more: Totals) {
        self.documents += more.documents;
        self.bytes += more.bytes;
        self.failures += more.failures;
        self.acknowledged += more.acknowledged;
        self.rejected += more.rejected;
        self.ack_time += more.ack_time;
        self.longest_ack_time = self.longest_ack_time.max(more.longest_ack_time);
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReportInterval {
    /// Less than a day.
    Time(Duration),
    /// At midnight.
    Days(u16),
    /// On Monday.
    Week,
    /// On the first.
    Month,
}

impl ReportInterval {
    fn of_time(text: &str) -> Option<ReportInterval> {
        let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
        let (_, unit) = TIME_UNITS.into_iter().find(|(name, _)| *name == unit)?;
        let time = Duration::from_millis(digits.parse::<u64>().ok()?.checked_mul(unit)?);

        if time < DAY {
            return (time.as_secs() > 0).then_some(ReportInterval::Time(time));
        }
        let days = u16::try_from(time.as_secs() / DAY.as_secs()).ok().filter(|days| *days <= 366)?;
        (DAY * days.into() == time).then_some(ReportInterval::Days(days))
    }
}

impl FromStr for ReportInterval {
    type Err = String;

    fn from_str(text: &str) -> Result<ReportInterval, String> {
        match &*text.to_ascii_lowercase() {
            "day" | "daily" => Ok(ReportInterval::Days(1)),
            "week" | "weekly" => Ok(ReportInterval::Week),
            "month" | "monthly" => Ok(ReportInterval::Month),
            time => ReportInterval::of_time(time).ok_or_else(|| {
                "expected day, week, month, whole days such as 14d, or a time from 1s to 23h".to_owned()
            }),
        }
    }
}

impl fmt::Display for ReportInterval {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            ReportInterval::Time(time) => out.write_str(&show_time(*time)),
            ReportInterval::Days(days) => write!(out, "{days}d"),
            ReportInterval::Week => out.write_str("week"),
            ReportInterval::Month => out.write_str("month"),
        }
    }
}
