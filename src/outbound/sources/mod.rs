//! Sends whose documents come from a source: an outbox or a broker's queue, once or again and again.
//!
//! These make items into sealed messages and commit them to the send queue. What follows is that queue's business,
//! until a send has ended and its outbox file is due to be marked, removed or recycled.

mod batch;
mod claiming;
mod mailbox;
mod misfits;
mod outbox;
mod release;
mod remote;
mod repeating;
pub mod routing;
mod sent;
mod tasks;
mod tending;

pub use mailbox::Mailboxes;
pub use outbox::Outboxes;
pub use remote::RemoteClaims;
pub use repeating::RepeatingSends;
pub(super) use sent::SentFile;
pub use tending::{ClaimedFiles, RELEASE_FILES};

use super::{Outbound, profile::SendProfile, sealing::Sealed};
use crate::{
    base::fault::Result,
    model::Placed,
    places::source::{Content, Item},
};
use mailbox::queue_of;

pub struct Sources {
    pub outboxes: Outboxes,
    pub mailboxes: Mailboxes,
    pub repeating: RepeatingSends,
    pub claimed_files: ClaimedFiles,
}

impl Sources {
    /// For a stop: waits for the work on folders that is under way, other than on volumes that hang.
    pub async fn wait_until_idle(&self) {
        self.outboxes.folders.volumes.wait_until_idle().await;
    }

    /// For the end of a stop, when the last sends have ended.
    pub fn release_last_files(&self) -> Result<()> {
        self.claimed_files.release_now()
    }
}

/// Seals the content of an item, which the message says was sent from `place`.
fn seal_item(
    outbound: &Outbound,
    profile: &SendProfile,
    item: &impl Item,
    content: Content,
    place: String,
) -> Result<Sealed> {
    let mut message = outbound.sealer.new_message(profile, None, content.size)?;
    message.filename = Some(item.file_name().unwrap_or_else(|| message.uid.clone()));
    // An outbox has turned away a name that does not match. A queue's message often has no name of its own.
    let _ = profile.name(&mut message);
    message.files.push(Placed::at(place));

    let sealed = outbound.sealer.seal(profile, message, &mut profile.for_wire(content.reader));
    // An item that has changed may have made the sealing fail, and is then the fault to report.
    item.check_unchanged()?;
    sealed
}
