//! The record of changes.
//!
//! Each node adds to a chain of its own, so none waits for another. An entry's hash covers its fields and the hash
//! before it, and the chain's row has the newest hash. So an entry that is edited or deleted leaves a trace.

use super::{
    Db,
    search::{Conditions, containing},
    sql::{Row, params, to_json},
};
use crate::{
    base::{fault::Result, text},
    model::{
        RecordEntry, Scope,
        settings::{Choice, EntryKind, Face},
    },
};
use jiff::Timestamp;
use openssl::sha::Sha256;

const LONGEST_TEXT: usize = 2000;
const PAGE: u64 = 500;
/// The owner of the chain that takes the entries of format 1, which had no hashes.
const FORMAT_1: &str = "(format 1)";
const COLUMNS: &str = "id, at, kind, face, who, address, action, error, first_name, second_name, differences, chain, link, previous, hash";

/// What an entry says, as it is stored. It is all plain text, so that an edited row can still be read.
#[derive(Debug, Clone)]
pub struct EntryContent {
    pub at: Timestamp,
    pub kind: String,
    pub face: String,
    pub who: String,
    pub address: String,
    pub action: String,
    pub error: Option<String>,
    pub names: [Option<String>; 2],
    /// A JSON array.
    pub differences: String,
}

/// A place in a chain, with the hash that is there. Place 0 is before the first entry, and has an empty hash.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Link {
    pub chain: String,
    pub number: i64,
    pub hash: String,
}

#[derive(Debug, Clone)]
pub struct StoredEntry {
    pub id: i64,
    pub content: EntryContent,
    pub link: Link,
    /// The hash of the entry before it in its chain.
    pub previous: String,
}

#[derive(Debug, Clone, Default)]
pub struct RecordFilter {
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub partner: Option<String>,
    pub who: Option<String>,
    pub kind: Option<EntryKind>,
    pub face: Option<Face>,
    /// Text in the action, the error or a difference.
    pub search: Option<String>,
    /// The search leaves errors out, since the reader may not know all that they say.
    pub skips_errors: bool,
    /// Only those with a lower id.
    pub before: Option<i64>,
}

/// PostgreSQL takes no NUL, and the hash must be of what is stored.
fn storable(text: &str) -> String {
    text::clip(text, LONGEST_TEXT).replace('\0', "\u{fffd}")
}

impl EntryContent {
    fn of(entry: &RecordEntry, at: Timestamp) -> Result<EntryContent> {
        let name = |index: usize| entry.concerning.names().get(index).map(|name| storable(name));
        Ok(EntryContent {
            at,
            kind: entry.kind.choice_name().to_owned(),
            face: entry.actor.face.choice_name().to_owned(),
            who: storable(&entry.actor.name),
            address: storable(&entry.actor.address),
            action: storable(&entry.action),
            error: entry.error.as_deref().map(storable),
            names: [name(0), name(1)],
            differences: to_json(&entry.differences)?,
        })
    }

    /// `docs/record.md` gives this form, for whoever checks the record with a program of their own.
    fn hash(&self, chain: &str, number: i64, previous: &str) -> String {
        let number = number.to_string();
        let at = self.at.as_millisecond().to_string();
        let present = [previous, chain, &number, &at, &self.kind, &self.face, &self.who, &self.address, &self.action];
        let others =
            [self.error.as_deref(), self.names[0].as_deref(), self.names[1].as_deref(), Some(&*self.differences)];

        let mut digest = Sha256::new();
        for field in present.into_iter().map(Some).chain(others) {
            match field {
                Some(text) => digest.update(format!("{}:{text}", text.len()).as_bytes()),
                None => digest.update(b"-"),
            }
        }
        text::hex(&digest.finish())
    }

    fn link_after(&self, last: &Link) -> Link {
        let number = last.number + 1;
        Link { chain: last.chain.clone(), number, hash: self.hash(&last.chain, number, &last.hash) }
    }
}

impl StoredEntry {
    fn read(row: &Row) -> Result<StoredEntry> {
        let content = EntryContent {
            at: row.get(1)?,
            kind: row.get(2)?,
            face: row.get(3)?,
            who: row.get(4)?,
            address: row.get(5)?,
            action: row.get(6)?,
            error: row.get(7)?,
            names: [row.get(8)?, row.get(9)?],
            differences: row.get(10)?,
        };
        let link = Link {
            chain: row.get::<Option<String>>(11)?.unwrap_or_default(),
            number: row.get(12)?,
            hash: row.get(14)?,
        };
        Ok(StoredEntry { id: row.get(0)?, content, link, previous: row.get(13)? })
    }

