//! The record of changes: who changed what by any face, who logged in, who was refused, and who took a document.

use super::{WebUser, trail::Trail};
use crate::{
    base::{
        clock::Clock,
        fault::Result,
        log::{self, lock},
    },
    model::{
        Actor, RecordEntry, Scope, before_token,
        settings::{EntryKind, Face},
    },
    store::{
        Store,
        ledger::{RecordFilter, StoredEntry},
    },
};
use jiff::{SignedDuration, Timestamp};
use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex},
};

/// So many entries wait in memory while the ledger is away.
const MOST_WAITING: usize = 1000;
/// A larger commit would hold up the partners' messages.
const ENTRIES_IN_A_COMMIT: usize = 200;

const REFUSAL_PERIOD: SignedDuration = SignedDuration::from_hours(1);
const MOST_REFUSALS_OF_ONE: u32 = 60;
const MOST_REFUSALS: u32 = 600;

impl From<&WebUser> for Actor {
    fn from(user: &WebUser) -> Actor {
        Actor { face: Face::Api, name: user.name.clone(), address: user.address.to_string() }
    }
}

#[derive(Clone)]
pub struct ChangeRecord {
    store: Arc<Store>,
    clock: Clock,
    backlog: Arc<Mutex<Backlog>>,
    /// Strangers have a count of their own, so that they cannot keep the refusals of users out of the record.
    refusals_of_strangers: Arc<Mutex<RefusalCount>>,
    refusals_of_users: Arc<Mutex<RefusalCount>>,
}

/// The entries that the ledger could not take.
#[derive(Default)]
struct Backlog {
    entries: VecDeque<(Timestamp, RecordEntry)>,
    dropped: usize,
}

/// Anyone can cause refusals, so only so many are recorded in a period.
#[derive(Default)]
struct RefusalCount {
    since: Timestamp,
    by_actor: HashMap<Actor, u32>,
    total: u32,
}

impl RefusalCount {
    /// The entry as it is recorded, or `None` if it is left out.
    fn admit(&mut self, mut entry: RecordEntry, now: Timestamp) -> Option<RecordEntry> {
        if now.duration_since(self.since).abs() > REFUSAL_PERIOD {
            *self = RefusalCount { since: now, ..RefusalCount::default() };
        }
        if self.total == MOST_REFUSALS {
            return None;
        }
        let own = self.by_actor.entry(entry.actor.clone()).or_default();
        if *own == MOST_REFUSALS_OF_ONE {
            return None;
        }
        *own += 1;
        self.total += 1;

        if self.total == MOST_REFUSALS {
            entry.action += " (for up to an hour, further refusals of this kind are in the log alone)";
        } else if *own == MOST_REFUSALS_OF_ONE {
            entry.action += " (for up to an hour, further refusals of this caller are in the log alone)";
        }
        Some(entry)
    }
}

impl ChangeRecord {
    pub fn new(store: Arc<Store>, clock: Clock) -> ChangeRecord {
        ChangeRecord {
            store,
            clock,
            backlog: Arc::default(),
            refusals_of_strangers: Arc::default(),
            refusals_of_users: Arc::default(),
        }
    }

    /// Records something that has happened, or was tried. It waits for the commit, and trouble with that is only logged.
    pub fn note(&self, entry: RecordEntry) {
        self.note_with(entry, Trail::default());
    }

    /// As `note`. What concerns several partners gets an entry for each, so that none tells of another partner.
    pub fn note_with(&self, mut entry: RecordEntry, trail: Trail) {
        // A token may have been given by mistake, where its name belongs.
        for text in [&mut entry.action].into_iter().chain(&mut entry.error) {
            if let Some(start) = before_token(text) {
                *text = format!("{start}***");
            }
        }
        log_entry(&entry);
        let now = self.clock.now();

        let admitted = match self.count_for(&entry) {
            Some(count) => lock(count).admit(entry, now),
            None => Some(entry),
        };
        if let Some(entry) = admitted {
            self.write(split(entry, trail).into_iter().map(|entry| (now, entry)).collect());
        }
    }

