//! A Bloom filter for each 64 messages, by which a search skips nearly all of the ledger.
//!
//! It holds every run of three and of four bytes of the texts that never change. The hash and the
//! sizes are part of the stored format.

use super::{Db, sql::params};
use crate::base::fault::Result;
use std::{collections::BTreeSet, ops::Range};

const BLOCK: i64 = 64;
/// So that a row fits one page of SQLite's.
const BYTES: usize = 4000;
const PAGE: usize = 256;
/// Another node may still be committing the block before the newest.
const LAG: i64 = 2;

/// The byte and the mask of each bit that stands for this text.
fn bits(text: &str) -> Vec<(usize, u8)> {
    let text = text.to_ascii_lowercase();
    let runs = text.as_bytes().windows(3).chain(text.as_bytes().windows(4));
    let spread = |run: &[u8]| {
        let number = run.iter().fold(1u64, |number, byte| number << 8 | u64::from(*byte));
        let hash = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = (hash ^ hash >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        [hash >> 42, hash >> 20 & 0x3f_ffff].map(|half| half as usize % (BYTES * 8))
    };
    runs.flat_map(spread).map(|bit| (bit / 8, 1 << (bit % 8))).collect()
}

/// The filters, one for each block of message ids.
pub struct SearchIndex<'a> {
    db: &'a Db,
}

impl Db {
    pub fn search_index(&self) -> SearchIndex<'_> {
        SearchIndex { db: self }
    }
}

impl SearchIndex<'_> {
    /// A block that lacks an id gets no filter, since that id may yet be committed.
    fn build(&self, block: i64) -> Result<()> {
        let mut filter = vec![0u8; BYTES];
        let sql = "SELECT message_id, filename, subject, edi FROM message WHERE id >= ?1 AND id < ?2";
        let rows = self.db.all(sql, params![block * BLOCK, (block + 1) * BLOCK], |row| {
            for column in 0..4 {
                let text = row.get::<Option<String>>(column)?.unwrap_or_default();
                for (byte, mask) in bits(&text) {
                    filter[byte] |= mask;
                }
            }
            Ok(())
        })?;
        if rows.len() < BLOCK as usize {
            return Ok(());
        }
        self.db.run("INSERT INTO sieve VALUES (?1, ?2) ON CONFLICT DO NOTHING", params![block, filter])
    }

    /// Follows the insert of a message.
    pub(super) fn note_insert(&self, id: i64) -> Result<()> {
        if id % BLOCK == 0 { self.build(id / BLOCK - LAG) } else { Ok(()) }
    }

    /// Follows a message that has come from another ledger, and may have an id that was once in use.
    pub(super) fn note_import(&self, id: i64) -> Result<()> {
        self.db.run("DELETE FROM sieve WHERE block = ?1", params![id / BLOCK])?;
        self.note_insert(id)
    }

    /// The blocks after the newest filter, as of messages that another program has put there.
    pub fn missing_blocks(&self) -> Result<Range<i64>> {
        let number = |sql| self.db.scalar::<i64>(sql, &[]).map(Option::unwrap_or_default);
        let first = (number("SELECT max(block) FROM sieve")? + 1).max(number("SELECT min(id) FROM message")? / BLOCK);
        Ok(first..number("SELECT max(id) FROM message")? / BLOCK - LAG + 1)
    }

    pub fn build_all(&self, mut blocks: Range<i64>) -> Result<()> {
        blocks.try_for_each(|block| self.build(block))
    }

    /// Follows the removal of these messages.
    pub(super) fn note_removal(&self, ids: &[i64]) -> Result<()> {
        let sql =
            "DELETE FROM sieve WHERE block = ?1 AND NOT EXISTS (SELECT 1 FROM message WHERE id >= ?2 AND id < ?3)";
        let blocks: BTreeSet<_> = ids.iter().map(|id| id / BLOCK).collect();
        blocks.into_iter().try_for_each(|block| self.db.run(sql, params![block, block * BLOCK, (block + 1) * BLOCK]))
    }

    /// Hands over the parts of `ids` where `text` may be, newest first, until `look` has enough.
    pub(super) fn each_candidate(
        &self,
        text: &str,
        ids: Range<i64>,
        mut look: impl FnMut(Range<i64>) -> Result<bool>,
    ) -> Result<()> {
        let wanted = bits(text);
        let mut end = ids.end;
        let sql =
            format!("SELECT block, bits FROM sieve WHERE block <= ?1 AND block >= ?2 ORDER BY block DESC LIMIT {PAGE}");
        while end > ids.start {
            let page = self.db.all(&sql, params![(end - 1) / BLOCK, ids.start / BLOCK], |row| {
                let may_hold = match row.value(1)? {
                    super::sql::Value::Blob(filter) if filter.len() == BYTES => {
                        wanted.iter().all(|(byte, mask)| filter[*byte] & mask != 0)
                    }
                    _ => true,
                };
                Ok((row.get::<i64>(0)? * BLOCK, may_hold))
            })?;
            let floor = page.get(PAGE - 1).map_or(ids.start, |(first, _)| ids.start.max(*first));
            let skipped = page.iter().filter(|(_, may_hold)| !may_hold).map(|(first, _)| *first..first + BLOCK);
            for gap in skipped.chain(std::iter::once(floor..floor)) {
                if gap.end < end && look(gap.end..end)? {
                    return Ok(());
                }
                end = gap.start;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        model::{Message, PartnershipId, State},
        store::ledger::{Filter, Ledger},
    };

    #[test]
    fn a_search_finds_what_a_scan_finds() {
        let folder = tempfile::tempdir().unwrap();
        let ledger = Ledger::open(&folder.path().join("ledger.db"), crate::store::ledger::Past::Unknown).unwrap();
        let message = |n: i64| Message {
            filename: Some(format!("Ordér_{}.edi", n * n)),
            error: (n % 1000 == 7).then(|| format!("refused 100% of {n}")),
            ..Message::new(
                n.to_string(),
                PartnershipId::new("A", "B"),
                format!("<{n}@x>"),
                State::Received,
                Default::default(),
            )
        };
        ledger.write(move |tx| (1..=17_000).try_for_each(|n| tx.messages().insert(&mut message(n)))).wait().unwrap();
        assert!(ledger.read(|db| db.search_index().missing_blocks()).unwrap().is_empty());
        for text in ["ordér_1.", "_4096.", "1024", "77", "<16999@", "100%", "7@X", "nowhere", "16007"] {
            for (before, limit) in [(None, 20_000), (None, 3), (Some(4100), 50), (Some(64), 50)] {
                let holds = |m: Message| {
                    format!("{} {:?} {:?}", m.message_id, m.filename, m.error)
                        .to_ascii_lowercase()
                        .contains(&text.to_ascii_lowercase())
                };
                let scanned: Vec<_> =
                    (1..before.unwrap_or(17_001)).rev().filter(|n| holds(message(*n))).take(limit).collect();
                let filter = Filter { search: Some(text.to_owned()), before, limit: limit as u64, ..Filter::default() };
                let found: Vec<_> = ledger.read(|db| db.search().find(&filter)).unwrap().iter().map(|m| m.id).collect();
                assert_eq!(found, scanned, "{text} {before:?} {limit}");
            }
        }
        let mut scanned = 0;
        let count = |ids: std::ops::Range<i64>| {
            scanned += ids.count();
            Ok(false)
        };
        ledger.read(|db| db.search_index().each_candidate("nowhere", 1..17_001, count)).unwrap();
        assert!(scanned < 300, "{scanned}");
    }
}
