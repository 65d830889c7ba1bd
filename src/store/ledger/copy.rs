//! Rows as they are, for moving the embedded ledger into a shared one.

use super::{
    Db, documents,
    sql::{Bind, Value, Values, params},
};
use crate::base::fault::Result;
use std::collections::HashMap;

/// The tables whose rows belong to a message, and follow it if its id changes.
const OF_A_MESSAGE: &[&str] = &[
    "refusal",
    "acknowledgement",
    "delivery",
    "held",
    "archive",
    "receipt",
    "attempt",
    "owed_reply",
    "movement",
    "job",
    "claim",
    "unbound_send",
    "order_step",
    "unindexed",
];
const OTHERS: &[&str] = &[
    "clock",
    "refusal",
    "web_user",
    "web_token",
    "web_session",
    "web_throttle",
    "web_edit",
    "record_entry",
    "record_chain",
    "recorded_file",
    "alert",
    "delivery",
    "learned_key",
    "invitation",
    "portal_link",
    "portal_confirmation",
    "campaign",
    "campaign_partner",
    "acme_account",
    "acme_certificate",
    "key_use",
    "revocation",
    "control_number",
    "partner",
    "sent_suffix",
    "remote_turn",
    "unremoved_file",
    "ledger_name",
    "loose_object",
    "hold",
    "repeating_send",
    "total",
    "expectation",
    "ended_expectation",
    "watch",
    "awaited_order",
    "miss",
    "server",
    "relationship",
    "certkey",
    "keypair",
    "workorder",
    "p2proute",
];

/// The rows that would be left undone if a ledger went out of use.
const UNFINISHED: &[&str] = &[
    "web_edit",
    "delivery",
    "learned_key",
    "held",
    "job",
    "owed_reply",
    "claim WHERE phase <> 'missing'",
    "order_step WHERE work_order NOT LIKE 'row %' AND work_order NOT LIKE 'mq:%' AND work_order NOT LIKE 'api:%'",
    "hold",
    "expectation WHERE is_saved = 1",
    "repeating_send WHERE origin <> 'configuration'",
];

/// How much a ledger holds.
pub struct Extent {
    pub last_message: i64,
    pub has_unfinished_work: bool,
}

/// One row of any table.
pub struct Copied {
    table: &'static str,
    columns: Vec<(String, Value<'static>)>,
}

/// A message, and the rows that belong to it.
pub struct CopiedMessage {
    pub id: i64,
    message: Copied,
    parts: Vec<Copied>,
    /// The uids of the messages that it has replaced, which must follow it if its id changes.
    replaces: Vec<String>,
}

/// The new ids of the messages that could not keep theirs.
pub type Renumbered = HashMap<i64, i64>;

/// How far the rows of transaction sets have been copied. One message may have too many to be copied with it.
#[derive(Default)]
pub struct DocumentCursor {
    table: usize,
    /// The primary key of the last row.
    after: Option<Vec<Value<'static>>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Id {
    Kept,
    New,
}

impl Copied {
    fn get(&self, name: &str) -> &Value<'static> {
        self.columns.iter().find(|(other, _)| other == name).map_or(&Value::Null, |(_, value)| value)
    }

    /// Makes a row of [`RawRows::copy_documents`] name its messages by their new ids.
    pub fn follow(&mut self, renumbered: &Renumbered) {
        for (name, value) in &mut self.columns {
            if let ("message" | "answer", Value::Integer(id)) = (name.as_str(), value) {
                *id = renumbered.get(id).copied().unwrap_or(*id);
            }
        }
    }
}

impl CopiedMessage {
    pub fn archive_file(&self) -> Option<&str> {
        let archive = self.parts.iter().find(|part| part.table == "archive")?;
        if let Value::Text(name) = archive.get("file") { Some(name) } else { None }
    }
}

/// All tables, without regard to what their rows mean.
pub struct RawRows<'a> {
    db: &'a Db,
}

impl Db {
    pub fn raw_rows(&self) -> RawRows<'_> {
        RawRows { db: self }
    }
}

