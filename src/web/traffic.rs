//! The traffic by days or hours, and the queue.

use super::{
    App,
    access::Who,
    messages::{check_limit, given},
    problem::{Answer, Problem},
    zone,
};
use crate::{
    base::fault::Fault,
    operations::{CountTraffic, QueueView, ShowQueue, TrafficPeriod},
};
use axum::{Json, extract::Query};
use jiff::{Timestamp, civil::Time, tz::TimeZone};
use serde::Deserialize;
use utoipa::IntoParams;

const MOST_DAYS: i64 = 31;
const USUAL_PAIRS: u64 = 100;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Days {
    /// So many days, of which today is the last. Without it, or with 1, the last 24 hours one by one.
    #[param(minimum = 1, maximum = 31)]
    days: Option<i64>,
    /// Where the days begin: `Europe/Berlin` or `+01:00`. Of several, the first that is known. Without it, the agent's.
    zone: Option<String>,
}

/// The times at which the periods begin, and the end of the last.
fn bounds(now: Timestamp, zone: &TimeZone, days: i64) -> Result<Vec<Timestamp>, jiff::Error> {
    let local = zone.to_datetime(now);
    if days == 1 {
        let hour = now.as_second() - i64::from(local.minute()) * 60 - i64::from(local.second());
        return (-23..=1).map(|hours| Timestamp::from_second(hour + hours * 3600)).collect();
    }

    let mut day = local.date().tomorrow()?;
    let mut starts = Vec::new();
    for _ in 0..=days {
        starts.push(zone.to_timestamp(day.to_datetime(Time::midnight()))?);
        day = day.yesterday()?;
    }
    starts.reverse();
    Ok(starts)
}

/// How many messages each day or hour has, by their state now
///
/// Each count is the total that `GET /api/messages` has for that period and state.
#[utoipa::path(get, path = "/api/traffic", params(Days), responses((status = 200, description = "Oldest first", body = Vec<TrafficPeriod>)))]
pub async fn count_traffic(web: App, who: Who, Query(span): Query<Days>) -> Answer<Json<Vec<TrafficPeriod>>> {
    let days = span.days.unwrap_or(1);
    if !(1..=MOST_DAYS).contains(&days) {
        return Err(Problem::bad(format!("days is from 1 to {MOST_DAYS}")));
    }

    let zone = zone::read(span.zone)?.unwrap_or_else(TimeZone::system);
    let now = web.agent.foundation.clock.now();
    let bounds = bounds(now, &zone, days).map_err(Fault::internal)?;
    Ok(Json(web.perform(&who, CountTraffic { bounds }).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct QueueSearch {
    partner: Option<String>,
    /// How many pairs. 100 if it is not given.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u64>,
}

/// What waits for each partner and for the back office, and why
#[utoipa::path(get, path = "/api/queue", params(QueueSearch), responses((status = 200, description = "As of now", body = QueueView)))]
pub async fn show_queue(web: App, who: Who, Query(search): Query<QueueSearch>) -> Answer<Json<QueueView>> {
    check_limit(search.limit)?;
    let limit = search.limit.unwrap_or(USUAL_PAIRS) as usize;
    Ok(Json(web.perform(&who, ShowQueue { partner: given(search.partner), limit }).await?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_on_which_the_clocks_change_is_one_period() {
        let berlin = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = "2027-03-29T10:00:00Z".parse::<Timestamp>().unwrap();

        let starts: Vec<_> = bounds(now, &berlin, 2).unwrap().iter().map(ToString::to_string).collect();
        assert_eq!(starts, ["2027-03-27T23:00:00Z", "2027-03-28T22:00:00Z", "2027-03-29T22:00:00Z"]);
    }
}
