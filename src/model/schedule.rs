//! When a partner may be sent to: how fast, outside which hours, and unless it is held.

use super::{PartnershipId, settings::ScheduleSettings};
use jiff::{SignedDuration, Timestamp, civil::DateTime, tz::TimeZone};
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr, time::Duration};

pub(super) const DAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
pub(super) const MINUTES_A_DAY: u32 = 24 * 60;
const UNITS: [(&str, u64); 3] = [("s", 1), ("m", 60), ("h", 3600)];

/// Stores a type as the text that operators write for it.
macro_rules! stored_as_text {
    ($($Type:ident),*) => {$(
        impl Serialize for $Type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $Type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    )*};
}
pub(super) use stored_as_text;

stored_as_text!(Rate, Window, Zone);

/// An operator's stop on a pair's sends. They stay queued, and spend no attempts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hold {
    pub names: PartnershipId,
    /// Without an end, it lasts until `release`.
    pub until: Option<Timestamp>,
    pub reason: Option<String>,
}

impl Hold {
    pub fn is_in_force(&self, now: Timestamp) -> bool {
        self.until.is_none_or(|until| now < until)
    }
}

/// So many in a second, a minute or an hour, evenly spaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rate {
    count: u32,
    unit: &'static str,
    unit_seconds: u64,
}

impl Rate {
    /// The least time from one to the next.
    pub fn interval(self) -> Duration {
        Duration::from_secs(self.unit_seconds) / self.count
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Rate, String> {
        let read = || {
            let (count, unit) = text.split_once('/')?;
            let (unit, unit_seconds) = UNITS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
            let count = count.parse().ok().filter(|count| *count > 0)?;
            Some(Rate { count, unit, unit_seconds })
        };
        read().ok_or_else(|| format!("\"{text}\" is not a rate; write it as 5/s, 30/m or 100/h"))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/{}", self.count, self.unit)
    }
}

/// Hours that come back each week, such as `sat22:00-sun04:00`, or each day, such as `23:30-00:15`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Window {
    is_weekly: bool,
    /// In minutes from the start of the day, or of Monday.
    start: u32,
    /// In minutes, and shorter than its day or week.
    length: u32,
}

/// `hh:mm`, up to `24:00`.
pub(super) fn minute_of_day(time: &str) -> Option<u32> {
    let (hours, minutes) = time.split_once(':')?;
    if minutes.len() != 2 || !minutes.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let hours = u32::from(hours.parse::<u8>().ok()?);
    let minutes = minutes.parse::<u32>().ok().filter(|minutes| *minutes < 60)?;
    let minute = hours * 60 + minutes;
    (minute <= MINUTES_A_DAY).then_some(minute)
}

/// One end of a window, as it is written.
struct Edge {
    day: Option<u32>,
    minute: u32,
}

impl Edge {
    fn parse(text: &str) -> Option<Edge> {
        let (day, time) = text.split_at(text.find(|c: char| c.is_ascii_digit())?);
        let day = match day {
            "" => None,
            name => Some(DAYS.iter().position(|day| day.eq_ignore_ascii_case(name))? as u32),
        };

        Some(Edge { day, minute: minute_of_day(time)? })
    }
}

impl Window {
    /// Refuses windows that together leave no time for sending. The last minute of `00:00-23:59` does not count as any.
    pub fn check_leave_time(windows: &[Window]) -> Result<(), String> {
        let is_free = |minute: u32| windows.iter().all(|window| window.minutes_since_start(minute) >= window.length);
        if (0..7 * MINUTES_A_DAY).any(|minute| is_free(minute) && is_free(minute + 1)) {
            return Ok(());
        }
        Err("that leaves no time for sending; to stop sends until further notice, hold them".to_owned())
    }

    /// `minute` counts from the start of Monday.
    fn minutes_since_start(self, minute: u32) -> u32 {
        (minute + self.period() - self.start) % self.period()
    }

    fn period(self) -> u32 {
        if self.is_weekly { 7 * MINUTES_A_DAY } else { MINUTES_A_DAY }
    }

