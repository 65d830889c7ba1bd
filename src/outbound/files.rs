//! `send -fN`: one file as a message, or several as its attachments. The files are left as they are.

use super::{
    checking,
    profile::SendProfile,
    queueing::{OrderStep, SendQueue},
    sealing::{Sealed, Sealer, is_document_of},
};
use crate::{
    access::{FileUse, Site},
    base::{
        fault::{Cause, OnFile, Result, refuse},
        log,
        stream::Source,
        text,
    },
    model::{Message, Origin, Placed, SendOrder, settings::AttachmentRule},
    protocol::as2::attachments::{self, Part},
    registry::{Config, NamedFile, Registry},
    store::{
        Store,
        files::FileIdentity,
        ledger::Feature,
        spool::{SMALL, Spool},
    },
};
use std::{
    fs::File,
    io::{BufRead, BufReader},
    path::Path,
    sync::Arc,
};

const MAX_ATTACHMENTS: usize = 1000;
const LONGEST_LIST_OF_NAMES: usize = 1000;

/// A file to send, as it was when it was opened.
struct OpenFile<'a> {
    path: &'a Path,
    file: File,
    identity: FileIdentity,
    size: u64,
}

impl<'a> OpenFile<'a> {
    fn open(config: &Config, path: &'a Path, origin: Origin) -> Result<OpenFile<'a>> {
        let NamedFile { file, path: path_on_disk } = config.open_named(path)?;
        if origin == Origin::WorkOrder {
            config.file_guard().check(&file, &path_on_disk, FileUse::OrderedSend)?;
        }
        let metadata = file.metadata().on(Cause::FileRead, path)?;
        Ok(OpenFile { path, file, identity: FileIdentity::of(&metadata), size: metadata.len() })
    }

    fn name(&self) -> Option<String> {
        self.path.file_name().map(|name| text::decode(name.as_encoded_bytes()).into_owned())
    }

    fn placed(&self) -> Placed {
        Placed::at(self.path.to_string_lossy().into_owned())
    }

    fn check_unchanged(&self) -> Result<()> {
        if FileIdentity::of(&self.file.metadata().on(Cause::FileRead, self.path)?) != self.identity {
            refuse!(Busy, "{} changed while it was being read; send it when it is complete", self.path.display());
        }
        Ok(())
    }
}

#[derive(Clone)]
pub struct FileSender {
    pub(super) config: Arc<Registry>,
    pub(super) store: Arc<Store>,
    pub(super) sealer: Sealer,
    pub(super) queue: SendQueue,
}

impl FileSender {
    /// Gives the message, which is an earlier one if this `step` has run before.
    pub fn send(&self, order: &SendOrder, origin: Origin, step: Option<OrderStep>) -> Result<Vec<Message>> {
        let source = order.overrides.over_defaults().source;
        if let Some(earlier) = self.queue.earlier_run(step.as_ref())? {
            return Ok(vec![earlier]);
        }

        let config = self.config.get();
        let profile = SendProfile::new(&config, order)?;
        let files =
            source.files.iter().map(|path| OpenFile::open(&config, path, origin)).collect::<Result<Vec<_>>>()?;
        let sealed = match &files[..] {
            [file] => self.seal_one(&profile, file),
            several => self.seal_attachments(&profile, several),
        };
        // A file that has changed may have made the sealing fail, and is then the fault to report.
        files.iter().try_for_each(OpenFile::check_unchanged)?;

        match self.add(&profile, Sealed { step: step.clone(), ..sealed? })? {
            Some(queued) => Ok(vec![queued]),
            None => Ok(Vec::from_iter(self.queue.earlier_run(step.as_ref())?)),
        }
    }

    /// The same for a document that a caller of the API has brought. Its `step` is its Idempotency-Key.
    pub fn send_upload(
        &self,
        order: &SendOrder,
        name: String,
        document: &mut Spool,
        step: Option<OrderStep>,
    ) -> Result<Option<Message>> {
        if let Some(earlier) = self.earlier_upload(order, document, step.as_ref())? {
            return Ok(Some(earlier));
        }

        let config = self.config.get();
        let profile = SendProfile::new(&config, order)?;
        let mut message = self.sealer.new_message(&profile, Some(name), document.size())?;
        profile.name(&mut message)?;
        message.files.push(Placed::at("(upload)"));
        let sealed = self.sealer.seal(&profile, message, &mut profile.for_wire(document.start()?))?;

        match self.add(&profile, Sealed { step: step.clone(), ..sealed })? {
            None => self.earlier_upload(order, document, step.as_ref()),
            queued => Ok(queued),
        }
    }

