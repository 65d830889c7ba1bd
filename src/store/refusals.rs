//! The bound on what strangers can make us store (`--max-refused`).
//!
//! Anyone can post under any name, so every refused request counts: its files, and its rows. Room is made before
//! anything is written, by removing the oldest refusals. Files go before their rows, so that none is forgotten.

use super::{Store, ledger::Refusal};
use crate::base::{fault::Result, log, log::lock};
use std::{
    path::{Path, PathBuf},
    sync::Mutex,
};

const DEFAULT_LIMIT: u64 = 1 << 30;
/// What a refusal takes beside its request: rows, our MDN, and a block each for its reason, notice and MDN files.
const OVERHEAD: u64 = 16 << 10;
/// Headers are kept with the body, and are quoted in the row, the MDN and the reason.
const COPIES_OF_THE_HEAD: u64 = 4;

/// Removes a file. It is no error if that has gone already.
pub type Remove<'a> = &'a dyn Fn(&Path) -> Result<()>;

#[derive(Default)]
struct Account {
    /// What the ledger has. It is counted again when it is `None`.
    stored: Option<u64>,
    /// What has been given to requests that are still being refused.
    reserved: u64,
}

#[derive(Default)]
pub(super) struct RefusalAccount {
    account: Mutex<Account>,
    /// Held by the one request that is counting or removing.
    making_room: Mutex<()>,
}

impl RefusalAccount {
    /// Another ledger has come into use.
    pub fn forget(&self) {
        lock(&self.account).stored = None;
    }
}

/// Room for one refused request.
pub struct Room<'a> {
    store: &'a Store,
    size: u64,
    /// False if the request's body is too large to be kept.
    pub takes_body: bool,
}

impl Room<'_> {
    /// Says what has been stored: the message's row, if there is one, and every file. The refusal stands even if
    /// this fails, so that is only logged.
    pub fn record(self, message: Option<i64>, files: Vec<PathBuf>) {
        let home = self.store.home();
        let files = files.iter().map(|file| file.strip_prefix(home).unwrap_or(file).to_owned()).collect();
        let refusal = Refusal { message, size: self.size, files };
        if let Err(fault) = self.store.ledger.write(move |db| db.refusals().add(&refusal)).wait() {
            log::error!("DBCO", log::AGENT, "a refused message does not count towards --max-refused: {fault}");
        } else if let Some(stored) = &mut lock(&self.store.refusal_account.account).stored {
            *stored += self.size;
        }
    }
}

impl Drop for Room<'_> {
    fn drop(&mut self) {
        lock(&self.store.refusal_account.account).reserved -= self.size;
    }
}

pub struct Refusals<'a> {
    store: &'a Store,
    /// `--max-refused`, if it is given.
    limit: Option<u64>,
}

impl Store {
    pub fn refusals(&self, limit: Option<u64>) -> Refusals<'_> {
        Refusals { store: self, limit }
    }
}

impl<'a> Refusals<'a> {
    fn account(&self) -> std::sync::MutexGuard<'a, Account> {
        lock(&self.store.refusal_account.account)
    }

    /// By default it is a tenth of the space that would be free without refusals, or 1 GiB if that is less.
    pub fn limit(&self) -> u64 {
        self.limit.unwrap_or_else(|| {
            let free = self.store.free_space().unwrap_or(u64::MAX);
            DEFAULT_LIMIT.min(free.saturating_add(self.account().stored.unwrap_or(0)) / 10)
        })
    }

    /// Makes room for a request with a head and a body of these sizes. There is always room for its row.
    pub fn make_room(&self, head: u64, body: u64, remove: Remove) -> Result<Room<'a>> {
        let _alone = lock(&self.store.refusal_account.making_room);
        let stored = self.stored()?;
        let limit = self.limit();
        let available = limit.saturating_sub(self.account().reserved);

        let without_body = OVERHEAD + head * COPIES_OF_THE_HEAD;
        let with_body = without_body.saturating_add(body);
        let mut takes_body = with_body <= available;
        let needed = if takes_body { with_body } else { without_body };

        if stored + needed > available {
            // Freeing a tenth more spares the next requests this work.
            takes_body &= self.shrink_to(available.saturating_sub(needed + limit / 10), remove)?;
        }
        let size = if takes_body { with_body } else { without_body };
        self.account().reserved += size;
        Ok(Room { store: self.store, size, takes_body })
    }

    /// Removes what is over the limit, which may have been lowered.
    pub fn trim(&self, remove: Remove) -> Result<()> {
        let _alone = lock(&self.store.refusal_account.making_room);
        self.account().stored = None;
        if self.stored()? > self.limit() {
            self.shrink_to(self.limit(), remove)?;
        }
        Ok(())
    }

    fn stored(&self) -> Result<u64> {
        if let Some(stored) = self.account().stored {
            return Ok(stored);
        }
        // One that is recorded during the count must not be lost, so it is rather counted twice.
        self.account().stored = Some(0);
        let counted = self.store.ledger.read(|db| db.refusals().total_size());

        let mut account = self.account();
        account.stored = counted.as_ref().ok().map(|counted| counted + account.stored.unwrap_or(0));
        Ok(account.stored.unwrap_or(counted?))
    }

    /// Removes the oldest until no more than `target` is stored. False if a file would not go: the rows still do,
    /// so that the ledger stays bounded, and the caller should add no body to that folder.
    fn shrink_to(&self, target: u64, remove: Remove) -> Result<bool> {
        let ledger = &self.store.ledger;
        let mut excess = self.stored()?.saturating_sub(target);
        let mut removal = Ok(());
        let mut count = 0;

        while excess > 0 {
            let mut ids = Vec::new();
            let mut messages = Vec::new();
            let mut freed = 0;
            for (id, refusal) in ledger.read(|db| db.refusals().oldest())? {
                if freed >= excess {
                    break;
                }
                for file in &refusal.files {
                    removal = removal.and_then(|()| remove(&self.store.home().join(file)));
                }
                ids.push(id);
                messages.extend(refusal.message);
                freed += refusal.size;
            }
            if ids.is_empty() {
                self.account().stored = None;
                break;
            }

            count += ids.len();
            ledger.write(move |db| db.refusals().remove(&ids, &messages)).wait()?;
            excess = excess.saturating_sub(freed);
            if let Some(stored) = &mut self.account().stored {
                *stored = stored.saturating_sub(freed);
            }
        }

        match &removal {
            Ok(()) if count == 0 => {}
            Ok(()) => {
                log::warning!("DBCO", log::AGENT, "the {count} oldest refused message(s) are removed (--max-refused)")
            }
            Err(fault) => log::error!("DBCO", log::AGENT, "old refused messages cannot be removed: {fault}"),
        }
        Ok(removal.is_ok())
    }
}
