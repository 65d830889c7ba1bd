//! The functional acknowledgements that our documents are due.

use super::{
    Db,
    sql::{PerStore, Row, params},
};
use crate::{
    base::fault::Result,
    model::Message,
    protocol::edi::{self, Acknowledgement, Awaited, Envelope, Parties, Subject, Verdict},
};
use jiff::Timestamp;

/// Of the sends that have an answer's control number, this many of the newest are compared with it.
pub(super) const MAX_CANDIDATES: u32 = 1000;
/// The ids that are in use with a partner are taken from this many of the newest sends.
pub(super) const RECENT_SENDS: u32 = 2000;

pub(super) const PARTIES: &str = "sender_id, receiver_id, inner_sender_id, inner_receiver_id";

/// `row` starts with [`PARTIES`].
pub(super) fn parties(row: &Row) -> Result<Parties> {
    Ok(Parties { sender: row.get(0)?, receiver: row.get(1)?, inner_sender: row.get(2)?, inner_receiver: row.get(3)? })
}

/// The acknowledgement of one group or interchange that we sent.
pub struct DueAcknowledgement {
    pub subject: String,
    pub state: String,
    /// The message that it came in.
    pub answer: Option<i64>,
}

/// A group or interchange that an answer may be for.
struct Candidate {
    message: i64,
    subject: String,
    parties: Parties,
    /// The numbers of its message's interchanges.
    interchanges: Vec<String>,
}

impl Candidate {
    fn read(row: &Row) -> Result<Candidate> {
        let envelope = row.json::<Option<Envelope>>(6)?.unwrap_or_default();

        // A row of format 1 has no ids, but its message has those of its first interchange.
        let mut parties = parties(row)?;
        if parties == Parties::default() && envelope.interchanges.len() == 1 {
            parties = Parties::x12(&envelope.sender, &envelope.receiver);
        }
        Ok(Candidate { message: row.get(4)?, subject: row.get(5)?, parties, interchanges: envelope.interchanges })
    }
}

/// Books the acknowledgements in one received message on our sends.
pub struct AcknowledgementMatcher<'a> {
    db: &'a Db,
    answer: &'a Message,
    /// They are read when they are first needed.
    parties_in_use: Option<Vec<Parties>>,
}

impl AcknowledgementMatcher<'_> {
    /// Gives the send that it is for. Control numbers come round again, so that is the newest that
    /// fits and has no answer yet; a rejection also overrules an acceptance.
    pub fn book(&mut self, acknowledgement: &Acknowledgement) -> Result<Option<i64>> {
        let Acknowledgement { subject, parties: quoted, verdict, .. } = acknowledgement;
        let candidates = match subject {
            Subject::Key(key) => self.candidates("due.quoted = ?1", key, *verdict)?,
            Subject::X12Interchange(number) => self.groups_of_interchange(number)?,
        };

        let sends: Vec<_> = candidates.iter().map(|candidate| &candidate.parties).collect();
        let place = edi::fitting(&sends, quoted, |test| self.parties_in_use().map(|all| all.iter().any(test)))?;
        let Some(send) = place.map(|place| &candidates[place]) else { return Ok(None) };

        let update = "UPDATE acknowledgement SET state = ?2, wait = NULL, answer = ?3 WHERE message = ?1";
        match subject {
            Subject::Key(_) => {
                let sql = format!("{update} AND subject = ?4");
                self.db.run(&sql, params![send.message, verdict.name(), self.answer.id, send.subject])?;
            }
            Subject::X12Interchange(number) => {
                let sql = format!(
                    "{update} AND state <> 'rejected' AND coalesce(interchange, ?4) = ?4 AND coalesce(receiver_id, ?5) = ?5"
                );
                let receiver = send.parties.receiver.as_deref().unwrap_or_default();
                self.db.run(&sql, params![send.message, verdict.name(), self.answer.id, number, receiver])?;
            }
        }
        Ok(Some(send.message))
    }

    /// Newest first. `condition` has `value` as its `?1`.
    fn candidates(&self, condition: &str, value: &str, verdict: Verdict) -> Result<Vec<Candidate>> {
        let [sender, receiver, message_state, due_state] =
            ["sender", "receiver", "message.state", "due.state"].map(|column| self.db.unindexed(column));
        let is_open = match verdict {
            Verdict::Accepted => "answer IS NULL".to_owned(),
            Verdict::Rejected => format!("(answer IS NULL OR {due_state} = 'accepted')"),
        };
        let sql = format!(
            "SELECT {PARTIES}, id, due.subject, edi FROM acknowledgement AS due CROSS JOIN message \
            WHERE id = due.message AND {condition} AND {sender} = ?2 AND {receiver} = ?3 AND {is_open} \
            AND {message_state} <> 'failed' ORDER BY due.message DESC, due.subject LIMIT {MAX_CANDIDATES}"
        );
        let names = &self.answer.names;
        self.db.all(&sql, params![value, names.to, names.from], Candidate::read)
    }

    fn groups_of_interchange(&self, number: &str) -> Result<Vec<Candidate>> {
        let mut groups = self.candidates("due.interchange = ?1", number, Verdict::Rejected)?;

        // A row of format 1 does not name its interchange, but its message does.
        let condition = "due.state IN ('awaited', 'overdue') AND due.interchange IS NULL AND edi LIKE ?1";
        let pattern = format!("[\"X12\"%{}\"%", number.trim_start_matches('0'));
        let mut older = self.candidates(condition, &pattern, Verdict::Rejected)?;
        older.retain(|group| group.interchanges.iter().any(|own| edi::interchange_number(own) == number));

        groups.append(&mut older);
        Ok(groups)
    }

    fn parties_in_use(&mut self) -> Result<&[Parties]> {
        if self.parties_in_use.is_none() {
            let sender = self.db.unindexed("sender");
            let sql = format!(
                "SELECT DISTINCT {PARTIES} FROM acknowledgement WHERE message IN \
                (SELECT id FROM message WHERE {sender} = ?1 AND receiver = ?2 ORDER BY id DESC LIMIT {RECENT_SENDS}) \
                LIMIT {RECENT_SENDS}"
            );
            let names = &self.answer.names;
            self.parties_in_use = Some(self.db.all(&sql, params![names.to, names.from], parties)?);
        }
        Ok(self.parties_in_use.as_deref().unwrap_or_default())
    }
}

