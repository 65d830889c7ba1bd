//! From a message in the archive to one sealed reply for each of its documents that is due one.

use crate::{
    base::{
        fault::{Result, refuse},
        stream::{self, Scratch, Source},
    },
    model::Message,
    outbound::{Reply, ReplyBatch},
    protocol::{
        as2::open::{Document, Trust},
        edi::{
            Scanner, Standard,
            reply::{Replier, ReplyTerms, Stamp, Written},
        },
    },
    store::{
        Store,
        spool::{Scratches, Spool},
    },
};

pub(super) struct Writer {
    message: Message,
    documents: Vec<Document<Spool>>,
    scratches: Scratches,
}

impl Writer {
    /// Unpacks the message with this id.
    pub fn open(store: &Store, id: i64) -> Result<Writer> {
        let stored = store.ledger.read(|db| Ok(db.messages().get(id)?.zip(db.archive().get(id)?)))?;
        let Some((message, archived)) = stored else { refuse!(NotFound, "it is not in the archive") };
        let scratches = store.scratches()?;

        let mut body = store.open_body(&archived)?;
        let opened = archived.sealed(&mut *body).reopen(&message, Trust::Archived, &mut || scratches.spool());
        let documents = opened.result?.documents;
        Ok(Writer { message, documents, scratches })
    }

    pub fn size(&self) -> u64 {
        self.message.size
    }

    /// Gives the stamp for the next message's replies.
    pub fn write(mut self, terms: &ReplyTerms, mut stamp: Stamp, batch: &mut ReplyBatch) -> Result<Stamp> {
        let new_scratch = || Box::new(self.scratches.spool()) as Box<dyn Scratch>;
        for document in &mut self.documents {
            let mut text = self.scratches.spool();
            let mut scanner = Scanner::new(Replier::new(terms, stamp, &mut text, &new_scratch));
            stream::pump(&mut document.sink.start()?, |block| {
                scanner.feed(block);
                Ok(())
            })?;

            let (next, written) = scanner.end().1.finish()?;
            stamp = next;
            let Some(Written { standard, kind, control }) = written else { continue };

            let size = text.size();
            batch.seal(Reply {
                answers: self.message.id,
                file_name: format!("{kind}-{control:09}.edi"),
                content_type: if standard == Standard::X12 { "application/edi-x12" } else { "application/edifact" },
                size,
                content: &mut text.start()?,
            })?;
        }
        Ok(stamp)
    }
}
