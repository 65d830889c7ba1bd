//! The file operations on one inbox: setting up its stage, and moving committed documents into sight.
//!
//! A staged file that the ledger names has not been published. One that is gone has been, even if a consumer
//! has since taken it. So recovery needs no second record.

use super::stage::{Stage, Staging, check_writable, is_of_this_run, own_stage_name, stage_of};
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result, refuse},
        log::{self, lock},
        platform,
    },
    model::{Message, Placed},
    places::folder::Bulkhead,
    store::{Store, files},
};
use std::{
    collections::BTreeSet,
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

/// But for [`InboxFolder::stage`], its methods wait for as long as the folder hangs, so only the inbox's own
/// thread calls them.
pub(super) struct InboxFolder {
    pub path: PathBuf,
    pub bulkhead: Arc<Bulkhead>,
    store: Arc<Store>,
    staging: Mutex<Option<Staging>>,
    /// Why the last try at setting the inbox up has failed.
    fault: Mutex<Option<Fault>>,
    /// The folders below it that have had a rename since its last sync.
    unsynced: Mutex<BTreeSet<PathBuf>>,
}

impl InboxFolder {
    pub fn new(path: PathBuf, bulkhead: Arc<Bulkhead>, store: Arc<Store>) -> InboxFolder {
        InboxFolder {
            path,
            bulkhead,
            store,
            staging: Mutex::default(),
            fault: Mutex::default(),
            unsynced: Mutex::default(),
        }
    }

    /// Checks that the inbox can take a file, creating it if need be. It fails if the inbox hangs.
    pub fn stage(&self) -> Result<Stage> {
        Ok(Stage { folder: self.check_staging()?.folder, bulkhead: self.bulkhead.clone(), encryption: None })
    }

    /// The same check, without a change of thread while all is well.
    pub fn staging(&self) -> Result<Staging> {
        let known = self.known_staging();
        match known {
            Some(staging) if self.bulkhead.timed(|| staging.is_still_usable(&self.path)) => Ok(staging),
            _ => self.check_staging(),
        }
    }

    /// The spool stops serving when a storage key comes into force.
    fn known_staging(&self) -> Option<Staging> {
        lock(&self.staging).clone().filter(|staging| staging.is_inside_inbox || !self.store.encryption.is_on())
    }

    pub fn fault(&self) -> Option<Fault> {
        lock(&self.fault).clone()
    }

    pub fn forget_staging(&self) {
        *lock(&self.staging) = None;
    }

    fn check_staging(&self) -> Result<Staging> {
        let known = self.known_staging();
        let inbox = self.path.clone();
        let usable = self.bulkhead.call(move || Ok(known.filter(|staging| staging.is_still_usable(&inbox))))?;
        if let Some(staging) = usable {
            *lock(&self.fault) = None;
            return Ok(staging);
        }

        let inbox = self.path.clone();
        let store = self.store.clone();
        let staging = self.bulkhead.call(move || Staging::set_up(&inbox, &store));
        *lock(&self.fault) = staging.as_ref().err().cloned();

        let staging = staging?;
        if staging.is_inside_inbox {
            let folder = staging.folder.clone();
            self.store.ledger.write(move |db| db.stage_folders().add(&folder)).wait()?;
        }
        *lock(&self.staging) = Some(staging.clone());
        Ok(staging)
    }

    /// Makes a folder that a template has named. A rename must reach it, since a copy could be made twice.
    pub fn make_subfolder(&self, subfolder: &Path) -> Result<()> {
        if subfolder.as_os_str().is_empty() {
            return Ok(());
        }
        let folder = self.path.join(subfolder);
        self.bulkhead.timed(|| {
            files::ensure_folder(&folder)?;
            check_writable(&folder).on(Cause::FileWrite, &folder)?;
            let mount_of = |path: &Path| platform::mount_of(path).on(Cause::FileOpen, path);
            if mount_of(&folder)? != mount_of(&self.path)? {
                refuse!(
                    FileRename,
                    "{} is on another file system than its inbox {}; give it a route of its own",
                    folder.display(),
                    self.path.display()
                );
            }
            Ok(())
        })
    }

    fn note_unsynced(&self, file: &Placed) {
        let folder = Path::new(&file.path).parent().filter(|_| file.depth > 0);
        lock(&self.unsynced).extend(folder.map(Path::to_owned));
    }

    /// Renames the message's document with this index into the inbox. Neither folder is synced.
    pub fn publish(&self, message: &mut Message, index: usize, staged: &Path) -> Result<()> {
        let wanted = PathBuf::from(&message.files[index].path);
        self.note_unsynced(&message.files[index]);
        let name = self.bulkhead.timed(|| self.rename(staged, &wanted, &message.uid))?;

        if name != wanted {
            message.files[index].path = name.to_string_lossy().into_owned();
            let id = message.id;
            let files = message.files.clone();
            drop(self.store.ledger.write(move |db| db.messages().update_files(id, &files)));
        }
        Ok(())
    }

    fn rename(&self, staged: &Path, wanted: &Path, uid: &str) -> Result<PathBuf> {
        let error = match files::rename_unique(staged, wanted, uid) {
            Ok(name) => return Ok(name),
            Err(error) => error,
        };

        // Another node has answered a repeat of it, and so has published it.
        if self.store.ledger.is_shared() && files::is_absent(staged) && staged.parent().is_some_and(Path::is_dir) {
            return Ok(wanted.to_owned());
        }
        // The inbox was removed, or has had something mounted on it, since it was checked.
        if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::CrossesDevices) {
            self.forget_staging();
            return files::move_unique(staged, wanted, uid);
        }
        Err(error).on(Cause::FileRename, wanted)
    }

    pub fn is_absent(&self, path: &Path) -> bool {
        self.bulkhead.timed(|| files::is_absent(path))
    }

    /// A consumer may have removed the inbox, with all that was in it.
    pub fn sync(&self) -> Result<()> {
        let sync = |folder: &Path| match self.bulkhead.timed(|| files::sync_folder(folder)) {
            Err(fault) if fault.is_not_found() => Ok(()),
            result => result,
        };
        // A folder that fails here is noted again when its message's repeat comes.
        let subfolders = std::mem::take(&mut *lock(&self.unsynced));
        subfolders.iter().chain([&self.path]).try_for_each(|folder| sync(folder))
    }

    /// Syncs both ends of the renames that this run has made.
    pub fn sync_with_stage(&self) -> Result<()> {
        self.sync()?;
        let staging = lock(&self.staging).clone();
        let Some(stage) = staging.map(|staging| staging.folder) else { return Ok(()) };
        self.bulkhead.timed(|| if stage.is_dir() { files::sync_folder(&stage) } else { Ok(()) })
    }

    /// Publishes whatever of a committed message is still in a stage, be it ours or another node's.
    pub fn finish(&self, message: &mut Message) -> Result<()> {
        // An earlier rename may have been made, but not synced.
        for file in &message.files {
            self.note_unsynced(file);
        }

        let (mut stages, nodes) = self.store.ledger.read(|db| Ok((db.stage_folders().own()?, db.nodes().all()?)))?;
        stages.retain(|stage| stage.parent() == Some(&self.path));
        stages.push(self.store.spool.clone());
        stages.extend(nodes.iter().map(|node| self.path.join(stage_of(&node.id))));
        stages.iter().try_for_each(|stage| self.publish_from(stage, message))
    }

    /// Of what earlier runs left in the stage, publishes what the ledger names, and removes the rest.
    pub fn sweep(&self, stage: &Path) -> Result<()> {
        let is_ours = stage.ends_with(own_stage_name(&self.store));
        let mut result = Ok(());
        let names = self.bulkhead.timed(|| names_in(stage))?;
        for name in names.into_iter().filter(|name| !is_of_this_run(name)) {
            match message_of_staged(&self.store, &name)? {
                Some(mut message) => result = self.publish_from(stage, &mut message).and(result),
                None if is_ours => {
                    let _ = self.bulkhead.timed(|| fs::remove_file(stage.join(&name)));
                }
                None => {}
            }
        }
        result
    }

    fn publish_from(&self, stage: &Path, message: &mut Message) -> Result<()> {
        for index in 0..message.files.len() {
            let Some(staged) = message.files[index].staged.as_ref().map(|name| stage.join(name)) else { continue };
            if self.is_absent(&staged) {
                continue;
            }

            self.publish(message, index, &staged)?;
            self.sync()?;
            self.bulkhead.timed(|| files::sync_folder(stage))?;
            log::ok!("HPIS", log::AGENT, "message {}: {} is now in its inbox", message.id, message.files[index].path);
        }
        Ok(())
    }
}

/// The committed message that a staged file belongs to.
pub(super) fn message_of_staged(store: &Store, name: &str) -> Result<Option<Message>> {
    store.ledger.read(|db| match db.messages().staged_document(name)? {
        Some((id, _)) => db.messages().get(id),
        None => Ok(None),
    })
}

/// A stage that is gone, or is no longer ours to read, counts as empty.
pub(super) fn names_in(stage: &Path) -> Result<Vec<String>> {
    use ErrorKind::{NotADirectory, NotFound, PermissionDenied};

    let entries = match fs::read_dir(stage) {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory | PermissionDenied) => return Ok(Vec::new()),
        entries => entries.on(Cause::FileRead, stage)?,
    };
    entries.map(|entry| Ok(entry.on(Cause::FileRead, stage)?.file_name().to_string_lossy().into_owned())).collect()
}
