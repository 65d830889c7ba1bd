//! Finding and counting messages.

use super::{
    Db,
    messages::COLUMNS,
    sql::{Bind, params},
};
use crate::{base::fault::Result, model::Message};
use jiff::Timestamp;
use std::ops::Range;

#[derive(Debug, Clone, Default)]
pub struct Filter {
    pub from: Option<String>,
    pub to: Option<String>,
    pub state: Option<String>,
    pub since: Option<Timestamp>,
    /// An id.
    pub before: Option<i64>,
    pub search: Option<String>,
    pub acknowledgement: Option<String>,
    pub outbound_only: bool,
    /// Only those that nobody has dealt with.
    pub is_open: bool,
    pub has_error: bool,
    pub limit: u64,
}

/// The last thing that happened to it was not an operator's putting it to rest.
const IS_OPEN: &str = "coalesce((SELECT outcome FROM attempt WHERE attempt.message = id ORDER BY number DESC LIMIT 1), '') \
    NOT IN ('dismissed', 'resubmitted', 'replayed')";
const IN_TEXTS: &str = "(message_id LIKE ? ESCAPE '\\' OR filename LIKE ? ESCAPE '\\' OR subject LIKE ? ESCAPE '\\' OR edi LIKE ? ESCAPE '\\')";
const IN_ERROR: &str = "error LIKE ? ESCAPE '\\'";

fn given<T: Bind>(value: &Option<T>) -> Option<&dyn Bind> {
    value.as_ref().map(|value| value as &dyn Bind)
}

impl Db {
    /// Ids and uids both grow with time, so the uid index finds where a time begins. A message that was
    /// long on its way has an early uid and a late id, so the lowest of the first few counts.
    fn first_id_since(&self, since: Timestamp, few: u32) -> Result<i64> {
        let sql =
            format!("SELECT min(id) FROM (SELECT id FROM message WHERE uid >= ?1 ORDER BY uid LIMIT {few}) AS first");
        Ok(self.scalar(&sql, params![since.strftime("%Y%m%d%H%M%S%3f").to_string()])?.unwrap_or(i64::MAX))
    }

    /// `search` is a condition with its pattern.
    fn select(&self, filter: &Filter, ids: Range<i64>, search: Option<(&str, &String)>) -> Result<Vec<Message>> {
        let outbound = filter.outbound_only.then_some("out");
        let is_common = matches!(filter.state.as_deref(), Some("received" | "delivered" | "sent"));
        let has_name = filter.from.is_some() || filter.to.is_some();
        // A `+` keeps SQLite off an index, so that it takes the most selective one.
        let (sender, receiver) = if filter.state.is_some() && !is_common {
            ("+sender = ?", "+receiver = ?")
        } else {
            ("sender = ?", "receiver = ?")
        };
        let conditions = [
            (sender, given(&filter.from)),
            (receiver, given(&filter.to)),
            (if is_common && has_name { "+state = ?" } else { "state = ?" }, given(&filter.state)),
            ("id >= ?", Some(&ids.start)),
            ("id < ?", Some(&ids.end)),
            ("created >= ?", given(&filter.since)),
            ("direction = ?", given(&outbound)),
            ("id IN (SELECT message FROM acknowledgement WHERE state = ?)", given(&filter.acknowledgement)),
            search.map_or(("", None), |(condition, pattern)| (condition, Some(pattern as &dyn Bind))),
        ];
        let errors =
            if filter.has_error { " INDEXED BY message_with_error WHERE error IS NOT NULL AND" } else { " WHERE" };
        let start = if filter.is_open { IS_OPEN } else { "true" };
        let (mut sql, mut values) = (format!("SELECT {COLUMNS} FROM message{errors} {start}"), Vec::new());
        for (condition, value) in conditions.into_iter().filter_map(|(condition, value)| Some((condition, value?))) {
            values.push(value);
            sql = format!("{sql} AND {}", condition.replace('?', &format!("?{}", values.len())));
        }
        self.all(&format!("{sql} ORDER BY id DESC LIMIT {}", filter.limit), &values, Message::read)
    }

    /// Newest first.
    pub fn messages(&self, filter: &Filter) -> Result<Vec<Message>> {
        let first = filter.since.map_or(Ok(0), |since| self.first_id_since(since, 10_000))?;
        let (ids, limit) = (first..filter.before.unwrap_or(i64::MAX), filter.limit as usize);
        let Some(text) = filter.search.as_ref().map(|text| text.replace('\0', "\u{fffd}")) else {
            return self.select(filter, ids, None);
        };
        let pattern = format!("%{}%", text.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_"));
        let mut found = Vec::new();
        self.each_candidate(&text, ids.clone(), |ids| {
            found.extend(self.select(filter, ids, Some((IN_TEXTS, &pattern)))?);
            Ok(found.len() >= limit)
        })?;
        // An error changes, so the sieve does not hold it.
        let oldest = found.get(limit.saturating_sub(1)).map_or(ids.start, |message| message.id);
        found.extend(self.select(
            &Filter { has_error: true, ..filter.clone() },
            oldest..ids.end,
            Some((IN_ERROR, &pattern)),
        )?);
        found.sort_by_key(|message| std::cmp::Reverse(message.id));
        found.dedup_by_key(|message| message.id);
        found.truncate(limit);
        Ok(found)
    }

    /// For the time from each start to the next: how many messages were received, how many went or are
    /// going out, and how many failed. Only indexes are read.
    pub fn traffic(&self, starts: &[Timestamp]) -> Result<Vec<[u64; 3]>> {
        let count = |states| {
            format!(
                "(SELECT count(*) FROM message INDEXED BY message_by_state WHERE state IN ({states}) AND id >= ?1 AND id < ?2)"
            )
        };
        let kinds = [
            "'received'",
            "'queued', 'sending', 'awaiting-receipt', 'sent', 'delivered'",
            "'unconfirmed', 'failed', 'rejected'",
        ];
        let sql = format!("SELECT {}", kinds.map(count).join(", "));
        let mut firsts = starts.iter().map(|start| self.first_id_since(*start, 100)).collect::<Result<Vec<_>>>()?;
        firsts.push(i64::MAX);
        let read = |row: &super::sql::Row| Ok([row.get(0)?, row.get(1)?, row.get(2)?]);
        firsts.windows(2).map(|ids| Ok(self.one(&sql, params![ids[0], ids[1]], read)?.unwrap_or_default())).collect()
    }
}