    pub fn matches_its_hash(&self) -> bool {
        self.content.hash(&self.link.chain, self.link.number, &self.previous) == self.link.hash
    }
}

fn read_link(row: &Row) -> Result<Link> {
    Ok(Link { chain: row.get(0)?, number: row.get(1)?, hash: row.get(2)? })
}

pub struct Record<'a> {
    db: &'a Db,
}

impl Db {
    pub fn record(&self) -> Record<'_> {
        Record { db: self }
    }
}

impl Record<'_> {
    /// Adds entries to this node's chain, and gives its new end.
    pub fn append<'e>(&self, entries: impl IntoIterator<Item = (Timestamp, &'e RecordEntry)>) -> Result<Link> {
        let sql = "INSERT INTO record_entry (at, kind, face, who, address, action, error, first_name, second_name, \
            differences, chain, link, previous, hash) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14)";

        let mut last = self.end_of_chain_of(&self.db.node)?;
        for (at, entry) in entries {
            let content = EntryContent::of(entry, at)?;
            let link = content.link_after(&last);

            let EntryContent { at, kind, face, who, address, action, error, names: [first, second], differences } =
                &content;
            let Link { chain, number, hash } = &link;
            self.db.run(
                sql,
                params![
                    at,
                    kind,
                    face,
                    who,
                    address,
                    action,
                    error,
                    first,
                    second,
                    differences,
                    chain,
                    number,
                    last.hash,
                    hash
                ],
            )?;
            last = link;
        }
        self.move_end(&last)?;
        Ok(last)
    }

    /// Begins a chain if the owner has none.
    fn end_of_chain_of(&self, owner: &str) -> Result<Link> {
        let sql = "SELECT name, link, hash FROM record_chain WHERE owner = ?1 ORDER BY name LIMIT 1";
        if let Some(end) = self.db.one(sql, params![owner], read_link)? {
            return Ok(end);
        }

        let mut random = [0; 8];
        openssl::rand::rand_bytes(&mut random)?;
        let chain = text::hex(&random);
        self.db
            .run("INSERT INTO record_chain (name, owner, link, hash) VALUES (?1, ?2, 0, '')", params![chain, owner])?;
        Ok(Link { chain, number: 0, hash: String::new() })
    }

    fn move_end(&self, Link { chain, number, hash }: &Link) -> Result<()> {
        self.db.run("UPDATE record_chain SET link = ?2, hash = ?3 WHERE name = ?1", params![chain, number, hash])
    }

    pub fn has_unchained(&self) -> Result<bool> {
        self.db.exists("SELECT 1 FROM record_entry WHERE chain IS NULL", &[])
    }

    /// Chains a page of the entries of format 1. False if none is left, or another node is at it.
    pub fn chain_some_of_format_1(&self) -> Result<bool> {
        if !self.db.try_lock("the record of format 1")? {
            return Ok(false);
        }
        let sql = format!("SELECT {COLUMNS} FROM record_entry WHERE chain IS NULL ORDER BY id LIMIT {PAGE}");
        let page = self.db.all(&sql, &[], StoredEntry::read)?;
        if page.is_empty() {
            return Ok(false);
        }

        let mut last = self.end_of_chain_of(FORMAT_1)?;
        for entry in page {
            let link = entry.content.link_after(&last);
            self.db.run(
                "UPDATE record_entry SET chain = ?2, link = ?3, previous = ?4, hash = ?5 WHERE id = ?1",
                params![entry.id, link.chain, link.number, last.hash, link.hash],
            )?;
            last = link;
        }
        self.move_end(&last).map(|()| true)
    }

    /// Newest first. A confined scope gets only the entries about its partners.
    pub fn find(&self, filter: &RecordFilter, scope: &Scope, limit: u64) -> Result<Vec<StoredEntry>> {
        let mut conditions = Conditions::default();
        conditions.add_given("id < ?", Some(filter.before.unwrap_or(i64::MAX)));
        conditions.add_given("at >= ?", filter.since);
        conditions.add_given("at < ?", filter.until);
        // A name also finds the token of that name, and what its user has done under sudo.
        let is_who = "(who = ? OR who = '(token ' || ? || ')' OR substr(who, 1, length(?) + 4) = ? || ' as ')";
        conditions.add_given(is_who, filter.who.as_ref());
        conditions.add_given("kind = ?", filter.kind.map(Choice::choice_name));
        conditions.add_given("face = ?", filter.face.map(Choice::choice_name));
        conditions.add_given("(first_name = ? OR second_name = ?)", filter.partner.as_ref());

        let searched: &[&str] =
            if filter.skips_errors { &["action", "differences"] } else { &["action", "error", "differences"] };
        let tests: Vec<_> =
            searched.iter().map(|column| format!("{column} {} ? ESCAPE '\\'", self.db.like())).collect();
        conditions.add_given(&format!("({})", tests.join(" OR ")), filter.search.as_deref().map(containing));

        let [first, second] = ["first_name", "second_name"].map(|column| self.db.is_among_texts(column, "?"));
        conditions.add_given(&format!("({first} OR {second})"), scope.partners().map(to_json).transpose()?);

        let sql =
            format!("SELECT {COLUMNS} FROM record_entry WHERE {} ORDER BY id DESC LIMIT {limit}", conditions.sql());
        self.db.all(&sql, &conditions.bound(), StoredEntry::read)
    }

    /// The end of each chain, as its row has it.
    pub fn ends(&self) -> Result<Vec<Link>> {
        self.db.all("SELECT name, link, hash FROM record_chain ORDER BY name", &[], read_link)
    }

    /// A page of a chain's entries, in their order.
    pub fn page_of_chain(&self, chain: &str, after: i64) -> Result<Vec<StoredEntry>> {
        let sql =
            format!("SELECT {COLUMNS} FROM record_entry WHERE chain = ?1 AND link > ?2 ORDER BY link LIMIT {PAGE}");
        self.db.all(&sql, params![chain, after], StoredEntry::read)
    }

    /// The ids of some entries that no known chain has a place for.
    pub fn strays(&self) -> Result<Vec<i64>> {
        let sql = "SELECT id FROM record_entry WHERE link < 1 OR NOT EXISTS (SELECT 1 FROM record_chain WHERE name = chain) \
            ORDER BY id LIMIT 10";
        self.db.all(sql, &[], |row| row.get(0))
    }

    pub fn has_hash(&self, hash: &str) -> Result<bool> {
        self.db.exists("SELECT 1 FROM record_entry WHERE hash = ?1", params![hash])
    }

    /// Whether the chain still has this link, or has been cleaned up beyond it.
    pub fn has_passed(&self, Link { chain, number, hash }: &Link) -> Result<bool> {
        let sql = "SELECT hash FROM record_entry WHERE chain = ?1 AND link = ?2";
        if let Some(found) = self.db.scalar::<String>(sql, params![chain, number])? {
            return Ok(found == *hash);
        }
        let first = self.db.scalar::<i64>("SELECT min(link) FROM record_entry WHERE chain = ?1", params![chain])?;
        Ok(first.is_some_and(|first| first > *number))
    }

    /// Removes the start of each chain. The newest of the old entries stays, as proof that those before it were old too.
    pub fn remove_before(&self, before: Timestamp) -> Result<()> {
        if !self.db.try_lock("clean-up")? {
            return Ok(());
        }
        for end in self.ends()? {
            let sql = "SELECT link FROM record_entry WHERE chain = ?1 AND at >= ?2 ORDER BY link LIMIT 1";
            let first_young = self.db.scalar(sql, params![end.chain, before])?.unwrap_or(end.number + 1);
            self.db
                .run("DELETE FROM record_entry WHERE chain = ?1 AND link < ?2", params![end.chain, first_young - 1])?;
        }
        self.db.run("DELETE FROM recorded_file WHERE at < ?1", params![before])
    }

    /// What this node's configuration file gave when it was last read, in JSON.
    pub fn file_as_last_read(&self) -> Result<Option<String>> {
        self.db.scalar("SELECT content FROM recorded_file WHERE node = ?1", params![self.db.node])
    }

    pub fn note_file(&self, content: &str, at: Timestamp) -> Result<()> {
        self.db.run(
            "INSERT INTO recorded_file (node, at, content) VALUES (?1, ?2, ?3) \
            ON CONFLICT (node) DO UPDATE SET at = excluded.at, content = excluded.content",
            params![self.db.node, at, content],
        )
    }
}