    /// `None` if a twin was queued while this one was sealed.
    fn add(&self, profile: &SendProfile, sealed: Sealed) -> Result<Option<Message>> {
        checking::refuse_at_once(&self.store, &profile.settings, &sealed)?;
        let mut queued = self.queue.add(vec![sealed])?;
        self.queue.promise(&queued);
        Ok(queued.pop())
    }

    fn earlier_upload(
        &self,
        order: &SendOrder,
        document: &mut Spool,
        step: Option<&OrderStep>,
    ) -> Result<Option<Message>> {
        let Some(earlier) = self.queue.earlier_run(step)? else { return Ok(None) };

        let is_alike = earlier.names == order.names && earlier.size == document.size();
        if !is_alike || !is_document_of(&mut document.start()?, &earlier) {
            refuse!(
                ReusedId,
                "that Idempotency-Key belongs to message {}, which is another document or pair",
                earlier.id
            );
        }
        Ok(Some(earlier))
    }

    fn seal_one(&self, profile: &SendProfile, open: &OpenFile) -> Result<Sealed> {
        let mut message = self.sealer.new_message(profile, open.name(), open.size)?;
        profile.name(&mut message)?;
        message.files.push(open.placed());

        let reader = BufReader::with_capacity((open.size as usize).clamp(1, SMALL), &open.file);
        let sealed = self.sealer.seal(profile, message, &mut profile.for_wire(reader));
        sealed.map_err(|fault| fault.during(open.path.display()))
    }

    fn seal_attachments(&self, profile: &SendProfile, files: &[OpenFile]) -> Result<Sealed> {
        if files.len() > MAX_ATTACHMENTS {
            refuse!(TooLarge, "a message takes {MAX_ATTACHMENTS} attachments at most");
        }
        self.check_takes_attachments(profile)?;

        let mut names = Vec::new();
        let mut parts = Vec::new();
        for open in files {
            let name = open.name().unwrap_or_default();
            let mut body = profile.for_wire(BufReader::new(&open.file));
            let headers = profile.document_headers(body.fill_buf().on(Cause::FileRead, open.path)?, &name);
            parts.push(Part { headers, len: open.size, body });
            names.push(name);
        }
        let mut bundle = attachments::bundle(parts)?;

        let names = text::clip(&names.join(", "), LONGEST_LIST_OF_NAMES).to_owned();
        let mut message = self.sealer.new_message(profile, Some(names), bundle.len)?;
        message.files.extend(files.first().map(OpenFile::placed));
        message.terms.bundle = Some(bundle.content_type);
        self.sealer.seal(profile, message, &mut bundle.body)
    }

    /// A partner that does not know attachments stores them as one file of MIME, and still answers
    /// `processed`. So they are refused where its messages and MDNs do not announce them.
    fn check_takes_attachments(&self, profile: &SendProfile) -> Result<()> {
        let document = &profile.settings.document;
        // Sealing refuses them for a pair that sends plain files.
        if profile.terms.is_plain_file || document.is_forced || document.attachments == AttachmentRule::Always {
            return Ok(());
        }

        let names = &profile.order.names;
        let doubt = format!(
            "{} has not announced multiple attachments in a message or receipt, and may store them as one unreadable file",
            names.to
        );
        match self.store.traffic.partner(&self.store.ledger, names)? {
            Some(partner) if partner.announces(Feature::MultipleAttachments) => {}
            Some(partner) if !partner.has_had_attachments => refuse!(
                BadParameter,
                "{doubt}. Send each file by itself. If it does take attachments, add --force, or give the pair --attachments=always"
            ),
            // Nothing has come from the partner yet, or the site has long been sending it attachments.
            _ => log::warning!(
                "HPOS",
                log::AGENT,
                "{doubt}. They are sent; if they arrive as separate files, give {names} --attachments=always"
            ),
        }
        Ok(())
    }
}
