//! Sends whose document has gone again as another message. Sending one of them too would double it.
//!
//! Such messages form a chain, in which each names its replacement. The last one carries the document now.

use super::{Attempt, Db, sql::params};
use crate::{
    base::fault::Result,
    model::{Message, Placed},
    store::files,
};
use std::path::Path;

const LONGEST_CHAIN: usize = 1000;

/// What an outbox file is, if it is the document of a send that did not get through.
pub enum PutBack {
    /// It goes as a new message, in place of this one.
    Replacing(i64),
    /// An operator has already queued it again, as this message.
    AlreadyQueued(Box<Message>),
}

/// The copy that was kept in the recycle or error folder. A message's first file is where it came from.
fn kept_copy(message: &Message) -> Option<&Path> {
    message.files.get(1).map(|kept| Path::new(&kept.path))
}

/// The chains of messages that carry one document.
pub struct Replacements<'a> {
    db: &'a Db,
}

impl Db {
    pub fn replacements(&self) -> Replacements<'_> {
        Replacements { db: self }
    }
}

impl Replacements<'_> {
    fn last_of_chain(&self, message: &Message) -> Result<Message> {
        let mut last = message.clone();
        for _ in 0..LONGEST_CHAIN {
            match last.replaced_by.map_or(Ok(None), |next| self.db.messages().get(next))? {
                Some(next) => last = next,
                None => break,
            }
        }
        Ok(last)
    }

    fn set_replacement(&self, message: i64, replacement: Option<i64>) -> Result<()> {
        if let Some(replacement) = replacement {
            self.db.documents().move_answers(message, replacement)?;
        }
        self.db.run("UPDATE message SET replaced_by = ?2 WHERE id = ?1", params![message, replacement])
    }

    pub fn mark(&self, old: i64, new: &Message, by: Option<&str>) -> Result<()> {
        if let Some(old) = self.db.messages().get(old)? {
            self.make_last_of_chain(&old)?;

            // A copy may have been kept while the new message was being sealed.
            if !new.terms.from_outbox && old.files.len() > new.files.len() {
                self.db.messages().update_files(new.id, &old.files)?;
            }
        }
        self.set_replacement(old, Some(new.id))?;
        let note = Attempt::ending_now(new.created, "resubmitted", Some(format!("as message {}", new.id)));
        self.db.attempts().add(old, &note.by(by))
    }

    /// Notes a kept copy with its message and with those that have been resubmitted in its place, so that whichever
    /// gets through takes the copy back. Gives the last of them.
    pub fn add_kept_copy(&self, message: i64, copy: &Placed) -> Result<Option<Message>> {
        let mut last = None;
        let mut next = Some(message);
        for _ in 0..LONGEST_CHAIN {
            let Some(mut carrier) = next.map_or(Ok(None), |id| self.db.messages().get(id))? else { break };
            // An outbox file that was put back has a copy of its own.
            if carrier.id != message && carrier.terms.from_outbox {
                break;
            }

            if carrier.files.iter().skip(1).all(|known| known.path != copy.path) {
                carrier.files.push(copy.clone());
                self.db.messages().update_files(carrier.id, &carrier.files)?;
            }
            next = carrier.replaced_by;
            last = Some(carrier);
        }
        Ok(last)
    }

    /// A message that was replaced has been delivered after all, or goes again by force. So it now replaces its
    /// own replacement, unless that has got through.
    pub fn make_last_of_chain(&self, message: &Message) -> Result<()> {
        let last = self.last_of_chain(message)?;
        if last.id == message.id || last.state.is_success() {
            return Ok(());
        }
        self.set_replacement(last.id, Some(message.id))?;
        self.set_replacement(message.id, None)
    }

    /// `new` is what the outbox file would be sent as.
    pub fn put_back(&self, new: &Message) -> Result<Option<PutBack>> {
        let sql = format!(
            "SELECT {} FROM {} WHERE (error IS NOT NULL OR state = 'cancelled') \
            AND checksum = ?1 AND sender = ?2 AND receiver = ?3 AND direction = 'out' ORDER BY id DESC LIMIT 16",
            super::messages::COLUMNS,
            self.db.indexed("message", "message_not_through")
        );
        for earlier in
            self.db.all(&sql, params![new.checksum, new.names.from, new.names.to], |row| Message::read(self.db, row))?
        {
            // A copy gets another name if its own is taken in the recycle folder.
            let kept_name = kept_copy(&earlier).and_then(Path::file_name).and_then(|name| name.to_str());
            if ![earlier.filename.as_deref(), kept_name].contains(&new.filename.as_deref()) {
                continue;
            }

            let last = self.last_of_chain(&earlier)?;
            if !last.state.is_under_way() && !last.state.is_success() {
                return Ok(Some(PutBack::Replacing(last.id)));
            }
            // While the kept copy is in its place, this is a second file that happens to be the same.
            let has_left = kept_copy(&earlier).is_some_and(files::is_absent);
            let has_file = self.db.exists("SELECT 1 FROM claim WHERE message = ?1", params![last.id])?;
            if last.state.is_under_way() && has_left && !has_file {
                return Ok(self.db.messages().get(last.id)?.map(|last| PutBack::AlreadyQueued(Box::new(last))));
            }
        }
        Ok(None)
    }
}
