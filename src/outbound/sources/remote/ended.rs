//! The steps that take a remote outbox file away. Any copy of it is made from the archive, and is durable before that.

use crate::{
    base::{
        fault::{Result, refuse},
        text,
    },
    model::{Location, Message, RemoteAddress, SendOrder},
    net::remote::{RemoteFile, RemoteFolder, Renamed},
    outbound::sources::{Outboxes, sent::SentFile},
    places::remote::{Placing, marked_name},
    registry::Config,
    store::{files, ledger::Release},
};
use std::path::Path;

/// The claimed file of a send that has ended.
pub(super) struct EndedFile<'a> {
    pub outboxes: &'a Outboxes,
    pub config: &'a Config,
    pub order: &'a SendOrder,
    pub message: &'a Message,
    /// Its outbox.
    pub folder: &'a dyn RemoteFolder,
}

impl EndedFile<'_> {
    pub fn mark_or_remove(&self, file: &RemoteFile) -> Result<()> {
        let Some(suffix) = &self.message.terms.suffix else { return self.folder.remove(file) };

        for name in [file.name.clone(), marked_name(&file.name, &self.message.uid)] {
            if self.folder.rename(file, &format!("{name}{suffix}"))? != Renamed::NameTaken {
                return Ok(());
            }
        }
        refuse!(FileRename, "other files are in the way of marking it with {suffix}")
    }

    /// Makes the copy that `--sent` asks for, if it does.
    pub fn keep_as_sent(&self) -> Result<()> {
        let Some(sent) = &self.message.terms.departure.sent else { return Ok(()) };
        let target = self.config.home.join(sent);
        let folder = target.parent().unwrap_or(&target);

        if let Some(Location::Remote(address)) = Location::of_spool_folder(folder) {
            return self.upload(&address, &target.file_name().unwrap_or_default().to_string_lossy()).map(drop);
        }
        files::ensure_folder(folder)?;
        let Outboxes { store, outbound, .. } = self.outboxes;
        SentFile { ledger: &store.ledger, kept: &outbound.kept, message: self.message, target: &target }.file(None)
    }

    /// `file` is `None` if it has gone or has been replaced. The document gets its copy all the same.
    pub fn recycle(&self, file: Option<RemoteFile>) -> Result<Release> {
        let own_folder = self.message.terms.departure.failed.as_ref().map(|folder| self.config.home.join(folder));
        let Some(folder) = own_folder.or_else(|| self.config.recycle_folder()) else { return Ok(Release::Parked) };

        // A message's first file is where it was sent from, and any other is a copy that was kept.
        if self.message.files.len() <= 1 {
            self.keep_as_failed(&folder)?;
        }
        if let Some(file) = file {
            self.folder.remove(&file)?;
        }
        Ok(Release::Done)
    }

    fn keep_as_failed(&self, folder: &Path) -> Result<()> {
        let kept = &self.outboxes.outbound.kept;
        if let Some(Location::Remote(address)) = Location::of_spool_folder(folder) {
            let name = self.message.filename.as_deref().and_then(text::file_name);
            let stored = self.upload(&address, name.as_ref().unwrap_or(&self.message.uid))?;
            kept.note(&folder.join(stored), self.message);
            self.outboxes.outbound.queue.events.wake_outgoing_records();
        } else if !kept.keep(folder, self.message) {
            refuse!(FileWrite, "it could not be recycled");
        }
        Ok(())
    }

    /// Gives the name that the copy has there. It does not wait on this node's disk, which may be lost.
    fn upload(&self, address: &RemoteAddress, name: &str) -> Result<String> {
        let settings = self.config.remote_settings(address, Some(&self.order.names), Some(&self.order.overrides));
        let folder = self.outboxes.remote.open(address, &settings)?;

        let mut document = self.outboxes.store.scratches()?.spool();
        self.outboxes.outbound.kept.write_document(self.message, &mut document)?;
        let mut placing = Placing {
            address,
            folder: &*folder,
            uid: &self.message.uid,
            size: document.size(),
            content_type: self.message.content_type.as_deref(),
            content: &mut document,
        };
        Ok(placing.put_under_free_name(name)?)
    }
}
