//! Messages, their attempts and their receipts.

use super::{
    Db,
    sql::{Row, Values, params, to_json},
};
use crate::{
    base::fault::Result,
    model::{Message, PartnershipId, Placed, SealedWith, State},
    protocol::as2::{
        headers::{Envelope, id_key},
        mdn::Wire,
    },
};
use jiff::Timestamp;
use std::path::PathBuf;

pub(super) const COLUMNS: &str = "id, uid, sender, receiver, message_id, state, created, updated, filename, size, checksum, \
    content_type, subject, mic, layers, attempts, error, error_code, warning, address, in_doubt, files, terms, edi, \
    earlier_in_doubt, replaced_by";

impl State {
    fn read(row: &Row, column: usize) -> Result<State> {
        use State::*;
        let name: String = row.get(column)?;
        let all = [Queued, Sending, AwaitingMdn, Sent, Delivered, Unconfirmed, Failed, Cancelled, Received, Rejected];
        all.into_iter().find(|state| state.name() == name).ok_or_else(|| row.unreadable(column))
    }
}

impl Message {
    pub(super) fn read(row: &Row) -> Result<Message> {
        Ok(Message {
            id: row.get(0)?,
            uid: row.get(1)?,
            names: PartnershipId { from: row.get(2)?, to: row.get(3)? },
            message_id: row.get(4)?,
            state: State::read(row, 5)?,
            created: row.get(6)?,
            updated: row.get(7)?,
            filename: row.get(8)?,
            size: row.get(9)?,
            checksum: row.get(10)?,
            content_type: row.get(11)?,
            subject: row.get(12)?,
            mic: row.get(13)?,
            layers: row.get(14)?,
            attempts: row.get(15)?,
            error: row.get(16)?,
            error_code: row.get(17)?,
            warning: row.get(18)?,
            address: row.get(19)?,
            in_doubt: row.get(20)?,
            files: row.json(21)?,
            terms: row.json::<Option<SealedWith>>(22)?.unwrap_or_default(),
            edi: row.json(23)?,
            earlier_in_doubt: row.get(24)?,
            replaced_by: row.get(25)?,
        })
    }
}

/// One event in a message's life: a try at sending it, a copy arriving, a receipt.
#[derive(Debug, Clone)]
pub struct Attempt {
    pub began: Timestamp,
    pub ended: Timestamp,
    pub outcome: String,
    pub detail: Option<String>,
}

impl Attempt {
    pub fn ending_now(began: Timestamp, outcome: &str, detail: Option<String>) -> Attempt {
        Attempt { began, ended: Timestamp::now(), outcome: outcome.to_owned(), detail }
    }
}

impl Db {
    /// Gives the message its id.
    pub fn insert_message(&self, message: &mut Message) -> Result<()> {
        let m = &*message;
        let terms = (!m.state.is_inbound()).then(|| to_json(&m.terms)).transpose()?;
        message.id = self.insert("INSERT INTO message (uid, direction, sender, receiver, message_id, message_key, state, created, updated, filename, size, checksum, \
             content_type, subject, mic, layers, attempts, error, error_code, warning, address, in_doubt, files, terms, edi)  \
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18, ?19, ?20, 0, ?21, ?22, ?23)",
            params![
                m.uid, m.direction(), m.names.from, m.names.to, m.message_id, id_key(&m.message_id), m.state.name(), m.created,
                m.filename, m.size, m.checksum, m.content_type, m.subject, m.mic, m.layers, m.attempts, m.error, m.error_code,
                m.warning, m.address, to_json(&m.files)?, terms, m.edi.as_ref().map(crate::protocol::edi::Envelope::to_row)
],
)?;
        self.sift_behind(message.id)
    }

    /// Saves the fields that change as a message moves on.
    pub fn update_message(&self, m: &mut Message) -> Result<()> {
        m.updated = Timestamp::now();
        self.run(
            "UPDATE message SET state = ?2, updated = ?3, attempts = ?4, error = ?5, error_code = ?6, warning = ?7, address = ?8, in_doubt = ?9, \
            earlier_in_doubt = ?10 WHERE id = ?1",
            params![
                m.id, m.state.name(), m.updated, m.attempts, m.error, m.error_code, m.warning, m.address, m.in_doubt,
                m.earlier_in_doubt
            ],
        )
    }

    pub fn update_sealing(&self, m: &Message) -> Result<()> {
        self.run(
            "UPDATE message SET mic = ?2, layers = ?3, terms = ?4 WHERE id = ?1",
            params![m.id, m.mic, m.layers, to_json(&m.terms)?],
        )
    }

    pub fn update_files(&self, id: i64, files: &[Placed]) -> Result<()> {
        self.run("UPDATE message SET files = ?2 WHERE id = ?1", params![id, to_json(&files)?])
    }

    fn find(&self, condition: &str, values: Values) -> Result<Option<Message>> {
        self.one(
            &format!("SELECT {COLUMNS} FROM message {condition} LIMIT 1{}", self.for_update()),
            values,
            Message::read,
        )
    }