    /// How much of the window is left by this reading of a clock. `None` outside it.
    fn remainder(self, reading: DateTime) -> Option<SignedDuration> {
        let day = if self.is_weekly { reading.weekday().to_monday_zero_offset() as u32 } else { 0 };
        let minute = day * MINUTES_A_DAY + reading.hour() as u32 * 60 + reading.minute() as u32;
        let passed = self.minutes_since_start(minute);

        let into_minute = SignedDuration::new(reading.second().into(), reading.subsec_nanosecond());
        (passed < self.length).then(|| SignedDuration::from_mins((self.length - passed).into()) - into_minute)
    }

    fn write_edge(self, minute: u32, out: &mut fmt::Formatter) -> fmt::Result {
        let minute = minute % self.period();
        let day = if self.is_weekly { DAYS[(minute / MINUTES_A_DAY) as usize] } else { "" };
        write!(out, "{day}{:02}:{:02}", minute % MINUTES_A_DAY / 60, minute % 60)
    }
}

impl FromStr for Window {
    type Err = String;

    fn from_str(text: &str) -> Result<Window, String> {
        let edges = text.split_once('-').and_then(|(start, end)| Edge::parse(start).zip(Edge::parse(end)));
        let Some((start, end)) = edges.filter(|(start, end)| start.day.is_some() || end.day.is_none()) else {
            return Err(format!(
                "\"{text}\" is not a window; write it as sat22:00-sun04:00, or as 23:30-00:15 for every day"
            ));
        };

        let mut window = Window { is_weekly: start.day.is_some(), start: 0, length: 0 };
        let from_monday = |edge: &Edge| edge.day.unwrap_or(0) * MINUTES_A_DAY + edge.minute;
        window.start = from_monday(&start) % window.period();
        window.length = match (start.day, end.day) {
            // An end without a day is the next time that the clock reads so.
            (Some(_), None) if end.minute > start.minute => end.minute - start.minute,
            (Some(_), None) if end.minute < start.minute => end.minute + MINUTES_A_DAY - start.minute,
            (Some(_), None) => 0,
            _ => (from_monday(&end) + window.period() - window.start) % window.period(),
        };

        if window.length == 0 {
            return Err(format!("\"{text}\" ends when it starts; to stop sends until further notice, hold them"));
        }
        Ok(window)
    }
}

impl fmt::Display for Window {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.write_edge(self.start, out)?;
        out.write_str("-")?;
        self.write_edge(self.start + self.length, out)
    }
}

/// A time zone of the IANA database, such as `Europe/Berlin`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Zone(TimeZone);

impl Zone {
    pub fn time_zone(&self) -> &TimeZone {
        &self.0
    }
}

impl FromStr for Zone {
    type Err = String;

    fn from_str(name: &str) -> Result<Zone, String> {
        let known = TimeZone::get(name).ok().filter(|zone| zone.iana_name().is_some());
        known.map(Zone).ok_or_else(|| {
            format!("\"{name}\" is not a time zone that this machine knows; write it as Europe/Berlin or UTC")
        })
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.0.iana_name().unwrap_or_default())
    }
}

/// A partner's maintenance windows. It is paused whenever the clocks of its zone read a time inside one.
#[derive(Debug, Clone)]
pub struct Pause {
    windows: Vec<Window>,
    zone: TimeZone,
}

impl Pause {
    /// `None` without windows. Without a zone, that of this machine counts.
    pub fn new(windows: &[Window], zone: Option<&Zone>) -> Option<Pause> {
        let zone = || zone.map_or_else(TimeZone::system, |zone| zone.time_zone().clone());
        (!windows.is_empty()).then(|| Pause { windows: windows.to_vec(), zone: zone() })
    }

    /// When the pause that is in force ends. `None` if none is.
    pub fn end(&self, now: Timestamp) -> Option<Timestamp> {
        // Windows may adjoin all week round, so the search is bounded. Whoever waits asks again at its end.
        const MOST_STEPS: usize = 64;

        std::iter::successors(self.next_change(now), |time| self.next_change(*time)).take(MOST_STEPS).last()
    }

    /// The end of the windows that `time` is in, or the next change of the zone's offset if that comes first.
    fn next_change(&self, time: Timestamp) -> Option<Timestamp> {
        let reading = self.zone.to_datetime(time);
        let remainder = self.windows.iter().filter_map(|window| window.remainder(reading)).max()?;
        let end = time.checked_add(remainder).ok()?;

        let transition = self.zone.following(time).next();
        Some(transition.map_or(end, |transition| end.min(transition.timestamp())))
    }
}

