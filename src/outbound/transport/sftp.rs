//! A plain file into a folder on the partner's SFTP server.
//!
//! The file is written under a temporary name, a [`Placement`] is committed, and only then is the file renamed. So after
//! a crash or a lost answer, a send without a placement has not arrived. One with a placement has arrived just if its
//! temporary file is gone, even if the partner has taken the renamed file away. From the placement on, we therefore
//! never remove the temporary file without withdrawing the placement first.

use super::{Attempted, Content, EarlierCopy, Package, PlainFile, Target, Transport};
use crate::{
    base::{
        clock::Clock,
        fault::{Cause, Fault, Result, SftpFailure, refuse},
        log::lock,
        text,
    },
    model::{SftpAddress, ssh::Placement},
    net::{
        client::Outgoing,
        sftp::{Download, Lease, Presence, Server, Upload, temporary_name},
        via::Exits,
    },
};
use futures_util::future::BoxFuture;
use jiff::SignedDuration;
use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
};

/// After this long, a temporary file that is gone may as well have been cleared away by the server's owner.
const SURELY_OUR_RENAME: SignedDuration = SignedDuration::from_hours(1);

pub struct SftpTransport {
    exits: Arc<Exits>,
    clock: Clock,
    names_in_use: NamesInUse,
}

impl SftpTransport {
    pub fn new(exits: Arc<Exits>, clock: Clock) -> SftpTransport {
        SftpTransport { exits, clock, names_in_use: NamesInUse::default() }
    }

    async fn put(&self, to: Target<'_>, package: Package) -> Attempted {
        let Content::PlainFile(file) = package.content else {
            return Attempted::NotSent(Cause::BadUrl.because("only a document can go by SFTP"));
        };
        let mut delivery = match self.begin(&to, *file, package.body).await {
            Ok(delivery) => delivery,
            Err(fault) => return Attempted::NotSent(fault),
        };

        match delivery.run().await {
            Ok(warning) => {
                delivery.server.sweep_beside(&delivery.temporary);
                Attempted::Placed { peer: delivery.session.peer(), warning }
            }
            Err(fault) if fault.sftp_failure() == Some(&SftpFailure::Vanished) => Attempted::Unknowable(fault),
            Err(fault) if delivery.may_have_arrived => Attempted::InDoubt { fault, earlier: EarlierCopy::None },
            Err(fault) => Attempted::NotSent(fault),
        }
    }

    async fn begin(&self, to: &Target<'_>, file: PlainFile, body: Outgoing) -> Result<Delivery<'_>> {
        let address = SftpAddress::of_url(to.endpoint.url()).map_err(|complaint| Cause::BadUrl.because(complaint))?;
        let server = Server::new(&address, to.settings)?.through(self.exits.in_turn());
        Ok(Delivery {
            transport: self,
            session: server.session().await?,
            temporary: address.path_of(&temporary_name(&file.uid)),
            writes_directly: to.settings.ssh.writes_directly,
            earlier_name: None,
            may_have_arrived: false,
            server,
            file,
            body,
        })
    }
}

impl Transport for SftpTransport {
    fn attempt<'a>(&'a self, to: Target<'a>, package: Package) -> BoxFuture<'a, Attempted> {
        Box::pin(self.put(to, package))
    }
}

/// What an operator should know of a file that has arrived.
type Warning = Option<String>;

/// One attempt, once it has logged in.
struct Delivery<'a> {
    transport: &'a SftpTransport,
    server: Server,
    session: Lease,
    file: PlainFile,
    body: Outgoing,
    /// A path on the server.
    temporary: String,
    writes_directly: bool,
    /// The name under which the partner may have seen the file before.
    earlier_name: Option<String>,
    /// By a request of this attempt whose answer has not come.
    may_have_arrived: bool,
}

impl<'a> Delivery<'a> {
    async fn run(&mut self) -> Result<Warning> {
        let folder = self.server.address.to_string();
        match self.file.placement.take().filter(|earlier| earlier.folder == folder) {
            Some(earlier) if earlier.awaits_rename => self.resume(earlier).await,
            Some(earlier) => self.repeat(earlier).await,
            None => self.send().await,
        }
    }

    async fn send(&mut self) -> Result<Warning> {
        if self.writes_directly {
            return self.write_under_final_name().await;
        }

        let upload = Upload::create_anew(&mut self.session, &self.temporary).await?;
        self.write(upload).await?;
        self.session.check_size(&self.temporary, self.body.size()).await?;
        self.rename(None).await
    }

