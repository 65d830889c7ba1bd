//! What this node holds for each partner across its connections, and the bounds on that.

use super::refusal::{Answer, Refusal};
use crate::{base::log::lock, inbound::IncomingFile, model::PartnerId};
use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::DropGuard;

const MOST_CONNECTIONS: usize = 64;
pub const MOST_OPEN_FILES: usize = 64;
const MOST_UNRENAMED: usize = 128;

#[derive(Default)]
pub struct PartnerStates(Mutex<HashMap<PartnerId, Arc<PartnerState>>>);

impl PartnerStates {
    pub fn of(&self, partner: &PartnerId) -> Arc<PartnerState> {
        lock(&self.0).entry(partner.clone()).or_insert_with(|| Arc::new(PartnerState::new())).clone()
    }
}

pub struct PartnerState {
    connections: Arc<Semaphore>,
    open_files: Arc<Semaphore>,
    /// By their temporary names. A client with a pool of connections may rename on another than it has written on.
    unrenamed: Mutex<HashMap<String, Unrenamed>>,
}

/// A whole upload under a temporary name.
pub struct Unrenamed {
    pub file: IncomingFile,
    /// Dropping it calls off the time limit.
    pub _timer: DropGuard,
}

impl PartnerState {
    fn new() -> PartnerState {
        PartnerState {
            connections: Arc::new(Semaphore::new(MOST_CONNECTIONS)),
            open_files: Arc::new(Semaphore::new(MOST_OPEN_FILES)),
            unrenamed: Mutex::default(),
        }
    }

    pub fn place_for_connection(&self) -> Option<OwnedSemaphorePermit> {
        self.connections.clone().try_acquire_owned().ok()
    }

    pub fn place_for_file(&self) -> Answer<OwnedSemaphorePermit> {
        let place = self.open_files.clone().try_acquire_owned();
        place.map_err(|_| Refusal::failure(format!("at most {MOST_OPEN_FILES} files can be open at once")))
    }

    pub fn keep_unrenamed(&self, name: &str, upload: Unrenamed) -> Answer<()> {
        let mut unrenamed = lock(&self.unrenamed);
        if unrenamed.len() >= MOST_UNRENAMED {
            let text = format!("{MOST_UNRENAMED} files with temporary names wait to be renamed; rename those first");
            return Err(Refusal::failure(text));
        }

        let earlier = unrenamed.insert(name.to_owned(), upload);
        // Dropping that one removes files, which the others need not wait for.
        drop(unrenamed);
        drop(earlier);
        Ok(())
    }

    pub fn take_unrenamed(&self, name: &str) -> Option<Unrenamed> {
        lock(&self.unrenamed).remove(name)
    }

    pub fn has_unrenamed(&self, name: &str) -> bool {
        lock(&self.unrenamed).contains_key(name)
    }
}
