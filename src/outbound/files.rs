//! `send -fN`: one file as a message, or several as its attachments. The files are left as they are.

use super::{
    checking,
    profile::SendProfile,
    queueing::{OrderStep, SendQueue},
    sealing::{Sealed, Sealer, holds_document},
};
use crate::{
    access::{FileUse, Site},
    base::{
        fault::{Cause, OnFile, Result, refuse},
        files, log, text,
    },
    model::{Message, Origin, Placed, SendOrder, settings::AttachmentRule},
    protocol::as2::attachments::{self, Part},
    registry::{Config, Registry},
    store::{Store, files::FileIdentity, ledger::Feature, spool::SMALL},
};
use std::{
    fs::File,
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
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
        let file = files::open_regular(path)?;
        if origin == Origin::WorkOrder {
            config.file_guard().check(&file, path, FileUse::OrderedSend)?;
        }
        let metadata = file.metadata().on(Cause::FileRead, path)?;
        Ok(OpenFile { path, file, identity: FileIdentity::of(&metadata), size: metadata.len() })
    }

    fn name(&self) -> Option<String> {
        self.path.file_name().map(|name| text::decode(name.as_encoded_bytes()).into_owned())
    }

    fn placed(&self) -> Placed {
        Placed { path: self.path.to_string_lossy().into_owned(), staged: None }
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
        if let Some(earlier) = self.earlier_run(order, &source.files, origin, step.as_ref())? {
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

        let mut sealed = Sealed { step: step.clone(), ..sealed? };
        checking::refuse_at_once(&self.store, &profile.settings, &sealed)?;
        if origin == Origin::Web {
            // An upload is gone once it is sealed.
            for file in &mut sealed.message.files {
                file.path = "(upload)".to_owned();
            }
        }

        let queued = self.queue.add(vec![sealed])?;
        if queued.is_empty() {
            // A twin was queued while this one was sealed.
            return Ok(Vec::from_iter(self.earlier_run(order, &source.files, origin, step.as_ref())?));
        }
        self.queue.promise(&queued);
        Ok(queued)
    }

    fn earlier_run(
        &self,
        order: &SendOrder,
        paths: &[PathBuf],
        origin: Origin,
        step: Option<&OrderStep>,
    ) -> Result<Option<Message>> {
        let Some(earlier) = self.queue.earlier_run(step)? else { return Ok(None) };

        let is_another = |path: &PathBuf| earlier.names != order.names || !holds_document(path, &earlier);
        if origin == Origin::Web && paths.first().is_some_and(is_another) {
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
        if document.is_forced || document.attachments == AttachmentRule::Always {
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
