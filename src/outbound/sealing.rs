//! From a document to a sealed message. It is sealed once, so every attempt sends the same bytes.

use super::{
    checking,
    profile::{SendProfile, describe, to_wire},
    queueing::{OrderStep, Replaces},
};
use crate::{
    base::{
        checksum::RunningChecksum,
        clock::Clock,
        fault::{Cause, Fault, Result, Stage, refuse},
        files,
        stream::{Source, Tap, pump},
        transfers::Transfers,
    },
    model::{Message, SealedWith, State, new_message_id, template::Hashing},
    protocol::{
        as2::seal::{self, Payload},
        cms::enveloped::Unlock,
        edi::Envelope,
        mime::Headers,
    },
    store::{
        self, Store,
        archive::{Archived, SealedBody},
        ledger::{ClaimRequest, Contents, EnvelopeCheck, NewJob},
        listing::{Lister, Listing},
        spool::{SMALL, TempFile},
    },
};
use std::{
    io::{BufRead, BufReader},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

/// A message that is sealed and durable but for its ledger row.
pub struct Sealed {
    pub(super) message: Message,
    pub(super) contents: Contents,
    /// Its commit looks for repeated control numbers.
    pub(super) check: Option<EnvelopeCheck>,
    pub(super) archived: Archived,
    pub(super) file: Option<TempFile>,
    pub(super) job: NewJob,
    pub(super) claim: Option<ClaimRequest>,
    pub(super) step: Option<OrderStep>,
    pub(super) replaces: Option<Replaces>,
    pub(super) resubmitted_by: Option<String>,
}

#[derive(Clone)]
pub(super) struct Sealer {
    pub store: Arc<Store>,
    pub clock: Clock,
    pub transfers: Transfers,
    pub revocations: crate::revocation::Revocations,
}

impl Sealer {
    /// A message with its names and Message-ID, for a document of this size.
    pub fn new_message(&self, profile: &SendProfile, filename: Option<String>, size: u64) -> Result<Message> {
        let now = self.clock.now();
        let uid = store::new_uid(now)?;
        let message_id = new_message_id(&uid, profile.settings.http.domain.as_deref());
        Ok(Message { filename, size, ..Message::new(uid, profile.order.names.clone(), message_id, State::Queued, now) })
    }

    /// Seals the document of a [new message](Sealer::new_message), and fills in the rest of that.
    pub fn seal(&self, profile: &SendProfile, message: Message, document: &mut dyn BufRead) -> Result<Sealed> {
        let file_uid = message.uid.clone();
        self.seal_into(&file_uid, profile, message, document)
    }

    /// Seals the document of an archived message afresh.
    pub fn seal_again(&self, profile: &SendProfile, message: Message, archived: &Archived) -> Result<Sealed> {
        // The message may keep its uid, which the file of its first sealing has.
        let file_uid = store::new_uid(self.clock.now())?;
        let mut document = self.store.scratches()?.spool();
        self.store.extract(archived, &mut document)?;
        self.seal_into(&file_uid, profile, message, &mut document.start()?)
    }

    fn seal_into(
        &self,
        file_uid: &str,
        profile: &SendProfile,
        mut message: Message,
        document: &mut dyn BufRead,
    ) -> Result<Sealed> {
        if profile.terms.is_plain_file && message.terms.bundle.is_some() {
            refuse!(BadParameter, "{} sends plain files by SFTP, so send each file by itself", message.names);
        }
        if message.size > SMALL as u64 {
            self.store.check_archive_writable().map_err(|fault| fault.with_stage(Stage::Seal))?;
        }

        let now = self.clock.now();
        let plan = profile.plan(now);
        // The document stays where it is. One whose certificate only lacks an answer can wait in the queue.
        if let Some(encryption) = &plan.encryption
            && let Err(fault) = self.revocations.judge(profile.settings.keys.revocation, encryption.recipient)
            && !fault.is_local()
        {
            return Err(fault.and("import the partner's new certificate"));
        }
        let payload_headers = label(&mut message, profile, document.fill_buf()?);

        let done = Arc::new(AtomicU64::new(0));
        let _progress = (message.size > SMALL as u64).then(|| {
            let label = format!("sealing {}", message.filename.as_deref().unwrap_or_default());
            self.transfers.track(&message.names.to, label, Some(message.size), done.clone())
        });
        let further_headers = profile.further_mime_headers(&message);
        let mut hashing = Hashing::new(profile.digests.clone());
        let mut checksum = RunningChecksum::default();
        let mut lister = message.terms.bundle.is_none().then(|| Lister::new(&self.store.scratch));
        let mut document = Tap::new(document, |bytes: &[u8]| {
            if let Some(lister) = &mut lister {
                lister.feed(bytes)?;
            }
            checksum.add(bytes);
            hashing.feed(bytes)?;
            done.fetch_add(bytes.len() as u64, Relaxed);
            Ok(())
        });

        let scratches = self.store.scratches()?;
        let new_scratch = || Box::new(scratches.spool()) as _;
        let mut body = self.store.body_spool(file_uid)?;
        let payload = Payload { headers: payload_headers, len: message.size, body: &mut document };
        let sealed = seal::seal_with_headers(payload, further_headers, &plan, &new_scratch, &mut body)?;

        message.checksum = Some(document_checksum(checksum, message.size));
        message.mic = Some(sealed.mic.to_string());
        message.layers = if profile.terms.is_plain_file { Message::layers_of_file("SFTP") } else { describe(&plan) };

        message.terms.hashes = hashing.finish()?;

        let unlock = Unlock::ContentKey(sealed.content_key.as_deref().unwrap_or_default());
        let sealed_body = SealedBody { headers: &sealed.headers, body: &mut body, unlock };
        let (mut listing, envelope) = self.list(&message, lister, sealed_body)?;

        let check = checking::check_for(&profile.settings, std::mem::take(&mut listing.survey), now);
        message.terms.edi_flaws = check.as_ref().and_then(|check| checking::in_words(&check.findings_without_ledger()));

        let is_stored = message.id != 0;
        let mut contents = Contents::default();
        if !is_stored {
            message.edi = envelope;
            contents = listing.prepare(&self.store, &message)?;
        }

        // Only now are all the fields of templates known.
        message.subject = Some(profile.subject(&message));
        if message.terms.from_outbox && message.terms.departure.is_empty() {
            message.terms.departure = profile.departure(&message);
        }
        let mut headers = profile.http_headers(&message, now);
        headers.extend(sealed.headers);

        let (archived, file) = self.store.prepare(headers, body, sealed.content_key)?;
        let job = profile.job(now);
        Ok(Sealed {
            message,
            contents,
            check,
            archived,
            file,
            job,
            claim: None,
            step: None,
            replaces: None,
            resubmitted_by: None,
        })
    }

    /// Attachments have passed no `lister`, and are read from the sealed body.
    fn list(
        &self,
        message: &Message,
        lister: Option<Lister>,
        sealed: SealedBody,
    ) -> Result<(Listing, Option<Envelope>)> {
        let (listing, envelopes) = match lister {
            Some(mut lister) => {
                let mut listing = Listing::default();
                let envelope = lister.finish_into(&mut listing)?;
                (listing, Vec::from_iter(envelope))
            }
            None => match self.store.list_sealed(message, sealed) {
                // The parts of a certificate exchange are no documents.
                Err(fault) if !fault.is_local() => Default::default(),
                listed => listed?,
            },
        };
        Ok((listing, envelopes.into_iter().reduce(Envelope::joined_with)))
    }
}

/// Gives the message its type and terms. Returns the MIME headers of a payload that starts so.
fn label(message: &mut Message, profile: &SendProfile, start: &[u8]) -> Headers {
    let name = message.filename.as_deref().unwrap_or_default();
    message.subject = None;
    let SealedWith { bundle, url, groups, departure, .. } = std::mem::take(&mut message.terms);
    message.terms = SealedWith { bundle, url, groups, departure, ..profile.terms.clone() };

    match &message.terms.bundle {
        Some(content_type) => {
            message.content_type = Some("multipart/related".to_owned());
            Headers::default().with("Content-Type", content_type)
        }
        None => {
            message.content_type = Some(profile.content_type(start).to_owned());
            profile.document_headers(start, name)
        }
    }
}

/// What the ledger knows a document by. Its length counts too.
fn document_checksum(mut content: RunningChecksum, size: u64) -> String {
    content.add(&size.to_be_bytes());
    content.so_far().to_string()
}

/// Whether the file has the document of a message that we sealed.
pub(super) fn holds_document(path: &Path, message: &Message) -> bool {
    let Ok(file) = files::open_regular(path) else { return false };
    if !file.metadata().is_ok_and(|metadata| metadata.len() == message.size) {
        return false;
    }
    is_document_of(&mut BufReader::with_capacity(SMALL, file), message)
}

pub(super) fn is_document_of(document: &mut dyn BufRead, message: &Message) -> bool {
    let mut checksum = RunningChecksum::default();
    let read = pump(&mut to_wire(message.terms.charset, document), |bytes| {
        checksum.add(bytes);
        Ok(())
    });
    read.is_ok() && message.checksum == Some(document_checksum(checksum, message.size))
}

/// The document was not even read, since it is large and the archive's bucket is known to be away.
pub(super) fn waits_for_archive(fault: &Fault) -> bool {
    fault.cause == Cause::ObjectStorage && fault.stage() == Some(Stage::Seal)
}