    /// `None` for an entry that is always recorded.
    fn count_for(&self, entry: &RecordEntry) -> Option<&Mutex<RefusalCount>> {
        match entry.kind {
            EntryKind::Login if entry.error.is_some() => Some(&self.refusals_of_strangers),
            EntryKind::Refusal if entry.actor.name == Actor::UNKNOWN => Some(&self.refusals_of_strangers),
            EntryKind::Refusal => Some(&self.refusals_of_users),
            EntryKind::Login | EntryKind::Change | EntryKind::Download => None,
        }
    }

    /// Writes the entries that have waited for the ledger, if there are any.
    pub fn catch_up(&self) {
        self.write(VecDeque::new());
    }

    fn write(&self, new: VecDeque<(Timestamp, RecordEntry)>) {
        let has_news = !new.is_empty();
        let Backlog { mut entries, dropped } = std::mem::take(&mut *lock(&self.backlog));
        if dropped > 0 {
            let action = format!("{dropped} entries are in the log alone, since the ledger was away");
            entries.push_back((self.clock.now(), RecordEntry::new(EntryKind::Change, Actor::agent(), action)));
        }
        entries.extend(new);

        while !entries.is_empty() {
            let batch: Vec<_> = entries.iter().take(ENTRIES_IN_A_COMMIT).cloned().collect();
            let count = batch.len();
            if let Err(fault) = self.store.ledger.check().and_then(|()| self.store.append_to_record(batch)) {
                if has_news {
                    log::warning!("DBCO", log::AGENT, "an entry for the record of changes waits in memory: {fault}");
                }
                return self.keep_for_later(entries);
            }
            entries.drain(..count);
        }
    }

    fn keep_for_later(&self, mut entries: VecDeque<(Timestamp, RecordEntry)>) {
        let mut backlog = lock(&self.backlog);
        entries.append(&mut backlog.entries);
        backlog.dropped += entries.len().saturating_sub(MOST_WAITING);
        entries.truncate(MOST_WAITING);
        backlog.entries = entries;
    }

    /// Newest first.
    pub fn find(&self, filter: &RecordFilter, scope: &Scope, limit: u64) -> Result<Vec<StoredEntry>> {
        self.catch_up();
        self.store.ledger.read(|db| db.record().find(filter, scope, limit))
    }
}

/// The other faces log their commands themselves.
fn log_entry(RecordEntry { actor, action, error, .. }: &RecordEntry) {
    let Actor { face: Face::Api, name, address } = actor else { return };
    match error {
        Some(error) => log::warning!("WEBS", log::AGENT, "{name} at {address}: {action}: {error}"),
        None => log::ok!("WEBS", log::AGENT, "{name} at {address}: {action}"),
    }
}

/// The entry with what the trail says of it. If that has several concerns, each gets an entry of its own before it.
fn split(mut whole: RecordEntry, trail: Trail) -> Vec<RecordEntry> {
    whole.actor.face = trail.face.unwrap_or(whole.actor.face);
    let mut groups = trail.by_concern();
    if groups.len() == 1
        && let Some((concerning, differences)) = groups.pop_first()
    {
        whole.concerning = concerning;
        whole.differences.extend(differences);
        return vec![whole];
    }

    whole.differences.extend(groups.remove(&Default::default()).unwrap_or_default());
    let command = whole.action.split(' ').next().unwrap_or_default();
    let mut entries = Vec::new();
    for (concerning, differences) in groups {
        if whole.error.is_none() || !differences.is_empty() {
            let part = RecordEntry::new(whole.kind, whole.actor.clone(), command).about(concerning);
            entries.push(RecordEntry { differences, ..part });
        }
    }
    entries.push(whole);
    entries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_refusals_is_cut_short_and_says_so() {
        let mut count = RefusalCount::default();
        let start = Timestamp::from_second(1_800_000_000).unwrap();
        let mut refuse = |name: String, at| {
            let entry = RecordEntry::new(EntryKind::Refusal, Actor::local(Face::Api, name), "GET /");
            count.admit(entry, at).map(|entry| entry.action)
        };

        let of_one: Vec<_> = (0..100).filter_map(|_| refuse("eve".to_owned(), start)).collect();
        assert_eq!(of_one.len(), 60);
        assert!(of_one[59].contains("further refusals of this caller"));

        assert_eq!((0..1000).filter_map(|number| refuse(number.to_string(), start)).count(), 540);
        assert_eq!(refuse("eve".to_owned(), start + SignedDuration::from_mins(61)).as_deref(), Some("GET /"));
    }
}