    /// In a write, the row stays as it is read until the commit.
    pub fn message(&self, id: i64) -> Result<Option<Message>> {
        self.find("WHERE id = ?1", params![id])
    }

    /// By id or by Message-ID; of several with one Message-ID, the newest that is not a refusal.
    pub fn message_named(&self, name: &str, outbound_only: bool) -> Result<Option<Message>> {
        match name.parse().map_or(Ok(None), |id| self.message(id))? {
            None => self.find(
                "WHERE message_key = ?1 AND (direction = 'out' OR ?2 = 'any') ORDER BY state = 'rejected', id DESC",
                params![id_key(name), if outbound_only { "out" } else { "any" }],
            ),
            found => Ok(found),
        }
    }

    /// A message with the same names and Message-ID; if there is one, with the same documents.
    pub fn first_copy(
        &self,
        Message { names, message_id, checksum, .. }: &Message,
        since: Timestamp,
    ) -> Result<Option<Message>> {
        self.find(
            "INDEXED BY message_by_key WHERE message_key = ?1 AND sender = ?2 AND receiver = ?3 AND state = 'received' AND checksum IS NOT NULL AND created >= ?4 \
            ORDER BY checksum = ?5 DESC, id DESC", params![id_key(message_id), names.from, names.to, since, checksum],
        )
    }

    /// The newest that was received under the same names and Message-ID.
    pub fn received_as(&self, Message { names, message_id, .. }: &Message) -> Result<Option<Message>> {
        self.find("INDEXED BY message_by_key WHERE message_key = ?1 AND sender = ?2 AND receiver = ?3 AND state = 'received' ORDER BY id DESC", params![id_key(message_id), names.from, names.to])
    }

    pub fn outbound_message(&self, names: &PartnershipId, message_id: &str) -> Result<Option<Message>> {
        self.find(
            "INDEXED BY message_by_key WHERE message_key = ?1 AND sender = ?2 AND receiver = ?3 AND direction = 'out'",
            params![id_key(message_id), names.from, names.to],
        )
    }

    pub fn has_message(&self, uid: &str) -> Result<bool> {
        self.exists("SELECT 1 FROM message WHERE uid = ?1", params![uid])
    }

    /// The message that a staged file belongs to, and where it is to go. Its name starts with the uid.
    pub fn staged_document(&self, name: &str) -> Result<Option<(i64, PathBuf)>> {
        let message = self.find("WHERE uid = ?1 AND state = 'received'", params![name.split('.').next()])?;
        Ok(message.and_then(|message| {
            Some((message.id, message.files.into_iter().find(|file| file.staged.as_deref() == Some(name))?.path.into()))
        }))
    }

    pub fn add_attempt(&self, message: i64, attempt: &Attempt) -> Result<()> {
        let sql = "INSERT INTO attempt SELECT ?1, coalesce(max(number), 0) + 1, ?2, ?3, ?4, ?5 FROM attempt WHERE message = ?1";
        self.run(sql, params![message, attempt.began, attempt.ended, attempt.outcome, attempt.detail])
    }

    /// The last `limit`, oldest first.
    pub fn attempts(&self, message: i64, limit: u64) -> Result<Vec<Attempt>> {
        let read = |row: &Row| {
            Ok(Attempt { began: row.get(0)?, ended: row.get(1)?, outcome: row.get(2)?, detail: row.get(3)? })
        };
        let mut attempts = self.all(
            "SELECT began, ended, outcome, detail FROM attempt WHERE message = ?1 ORDER BY number DESC LIMIT ?2",
            params![message, limit],
            read,
        )?;
        attempts.reverse();
        Ok(attempts)
    }

    pub fn put_mdn(&self, message: i64, mdn: &Wire) -> Result<()> {
        self.run(
            "INSERT INTO receipt (message, content) VALUES (?1, ?2) ON CONFLICT (message) DO UPDATE SET content = ?2",
            params![message, mdn.to_bytes()],
        )
    }

    pub fn mdn(&self, message: i64) -> Result<Option<Wire>> {
        self.one("SELECT content FROM receipt WHERE message = ?1", params![message], |row| {
            Ok(Wire::from_bytes(&row.get::<Vec<u8>>(0)?))
        })
    }

    pub fn drop_mdn(&self, message: i64) -> Result<()> {
        self.run("DELETE FROM receipt WHERE message = ?1", params![message])
    }

    /// Where the partner asked for our asynchronous receipt, if it did.
    pub fn mdn_url(&self, message: i64) -> Result<Option<String>> {
        match self.scalar("SELECT url FROM receipt WHERE message = ?1", params![message])? {
            Some(url) => Ok(Some(url)),
            // Format 1 kept it only in the request.
            None => Ok(self.archived(message)?.and_then(|request| Envelope::read(&request.headers).mdn?.url)),
        }
    }
}
