//! The bytes of a delivery. A large document for a bucket or an SFTP folder is not in its row, but in the archive,
//! where any node finds it.

use super::ARCHIVED_DOCUMENT;
use crate::{
    base::{
        fault::{Result, refuse},
        stream::Source,
    },
    model::{Message, address::Scheme, settings::Choice},
    places::delivery::Deliveries,
    protocol::{
        as2::open::{Opened, Trust},
        cms::enveloped::Unlock,
        edi::charset,
    },
    registry::explaining,
    store::{archive::SealedBody, encryption::StoredFile, ledger::Delivery, spool::Spool},
};
use std::io::{self, BufRead, Write};

pub enum Content {
    Bytes(Vec<u8>),
    File { file: StoredFile, size: u64 },
}

impl Content {
    pub fn size(&self) -> u64 {
        match self {
            Content::Bytes(bytes) => bytes.len() as u64,
            Content::File { size, .. } => *size,
        }
    }
}

impl Source for Content {
    fn start(&mut self) -> io::Result<Box<dyn BufRead + '_>> {
        match self {
            Content::Bytes(bytes) => bytes.start(),
            Content::File { file, .. } => file.start(),
        }
    }
}

/// A document as it is unpacked, in the code page of this side.
struct Unpacked {
    spool: Spool,
    charset: Option<charset::Table>,
}

impl Write for Unpacked {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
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

impl Deliveries {
    /// `None` if the delivery has been cancelled or taken over.
    pub(in crate::places::delivery) fn content_of(&self, delivery: &Delivery) -> Result<Option<Content>> {
        let Some(body) = self.store.ledger.read(|db| db.deliveries().body(delivery.id))? else { return Ok(None) };
        let Ok(index) = delivery.fact(ARCHIVED_DOCUMENT).parse() else { return Ok(Some(Content::Bytes(body))) };

        if let Some(file) = self.inboxes.fresh_copies.take(&delivery.uid)
            && let Ok(size) = delivery.fact("size").parse()
        {
            return Ok(Some(Content::File { file, size }));
        }
        let Some(message) = self.store.ledger.read(|db| db.messages().get(delivery.message))? else {
            refuse!(Damaged, "its message is no longer in the ledger");
        };
        let spool = self.unpack(&message, index)?;
        Ok(Some(Content::File { size: spool.size(), file: spool.into_nameless()? }))
    }

    /// Gives the very document that was received, as the message's checksum shows.
    fn unpack(&self, message: &Message, index: usize) -> Result<Spool> {
        let Some(archived) = self.store.ledger.read(|db| db.archive().get(message.id))? else {
            refuse!(Damaged, "its message is no longer in the archive");
        };
        let config = self.config.get();
        let own_keys = config.keys.decrypters(&message.names.to, &message.names.from);
        let known: Vec<_> = explaining::known(&config).into_iter().map(|known| known.certificate).collect();
        let pair = config.find_receiving_pair(&message.names, Scheme::Http).map(|pair| &**pair);
        let code_page = config.settings_for(pair, None).document.charset.map(Choice::choice_name);

        let scratches = self.store.scratches()?;
        let new_sink = &mut || Unpacked { spool: scratches.spool(), charset: code_page.and_then(charset::Table::to) };
        let mut body = self.store.open_body(&archived)?;

        // Checking the signature again finds the line ends with which it verified.
        for trust in [Trust::Archived, Trust::Only(&known)] {
            // An envelope that was delivered unopened has no content key in the archive.
            let unlock =
                if archived.content_key.is_some() { archived.unlock() } else { Unlock::PrivateKeys(&own_keys) };
            match (SealedBody { unlock, ..archived.sealed(&mut *body) }).reopen(message, trust, new_sink) {
                Opened { result: Ok(mut verified), .. } if message.checksum.as_ref() == Some(&verified.checksum) => {
                    verified.put_root_first();
                    if let Some(document) = verified.documents.into_iter().nth(index) {
                        return Ok(document.sink.spool);
                    }
                }
                Opened { result: Err(fault), .. } if fault.is_local() => return Err(fault),
                Opened { .. } => {}
            }
        }
        refuse!(
            Damaged,
            "the stored copy of its message no longer gives the document that was received. If the partner's \
             certificate of that time has been removed, import it again"
        )
    }
}
