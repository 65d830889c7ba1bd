//! From verified documents to what the commit of their message needs: files in the right stage, and
//! parcels for a queue or a mail address.

use super::{
    events::{self, Subscriptions},
    inbox::{Inboxes, Stage},
};
use crate::{
    base::{
        fault::Result,
        stream::{self, Source},
    },
    model::{Message, Placed, location},
    protocol::{
        as2::open::{Document, Verified},
        edi::{Envelope, Scanner, charset::Table},
    },
    registry::Config,
    store::{
        ledger::{Db, Delivery},
        spool::{Spool, TempFile},
    },
};
use std::{
    io::{self, Write},
    path::Path,
};

/// Takes a document as it is opened: reads its envelope, and converts it for this side.
pub struct Intake {
    spool: Spool,
    scanner: Scanner,
    charset: Option<Table>,
}

impl Intake {
    pub fn new(spool: Spool, charset: Option<Table>) -> Intake {
        Intake { spool, scanner: Scanner::default(), charset }
    }

    /// Once the document has ended.
    pub fn envelope(&mut self) -> Option<Envelope> {
        std::mem::take(&mut self.scanner).finish()
    }
}

impl Write for Intake {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.scanner.feed(bytes);
        match &self.charset {
            Some(table) => self.spool.write_all(&table.apply(bytes))?,
            None => self.spool.write_all(bytes)?,
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Documents that have passed every check, as files in a stage.
pub struct Staged(pub(super) Vec<TempFile>);

struct Posting {
    file_name: String,
    content_type: Option<String>,
    size: u64,
    /// Or, if it is too large, its place among the message's files.
    body: Result<Spool, usize>,
}

/// The documents for a queue or a mail address.
pub struct Postings(String, Vec<Posting>);

pub struct Dispatch {
    pub stage: Stage,
    pub staged: Staged,
    pub postings: Postings,
}

impl Dispatch {
    /// Fills in the message's files. The documents were written in `first`, before their inbox could be
    /// known. `name` gives each its name there. Blocks.
    pub fn new(
        (config, inboxes): (&Config, &Inboxes),
        verified: Verified<Intake>,
        (first, inbox): (&Stage, &Path),
        message: &mut Message,
        name: impl Fn(Option<&str>, &Message) -> String,
    ) -> Result<Dispatch> {
        let (remote, folder) = (location::remote(inbox), config.folder_behind(inbox.to_owned()));
        let stage = if first.inbox == folder { first.clone() } else { inboxes.stage(&folder)? };
        let (mut files, mut postings) = (Vec::new(), Vec::new());
        for (index, Document { file_name, content_type, size, sink }) in verified.documents.into_iter().enumerate() {
            let (file_name, mut spool) = (name(file_name.as_deref(), message), sink.spool);
            if remote.is_some() && size <= config.max_queued_size() {
                postings.push(Posting { file_name, content_type, size, body: Ok(spool) });
                continue;
            }
            if stage.folder != first.folder {
                let mut copy = Spool::new(stage.folder.join(format!("{}.routed{index}", message.uid))).uncached();
                stream::pump(&mut spool.start()?, |block| copy.write_all(block))?;
                spool = copy;
            }
            let file = spool.into_file()?;
            message.files.push(Placed {
                path: folder.join(&file_name).to_string_lossy().into_owned(),
                staged: Some(file.name()),
            });
            postings.extend(remote.as_ref().map(|_| Posting { file_name, content_type, size, body: Err(files.len()) }));
            files.push(file);
        }
        let place = remote.unwrap_or_default();
        let posted = postings.iter().filter(|posting| posting.body.is_ok());
        message.files.extend(posted.map(|_| Placed { path: place.clone(), staged: None }));
        Ok(Dispatch { stage, staged: Staged(files), postings: Postings(place, postings) })
    }
}

/// What goes in place of a file that is too large.
pub fn overflow_notice(parcel: &mut Delivery, path: &str) -> Vec<u8> {
    let changed = [("event", "overflow"), ("path", path), ("content_type", "application/json")];
    parcel.facts.extend(changed.map(|(name, value)| (name.to_owned(), value.to_owned())));
    serde_json::json!(parcel.facts).to_string().into_bytes()
}

impl Postings {
    pub fn add(self, tx: &Db, followers: &Subscriptions, message: &Message) -> Result<()> {
        let Postings(place, postings) = self;
        for (index, Posting { file_name, content_type, size, body }) in postings.into_iter().enumerate() {
            let facts = events::facts(
                "document",
                &Message { filename: Some(file_name), content_type, size, ..message.clone() },
            );
            let uid = format!("{}.{}", message.uid, index + 1);
            let mut parcel = Delivery { place: place.clone(), uid, message: message.id, facts, ..Delivery::default() };
            let body = match body {
                Ok(mut spool) => {
                    let mut bytes = Vec::with_capacity(size as usize);
                    spool.start()?.read_to_end(&mut bytes).map(|_| bytes)?
                }
                Err(file) => overflow_notice(&mut parcel, &message.files[file].path),
            };
            followers.post(tx, parcel, &body)?;
        }
        Ok(())
    }
}
