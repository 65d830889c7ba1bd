//! Files that have been dealt with, but that their server has not let us remove. The ledger remembers them, so neither
//! a restart nor another node takes them again.

use crate::{
    base::{
        fault::{Fault, Result},
        text,
    },
    net::remote::{RemoteFile, RemoteFolder},
    store::{Store, ledger::Db},
};
use jiff::{SignedDuration, Timestamp};
use std::sync::Arc;

/// The ledger is told this often that a file is still there.
const RENEWAL: SignedDuration = SignedDuration::from_hours(24);
/// A file that no listing has shown for so long has been removed by its owner.
const LONGEST_ABSENCE: SignedDuration = SignedDuration::from_hours(365 * 24);

pub struct Unremoved {
    store: Arc<Store>,
    /// The folder, and who takes its files.
    subject: String,
}

impl Unremoved {
    pub fn new(store: Arc<Store>, subject: String) -> Unremoved {
        Unremoved { store, subject }
    }

    pub fn includes(&self, file: &RemoteFile) -> Result<bool> {
        Ok(self.last_seen(file)?.is_some())
    }

    /// Removes the file from its folder. If that fails, it remembers the file and gives the reason.
    pub fn remove(&self, folder: &dyn RemoteFolder, file: &RemoteFile) -> Result<Option<Fault>> {
        let failure = folder.remove(file).err();
        let last_seen = self.last_seen(file)?;
        let fingerprint = self.fingerprint(file);
        let now = self.store.trusted_time.at(Timestamp::now());

        if failure.is_none() && last_seen.is_some() {
            self.store.ledger.write(move |db| db.unremoved_files().forget(&fingerprint)).wait()?;
        } else if failure.is_some() && last_seen.is_none_or(|seen| now.duration_since(seen) > RENEWAL) {
            self.store.ledger.write(move |db| note(db, &fingerprint, now)).wait()?;
        }
        Ok(failure)
    }

    fn last_seen(&self, file: &RemoteFile) -> Result<Option<Timestamp>> {
        self.store.ledger.read(|db| db.unremoved_files().last_seen(&self.fingerprint(file)))
    }

    fn fingerprint(&self, file: &RemoteFile) -> String {
        let identity = format!("{}\n{}\n{}", self.subject, file.version, file.name);
        text::hex(&openssl::sha::sha256(identity.as_bytes())[..16])
    }
}

fn note(db: &Db, fingerprint: &str, now: Timestamp) -> Result<()> {
    db.unremoved_files().note(fingerprint, now)?;
    db.unremoved_files().forget_unseen_since(now.checked_sub(LONGEST_ABSENCE).unwrap_or_default())
}
