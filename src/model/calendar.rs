//! The days that count for a deadline, and the times of day on them.

use super::schedule::{DAYS, MINUTES_A_DAY, minute_of_day, stored_as_text};
use jiff::{
    SignedDuration, Timestamp,
    civil::{Date, Time, Weekday},
    tz::{AmbiguousOffset, TimeZone},
};
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr, time::Duration};

const DAY_NAMES: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// A search through the calendar gives up after twenty years.
const MOST_DAYS: usize = 20 * 366;

stored_as_text!(TimeOfDay, Weekdays, Holiday);

/// What a clock reads, from `00:00` to `24:00`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimeOfDay {
    minute: u32,
}

impl TimeOfDay {
    pub const START: TimeOfDay = TimeOfDay { minute: 0 };
    pub const END: TimeOfDay = TimeOfDay { minute: MINUTES_A_DAY };

    /// How long it is since the clock last read `earlier`, on a day without a change of the clocks.
    pub fn since(self, earlier: TimeOfDay) -> Duration {
        let minutes = if earlier < self { self.minute } else { self.minute + MINUTES_A_DAY } - earlier.minute;
        Duration::from_mins(minutes.into())
    }
}

impl FromStr for TimeOfDay {
    type Err = String;

    fn from_str(text: &str) -> Result<TimeOfDay, String> {
        let minute =
            minute_of_day(text).ok_or("expected a time of day on the 24-hour clock, such as 09:00 or 17:30")?;
        Ok(TimeOfDay { minute })
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:02}:{:02}", self.minute / 60, self.minute % 60)
    }
}

/// Some days of the week, such as `mon-fri` or `sun-tue,thu`. There is at least one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Weekdays {
    from_monday: [bool; 7],
}

impl Weekdays {
    pub const ALL: Weekdays = Weekdays { from_monday: [true; 7] };

    fn has(self, day: Weekday) -> bool {
        self.from_monday[day.to_monday_zero_offset() as usize]
    }
}

impl FromStr for Weekdays {
    type Err = String;

    fn from_str(text: &str) -> Result<Weekdays, String> {
        let day = |word: &str| {
            let name = word.trim().to_ascii_lowercase();
            let found = DAY_NAMES.iter().position(|whole| name.len() >= 3 && whole.starts_with(&name));
            found.ok_or_else(|| format!("\"{word}\" is not a day; write the days as mon-fri or mon,wed,fri"))
        };

        let mut from_monday = [false; 7];
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let first = day(first)?;
            for step in 0..=(day(last)? + 7 - first) % 7 {
                from_monday[(first + step) % 7] = true;
            }
        }
        Ok(Weekdays { from_monday })
    }
}

impl fmt::Display for Weekdays {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let days: Vec<_> = (0..7).filter(|day| self.from_monday[*day]).collect();
        let show = |run: &[usize]| match run {
            [first, .., last] => format!("{}-{}", DAYS[*first], DAYS[*last]),
            _ => DAYS[run[0]].to_owned(),
        };
        let runs: Vec<_> = days.chunk_by(|day, next| day + 1 == *next).map(show).collect();
        out.write_str(&runs.join(","))
    }
}

/// A day off, such as `2027-12-25`, or several in a row, such as `2027-12-24..2027-12-31`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Holiday {
    first: Date,
    last: Date,
}

impl FromStr for Holiday {
    type Err = String;

    fn from_str(text: &str) -> Result<Holiday, String> {
        let (first, last) = text.split_once("..").unwrap_or((text, text));
        let holiday = Holiday { first: date(first.trim())?, last: date(last.trim())? };
        if holiday.last < holiday.first {
            return Err(format!("{text} ends before it starts"));
        }
        Ok(holiday)
    }
}

/// Only a date that has its year first is read, since 01/02/2027 is in January or in February.
fn date(text: &str) -> Result<Date, String> {
    let year_first = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d"];
    let found = year_first.iter().find_map(|format| Date::strptime(format, text).ok().filter(|day| day.year() >= 1970));
    found.ok_or_else(|| format!("\"{text}\" is not a date; write the year first, as in 2027-12-25"))
}

impl fmt::Display for Holiday {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.first == self.last { self.first.fmt(out) } else { write!(out, "{}..{}", self.first, self.last) }
    }
}

/// The working days of one place on earth.
#[derive(Debug, Clone)]
pub struct Calendar {
    pub zone: TimeZone,
    pub weekdays: Weekdays,
    pub holidays: Vec<Holiday>,
}

impl Calendar {
    pub fn day_of(&self, time: Timestamp) -> Date {
        self.zone.to_datetime(time).date()
    }

    /// The first moment of `day` at which the clocks read `time` or later. If they jump over it, that is the jump.
    pub fn moment(&self, day: Date, time: TimeOfDay) -> Option<Timestamp> {
        let reading =
            day.to_datetime(Time::midnight()).checked_add(SignedDuration::from_mins(time.minute.into())).ok()?;
        let candidates = self.zone.to_ambiguous_timestamp(reading);
        let is_skipped = matches!(candidates.offset(), AmbiguousOffset::Gap { .. });

        let earlier = candidates.earlier().ok()?;
        if is_skipped { self.zone.following(earlier).next().map(|jump| jump.timestamp()) } else { Some(earlier) }
    }