    async fn write(&mut self, mut upload: Upload) -> Result<()> {
        let mut blocks = self.body.blocks();
        while let Some(block) = blocks.next().await {
            match block {
                Ok(block) => upload.write(&mut self.session, &block).await?,
                Err(fault) => {
                    upload.give_up(&mut self.session).await;
                    return Err(fault);
                }
            }
        }
        upload.finish(&mut self.session).await
    }

    /// Goes on where an attempt has ended without knowing whether its rename was done.
    async fn resume(&mut self, earlier: Placement) -> Result<Warning> {
        let temporary = self.session.look_at(&self.temporary).await?;
        if self.is_there_as(&earlier.name).await? {
            // Some servers rename by making a link and removing the old name, and may have ended in between.
            self.session.remove_if_possible(&self.temporary).await?;
            return Ok(self.warning_about(&earlier.name));
        }

        if temporary.size().is_some_and(|size| size != self.body.size()) {
            self.file.journal.note(None).await?;
            return self.send().await;
        }
        if temporary == Presence::Absent {
            return self.conclude_from_absence(&earlier).await;
        }
        self.rename(Some(&earlier)).await
    }

    /// Sends a file that may have been seen before, under the name that it had then.
    async fn repeat(&mut self, earlier: Placement) -> Result<Warning> {
        if self.is_there_as(&earlier.name).await? {
            return Ok(self.warning_about(&earlier.name));
        }
        let path = self.path_of(&earlier.name);
        if self.writes_directly && self.holds_start_of_ours(&path).await? {
            self.session.remove(&path).await?;
        }

        self.earlier_name = Some(earlier.name.clone());
        let warning = self.send().await?;
        Ok(warning.or_else(|| Some(format!("it is a repeat of {}, which the partner may have taken", earlier.name))))
    }

    /// `earlier` is the placement of an attempt before this one.
    async fn rename(&mut self, earlier: Option<&Placement>) -> Result<Warning> {
        let mut refusal = None;
        for name in self.names() {
            let Some(_in_use) = self.reserve(&name).await? else { continue };
            self.note(&name, true).await?;

            let path = self.path_of(&name);
            self.may_have_arrived = true;
            let fault = match self.session.rename(&self.temporary, &path).await {
                Ok(()) => return Ok(self.warning_about(&name)),
                Err(fault) if fault.is_sftp_refusal() => fault,
                Err(fault) => return Err(fault),
            };

            match (fault.sftp_failure(), earlier) {
                // The earlier attempt's rename may have got through only now.
                (Some(SftpFailure::NotFound), Some(earlier)) => return self.conclude_from_absence(earlier).await,
                (Some(SftpFailure::NotFound), None) => return Err(self.vanished().await),
                _ => self.may_have_arrived = false,
            }
            let is_taken_meanwhile = self.session.look_at(&path).await?.is_present();
            refusal = Some(fault);
            if !is_taken_meanwhile {
                break;
            }
        }

        // A server that refuses the rename of a file that it no longer has must not lead to a second upload.
        if let Some(earlier) = earlier
            && !self.session.look_at(&self.temporary).await?.is_present()
        {
            return self.conclude_from_absence(earlier).await;
        }
        self.file.journal.note(None).await?;
        self.session.remove_if_possible(&self.temporary).await?;
        Err(refusal.unwrap_or_else(|| self.no_free_name()))
    }

    /// The temporary file is gone, and the renamed one is not there either.
    async fn conclude_from_absence(&mut self, earlier: &Placement) -> Result<Warning> {
        let folder = self.server.address.path.clone();
        if self.session.look_through_links(&folder).await? == Presence::Absent {
            return Err(self.server.fault(SftpFailure::NotFound, format!("the folder {folder} is gone")));
        }
        if self.transport.clock.now().duration_since(earlier.at) > SURELY_OUR_RENAME {
            return Err(self.vanished().await);
        }
        Ok(Some(format!(
            "the answer to its rename was lost; its temporary file is gone, so it has arrived as {} and was taken",
            earlier.name
        )))
    }

    /// The placement is changed so that `resend` writes the file again.
    async fn vanished(&mut self) -> Fault {
        let name = self.file.name.clone();
        if let Err(fault) = self.note(&name, false).await {
            return fault;
        }
        let detail = format!("{} was written whole, but is gone before we have seen it renamed", self.temporary);
        self.server.fault(SftpFailure::Vanished, detail)
    }

