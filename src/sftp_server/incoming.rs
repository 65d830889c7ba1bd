//! `/in`, as one session sees it.
//!
//! A file is delivered by its close, or under a temporary name by its rename. Either is answered only once the file is
//! durable in its inbox. The session goes on seeing the name for a while, since clients look at what they have put.

use super::{
    LOG_TAG,
    connection::Link,
    entries,
    partners::{PartnerState, Unrenamed},
    paths::is_temporary,
    refusal::{Answer, Refusal},
    upload::Upload,
};
use crate::{
    base::{log, text},
    inbound::{IncomingFile, PlainFile},
    model::PartnerId,
};
use jiff::Timestamp;
use russh_sftp::protocol::{File, FileAttributes, OpenFlags};
use std::{
    collections::VecDeque,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

const SHOWN_FOR: Duration = Duration::from_secs(60);
const MOST_SHOWN: usize = 256;
const LONGEST_UNRENAMED: Duration = Duration::from_mins(15);

pub struct InFolder {
    link: Arc<Link>,
    partner: PartnerId,
    state: Arc<PartnerState>,
    /// Oldest first.
    put: VecDeque<Put>,
}

/// A file that this session has put.
struct Put {
    name: String,
    size: u64,
    time: Timestamp,
    /// `None` while it waits for its rename.
    delivered: Option<Instant>,
}

impl InFolder {
    pub fn new(link: Arc<Link>, partner: PartnerId, state: Arc<PartnerState>) -> InFolder {
        InFolder { link, partner, state, put: VecDeque::new() }
    }

    fn shown(&self) -> impl Iterator<Item = &Put> {
        self.put.iter().filter(|put| match put.delivered {
            Some(delivered) => delivered.elapsed() < SHOWN_FOR,
            None => self.state.has_unrenamed(&put.name),
        })
    }

    pub fn awaits_rename(&self) -> bool {
        self.put.iter().any(|put| put.delivered.is_none() && self.state.has_unrenamed(&put.name))
    }

    pub fn stat(&self, name: &str) -> Option<FileAttributes> {
        self.shown().find(|put| put.name == name).map(|put| entries::of_file(put.size, put.time))
    }

    pub fn list(&self) -> Vec<File> {
        self.shown().map(|put| entries::listed(&put.name, entries::of_file(put.size, put.time))).collect()
    }

    pub fn open(&mut self, name: String, flags: OpenFlags, attributes: &FileAttributes) -> Answer<Upload> {
        let was_there = self.stat(&name).is_some_and(|earlier| !earlier.is_empty());
        let was_unrenamed = self.state.take_unrenamed(&name).is_some_and(|earlier| earlier.file.size() > 0);
        self.forget(&name);
        if (was_there || was_unrenamed) && flags.contains(OpenFlags::APPEND) && !flags.contains(OpenFlags::TRUNCATE) {
            return Err(Refusal::denied("a file cannot be resumed or added to; send it whole"));
        }

        let file = self.link.server.inbound.begin_plain(&self.partner.inbound())?;
        let mut upload = Upload::new(name, file);
        if let Err(refusal) = upload.announce_size(attributes.len()) {
            return Err(self.report(&upload.name, refusal));
        }
        Ok(upload)
    }

    pub fn close(&mut self, upload: Upload) -> Answer<()> {
        let name = upload.name.clone();
        let closed = upload.close().and_then(|file| self.place(&name, file));
        closed.map_err(|refusal| self.report(&name, refusal))
    }

    /// For an upload that is still open when its session ends. A client that knows of it sends the file again.
    pub fn abandon(&self, upload: &Upload) {
        if let Some(refusal) = upload.failure() {
            self.report(&upload.name, refusal.clone());
            return;
        }
        let line = format!("the upload of {}, {}, broke off", upload.name, self.partner.inbound());
        log::warning!(
            LOG_TAG,
            self.link.session,
            "{line} after {}, and is not delivered",
            text::byte_size(upload.size())
        );
    }

    pub fn rename(&mut self, old: &str, new: &str) -> Answer<()> {
        if let Some(Unrenamed { file, .. }) = self.state.take_unrenamed(old) {
            self.forget(old);
            return self.place(new, file).map_err(|refusal| self.report(new, refusal));
        }

        // Its first name did not look temporary. To refuse would make the client send it again.
        let size = self.stat(old).ok_or_else(Refusal::no_such_file)?.len();
        let line = format!("{} has renamed {old} to {new}", self.partner.name);
        log::warning!(LOG_TAG, self.link.session, "{line}, but it has been delivered under its first name");
        self.forget(old);
        self.show(new, size, Some(Instant::now()));
        Ok(())
    }

    pub fn remove(&mut self, name: &str) -> Answer<()> {
        let was_shown = self.stat(name).is_some();
        self.forget(name);
        match self.state.take_unrenamed(name) {
            Some(_) => Ok(()),
            None if was_shown => Err(Refusal::gone("the file has been delivered, and cannot be taken back")),
            None => Err(Refusal::no_such_file()),
        }
    }

    fn place(&mut self, name: &str, file: IncomingFile) -> Answer<()> {
        let size = file.size();
        if is_temporary(name) {
            self.await_rename(name, file)?;
            self.show(name, size, None);
        } else {
            self.deliver(name, file)?;
            self.show(name, size, Some(Instant::now()));
        }
        Ok(())
    }

    fn deliver(&self, name: &str, file: IncomingFile) -> Answer<()> {
        let facts = PlainFile {
            names: self.partner.inbound(),
            file_name: name.to_owned(),
            identity: format!("/in/{name}"),
            source: self.link.client.to_string(),
            protocol: "SFTP",
        };
        self.link.listener.requests.fetch_add(1, Relaxed);
        self.link.server.inbound.finish_plain(file, &facts)?;
        Ok(())
    }

    fn await_rename(&self, name: &str, file: IncomingFile) -> Answer<()> {
        let called_off = CancellationToken::new();
        self.state.keep_unrenamed(name, Unrenamed { file, _timer: called_off.clone().drop_guard() })?;

        let link = self.link.clone();
        let partner = self.partner.clone();
        let state = self.state.clone();
        let name = name.to_owned();
        let give_up = move || {
            if state.take_unrenamed(&name).is_some() {
                let why = "its name is a temporary one, and the partner has not renamed it";
                link.server.report_undelivered(&partner, link.session, &name, why);
            }
        };
        tokio::spawn(called_off.run_until_cancelled_owned(async move {
            tokio::time::sleep(LONGEST_UNRENAMED).await;
            spawn_blocking(give_up);
        }));
        Ok(())
    }

    fn report(&self, name: &str, refusal: Refusal) -> Refusal {
        self.link.server.report_undelivered(&self.partner, self.link.session, name, refusal.cause());
        Refusal { fault: None, ..refusal }
    }

    fn show(&mut self, name: &str, size: u64, delivered: Option<Instant>) {
        self.forget(name);
        if self.put.len() == MOST_SHOWN {
            self.put.pop_front();
        }
        self.put.push_back(Put { name: name.to_owned(), size, time: Timestamp::now(), delivered });
    }

    fn forget(&mut self, name: &str) {
        self.put.retain(|put| put.name != name);
    }
}
