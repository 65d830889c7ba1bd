//! Checking the record of changes against its chains, and against what is known of it outside the ledger.
//!
//! Whoever can write to a shared database can make all of a chain's hashes anew. So each node also keeps the end of
//! its chain in `state/record`, which that person may not reach.

use super::{
    Store, files,
    ledger::{Link, StoredEntry},
};
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log::{self, lock},
    },
    model::RecordEntry,
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// No entry is cleaned up before it is this old.
pub(super) const SHORTEST_LIFE: Duration = Duration::from_hours(400 * 24);
const WITNESS: &str = "record";
const MOST_FINDINGS: usize = 100;

/// The content of `state/record`.
#[derive(Serialize, Deserialize)]
struct Witness {
    database: String,
    end: Link,
}

#[derive(Default)]
pub struct RecordCheck {
    pub entries: u64,
    /// The newest hash of each chain.
    pub ends: Vec<String>,
    pub findings: Vec<String>,
}

impl Store {
    /// Adds entries in one commit.
    pub fn append_to_record(&self, entries: Vec<(Timestamp, RecordEntry)>) -> Result<()> {
        let witnessed = self.witnessed_end();
        let appending = self.ledger.write(move |db| {
            let is_intact = witnessed.map_or(Ok(true), |end| db.record().has_passed(&end))?;
            let end = db.record().append(entries.iter().map(|(at, entry)| (*at, entry)))?;
            Ok(is_intact.then_some(end))
        });

        // A witness that the ledger contradicts stays as it is, so that `audit` goes on saying so.
        if let Some(end) = appending.wait()?
            && let Err(fault) = self.witness(end)
        {
            log::warning!("DBCO", log::AGENT, "the end of the record of changes is not noted: {fault}");
        }
        Ok(())
    }

    /// Gives the entries of format 1 their hashes. After a kill it goes on where it was.
    pub fn chain_record_of_format_1(&self) -> Result<()> {
        let mut has_more = self.ledger.read(|db| db.record().has_unchained())?;
        while has_more {
            has_more = self.ledger.write(|db| db.record().chain_some_of_format_1()).wait()?;
        }
        Ok(())
    }

    fn witnessed_end(&self) -> Option<Link> {
        let backend = self.ledger.backend();
        let database = backend.shown()?;
        let witness: Witness = serde_json::from_slice(&std::fs::read(self.folder.join(WITNESS)).ok()?).ok()?;
        (witness.database == database).then_some(witness.end)
    }

    /// It follows the commit and is not synced, so after a crash it can be behind the ledger, but never ahead.
    fn witness(&self, end: Link) -> Result<()> {
        let Some(database) = self.ledger.backend().shown().map(str::to_owned) else { return Ok(()) };
        let content = serde_json::json!(Witness { database, end }).to_string();

        let _alone = lock(&self.witnessing);
        let path = self.folder.join(WITNESS);
        let next = files::marked(&path, "next");
        std::fs::write(&next, content).on(Cause::FileWrite, &next)?;
        std::fs::rename(&next, &path).on(Cause::FileWrite, &path)
    }

    /// `expected` are hashes that an earlier check has given.
    pub fn check_record(&self, expected: &[String], now: Timestamp) -> Result<RecordCheck> {
        let mut check = RecordCheck::default();
        let witnessed = self.witnessed_end();

        for end in self.ledger.read(|db| db.record().ends())? {
            self.check_chain(&end, now, &mut check)?;
            check.ends.push(end.hash);
        }
        for id in self.ledger.read(|db| db.record().strays())? {
            check.report(format!("entry {id} belongs to no chain"));
        }

        for hash in expected {
            if !self.ledger.read(|db| db.record().has_hash(hash))? {
                check.report(format!("no entry has the hash {hash}, so the record was rewritten or cut back"));
            }
        }
        if let Some(end) = witnessed
            && !self.ledger.read(|db| db.record().has_passed(&end))?
        {
            check.report(
                "an entry that this node wrote is gone or has another hash, so the record was rewritten or cut back. \
                 If the database was restored from a backup, delete state/record"
                    .to_owned(),
            );
        }
        Ok(check)
    }

    /// Entries that are added meanwhile lie beyond `end`, and are checked like the others.
    fn check_chain(&self, end: &Link, now: Timestamp, check: &mut RecordCheck) -> Result<()> {
        let mut last: Option<StoredEntry> = None;
        loop {
            let after = last.as_ref().map_or(0, |last| last.link.number);
            let page = self.ledger.read(|db| db.record().page_of_chain(&end.chain, after))?;
            if page.is_empty() {
                break;
            }
            for entry in page {
                check.entries += 1;
                if let Some(flaw) = flaw_of(&entry, last.as_ref(), end, now) {
                    check.report(flaw);
                }
                last = Some(entry);
            }
        }

        match last {
            Some(last) if last.link.number < end.number => {
                check.report(format!("{} deleted after entry {}", count(end.number - last.link.number), last.id));
            }
            None if end.number > 0 => check.report(format!("all entries of the chain {} were deleted", end.chain)),
            _ => {}
        }
        Ok(())
    }
}

impl RecordCheck {
    fn report(&mut self, finding: String) {
        if self.findings.len() < MOST_FINDINGS {
            self.findings.push(format!("the record of changes: {finding}"));
        }
    }
}

fn count(entries: i64) -> String {
    if entries == 1 { "an entry was".to_owned() } else { format!("{entries} entries were") }
}

/// `last` is the entry before it in its chain, of those that are there.
fn flaw_of(entry: &StoredEntry, last: Option<&StoredEntry>, end: &Link, now: Timestamp) -> Option<String> {
    let StoredEntry { id, link, .. } = entry;
    if !entry.matches_its_hash() || (link.number == end.number && link.hash != end.hash) {
        return Some(format!("entry {id} was edited"));
    }

    let missing = link.number - last.map_or(0, |last| last.link.number) - 1;
    if missing > 0 {
        let may_follow_clean_up = now.checked_sub(SHORTEST_LIFE).is_ok_and(|limit| entry.content.at < limit);
        return (!may_follow_clean_up || last.is_some())
            .then(|| format!("{} deleted before entry {id}", count(missing)));
    }

    match last {
        Some(last) if last.link.hash != entry.previous && last.matches_its_hash() => {
            Some(format!("entry {} was edited", last.id))
        }
        Some(last) if last.id > *id => Some(format!("entries {id} and {} have changed places", last.id)),
        _ => None,
    }
}
