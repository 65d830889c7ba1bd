//! Listing a message that is sealed: one from the archive, or our own attachments, which are encoded by then.

use super::{Lister, Listing};
use crate::{
    base::fault::Result,
    model::Message,
    protocol::{as2::open::Trust, edi::Envelope},
    store::{Store, archive::SealedBody},
};

impl Store {
    /// Also gives the envelope of each document that has one. The signature was checked or made before.
    pub fn list_sealed(&self, message: &Message, sealed: SealedBody) -> Result<(Listing, Vec<Envelope>)> {
        let is_one_file_of_ours = !message.state.is_inbound() && message.terms.bundle.is_none();
        let trust = if is_one_file_of_ours { Trust::OurOwn } else { Trust::Archived };
        let mut opened = sealed.reopen(message, trust, &mut || Lister::new(&self.scratch)).result?;
        opened.put_root_first();

        let mut listing = Listing::default();
        let mut envelopes = Vec::new();
        for document in &mut opened.documents {
            envelopes.extend(document.sink.finish_into(&mut listing)?);
        }
        Ok((listing, envelopes))
    }
}
