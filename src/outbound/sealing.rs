//! From a file to a sealed message. It is sealed once, so every attempt sends the same bytes.

use super::{
    Outbound, Step,
    profile::{SendProfile, describe, to_wire},
};
use crate::{
    base::{
        checksum::RunningChecksum,
        fault::{Cause, OnFile, Result, refuse},
        platform::HOST,
        stream::{Source, Tap},
        text,
    },
    language::script,
    model::{Message, Placed, SealedWith, SendOrder, State},
    protocol::{
        as2::seal::{self, Payload},
        edi::Scanner,
        mime::Headers,
    },
    store::{
        self,
        archive::Archived,
        files::FileIdentity,
        ledger::{ClaimRequest, NewJob},
        spool::{SMALL, Spool, TempFile},
    },
};
use jiff::Timestamp;
use std::{
    cell::Cell,
    fs::File,
    io::{BufRead, BufReader},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

/// What the ledger knows a document by. Its length counts too.
fn document_checksum(mut content: RunningChecksum, size: u64) -> String {
    content.add(&size.to_be_bytes());
    content.so_far().to_string()
}

/// Whether the file has the document of a message that we sealed.
pub(super) fn holds_document(path: &Path, message: &Message) -> bool {
    let Some(file) = crate::base::files::open_regular(path)
        .ok()
        .filter(|file| file.metadata().is_ok_and(|file| file.len() == message.size))
    else {
        return false;
    };
    let mut checksum = RunningChecksum::default();
    let read = crate::base::stream::pump(
        &mut to_wire(message.terms.charset, BufReader::with_capacity(SMALL, file)),
        |bytes| {
            checksum.add(bytes);
            Ok(())
        },
    );
    read.is_ok() && message.checksum == Some(document_checksum(checksum, message.size))
}

/// A message that is sealed and durable but for its ledger row.
pub(super) struct Sealed {
    pub message: Message,
    pub archived: Archived,
    pub file: Option<TempFile>,
    pub job: NewJob,
    pub claim: Option<ClaimRequest>,
    pub step: Option<Step>,
    pub replaces: Option<super::queueing::Replaces>,
}

impl Outbound {
    pub fn message_id(uid: &str) -> String {
        Outbound::message_id_in(uid, None)
    }

    /// `domain` is the pair's `--domain`.
    pub fn message_id_in(uid: &str, domain: Option<&str>) -> String {
        format!("<{uid}@{}>", domain.unwrap_or(&HOST))
    }

    /// `message` has the names, Message-ID, file name and size; the rest is filled in here.
    pub(super) fn seal(&self, recipe: &SendProfile, mut message: Message, content: &mut dyn BufRead) -> Result<Sealed> {
        let (store, now) = (&self.context.store, Timestamp::now());
        let name = message.filename.clone().unwrap_or_default();
        let content_type = recipe.content_type(content.fill_buf()?);
        let document_headers = recipe.document_headers(content.fill_buf()?, &name);
        // A message that is in the ledger keeps its Message-ID.
        if message.id == 0 {
            message.message_id = Outbound::message_id_in(&message.uid, recipe.settings.http.domain.as_deref());
        }
        message.subject = Some(recipe.settings.document.subject.as_deref().unwrap_or(&name).to_owned());

        let done = Arc::new(AtomicU64::new(0));
        let mut checksum = RunningChecksum::default();
        let _shown = (message.size > SMALL as u64)
            .then(|| self.context.transfers.track(format!("sealing {name}"), Some(message.size), done.clone()));
        let mut scanner = Scanner::default();
        let mut content = Tap::new(content, |bytes: &[u8]| {
            scanner.feed(bytes);
            checksum.add(bytes);
            done.fetch_add(bytes.len() as u64, Relaxed);
            Ok(())
        });
        // A message that is sealed again keeps its uid, so its files need another.
        let (file_uid, scratches) =
            (if message.id == 0 { message.uid.clone() } else { store::new_uid(now)? }, Cell::new(0));
        let scratch = || {
            Box::new(Spool::scratch(
                store.spool.join(format!("{file_uid}.scratch{}", scratches.replace(scratches.get() + 1))),
            )) as _
        };
        let (plan, mut body) = (recipe.plan(now), store.body_spool(&file_uid));
        let (bundle, url) = (message.terms.bundle.take(), message.terms.url.take());
        let headers =
            bundle.as_ref().map_or(document_headers, |bundle| Headers::default().with("Content-Type", bundle));
        let content_type = if bundle.is_some() { "multipart/related" } else { content_type };
        let payload = Payload { headers, len: message.size, body: &mut content };
        let sealed = seal::seal(payload, &plan, &scratch, &mut body)?;

        message.checksum = Some(document_checksum(checksum, message.size));
        message.edi = scanner.finish();
        (message.content_type, message.mic) = (Some(content_type.to_owned()), Some(sealed.mic.to_string()));
        (message.layers, message.terms) = (describe(&plan), SealedWith { bundle, url, ..recipe.terms.clone() });
        let mut headers = recipe.http_headers(&message, now);
        headers.extend(sealed.headers);
        let (archived, file) = store.prepare(headers, body, sealed.content_key)?;
        Ok(Sealed { message, archived, file, job: recipe.job(), claim: None, step: None, replaces: None })
    }

    pub(super) fn new_message(order: &SendOrder, filename: Option<String>, size: u64) -> Result<Message> {
        let now = Timestamp::now();
        let uid = store::new_uid(now)?;
        Ok(Message {
            filename,
            size,
            ..Message::new(uid.clone(), order.names.clone(), Outbound::message_id(&uid), State::Queued, now)
        })
    }

    /// Seals a file, and fails with `Busy` if it is then no longer the version that `identity` names.
    pub(super) fn seal_file(
        &self,
        recipe: &SendProfile,
        path: &Path,
        file: &File,
        identity: &FileIdentity,
    ) -> Result<Sealed> {
        let metadata = file.metadata().on(Cause::FileRead, path)?;
        let name = path.file_name().map(|name| text::decode(name.as_encoded_bytes()).into_owned());
        let mut message = Outbound::new_message(recipe.order, name, metadata.len())?;
        message.files.push(Placed { path: path.to_string_lossy().into_owned(), staged: None });
        let sealed = self.seal(
            recipe,
            message,
            &mut recipe.for_wire(BufReader::with_capacity((metadata.len() as usize).clamp(1, SMALL), file)),
        );
        if FileIdentity::of(&file.metadata().on(Cause::FileRead, path)?) != *identity {
            refuse!(Busy, "{} changed while it was being read; send it when it is complete", path.display());
        }
        sealed.map_err(|fault| fault.during(path.display()))
    }

    /// Seals the document of an archived message afresh.
    pub(super) fn seal_again(&self, recipe: &SendProfile, message: Message, archived: &Archived) -> Result<Sealed> {
        let store = &self.context.store;
        let mut document = Spool::scratch(store.spool.join(format!("{}.scratch", store::new_uid(Timestamp::now())?)));
        store.extract(archived, &mut document)?;
        self.seal(recipe, message, &mut document.start()?)
    }
}
