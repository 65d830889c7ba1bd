//! Sends whose document has gone again as another message. Sending one of them too would double it.

use super::{Attempt, Db, Message, sql::params};
use crate::fault::Result;

impl Db {
    pub fn mark_replaced(&self, old: i64, new: &Message) -> Result<()> {
        self.run("UPDATE message SET replaced_by = ?2 WHERE id = ?1", params![old, new.id])?;
        let note = Attempt::ending_now(new.created, "resubmitted", Some(format!("as message {}", new.id)));
        self.add_attempt(old, &note)
    }

    /// The send that did not get through, if `new` is its file put back into an outbox.
    pub fn send_put_back_as(&self, new: &Message) -> Result<Option<i64>> {
        let sql = "SELECT id FROM message INDEXED BY message_not_through \
            WHERE state IN ('failed', 'unconfirmed', 'cancelled') AND checksum = ?1 AND replaced_by IS NULL \
            AND sender = ?2 AND receiver = ?3 AND filename = ?4 ORDER BY id DESC LIMIT 1";
        self.scalar(sql, params![new.checksum, new.names.from, new.names.to, new.filename])
    }
}
