//! The row of each message.

use super::{
    Db,
    sql::{PerStore, Row, Values, params, to_json},
};
use crate::{
    base::fault::Result,
    model::{Message, PartnershipId, Placed, SealedWith, State},
    protocol::as2::headers::id_key,
};
use jiff::Timestamp;
use std::path::PathBuf;

pub(super) const COLUMNS: &str = "id, uid, sender, receiver, message_id, state, created, updated, filename, size, checksum, \
    content_type, subject, mic, layers, attempts, error, error_code, warning, address, in_doubt, files, terms, edi, \
    earlier_in_doubt, replaced_by, problem";

impl State {
    pub(super) fn read(row: &Row, column: usize) -> Result<State> {
        use State::*;
        let name: String = row.get(column)?;
        let all = [Queued, Sending, AwaitingMdn, Sent, Delivered, Unconfirmed, Failed, Cancelled, Received, Rejected];
        all.into_iter().find(|state| state.name() == name).ok_or_else(|| row.unreadable(column))
    }
}

impl Message {
    pub(super) fn read(db: &Db, row: &Row) -> Result<Message> {
        let mut terms = row.json::<Option<SealedWith>>(22)?.unwrap_or_default();
        db.encryption.decrypt_settings(&mut terms.settings);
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
            terms,
            edi: row.json(23)?,
            earlier_in_doubt: row.get(24)?,
            replaced_by: row.get(25)?,
            // Fields that a later release has stored are left out. The text and the code are still there.
            fault: row.json(26).unwrap_or_default(),
        })
    }
}

/// Single messages. [`Db::search`] finds many.
pub struct Messages<'a> {
    db: &'a Db,
}

impl Db {
    pub fn messages(&self) -> Messages<'_> {
        Messages { db: self }
    }
}

