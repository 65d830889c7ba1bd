//! Counting messages by the same conditions that find them, so that a total and a chart agree with the list.

use super::{Filter, Search};
use crate::{
    base::fault::Result,
    model::{Scope, State},
};
use jiff::Timestamp;
use std::ops::Range;

const MOST_COUNTED: u64 = 100_000;
/// A search for a text has to read the messages that it counts.
const MOST_COUNTED_BY_TEXT: u64 = 1000;

#[derive(Debug, Clone, Copy)]
pub struct MessageCount {
    pub count: u64,
    /// There are more than this.
    pub is_cut: bool,
}

impl MessageCount {
    fn up_to(most: u64, found: u64) -> MessageCount {
        MessageCount { count: found.min(most), is_cut: found > most }
    }
}

impl Search<'_> {
    /// The filter's limit is not heeded.
    pub fn count(&self, filter: &Filter) -> Result<MessageCount> {
        if filter.search.is_some() || filter.number.is_some() {
            let found = self.find(&Filter { limit: MOST_COUNTED_BY_TEXT + 1, ..filter.clone() })?;
            return Ok(MessageCount::up_to(MOST_COUNTED_BY_TEXT, found.len() as u64));
        }
        if filter.partner.is_none() || filter.from.is_some() || filter.to.is_some() {
            return Ok(MessageCount::up_to(MOST_COUNTED, self.count_by_one_index(filter, "true")?));
        }

        let from_partner = Filter { from: filter.partner.clone(), ..filter.clone() };
        let to_partner = Filter { to: filter.partner.clone(), ..filter.clone() };
        let received = self.count_by_one_index(&from_partner, "direction = 'in'")?;
        let sent = self.count_by_one_index(&to_partner, "direction = 'out'")?;
        Ok(MessageCount::up_to(MOST_COUNTED, received + sent))
    }

    fn count_by_one_index(&self, filter: &Filter, condition: &str) -> Result<u64> {
        let mut conditions = self.conditions_in(filter, self.ids_of(filter)?, false)?;
        conditions.add(condition);
        let sql = format!(
            "SELECT count(*) FROM (SELECT 1 FROM {} WHERE {} LIMIT {}) AS counted",
            self.table_for(filter),
            conditions.sql(),
            MOST_COUNTED + 1
        );
        Ok(self.db.scalar(&sql, &conditions.bound())?.unwrap_or(0))
    }

    /// How many of the messages that were made in a period are in each state now.
    pub fn count_by_state(&self, scope: &Scope, period: Range<Timestamp>) -> Result<Vec<(State, u64)>> {
        let filter =
            Filter { scope: scope.clone(), since: Some(period.start), until: Some(period.end), ..Filter::default() };
        let conditions = self.conditions_in(&filter, self.ids_of(&filter)?, false)?;
        let state = self.db.unindexed("state");
        let sql = format!("SELECT {state}, count(*) FROM message WHERE {} GROUP BY {state}", conditions.sql());
        self.db.all(&sql, &conditions.bound(), |row| Ok((State::read(row, 0)?, row.get(1)?)))
    }
}
