//! Finding and counting messages.

mod counting;
mod numbers;

pub use counting::MessageCount;

use super::{
    Db,
    messages::COLUMNS,
    sql::{Bind, Value, params, to_json},
};
use crate::{
    base::{clock::later, fault::Result},
    model::{Discretion, Message, Scope},
};
use jiff::Timestamp;
use std::{ops::Range, time::Duration};

#[derive(Debug, Clone, Default)]
pub struct Filter {
    /// The partners whose messages the caller may see.
    pub scope: Scope,
    /// A search must not find what the caller is not told.
    pub discretion: Discretion,
    pub from: Option<String>,
    pub to: Option<String>,
    /// The far side, in either direction.
    pub partner: Option<String>,
    pub state: Option<String>,
    pub since: Option<Timestamp>,
    /// Only those from before this.
    pub until: Option<Timestamp>,
    /// Only those with a lower id.
    pub before: Option<i64>,
    pub search: Option<String>,
    /// The whole number of a document, of an order that it refers to, or of an envelope.
    pub number: Option<String>,
    /// Only these.
    pub ids: Option<Vec<i64>>,
    pub acknowledgement: Option<String>,
    pub outbound_only: bool,
    /// Only those that nobody has dealt with.
    pub is_open: bool,
    /// Only those that are open, and have a trouble that the dashboard shows.
    pub needs_attention: bool,
    pub has_error: bool,
    pub limit: u64,
}

/// How many messages were made in some period, by what has become of them.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tally {
    pub received: u64,
    /// Those that went out, or are going.
    pub sent: u64,
    pub failed: u64,
}

/// The last thing that happened to it was not an operator's putting it to rest.
const IS_OPEN: &str = "coalesce((SELECT outcome FROM attempt WHERE attempt.message = id ORDER BY number DESC LIMIT 1), '') \
    NOT IN ('dismissed', 'resubmitted', 'replayed')";
const PARTNER: &str = "CASE direction WHEN 'in' THEN sender ELSE receiver END";
/// The columns that a text is looked for in. The search index covers those that never change.
const FIXED_TEXTS: &[&str] = &["message_id", "filename", "subject", "edi"];
const CHANGING_TEXTS: &[&str] = &["error"];

/// A text that one of these columns must contain.
#[derive(Clone, Copy)]
struct Containing<'a> {
    columns: &'static [&'static str],
    text: &'a str,
}

/// The WHERE clause of a query, as it is put together.
#[derive(Default)]
pub(super) struct Conditions {
    clauses: Vec<String>,
    values: Vec<Value<'static>>,
}

impl Conditions {
    pub fn sql(&self) -> String {
        self.clauses.join(" AND ")
    }

    pub fn bound(&self) -> Vec<&dyn Bind> {
        self.values.iter().map(|value| value as &dyn Bind).collect()
    }

    pub fn add(&mut self, clause: &str) {
        self.clauses.push(clause.to_owned());
    }

    /// What stands for this value in a clause.
    pub fn mark(&mut self, value: impl Bind) -> String {
        self.values.push(value.value().into_owned());
        format!("?{}", self.values.len())
    }

    /// Each `?` in the clause stands for the value. Without a value, the clause is left out.
    pub fn add_given(&mut self, clause: &str, value: Option<impl Bind>) {
        if let Some(value) = value {
            let mark = self.mark(value);
            self.clauses.push(clause.replace('?', &mark));
        }
    }
}

/// The LIKE pattern for whatever has this text in it, with a backslash as its ESCAPE.
pub(super) fn containing(text: &str) -> String {
    format!("%{}%", text.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_"))
}

/// What several queries have found, as one would have given it.
fn newest(mut found: Vec<Message>, limit: u64) -> Vec<Message> {
    found.sort_by_key(|message| std::cmp::Reverse(message.id));
    found.dedup_by_key(|message| message.id);
    found.truncate(limit as usize);
    found
}

/// Queries over many messages.
pub struct Search<'a> {
    db: &'a Db,
}

impl Db {
    pub fn search(&self) -> Search<'_> {
        Search { db: self }
    }
}

