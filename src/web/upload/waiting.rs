//! Holding the answer to an upload back until its send has ended.

use super::super::problem::{Answer, Problem};
use crate::{base::text, language::values};
use axum::http::StatusCode;
use std::time::Duration;
use tokio::sync::{Semaphore, SemaphorePermit};

const USUAL_WAIT: Duration = Duration::from_secs(60);
const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// Each has a thread while it waits.
const MOST_WAITING: usize = 64;
static PLACES: Semaphore = Semaphore::const_new(MOST_WAITING);

pub struct Wait {
    pub limit: Duration,
    _place: SemaphorePermit<'static>,
}

impl Wait {
    /// It is asked for before the document is read, so that a refusal queues nothing.
    pub fn reserve(asked: Option<&str>) -> Answer<Option<Wait>> {
        let limit = match asked {
            None | Some("false" | "0") => return Ok(None),
            Some("true" | "") => USUAL_WAIT,
            Some(time) => values::time(time).ok().filter(|time| *time <= LONGEST_WAIT).ok_or_else(|| {
                let longest = text::show_time(LONGEST_WAIT);
                Problem::bad(format!("wait: expected true, false, or a time such as 30s, up to {longest}"))
            })?,
        };

        let place = PLACES.try_acquire().map_err(|_| {
            let advice = format!("{MOST_WAITING} uploads are waiting already; try again, or leave wait out");
            Problem::new(StatusCode::TOO_MANY_REQUESTS, advice)
        })?;
        Ok(Some(Wait { limit, _place: place }))
    }
}
