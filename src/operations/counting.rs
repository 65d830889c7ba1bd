//! Totals of messages, counted as `listmessages` finds them.

use super::{Call, MessageFilter, Messages, views::Time};
use crate::{base::fault::Result, store::ledger::MessageCount};
use jiff::Timestamp;
use serde::Serialize;
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// All that match, on any page.
pub struct CountMessages(pub MessageFilter);

/// A period runs from each of these times to the next.
pub struct CountTraffic {
    pub bounds: Vec<Timestamp>,
}

#[derive(Serialize, ToSchema)]
pub struct TrafficPeriod {
    pub since: Time,
    pub until: Time,
    /// How many of the messages that were made in it are in each state now.
    pub states: BTreeMap<String, u64>,
}

impl Messages {
    pub(super) fn count(&self, call: &Call, CountMessages(filter): CountMessages) -> Result<MessageCount> {
        let on_any_page = MessageFilter { before: None, ..filter }.within(&call.permit);
        self.store.ledger.read(|db| db.search().count(&on_any_page))
    }

    pub(super) fn count_traffic(&self, call: &Call, request: CountTraffic) -> Result<Vec<TrafficPeriod>> {
        let period = |(&since, &until): (&Timestamp, &Timestamp)| {
            let counts = self.store.ledger.read(|db| db.search().count_by_state(call.permit.scope(), since..until))?;
            Ok(TrafficPeriod {
                since: Time(since),
                until: Time(until),
                states: counts.into_iter().map(|(state, count)| (state.name().to_owned(), count)).collect(),
            })
        };
        request.bounds.iter().zip(request.bounds.iter().skip(1)).map(period).collect()
    }
}
