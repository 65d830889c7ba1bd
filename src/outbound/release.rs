//! What becomes of an outbox file once its send has ended: marked, removed or recycled.
//!
//! The ledger's claim on the file is dropped only after the folder is synced, so no crash can bring
//! back a file that would then look new. Recovery is this same code.

use super::Outbound;
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log,
        workers::joined,
    },
    model::Message,
    places::watch::take,
    registry::Config,
    store::{
        files::{self, FileIdentity},
        ledger::{Claim, Release},
    },
};
use std::{
    collections::BTreeSet,
    io::ErrorKind,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

const RETRY: Duration = Duration::from_secs(5);
/// While many sends end, their files are dealt with in groups that share the syncs.
const GATHER: Duration = Duration::from_millis(20);

impl Outbound {
    pub(super) async fn release_files(self: Arc<Self>) {
        self.context.lifecycle.started.cancelled().await;
        while !self.context.lifecycle.stopping.is_cancelled() {
            let outbound = self.clone();
            let is_done = joined(self.tasks.spawn_blocking(move || outbound.release_ended())).await;
            tokio::time::sleep(GATHER).await;
            match is_done {
                Ok(true) => self.releases.notified().await,
                _ => drop(tokio::time::timeout(RETRY, self.releases.notified()).await),
            }
        }
    }

    /// False if some file has to be tried again. Blocks.
    pub fn release_ended(&self) -> Result<bool> {
        let (config, ledger) = (self.context.config.get(), &self.context.store.ledger);
        let (mut after, mut is_done) = (0, true);
        loop {
            let claims = ledger.read(|db| db.ended_claims(after))?;
            let Some((last, _)) = claims.last() else { return Ok(is_done) };
            after = *last;
            let (mut settled, mut folders) = (Vec::new(), BTreeSet::new());
            for (id, claim) in &claims {
                let Some(message) = ledger.read(|db| db.message(*id))?.filter(|message| !message.state.is_under_way())
                else {
                    continue;
                };
                match self.release(&config, &message, claim) {
                    Ok(release) => {
                        settled.push((*id, claim.clone(), release));
                        folders.extend(
                            claim.path.parent().filter(|folder| folders.last() != Some(folder) && folder.is_dir()),
                        );
                    }
                    Err(fault) => {
                        log::error!(
                            "OUTM",
                            log::AGENT,
                            "message {id} is {}, but its file stays in the outbox for now, and is not sent again: {fault}",
                            message.state.name()
                        );
                        is_done = false;
                    }
                }
            }
            folders.into_iter().try_for_each(files::sync_folder)?;
            ledger
                .write(move |tx| {
                    settled.iter().try_for_each(|(id, claim, release)| tx.release_claim(*id, claim, *release))
                })
                .wait()?;
            self.announce_ending();
        }
    }

    /// The file that a restore or a copy of the home has put in the claimed one's place. It has another inode.
    fn restored_copy(&self, message: &Message, claim: &Claim) -> Result<Option<FileIdentity>> {
        let Ok(present) = claim.path.metadata().map(|file| FileIdentity::of(&file)) else { return Ok(None) };
        let is_copy = present.version == claim.identity.version
            && present.file != claim.identity.file
            && super::sealing::holds_document(&claim.path, message)
            && !self.context.store.ledger.read(|db| db.is_claimed(&claim.path, &present))?;
        Ok(is_copy.then_some(present))
    }

    fn release(&self, config: &Config, message: &Message, claim: &Claim) -> Result<Release> {
        let recycle = config.recycle_folder().filter(|_| !message.state.is_success());
        if !message.state.is_success() && recycle.is_none() {
            return Ok(Release::Parked);
        }
        recycle.iter().try_for_each(|folder| files::ensure_folder(folder))?;
        let (path, hidden) = (&claim.path, claim.path.with_file_name(format!(".p2pagent-{}", message.uid)));
        let restored = self.restored_copy(message, claim)?;
        let was_cut_short = !files::is_absent(&hidden);
        let is_ours = take::set_aside(path, restored.as_ref().unwrap_or(&claim.identity), &hidden)?;
        let may_be_recycled = was_cut_short || !is_ours;
        let recycled =
            recycle.as_ref().filter(|_| may_be_recycled).and_then(|folder| recycled_copy(folder, message, claim));
        let is_found = is_ours || recycled.as_ref().is_some_and(|kept| claim.identity.is_at(kept));
        let moved = match (recycle, &message.terms.suffix) {
            _ if let Some(kept) = recycled => {
                if message.files.len() < 2 {
                    self.note_kept(&kept, message);
                }
                // A move to another file system is a copy and then a removal.
                if is_ours { std::fs::remove_file(&hidden).on(Cause::FileWrite, path) } else { Ok(()) }
            }
            (Some(folder), _) if is_ours => {
                files::move_unique(&hidden, &folder.join(path.file_name().unwrap_or_default()), &message.uid)
                    .map(|kept| self.note_kept(&kept, message))
            }
            // The file was replaced on the way, so the archive has the only copy.
            (Some(folder), _) if message.files.len() < 2 && !self.keep_document(&folder, message) => {
                Err(Cause::FileWrite.because("it could not be recycled"))
            }
            (None, Some(suffix)) if is_ours => {
                let with_suffix = |path: &Path| PathBuf::from([path.as_os_str(), suffix.as_ref()].join("".as_ref()));
                let marked = match files::rename_new(&hidden, &with_suffix(path)) {
                    Err(error) if matches!(error.kind(), ErrorKind::AlreadyExists | ErrorKind::InvalidFilename) => {
                        files::rename_new(&hidden, &with_suffix(&files::marked(path, &message.uid)))
                    }
                    renamed => renamed,
                };
                marked.on(Cause::FileRename, &with_suffix(path))
            }
            (None, None) if is_ours => std::fs::remove_file(&hidden).on(Cause::FileWrite, path),
            _ => Ok(()),
        };
        if moved.is_err() {
            // Back into sight, still claimed. If its name is taken it stays hidden, for the next try.
            let _ = files::rename_new(&hidden, path);
        }
        moved?;
        Ok(if is_found || is_overwritten(claim) { Release::Done } else { Release::Missing })
    }

    /// Takes over the ended claims of dead nodes, where their files are in sight from here. Blocks.
    pub fn adopt_files(&self) -> Result<()> {
        let (ledger, mut after) = (&self.context.store.ledger, 0);
        while let claims @ [.., (last, _)] = &ledger.read(|db| db.orphaned_claims(after))?[..] {
            after = *last;
            let seen: Vec<_> =
                claims.iter().filter(|(_, claim)| claim.identity.is_at(&claim.path)).map(|(id, _)| *id).collect();
            ledger.write(move |tx| seen.into_iter().try_for_each(|id| tx.adopt_claim(id))).wait()?;
        }
        Ok(())
    }

    /// Forgets the claims on failed files that were left in an outbox and have since gone. Blocks.
    pub fn forget_gone_files(&self) -> Result<()> {
        let (ledger, mut after) = (&self.context.store.ledger, 0);
        while let claims @ [.., (last, _)] = &ledger.read(|db| db.parked_claims(after))?[..] {
            after = *last;
            let gone: Vec<_> = claims.iter().filter(|(_, claim)| is_taken_away(claim)).cloned().collect();
            ledger
                .write(move |tx| gone.iter().try_for_each(|(id, claim)| tx.release_claim(*id, claim, Release::Done)))
                .wait()?;
        }
        Ok(())
    }
}

/// The copy that an earlier try at recycling left in `folder`, before a crash or an error cut that try short.
fn recycled_copy(folder: &Path, message: &Message, claim: &Claim) -> Option<PathBuf> {
    let plain = folder.join(claim.path.file_name()?);
    let marked = files::marked(&plain, &message.uid);
    [marked, plain].into_iter().find(|kept| super::sealing::holds_document(kept, message))
}

/// Whether another version has taken the claimed file's name.
fn is_overwritten(claim: &Claim) -> bool {
    claim.path.metadata().is_ok_and(|file| FileIdentity::of(&file).version != claim.identity.version)
}

/// A folder that is missing may be a share that is not mounted, so it does not count.
fn is_taken_away(claim: &Claim) -> bool {
    let has_folder = claim.path.parent().is_some_and(std::path::Path::is_dir);
    is_overwritten(claim) || (has_folder && files::is_absent(&claim.path))
}
