//! `--report`: the report goes into the queue of deliveries in the commit that notes it as sent, so it goes once.

use super::Report;
use crate::{
    base::{csv, fault::Result, log},
    model::{Dimension, Event, ReportInterval, Scope},
    places::{delivery::Place, events::Events},
    registry::Config,
    store::{
        self,
        ledger::{Delivery, Ledger},
    },
};
use jiff::{Timestamp, ToSpan, civil::Date, tz::TimeZone};
use std::ops::RangeInclusive;

const DIMENSIONS: [Dimension; 3] = [Dimension::Partner, Dimension::Direction, Dimension::Type];

struct Timetable {
    interval: ReportInterval,
    zone: TimeZone,
}

impl Timetable {
    fn day_of(&self, time: Timestamp) -> Date {
        self.zone.to_datetime(time).date()
    }

    /// The first day of the day, week or month that `time` is in.
    fn start_of_period(&self, time: Timestamp) -> Date {
        let day = self.day_of(time);
        match self.interval {
            ReportInterval::Time(_) | ReportInterval::Days(_) => day,
            ReportInterval::Week => day.saturating_sub(day.weekday().to_monday_zero_offset().days()),
            ReportInterval::Month => day.first_of_month(),
        }
    }

    fn due_after(&self, last: Timestamp) -> Option<Timestamp> {
        let length = match self.interval {
            ReportInterval::Time(time) => return last.checked_add(time).ok(),
            ReportInterval::Days(days) => i32::from(days).days(),
            ReportInterval::Week => 1.week(),
            ReportInterval::Month => 1.month(),
        };
        self.zone.to_timestamp(self.start_of_period(last).saturating_add(length).into()).ok()
    }

    /// All the periods that have ended since the last report, so that a stop of the agent leaves no gap.
    fn days(&self, last: Timestamp, now: Timestamp) -> RangeInclusive<Date> {
        let present = self.start_of_period(now);
        let is_within_a_day = matches!(self.interval, ReportInterval::Time(_));
        self.start_of_period(last)..=if is_within_a_day { present } else { present.saturating_sub(1.day()) }
    }
}

/// Says when the next one is due.
pub fn send_if_due(ledger: &Ledger, config: &Config, events: &Events, now: Timestamp) -> Result<Option<Timestamp>> {
    let settings = &config.settings().events;
    let Some(location) = &settings.report else { return Ok(None) };
    let timetable = Timetable { interval: settings.report_interval, zone: TimeZone::system() };

    // One that seems to have gone on a day still to come was sent while the clock was wrong.
    let noted = ledger.read(|db| db.books().reported())?;
    let Some(last) = noted.filter(|last| last.duration_since(now).as_hours() < 24) else {
        ledger.write(move |db| db.books().note_report(noted, now)).wait()?;
        return Ok(timetable.due_after(now));
    };
    let due = timetable.due_after(last);
    if due.is_none_or(|due| now < due) {
        return Ok(due);
    }

    let days = timetable.days(last, now);
    let report = ledger.read(|db| Report::make(db, &Scope::All, None, days.clone(), &DIMENSIONS))?;
    let body = csv::BYTE_ORDER_MARK.to_owned() + &report.csv();
    let delivery = delivery(Place::Location(location.clone()), &days, now)?;
    let name = delivery.fact("filename").to_owned();

    let subscriptions = events.of_agent();
    let sending = ledger.write(move |db| {
        let is_ours = db.books().note_report(noted, now)?;
        if is_ours {
            subscriptions.post(db, delivery, body.as_bytes())?;
        }
        Ok(is_ours)
    });
    if sending.wait()? {
        log::ok!("OUTM", log::AGENT, "{name} is on its way to {}", config.show_location(location));
    }
    Ok(timetable.due_after(now))
}

fn delivery(place: Place, days: &RangeInclusive<Date>, now: Timestamp) -> Result<Delivery> {
    let (first, last) = (days.start(), days.end());
    let uid = format!("{}.report", store::new_uid(now)?);
    let made = log::local(now).strftime("%Y%m%dT%H%M%S").to_string();

    let mut delivery = Delivery { place: place.stored(), uid, ..Delivery::default() };
    delivery.set_fact("event", Event::Report.name());
    delivery.set_fact("filename", format!("report_{first}_{last}_{made}.csv"));
    delivery.set_fact("content_type", "text/csv");
    delivery.set_fact("first_day", first.to_string());
    delivery.set_fact("last_day", last.to_string());
    Ok(delivery)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_covers_the_periods_that_have_ended() {
        let plan = |interval: &str, last: &str, now: &str| {
            let timetable =
                Timetable { interval: interval.parse().unwrap(), zone: TimeZone::get("Europe/Berlin").unwrap() };
            let last = last.parse().unwrap();
            format!("{} {:?}", timetable.due_after(last).unwrap(), timetable.days(last, now.parse().unwrap()))
        };

        // The 28th has 23 hours.
        assert_eq!(
            plan("day", "2027-03-27T23:00Z", "2027-03-28T22:00Z"),
            "2027-03-28T22:00:00Z 2027-03-28..=2027-03-28"
        );
        assert_eq!(
            plan("1d", "2027-03-01T10:00Z", "2027-03-05T10:00Z"),
            "2027-03-01T23:00:00Z 2027-03-01..=2027-03-04"
        );
        assert_eq!(
            plan("week", "2027-03-03T10:00Z", "2027-03-09T10:00Z"),
            "2027-03-07T23:00:00Z 2027-03-01..=2027-03-07"
        );
        assert_eq!(
            plan("month", "2027-01-31T10:00Z", "2027-02-02T10:00Z"),
            "2027-01-31T23:00:00Z 2027-01-01..=2027-01-31"
        );
        assert_eq!(
            plan("6h", "2027-03-01T20:00Z", "2027-03-02T02:00Z"),
            "2027-03-02T02:00:00Z 2027-03-01..=2027-03-02"
        );
        assert!(["36h", "0d", "30", "500ms", "year"].iter().all(|bad| bad.parse::<ReportInterval>().is_err()));
    }
}