impl Messages<'_> {
    fn stored_terms(&self, message: &Message) -> Result<String> {
        let mut terms = message.terms.clone();
        self.db.encryption.encrypt_settings(&mut terms.settings)?;
        to_json(&terms)
    }

    /// Gives the message its id.
    pub fn insert(&self, message: &mut Message) -> Result<()> {
        self.insert_as(message, None)
    }

    /// An id that no other message will get.
    pub(super) fn reserve_id(&self) -> Result<i64> {
        let sql = self.db.pick(PerStore {
            sqlite: "UPDATE sqlite_sequence SET seq = seq + 1 WHERE name = 'message' RETURNING seq",
            postgres: "SELECT nextval('message_id_seq')",
        });
        match self.db.scalar(sql, &[])? {
            Some(id) => Ok(id),
            // SQLite begins to count with a table's first row.
            None => self.db.run("INSERT INTO sqlite_sequence VALUES ('message', 1)", &[]).map(|()| 1),
        }
    }

    pub(super) fn insert_as(&self, message: &mut Message, reserved_id: Option<i64>) -> Result<()> {
        let id = self.db.pick(PerStore { sqlite: "?25", postgres: "coalesce(?25, nextval('message_id_seq'))" });
        let sql = format!(
            "INSERT INTO message (uid, direction, sender, receiver, message_id, message_key, state, created, updated, \
            filename, size, checksum, content_type, subject, mic, layers, attempts, error, error_code, warning, address, \
            in_doubt, files, terms, edi, problem, id) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, \
            ?16, ?17, ?18, ?19, ?20, 0, ?21, ?22, ?23, ?24, {id})"
        );
        let terms = if message.state.is_inbound() { None } else { Some(self.stored_terms(message)?) };
        message.id = self.db.insert(
            &sql,
            params![
                message.uid,
                message.direction(),
                message.names.from,
                message.names.to,
                message.message_id,
                id_key(&message.message_id),
                message.state.name(),
                message.created,
                message.filename,
                message.size,
                message.checksum,
                message.content_type,
                message.subject,
                message.mic,
                message.layers,
                message.attempts,
                message.error,
                message.error_code,
                message.warning,
                message.address,
                to_json(&message.files)?,
                terms,
                message.edi.as_ref().map(crate::protocol::edi::Envelope::to_row),
                message.fault.as_ref().map(to_json).transpose()?,
                reserved_id,
            ],
        )?;
        self.db.search_index().note_insert(message.id)
    }

    /// Saves the fields that change as a message moves on.
    pub fn update(&self, message: &mut Message) -> Result<()> {
        message.updated = Timestamp::now();
        self.db.run(
            "UPDATE message SET state = ?2, updated = ?3, attempts = ?4, error = ?5, error_code = ?6, warning = ?7, address = ?8, in_doubt = ?9, \
            earlier_in_doubt = ?10, problem = ?11, passed = coalesce(passed, \
            CASE WHEN state IN ('sent', 'delivered') THEN updated WHEN ?2 IN ('sent', 'delivered') THEN ?3 END) WHERE id = ?1",
            params![
                message.id, message.state.name(), message.updated, message.attempts, message.error, message.error_code, message.warning, message.address, message.in_doubt,
                message.earlier_in_doubt, message.fault.as_ref().map(to_json).transpose()?
            ],
        )
    }

    pub fn update_sealing(&self, message: &Message) -> Result<()> {
        self.db.run(
            "UPDATE message SET mic = ?2, layers = ?3, terms = ?4 WHERE id = ?1",
            params![message.id, message.mic, message.layers, self.stored_terms(message)?],
        )
    }

    pub fn update_files(&self, id: i64, files: &[Placed]) -> Result<()> {
        self.db.run("UPDATE message SET files = ?2 WHERE id = ?1", params![id, to_json(&files)?])
    }

    fn first_of(&self, table: &str, condition: &str, values: Values) -> Result<Option<Message>> {
        let sql = format!("SELECT {COLUMNS} FROM {table} {condition} LIMIT 1{}", self.db.for_update());
        self.db.one(&sql, values, |row| Message::read(self.db, row))
    }

    fn find(&self, condition: &str, values: Values) -> Result<Option<Message>> {
        self.first_of("message", condition, values)
    }

    /// The first three values are the Message-ID's key, the sender and the receiver. `rest` may use more.
    fn find_in_pair(&self, rest: &str, values: Values) -> Result<Option<Message>> {
        let condition = format!("WHERE message_key = ?1 AND sender = ?2 AND receiver = ?3 AND {rest}");
        self.first_of(&self.db.indexed("message", "message_by_key"), &condition, values)
    }

    /// In a write, the row stays as it is read until the commit.
    pub fn get(&self, id: i64) -> Result<Option<Message>> {
        self.find("WHERE id = ?1", params![id])
    }

    /// By id or by Message-ID; of several with one Message-ID, the newest that is not a refusal.
    pub fn named(&self, name: &str, outbound_only: bool) -> Result<Option<Message>> {
        match name.parse().map_or(Ok(None), |id| self.get(id))? {
            None => self.find(
                "WHERE message_key = ?1 AND (direction = 'out' OR ?2 = 'any') ORDER BY state = 'rejected', id DESC",
                params![id_key(name), if outbound_only { "out" } else { "any" }],
            ),
            found => Ok(found),
        }
    }

    /// A message that was received since then with the same names and Message-ID; if there is one, with the same documents.
    pub fn first_copy(&self, message: &Message, since: Timestamp) -> Result<Option<Message>> {
        let Message { names, message_id, checksum, .. } = message;
        let rest = "state = 'received' AND checksum IS NOT NULL AND created >= ?4 ORDER BY checksum = ?5 DESC, id DESC";
        self.find_in_pair(rest, params![id_key(message_id), names.from, names.to, since, checksum])
    }

    /// The newest that was received under the same names and Message-ID.
    pub fn received_as(&self, message: &Message) -> Result<Option<Message>> {
        let Message { names, message_id, .. } = message;
        self.find_in_pair("state = 'received' ORDER BY id DESC", params![id_key(message_id), names.from, names.to])
    }

    /// Whether a file of the same name has been received under the same names since this one.
    pub fn has_later_of_same_name(&self, message: &Message) -> Result<bool> {
        let sql = format!(
            "SELECT 1 FROM {} WHERE sender = ?1 AND id > ?2 AND receiver = ?3 AND filename = ?4 AND state = 'received'",
            self.db.indexed("message", "message_by_sender")
        );
        self.db.exists(&sql, params![message.names.from, message.id, message.names.to, message.filename])
    }

    pub fn outbound(&self, names: &PartnershipId, message_id: &str) -> Result<Option<Message>> {
        self.find_in_pair("direction = 'out'", params![id_key(message_id), names.from, names.to])
    }

    pub fn has_uid(&self, uid: &str) -> Result<bool> {
        self.db.exists("SELECT 1 FROM message WHERE uid = ?1", params![uid])
    }

    /// The message that a staged file belongs to, and where it is to go. Its name starts with the uid.
    pub fn staged_document(&self, name: &str) -> Result<Option<(i64, PathBuf)>> {
        let message = self.find("WHERE uid = ?1 AND state = 'received'", params![name.split('.').next()])?;
        Ok(message.and_then(|message| {
            Some((message.id, message.files.into_iter().find(|file| file.staged.as_deref() == Some(name))?.path.into()))
        }))
    }
}
