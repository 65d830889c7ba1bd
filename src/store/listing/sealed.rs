//! Listing a message that is sealed: one from the archive, or our own attachments, which are encoded by then.

use super::{Lister, Listing};
use crate::{
    base::{fault::Result, stream::Source},
    model::Message,
    protocol::{
        as2::open::{self, Limits, Policy, Requirement, Trust},
        cms::enveloped::Unlock,
        edi::Envelope,
        mime::Headers,
    },
    store::{Store, archive::unpacking_of},
};

pub struct SealedBody<'a> {
    pub headers: &'a Headers,
    pub body: &'a mut dyn Source,
    pub content_key: Option<&'a [u8]>,
}

impl Store {
    /// Also gives the envelope of each document that has one. The signature was checked or made before.
    pub fn list_sealed(&self, message: &Message, sealed: SealedBody) -> Result<(Listing, Vec<Envelope>)> {
        let is_one_file_of_ours = !message.state.is_inbound() && message.terms.bundle.is_none();
        let policy = Policy {
            unlock: Unlock::ContentKey(sealed.content_key.unwrap_or_default()),
            trust: if is_one_file_of_ours { Trust::OurOwn } else { Trust::Archived },
            require: Requirement::default(),
            mic_digests: Vec::new(),
            limits: Limits::NONE,
        };
        let new_lister = &mut || Lister::new(&self.scratch);
        let mut opened =
            open::open_as(sealed.headers, sealed.body, &policy, unpacking_of(message), new_lister).result?;
        opened.put_root_first();

        let mut listing = Listing::default();
        let mut envelopes = Vec::new();
        for document in &mut opened.documents {
            envelopes.extend(document.sink.finish_into(&mut listing)?);
        }
        Ok((listing, envelopes))
    }
}
