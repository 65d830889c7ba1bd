//! What a commit adds to an inbox: a new message, or one from the archive once more.

use super::commit::{Announcement, Committed, Entry, Posting};
use crate::{
    base::fault::{Cause, Result},
    model::{Message, Placed, Redelivery, State},
    protocol::as2::headers::id_key,
    store::ledger::{Attempt, Db, Operation},
};
use jiff::Timestamp;

/// A history line names no more files than this.
const MOST_FILES_NAMED: usize = 5;

#[allow(clippy::large_enum_variant, reason = "the larger is the usual one")]
pub enum Addition {
    New(Entry),
    Again(Again),
}

/// A stored message's documents, on their way to an inbox once more. Nothing is added but their deliveries and a
/// line of history.
pub struct Again {
    /// Without its earlier files. Those that are staged now take their place, so that recovery finds them.
    pub message: Message,
    pub redelivery: Redelivery,
    pub began: Timestamp,
    /// Who has asked for it.
    pub by: Option<String>,
    pub announcement: Announcement,
}

pub(super) struct StoreMessages(pub Vec<Addition>);

impl Operation for StoreMessages {
    type Output = Vec<Committed>;

    fn apply(self, db: &Db) -> Result<Vec<Committed>> {
        db.lock(self.0.iter().flat_map(Addition::lock_names))?;

        let apply = |addition| match addition {
            Addition::New(entry) => entry.apply(db),
            Addition::Again(again) => again.apply(db),
        };
        self.0.into_iter().map(apply).collect()
    }
}

impl Addition {
    pub(super) fn message(&self) -> &Message {
        match self {
            Addition::New(entry) => &entry.message,
            Addition::Again(again) => &again.message,
        }
    }

    pub(super) fn files_mut(&mut self) -> &mut Vec<Placed> {
        match self {
            Addition::New(entry) => &mut entry.message.files,
            Addition::Again(again) => &mut again.message.files,
        }
    }

    /// What goes into the name of a file whose own name is taken.
    pub(super) fn name_mark(&self) -> String {
        match self {
            Addition::New(entry) => entry.message.uid.clone(),
            Addition::Again(again) => format!("{}-{}", again.message.uid, again.redelivery.mark()),
        }
    }

    pub(super) fn post(&mut self, posting: Posting) {
        match self {
            Addition::New(entry) => entry.post(posting),
            Addition::Again(again) => again.announcement.post(posting),
        }
    }

    fn lock_names(&self) -> impl Iterator<Item = String> + use<> {
        let message = self.message();
        let control_numbers = match self {
            Addition::New(entry) => entry.screening.as_ref().and_then(|screening| screening.lock_name(message)),
            Addition::Again(_) => None,
        };
        [format!("{} {}", message.names, id_key(&message.message_id))].into_iter().chain(control_numbers)
    }
}

impl Again {
    fn apply(self, db: &Db) -> Result<Committed> {
        let Again { message, redelivery, began, by, mut announcement } = self;
        let id = message.id;

        let Some(mut stored) = db.messages().get(id)?.filter(|stored| stored.state == State::Received) else {
            return Ok(Committed::Deferred(Cause::NotFound.because(format!("message {id} has just left the ledger"))));
        };
        if db.attempts().next_redelivery(&stored)? != redelivery {
            let text = format!("somebody else has just delivered message {id} again");
            return Ok(Committed::Deferred(Cause::BadParameter.because(text)));
        }

        let earlier = std::mem::replace(&mut stored.files, message.files);
        stored.edi = message.edi;
        db.messages().update_files(id, &stored.files)?;
        let detail = format!("to {}; before that it went to {}", list(&stored.files), list(&earlier));
        db.attempts().add(id, &Attempt::ending_now(began, redelivery.outcome(), Some(detail)).by(by.as_deref()))?;

        if redelivery == Redelivery::Release {
            stored.set_error(None);
            db.messages().update(&mut stored)?;
            announcement.book_answers(db, &stored)?;
        }
        announcement.mark_as(redelivery);
        announcement.apply(db, &stored)?;
        Ok(Committed::Redelivered(stored))
    }
}

fn list(files: &[Placed]) -> String {
    let named: Vec<_> = files.iter().take(MOST_FILES_NAMED).map(|file| file.path.as_str()).collect();
    match files.len().saturating_sub(MOST_FILES_NAMED) {
        0 => named.join(", "),
        others => format!("{} and {others} more", named.join(", ")),
    }
}