impl ScheduleSettings {
    pub fn pause(&self) -> Option<Pause> {
        Pause::new(&self.windows, self.zone.as_ref())
    }

    /// The end of the maintenance window that the partner is in, if it is in one.
    pub fn paused_until(&self, now: Timestamp) -> Option<Timestamp> {
        self.pause()?.end(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn end(windows: &str, zone: &str, now: &str) -> Option<String> {
        let windows: Vec<Window> = windows.split(',').map(|window| window.parse().unwrap()).collect();
        let pause = Pause::new(&windows, Some(&zone.parse().unwrap())).unwrap();
        pause.end(now.parse().unwrap()).map(|end| end.to_string())
    }

    #[test]
    fn a_window_has_its_start_but_not_its_end() {
        let weekend = |now| end("sat22:00-sun04:00", "America/New_York", now);

        assert_eq!(weekend("2027-01-09T21:59:59-05:00"), None);
        assert_eq!(weekend("2027-01-09T22:00:00-05:00").unwrap(), "2027-01-10T09:00:00Z");
        assert_eq!(weekend("2027-01-10T03:59:59.5-05:00").unwrap(), "2027-01-10T09:00:00Z");
        assert_eq!(weekend("2027-01-10T04:00:00-05:00"), None);
        assert_eq!(weekend("2027-01-11T03:00:00-05:00"), None);
    }

    #[test]
    fn a_window_follows_the_clocks_when_they_change() {
        let berlin = |window, now| end(window, "Europe/Berlin", now).unwrap();

        // These nights have five and seven hours from 22:00 to 04:00.
        assert_eq!(berlin("sat22:00-sun04:00", "2027-03-27T21:00:00Z"), "2027-03-28T02:00:00Z");
        assert_eq!(berlin("sat22:00-sun04:00", "2027-10-30T20:00:00Z"), "2027-10-31T03:00:00Z");
        // The clocks go from 02:00 to 03:00, and so never read 02:30.
        assert_eq!(berlin("01:00-02:30", "2027-03-28T00:30:00Z"), "2027-03-28T01:00:00Z");
        // They read 02:15 twice.
        assert_eq!(berlin("01:00-02:30", "2027-10-31T00:15:00Z"), "2027-10-31T00:30:00Z");
        assert_eq!(berlin("01:00-02:30", "2027-10-31T01:15:00Z"), "2027-10-31T01:30:00Z");
    }

    #[test]
    fn windows_that_adjoin_are_one_pause() {
        let found = end("sun23:00-mon01:00,01:00-02:00", "UTC", "2027-01-10T23:30:00Z");
        assert_eq!(found.unwrap(), "2027-01-11T02:00:00Z");
    }

    #[test]
    fn what_operators_write_is_read_or_explained() {
        let shown = |text: &str| text.parse::<Window>().map(|window| window.to_string());

        assert_eq!(shown("Sat22:00-4:00").unwrap(), "sat22:00-sun04:00");
        assert_eq!(shown("sun00:00-24:00").unwrap(), "sun00:00-mon00:00");
        assert_eq!(shown("22:00-24:00").unwrap(), "22:00-00:00");
        for bad in ["", "sat", "22:00-sun04:00", "25:00-26:00", "1:5-2:00", "sam22:00-23:00", "10:60-11:00"] {
            assert!(shown(bad).unwrap_err().contains("is not a window"), "{bad}");
        }
        assert!(shown("sat10:00-sat10:00").unwrap_err().contains("hold them"));

        assert_eq!("30/m".parse::<Rate>().unwrap().interval(), Duration::from_secs(2));
        assert!(["0/s", "5", "5/d", "-1/s", "1.5/s"].iter().all(|bad| bad.parse::<Rate>().is_err()));
        assert!("Europe/Atlantis".parse::<Zone>().is_err());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_window_that_is_read_is_shown_as_the_same(
            text in "(|sat|sun|Mon|é)[0-2]?[0-9]:[0-6][0-9]-(|sun|mon)[0-2]?[0-9]:[0-6][0-9]|\\PC{0,12}"
        ) {
            if let Ok(window) = text.parse::<Window>() {
                prop_assert_eq!(window.to_string().parse::<Window>(), Ok(window));
            }
        }
    }
}
