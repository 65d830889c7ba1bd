//! A row for each transaction set, with its envelope and its orders.
//!
//! These rows say nothing of whether a document has got through. That is its message's state, so a query joins the
//! message, and leaves out a document whose message is not there, was taken back, or has been replaced.

mod answers;
mod backlog;
mod loose;
mod search;

pub use answers::Booking;
pub use backlog::Unindexed;
pub use search::DocumentFilter;

use super::{Db, sql::params};
use crate::{
    base::fault::Result,
    model::Message,
    protocol::edi::{Content, INVOICE_TYPES, ListedSet, Parties, SetEnvelope},
};

/// The tables whose rows belong to a message, each with the rest of its primary key.
pub(super) const TABLES: [(&str, &str); 4] = [
    ("envelope", "position"),
    ("document", "position"),
    ("document_order", "position, number"),
    ("set_answer", "envelope, control"),
];

/// What a new message's commit writes of its transaction sets. See `store::listing`.
#[derive(Default)]
pub struct Contents {
    pub(in crate::store) rows: Vec<Content>,
    /// The rows are in the ledger already, under the id that the message is to get.
    pub(in crate::store) reserved_id: Option<i64>,
    pub(in crate::store) bookings: Vec<Booking>,
    /// They are booked from the archive, after the commit.
    pub(in crate::store) has_many_answers: bool,
    /// The message that its acknowledgements are for, where we have made them and so know.
    pub answers_to: Option<i64>,
}

impl Contents {
    /// For a message that is set aside, and for one that takes over what was booked for the message that it replaces.
    pub fn ignore_answers(&mut self) {
        self.bookings.clear();
        self.has_many_answers = false;
    }

    /// Whether the task that indexes from the archive must be woken after the commit.
    pub fn needs_indexer(&self) -> bool {
        self.has_many_answers
    }
}

/// The message that rows belong to.
#[derive(Clone)]
pub struct Owner {
    pub id: i64,
    pub is_inbound: bool,
    pub partner: String,
    pub our_name: String,
}

impl Owner {
    pub fn of(message: &Message) -> Owner {
        let is_inbound = message.state.is_inbound();
        let names = if is_inbound { message.names.reversed() } else { message.names.clone() };
        Owner { id: message.id, is_inbound, partner: names.to, our_name: names.from }
    }

    fn direction(&self) -> &'static str {
        if self.is_inbound { "in" } else { "out" }
    }
}

/// `'a', 'b'`, of names that are ours.
fn literals(names: &[&str]) -> String {
    format!("'{}'", names.join("', '"))
}

pub struct Documents<'a> {
    db: &'a Db,
}

impl Db {
    pub fn documents(&self) -> Documents<'_> {
        Documents { db: self }
    }
}

impl Documents<'_> {
    /// Stores a message that we have received or are to send, with its transaction sets, and gives it its id.
    pub fn insert_with_message(&self, message: &mut Message, contents: &Contents) -> Result<()> {
        if let Some(id) = contents.reserved_id {
            self.db.loose_documents().adopt(id)?;
        }
        self.db.messages().insert_as(message, contents.reserved_id)?;
        if contents.rows.is_empty() && contents.bookings.is_empty() && !contents.has_many_answers {
            return Ok(());
        }

        let owner = Owner::of(message);
        self.add(&owner, &contents.rows)?;
        let unmatched = self.db.set_answers(&owner, contents.answers_to).book(&contents.bookings)?;
        if contents.has_many_answers {
            self.db.document_backlog().add_answers(message.id)?;
        } else if unmatched > 0 {
            self.db.document_backlog().add_answers_if_behind(message.id)?;
        }
        Ok(())
    }

    /// The acknowledgements in a message have gone again in another.
    pub(super) fn move_answers(&self, from: i64, to: i64) -> Result<()> {
        self.db.run("UPDATE envelope SET answer = ?2 WHERE answer = ?1", params![from, to])
    }

    /// For a message that turns out to be stored already.
    pub fn discard(&self, contents: &Contents) -> Result<()> {
        contents.reserved_id.map_or(Ok(()), |id| self.db.loose_documents().give_up(id))
    }

    /// A row that is there already stays as it is.
    pub fn add(&self, owner: &Owner, rows: &[Content]) -> Result<()> {
        rows.iter().try_for_each(|row| match row {
            Content::Envelope(envelope) => self.add_envelope(owner, envelope),
            Content::Set(set) => self.add_set(owner, set),
            Content::Order { set, number } => self.db.run(
                "INSERT INTO document_order (message, position, number) VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING",
                params![owner.id, set, number],
            ),
            Content::Invoice { set, number } => self.add_orders_of_invoice(owner, *set, number),
        })
    }

    /// For a send that is indexed late. An answer that is still in the archive is booked over this.
    pub fn take_over_states(&self, message: i64) -> Result<()> {
        let sql = "UPDATE envelope SET ack = due.state FROM acknowledgement AS due \
            WHERE envelope.message = ?1 AND due.message = ?1 AND due.quoted = envelope.quoted \
            AND envelope.ack = 'awaited' AND due.state <> 'awaited'";
        self.db.run(sql, params![message])
    }

    fn add_envelope(&self, owner: &Owner, envelope: &SetEnvelope) -> Result<()> {
        let SetEnvelope { position, quoted, interchange, group, parties, is_test } = envelope;
        let Parties { sender, receiver, inner_sender, inner_receiver } = parties;
        let ack = quoted.as_ref().map(|_| "awaited");
        self.db.run(
            "INSERT INTO envelope (message, position, partner, quoted, interchange, group_control, sender_id, receiver_id, \
            inner_sender_id, inner_receiver_id, test, ack) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12) \
            ON CONFLICT DO NOTHING",
            params![
                owner.id,
                position,
                owner.partner,
                quoted,
                interchange,
                group,
                sender,
                receiver,
                inner_sender,
                inner_receiver,
                is_test,
                ack
            ],
        )
    }

    fn add_set(&self, owner: &Owner, set: &ListedSet) -> Result<()> {
        let ListedSet { position, envelope, kind, number, control } = set;
        self.db.run(
            "INSERT INTO document (message, position, envelope, direction, partner, type, number, control) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT DO NOTHING",
            params![owner.id, position, envelope, owner.direction(), owner.partner, kind, number, control],
        )
    }

    /// The orders of the latest invoice with this number become those of the set.
    fn add_orders_of_invoice(&self, owner: &Owner, set: u64, invoice: &str) -> Result<()> {
        let sql = format!(
            "INSERT INTO document_order (message, position, number) \
            SELECT CAST(?1 AS BIGINT), CAST(?2 AS BIGINT), number FROM document_order WHERE (message, position) = ( \
                SELECT message, position FROM {} WHERE number = ?3 AND partner = ?4 AND type IN ({}) \
                AND EXISTS (SELECT 1 FROM message WHERE id = document.message) ORDER BY message DESC LIMIT 1 \
            ) ON CONFLICT DO NOTHING",
            self.db.indexed("document", "document_by_number"),
            literals(&INVOICE_TYPES)
        );
        self.db.run(&sql, params![owner.id, set, invoice, owner.partner])
    }
}