impl Search<'_> {
    /// Ids and uids both grow with time, so the uid index finds where a time begins. A message that was
    /// long on its way has an early uid and a late id, so the lowest of the first few counts.
    fn first_id_since(&self, since: Timestamp, few: u32) -> Result<i64> {
        let sql =
            format!("SELECT min(id) FROM (SELECT id FROM message WHERE uid >= ?1 ORDER BY uid LIMIT {few}) AS first");
        Ok(self.db.scalar(&sql, params![crate::store::uid_prefix(since)])?.unwrap_or(i64::MAX))
    }

    /// An id above those of all messages from before a time. One that was long on its way may have a late id.
    fn end_of_ids_before(&self, until: Timestamp) -> Result<i64> {
        let sql = "SELECT max(id) FROM (SELECT id FROM message WHERE uid < ?1 ORDER BY uid DESC LIMIT 10000) AS last";
        let soon_after = later(until, Duration::from_secs(1));
        Ok(self.db.scalar::<i64>(sql, params![crate::store::uid_prefix(soon_after)])?.map_or(0, |last| last + 1))
    }

    /// Only the far side of a message counts, since a sender can write any name into `AS2-To`.
    fn within(&self, scope: &Scope) -> Result<Conditions> {
        let mut conditions = Conditions::default();
        if let Some(partners) = scope.partners() {
            conditions.add_given(&self.db.is_among_texts(PARTNER, "?"), Some(to_json(partners)?));
        }
        Ok(conditions)
    }

    /// `has_list_of_ids` says that the caller adds one, which narrows the search more than any index.
    fn conditions_in(&self, filter: &Filter, ids: Range<i64>, has_list_of_ids: bool) -> Result<Conditions> {
        // Of a state and a name, SQLite is left only the index that narrows the search more.
        let goes_by_ids = has_list_of_ids || filter.ids.is_some() || filter.needs_attention;
        let is_common_state = matches!(filter.state.as_deref(), Some("received" | "delivered" | "sent"));
        let has_name = filter.from.is_some() || filter.to.is_some();
        let goes_by_state = filter.state.is_some() && !(is_common_state && has_name);
        let goes_by_name = filter.state.is_none() || is_common_state;
        let equals = |column: &str, is_indexed: bool| {
            if is_indexed && !goes_by_ids {
                format!("{column} = ?")
            } else {
                format!("{} = ?", self.db.unindexed(column))
            }
        };

        let mut conditions = self.within(&filter.scope)?;
        if filter.has_error {
            conditions.add("error IS NOT NULL");
        }
        if filter.needs_attention {
            conditions.add(&self.is_in_trouble());
        }
        if filter.is_open || filter.needs_attention {
            conditions.add(IS_OPEN);
            conditions.add(&format!("NOT (state = 'rejected' AND EXISTS ({}))", self.db.delivered_repeats()));
        }
        if filter.outbound_only {
            conditions.add("direction = 'out'");
        }
        conditions.add_given(&equals("sender", goes_by_name), filter.from.as_ref());
        conditions.add_given(&equals("receiver", goes_by_name), filter.to.as_ref());
        conditions.add_given(&equals("state", goes_by_state), filter.state.as_ref());
        conditions.add_given("created >= ?", filter.since);
        conditions.add_given("created < ?", filter.until);
        conditions.add_given(&format!("{PARTNER} = ?"), filter.partner.as_ref());
        conditions
            .add_given("id IN (SELECT message FROM acknowledgement WHERE state = ?)", filter.acknowledgement.as_ref());
        conditions.add_given(&self.db.is_among("id", "?"), filter.ids.as_ref().map(to_json).transpose()?);
        conditions.add_given("id >= ?", Some(ids.start));
        conditions.add_given("id < ?", Some(ids.end));
        Ok(conditions)
    }

    /// A queued message with an error is being retried, and a received one with an error is set aside.
    fn is_in_trouble(&self) -> String {
        format!(
            "id IN (SELECT id FROM {} WHERE error IS NOT NULL \
            AND {} IN ('failed', 'unconfirmed', 'rejected', 'queued', 'received') \
            UNION SELECT message FROM acknowledgement WHERE state IN ('rejected', 'overdue'))",
            self.db.indexed("message", "message_with_error"),
            self.db.unindexed("state")
        )
    }

    fn table_for(&self, filter: &Filter) -> String {
        if filter.has_error { self.db.indexed("message", "message_with_error") } else { "message".to_owned() }
    }

    fn read(&self, table: &str, conditions: &Conditions, limit: u64) -> Result<Vec<Message>> {
        let sql = format!("SELECT {COLUMNS} FROM {table} WHERE {} ORDER BY id DESC LIMIT {limit}", conditions.sql());
        self.db.all(&sql, &conditions.bound(), |row| Message::read(self.db, row))
    }

    fn select(&self, filter: &Filter, ids: Range<i64>, containing: Option<Containing>) -> Result<Vec<Message>> {
        let mut conditions = self.conditions_in(filter, ids, false)?;
        if let Some(Containing { columns, text }) = containing {
            let like = self.db.like();
            let tests: Vec<_> = columns.iter().map(|column| format!("{column} {like} ? ESCAPE '\\'")).collect();
            conditions.add_given(&format!("({})", tests.join(" OR ")), Some(self::containing(text)));
        }
        self.read(&self.table_for(filter), &conditions, filter.limit)
    }

    /// Newest first.
    pub fn find(&self, filter: &Filter) -> Result<Vec<Message>> {
        if filter.partner.is_none() || filter.from.is_some() || filter.to.is_some() {
            return self.find_by_one_index(filter);
        }

        // Senders and receivers each have an index, so a partner is looked for as one and then as the other.
        let mut found = self.find_by_one_index(&Filter { from: filter.partner.clone(), ..filter.clone() })?;
        found.extend(self.find_by_one_index(&Filter { to: filter.partner.clone(), ..filter.clone() })?);
        Ok(newest(found, filter.limit))
    }

    /// The ids that the messages of a period can have.
    pub(super) fn ids_between(&self, since: Option<Timestamp>, until: Option<Timestamp>) -> Result<Range<i64>> {
        let first = since.map_or(Ok(0), |since| self.first_id_since(since, 10_000))?;
        Ok(first..until.map_or(Ok(i64::MAX), |until| self.end_of_ids_before(until))?)
    }

    fn ids_of(&self, filter: &Filter) -> Result<Range<i64>> {
        let ids = self.ids_between(filter.since, filter.until)?;
        Ok(ids.start..ids.end.min(filter.before.unwrap_or(i64::MAX)))
    }

    fn find_by_one_index(&self, filter: &Filter) -> Result<Vec<Message>> {
        let ids = self.ids_of(filter)?;
        if ids.is_empty() {
            return Ok(Vec::new());
        }

        let storable = |text: &str| text.replace('\0', "\u{fffd}");
        match (&filter.number, &filter.search) {
            (Some(number), _) => self.find_by_number(filter, ids, &storable(number)),
            (None, Some(text)) => self.find_text(filter, ids, &storable(text)),
            (None, None) => self.select(filter, ids, None),
        }
    }

    /// At least the newest that the limit asks for, of those that have a text in columns that the search index covers.
    fn find_indexed(&self, filter: &Filter, ids: Range<i64>, containing: Containing) -> Result<Vec<Message>> {
        let mut found = Vec::new();
        self.db.search_index().each_candidate(containing.text, ids, |ids| {
            found.extend(self.select(filter, ids, Some(containing))?);
            Ok(found.len() as u64 >= filter.limit)
        })?;
        Ok(found)
    }

    fn find_text(&self, filter: &Filter, ids: Range<i64>, text: &str) -> Result<Vec<Message>> {
        let mut found = self.find_indexed(filter, ids.clone(), Containing { columns: FIXED_TEXTS, text })?;

        let oldest = found.get((filter.limit as usize).saturating_sub(1)).map_or(ids.start, |message| message.id);
        found.extend(self.find_in_errors(filter, oldest..ids.end, text)?);
        // An envelope keeps only the first numbers of a long file.
        found.extend(self.find_by_documents(filter, oldest..ids.end, text)?);
        Ok(newest(found, filter.limit))
    }

    fn find_in_errors(&self, filter: &Filter, mut ids: Range<i64>, text: &str) -> Result<Vec<Message>> {
        let with_error = Filter { has_error: true, ..filter.clone() };
        let wanted = text.to_ascii_lowercase();
        let is_told = |message: &Message| {
            filter
                .discretion
                .part_told(message.error.as_deref().unwrap_or_default())
                .to_ascii_lowercase()
                .contains(&wanted)
        };

        let mut found = Vec::new();
        while (found.len() as u64) < filter.limit {
            let page = self.select(&with_error, ids.clone(), Some(Containing { columns: CHANGING_TEXTS, text }))?;
            let next_end = page.last().map(|oldest| oldest.id).filter(|_| page.len() as u64 == filter.limit);
            found.extend(page.into_iter().filter(is_told));

            let Some(end) = next_end else { break };
            ids.end = end;
        }
        Ok(found)
    }

    /// A tally for the time from each start to the next. For all partners, only indexes are read.
    pub fn traffic(&self, scope: &Scope, starts: &[Timestamp]) -> Result<Vec<Tally>> {
        let mut first_ids = starts.iter().map(|start| self.first_id_since(*start, 100)).collect::<Result<Vec<_>>>()?;
        first_ids.push(i64::MAX);
        first_ids.windows(2).map(|ids| self.tally(scope, ids[0]..ids[1])).collect()
    }

    fn tally(&self, scope: &Scope, ids: Range<i64>) -> Result<Tally> {
        let mut conditions = self.within(scope)?;
        conditions.add_given("id >= ?", Some(ids.start));
        conditions.add_given("id < ?", Some(ids.end));

        let by_state = self.db.indexed("message", "message_by_state");
        let count =
            |states| format!("(SELECT count(*) FROM {by_state} WHERE state IN ({states}) AND {})", conditions.sql());
        let sql = format!(
            "SELECT {}, {}, {}",
            count("'received'"),
            count("'queued', 'sending', 'awaiting-receipt', 'sent', 'delivered'"),
            count("'unconfirmed', 'failed', 'rejected'")
        );
        let tally = self.db.one(&sql, &conditions.bound(), |row| {
            Ok(Tally { received: row.get(0)?, sent: row.get(1)?, failed: row.get(2)? })
        })?;
        Ok(tally.unwrap_or_default())
    }
}