    async fn write_under_final_name(&mut self) -> Result<Warning> {
        for name in self.names() {
            let Some(_in_use) = self.reserve(&name).await? else { continue };
            self.note(&name, false).await?;

            let path = self.path_of(&name);
            let created = Upload::create(&mut self.session, &path).await;
            if created.as_ref().is_err_and(Fault::is_sftp_refusal) && self.earlier_name.is_none() {
                self.file.journal.note(None).await?;
            }
            let upload = created?;

            self.may_have_arrived = true;
            self.write(upload).await?;
            return Ok(self.warning_about(&name));
        }
        Err(self.no_free_name())
    }

    /// The names to try. The last is one that no other document has.
    fn names(&self) -> Vec<String> {
        let (stem, extension) = text::split_extension(&self.file.name);
        let unique = format!("{stem}-{}{extension}", self.file.uid);
        let first = self.earlier_name.as_ref().unwrap_or(&self.file.name);
        vec![first.clone(), unique]
    }

    /// `None` if a file has the name, or another of our sends is about to take it.
    async fn reserve(&mut self, name: &str) -> Result<Option<NameInUse<'a>>> {
        let path = self.path_of(name);
        let place = format!("{}@{} {path}", self.server.address.user, self.server.address.server());
        let Some(in_use) = self.transport.names_in_use.take(place) else { return Ok(None) };
        Ok((!self.session.look_at(&path).await?.is_present()).then_some(in_use))
    }

    async fn note(&mut self, name: &str, awaits_rename: bool) -> Result<()> {
        let placement = Placement {
            folder: self.server.address.to_string(),
            name: name.to_owned(),
            at: self.transport.clock.now(),
            awaits_rename,
        };
        self.file.journal.note(Some(placement)).await
    }

    async fn is_there_as(&mut self, name: &str) -> Result<bool> {
        let path = self.path_of(name);
        let size = self.body.size();
        Ok(self.session.look_at(&path).await?.size() == Some(size) && self.begins_like_ours(&path, size).await?)
    }

    async fn holds_start_of_ours(&mut self, path: &str) -> Result<bool> {
        match self.session.look_at(path).await?.size() {
            Some(size) if size < self.body.size() => self.begins_like_ours(path, size).await,
            _ => Ok(false),
        }
    }

    /// Compares the file's first `size` bytes. One that cannot be read is not known to be ours.
    async fn begins_like_ours(&mut self, path: &str, size: u64) -> Result<bool> {
        match self.compare(path, size).await {
            Err(fault) if fault.is_sftp_refusal() || fault.cause == Cause::Stale => Ok(false),
            compared => compared,
        }
    }

    async fn compare(&mut self, path: &str, size: u64) -> Result<bool> {
        let mut download = Download::open(&mut self.session, path, size).await?;
        let mut our_blocks = self.body.blocks();
        let mut ours = bytes::Bytes::new();
        let mut is_alike = true;

        while is_alike && let Some(mut theirs) = download.next_block(&mut self.session).await? {
            while is_alike && !theirs.is_empty() {
                if ours.is_empty() {
                    let Some(block) = our_blocks.next().await else { refuse!(Damaged, "our copy ends early") };
                    ours = block?;
                }
                let length = ours.len().min(theirs.len());
                is_alike = ours.split_to(length) == theirs.split_to(length);
            }
        }
        download.close(&mut self.session).await?;
        Ok(is_alike)
    }

    fn path_of(&self, name: &str) -> String {
        self.server.address.path_of(name)
    }

    fn warning_about(&self, name: &str) -> Warning {
        (name != self.file.name)
            .then(|| format!("the server already had a {}, so it is there as {name}", self.file.name))
    }

    fn no_free_name(&self) -> Fault {
        self.server.fault(SftpFailure::Refused, format!("other files have the names {}", self.names().join(" and ")))
    }
}

/// Some servers let a rename replace a file, so two of our sends must not both find one name free.
#[derive(Default)]
struct NamesInUse(Mutex<HashSet<String>>);

struct NameInUse<'a> {
    all: &'a NamesInUse,
    place: String,
}

impl NamesInUse {
    fn take(&self, place: String) -> Option<NameInUse<'_>> {
        let is_free = lock(&self.0).insert(place.clone());
        is_free.then(|| NameInUse { all: self, place })
    }
}

impl Drop for NameInUse<'_> {
    fn drop(&mut self) {
        lock(&self.all.0).remove(&self.place);
    }
}