/// One row for each group or interchange that we sent and that is due an answer.
pub struct Acknowledgements<'a> {
    db: &'a Db,
}

impl Db {
    pub fn acknowledgements(&self) -> Acknowledgements<'_> {
        Acknowledgements { db: self }
    }
}

impl<'a> Acknowledgements<'a> {
    /// `wait` is in milliseconds.
    pub fn expect(&self, message: i64, awaited: &Awaited, wait: Option<u64>) -> Result<()> {
        let Awaited { key, name, interchange, parties } = awaited;
        let Parties { sender, receiver, inner_sender, inner_receiver } = parties;
        let sql = format!(
            "INSERT INTO acknowledgement (message, subject, state, wait, quoted, interchange, {PARTIES}) \
            VALUES (?1, ?2, 'awaited', ?3, ?4, ?5, ?6, ?7, ?8, ?9)"
        );
        self.db
            .run(&sql, params![message, name, wait, key, interchange, sender, receiver, inner_sender, inner_receiver])
    }

    pub fn matcher(&self, answer: &'a Message) -> AcknowledgementMatcher<'a> {
        AcknowledgementMatcher { db: self.db, answer, parties_in_use: None }
    }

    /// Marks some of those that have become overdue, and gives their messages' ids and their subjects.
    pub fn take_overdue(&self) -> Result<Vec<(i64, String)>> {
        if !self.db.try_lock("overdue acknowledgements")? {
            return Ok(Vec::new());
        }
        let sql = self.db.pick(PerStore {
            sqlite: "SELECT id, due.subject FROM acknowledgement AS due INDEXED BY acknowledgement_timed CROSS JOIN message \
                WHERE id = due.message AND wait IS NOT NULL AND +message.state IN ('sent', 'delivered') \
                AND updated + wait <= ?1 LIMIT 1000",
            postgres: "SELECT id, due.subject FROM acknowledgement AS due JOIN message ON id = due.message \
                WHERE wait IS NOT NULL AND message.state IN ('sent', 'delivered') AND updated + wait <= ?1 LIMIT 1000",
        });
        let overdue = self.db.all(sql, params![Timestamp::now()], |row| Ok((row.get(0)?, row.get::<String>(1)?)))?;
        for (id, subject) in &overdue {
            let sql = "UPDATE acknowledgement SET state = 'overdue', wait = NULL WHERE message = ?1 AND subject = ?2 AND answer IS NULL";
            self.db.run(sql, params![id, subject])?;
            self.db.mark_envelope_overdue(*id, subject)?;
        }
        Ok(overdue)
    }

    pub fn of(&self, message: i64) -> Result<Vec<DueAcknowledgement>> {
        let sql = "SELECT subject, state, answer FROM acknowledgement WHERE message = ?1 ORDER BY subject";
        self.db.all(sql, params![message], |row| {
            Ok(DueAcknowledgement { subject: row.get(0)?, state: row.get(1)?, answer: row.get(2)? })
        })
    }
}