    /// From `first` on.
    pub fn working_days(&self, first: Date) -> impl Iterator<Item = Date> {
        let is_holiday = |day: &Date| self.holidays.iter().any(|holiday| (holiday.first..=holiday.last).contains(day));
        let days = std::iter::successors(Some(first), |day| day.tomorrow().ok()).take(MOST_DAYS);
        days.filter(move |day| self.weekdays.has(day.weekday()) && !is_holiday(day))
    }

    /// When `length` has passed since `start`, if time stands still on days off. `None` if it never does.
    pub fn after(&self, start: Timestamp, length: Duration) -> Option<Timestamp> {
        if self.weekdays == Weekdays::ALL && self.holidays.is_empty() {
            return start.checked_add(length).ok();
        }

        let mut left = SignedDuration::try_from(length).ok()?;
        for day in self.working_days(self.day_of(start)) {
            let begins = self.moment(day, TimeOfDay::START)?.max(start);
            let available = self.moment(day, TimeOfDay::END)?.duration_since(begins);
            if left <= available {
                return begins.checked_add(left).ok();
            }
            left -= available;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn calendar(zone: &str, weekdays: &str, holidays: &[&str]) -> Calendar {
        let holidays = holidays.iter().map(|holiday| holiday.parse().unwrap()).collect();
        Calendar { zone: TimeZone::get(zone).unwrap(), weekdays: weekdays.parse().unwrap(), holidays }
    }

    #[test]
    fn a_time_of_day_comes_once_when_the_clocks_change() {
        let moment = |zone, day: &str, time: &str| {
            calendar(zone, "mon-sun", &[]).moment(day.parse().unwrap(), time.parse().unwrap()).unwrap().to_string()
        };

        assert_eq!(moment("America/Chicago", "2027-03-13", "09:00"), "2027-03-13T15:00:00Z");
        assert_eq!(moment("America/Chicago", "2027-03-14", "09:00"), "2027-03-14T14:00:00Z");
        // The clocks go from 02:00 to 03:00, and in autumn read 01:30 twice.
        assert_eq!(moment("America/Chicago", "2027-03-14", "02:30"), "2027-03-14T08:00:00Z");
        assert_eq!(moment("America/Chicago", "2027-11-07", "01:30"), "2027-11-07T06:30:00Z");
        // Here they skip midnight.
        assert_eq!(moment("America/Havana", "2027-03-13", "24:00"), "2027-03-14T05:00:00Z");
    }

    #[test]
    fn time_stands_still_on_days_off() {
        let after = |calendar: &Calendar, start: &str, hours| {
            calendar.after(start.parse().unwrap(), Duration::from_hours(hours)).map(|end| end.to_string())
        };
        let berlin = calendar("Europe/Berlin", "mon-fri", &["2027-03-26", "2027-03-29"]);

        // From the Thursday before Easter, over a change of the clocks, to Tuesday.
        assert_eq!(after(&berlin, "2027-03-25T15:00+01:00", 24).unwrap(), "2027-03-30T13:00:00Z");
        assert_eq!(after(&berlin, "2027-03-27T15:00+01:00", 4).unwrap(), "2027-03-30T02:00:00Z");
        assert_eq!(after(&berlin, "2027-03-25T20:00+01:00", 4).unwrap(), "2027-03-25T23:00:00Z");
        assert_eq!(after(&calendar("UTC", "mon", &["2027-01-01..2999-01-01"]), "2027-03-25T20:00Z", 4), None);
    }

    #[test]
    fn what_operators_write_is_read_or_explained() {
        let days = |text: &str| text.parse::<Weekdays>().map(|days| days.to_string());
        assert_eq!(days("Monday-Fri").unwrap(), "mon-fri");
        assert_eq!(days("sun-thurs").unwrap(), "mon-thu,sun");
        assert_eq!(days("fri, mon,wed").unwrap(), "mon,wed,fri");
        assert!(["", "mo", "mon-", "mon-fri-sat", "1-5"].iter().all(|bad| days(bad).is_err()));

        assert_eq!("9:00".parse::<TimeOfDay>().unwrap().to_string(), "09:00");
        assert!(["9", "9am", "24:01", "09:60", "09:00:00"].iter().all(|bad| bad.parse::<TimeOfDay>().is_err()));

        for good in ["2027-01-05", "2027/1/5", "2027.01.05", "20270105"] {
            assert_eq!(good.parse::<Holiday>().unwrap().to_string(), "2027-01-05");
        }
        for bad in ["01/05/2027", "27-01-05", "2027-02-30", "2027-01-05..2027-01-04", "12-25"] {
            assert!(bad.parse::<Holiday>().is_err(), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn days_that_are_read_are_shown_as_the_same(text in "((mon|wed|Thu|sun|é)[-,]){0,3}(tue|sat|sun)|\\PC{0,12}") {
            if let Ok(days) = text.parse::<Weekdays>() {
                prop_assert_eq!(days.to_string().parse::<Weekdays>(), Ok(days));
            }
        }

        #[test]
        fn working_time_is_that_of_a_count_by_the_hour(start in 0..24 * 365i64, hours in 1..200usize) {
            let santiago = calendar("America/Santiago", "thu-mon", &["2027-04-02..2027-04-03", "2027-09-06"]);
            let hour = |number| "2027-01-01T00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_hours(number);
            let counts = |number: &i64| {
                let day = santiago.day_of(hour(*number));
                santiago.working_days(day).next() == Some(day)
            };

            let last = (start..).filter(counts).nth(hours - 1).unwrap();
            prop_assert_eq!(santiago.after(hour(start), Duration::from_hours(hours as u64)), Some(hour(last + 1)));
        }
    }
}
