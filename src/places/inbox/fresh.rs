//! The files that large documents were opened into, kept for their upload to a bucket or an SFTP folder.
//!
//! They only save unpacking the archive's copy. They have no name and are not synced, so a crash leaves nothing of them.

use crate::{base::log::lock, places::folder::on_own_thread, store::encryption::StoredFile};
use std::{
    collections::VecDeque,
    sync::{Arc, Mutex},
};

/// This bounds the disk space that they take while a place is away.
const MOST_KEPT: usize = 8;

struct Kept {
    delivery: String,
    file: StoredFile,
}

/// A handle that is cheap to clone.
#[derive(Clone, Default)]
pub struct FreshCopies(Arc<Mutex<VecDeque<Kept>>>);

impl FreshCopies {
    /// `delivery` is a delivery's uid. This does not wait for the disk.
    pub fn keep(&self, delivery: &str, file: StoredFile) {
        let mut kept = lock(&self.0);
        if kept.len() == MOST_KEPT {
            close_elsewhere(kept.pop_front().map(|oldest| oldest.file));
        }
        kept.push_back(Kept { delivery: delivery.to_owned(), file });
    }

    pub fn take(&self, delivery: &str) -> Option<StoredFile> {
        let mut kept = lock(&self.0);
        let index = kept.iter().position(|kept| kept.delivery == delivery)?;
        kept.remove(index).map(|kept| kept.file)
    }

    pub(super) fn candidate(&self, file: StoredFile) -> Candidate {
        Candidate { copies: self.clone(), file: Some(file) }
    }
}

/// A copy whose message is not committed yet, and may turn out to be a repeat.
pub(super) struct Candidate {
    copies: FreshCopies,
    file: Option<StoredFile>,
}

impl Candidate {
    pub fn keep_for(mut self, delivery: &str) {
        if let Some(file) = self.file.take() {
            self.copies.keep(delivery, file);
        }
    }
}

impl Drop for Candidate {
    fn drop(&mut self) {
        close_elsewhere(self.file.take());
    }
}

/// Closing the file frees its blocks, which the ledger's thread must not wait for.
fn close_elsewhere(file: Option<StoredFile>) {
    if let Some(file) = file {
        on_own_thread(move || drop(file));
    }
}