impl RawRows<'_> {
    fn copy(&self, table: &'static str, rest: &str, values: Values) -> Result<Vec<Copied>> {
        self.db.all(&format!("SELECT * FROM {table} {rest}"), values, |row| {
            let column = |(index, name): (usize, &str)| Ok((name.to_owned(), row.value(index)?.into_owned()));
            Ok(Copied { table, columns: row.names().into_iter().enumerate().map(column).collect::<Result<_>>()? })
        })
    }

    pub fn copy_messages(&self, after: i64) -> Result<Vec<CopiedMessage>> {
        let with_parts = |message: Copied| {
            let id = if let Value::Integer(id) = message.get("id") { *id } else { 0 };
            let mut parts = self.copy("notice", "WHERE message = ?1", params![id])?;
            for &table in OF_A_MESSAGE {
                parts.extend(self.copy(table, "WHERE message = ?1", params![id])?);
            }
            let replaces =
                self.db.all("SELECT uid FROM message WHERE replaced_by = ?1", params![id], |row| row.get(0))?;
            Ok(CopiedMessage { id, message, parts, replaces })
        };
        self.copy("message", "WHERE id > ?1 ORDER BY id LIMIT 100", params![after])?
            .into_iter()
            .map(with_parts)
            .collect()
    }

    /// The next page, which is empty at the end.
    pub fn copy_documents(&self, cursor: &mut DocumentCursor) -> Result<Vec<Copied>> {
        while let Some(&(table, rest_of_key)) = documents::TABLES.get(cursor.table) {
            let key = format!("message, {rest_of_key}");
            let after = cursor.after.take().unwrap_or_default();
            let marks: Vec<_> = (1..=after.len()).map(|number| format!("?{number}")).collect();
            let is_later =
                if after.is_empty() { "true".to_owned() } else { format!("({key}) > ({})", marks.join(", ")) };

            let is_stored = format!("EXISTS (SELECT 1 FROM message WHERE id = {table}.message)");
            let rest = format!("WHERE {is_later} AND {is_stored} ORDER BY {key} LIMIT 1000");
            let page = self.copy(table, &rest, &bound(&after))?;
            match page.last() {
                Some(last) => {
                    cursor.after = Some(key.split(", ").map(|column| last.get(column).clone()).collect());
                    return Ok(page);
                }
                None => cursor.table += 1,
            }
        }
        Ok(Vec::new())
    }

    pub fn paste_documents(&self, rows: &[Copied]) -> Result<()> {
        rows.iter().try_for_each(|row| match row.get("message") {
            Value::Integer(message) => self.paste(row, *message),
            _ => Ok(()),
        })
    }

    pub fn copy_others(&self) -> Result<Vec<Copied>> {
        let mut rows = Vec::new();
        for &table in OTHERS {
            let which = match table {
                "workorder" => "WHERE status = 'new'",
                "delivery" | "refusal" => "WHERE message = 0 ORDER BY id",
                "web_edit" | "record_entry" => "ORDER BY id",
                _ => "",
            };
            rows.extend(self.copy(table, which, &[])?);
        }
        Ok(rows)
    }

    /// The statement and values that add a row here, as this node's.
    fn pasting(&self, row: &Copied, message: i64, id: Id) -> (String, Vec<Value<'static>>) {
        let columns = || row.columns.iter().filter(|(name, _)| id == Id::Kept || name != "id");
        let value = |(name, value): &(String, Value<'static>)| match name.as_str() {
            "message" => Value::Integer(message),
            "node" => Value::Text(self.db.node.clone().into()),
            _ => value.clone(),
        };
        let (names, marks): (Vec<_>, Vec<_>) =
            columns().enumerate().map(|(index, (name, _))| (name.as_str(), format!("?{}", index + 1))).unzip();
        let sql = format!(
            "INSERT INTO {} ({}) VALUES ({}) ON CONFLICT DO NOTHING",
            row.table,
            names.join(", "),
            marks.join(", ")
        );
        (sql, columns().map(value).collect())
    }

    pub fn paste(&self, row: &Copied, message: i64) -> Result<()> {
        let (sql, values) = self.pasting(row, message, Id::New);
        self.db.run(&sql, &bound(&values))
    }

    /// Keeps new messages off the ids up to this one.
    pub fn reserve_ids(&self, last: i64) -> Result<()> {
        let sequence = "pg_get_serial_sequence('message', 'id')";
        self.db.run(
            &format!("SELECT setval({sequence}, ?1) WHERE ?1 > coalesce(pg_sequence_last_value({sequence}), 0)"),
            params![last],
        )
    }

    pub fn paste_messages(&self, messages: &[CopiedMessage]) -> Result<Renumbered> {
        let reserved = self.db.loose_documents().ids()?;
        let mut renumbered = Renumbered::new();
        for message in messages {
            let choices: &[Id] = if reserved.contains(&message.id) { &[Id::New] } else { &[Id::Kept, Id::New] };
            let id = self.paste_message(message, choices)?;
            if id != message.id {
                renumbered.insert(message.id, id);
            }
        }
        Ok(renumbered)
    }

    /// Adds a message unless it is here already, and gives its id. It keeps its own if it may and that is free.
    fn paste_message(&self, copied: &CopiedMessage, choices: &[Id]) -> Result<i64> {
        for &choice in choices {
            let (sql, values) = self.pasting(&copied.message, 0, choice);
            if let Some(id) = self.db.scalar(&(sql + " RETURNING id"), &bound(&values))? {
                copied.parts.iter().try_for_each(|part| self.paste(part, id))?;
                for uid in &copied.replaces {
                    self.db.run("UPDATE message SET replaced_by = ?2 WHERE uid = ?1", params![uid, id])?;
                }
                return self.db.search_index().note_import(id).map(|()| id);
            }
        }
        let earlier = self.db.scalar("SELECT id FROM message WHERE uid = ?1", params![copied.message.get("uid")])?;
        Ok(earlier.unwrap_or(copied.id))
    }

    pub fn extent(&self) -> Result<Extent> {
        let unfinished: Vec<_> = UNFINISHED.iter().map(|rows| format!("SELECT 1 FROM {rows}")).collect();
        Ok(Extent {
            last_message: self.db.scalar("SELECT max(id) FROM message", &[])?.unwrap_or(0),
            has_unfinished_work: self.db.exists(&unfinished.join(" UNION ALL "), &[])?,
        })
    }

    pub fn drop_everything(&self) -> Result<()> {
        for table in documents::TABLES.map(|(table, _)| table).into_iter().chain(["loose_documents"]) {
            self.db.run(&format!("DELETE FROM {table}"), &[])?;
        }
        self.db.storage().forget_keys()?;
        let mut tables = OF_A_MESSAGE.iter().chain(OTHERS).chain(&["notice", "sieve", "clock_setback", "message"]);
        tables.try_for_each(|table| self.db.run(&format!("DELETE FROM {table}"), &[]))
    }
}

fn bound<'a>(values: &'a [Value]) -> Vec<&'a dyn Bind> {
    values.iter().map(|value| value as &dyn Bind).collect()
}
