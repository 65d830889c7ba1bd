//! The sends that wait on our SFTP server for their partner to fetch them.
//!
//! Each is an ordinary job that is never claimed. It is on offer from the moment that it has a name in the folder, and
//! keeps that name to its end. It is due when it is new, and again when it has waited too long.

use super::{COLUMN_COUNT, COLUMNS, Job};
use crate::{
    base::fault::Result,
    model::PartnershipId,
    store::ledger::{
        Db,
        sql::{Row, params},
    },
};
use jiff::Timestamp;

const ON_OFFER: &str = "SELECT job.id, job.message, listed_as, fetched, message.size, message.created \
    FROM job JOIN message ON message.id = job.message \
    WHERE kind = 'send' AND job.sender = ?1 AND job.receiver = ?2 AND running = 0 AND listed_as IS NOT NULL";
const WAITING: &str = "kind = 'send' AND job.sender = ?1 AND job.receiver = ?2 AND running = 0";

/// A file in a partner's folder.
#[derive(Debug, Clone)]
pub struct Offer {
    pub job: i64,
    pub message: i64,
    pub name: String,
    /// The partner has been given its last byte.
    pub is_fetched: bool,
    pub size: u64,
    pub queued: Timestamp,
}

impl Offer {
    fn read(row: &Row) -> Result<Offer> {
        Ok(Offer {
            job: row.get(0)?,
            message: row.get(1)?,
            name: row.get(2)?,
            is_fetched: row.get(3)?,
            size: row.get(4)?,
            queued: row.get(5)?,
        })
    }
}

pub struct DueOffer {
    pub job: Job,
    /// `None` while it is new.
    pub name: Option<String>,
    pub is_fetched: bool,
}

pub struct Offers<'a> {
    db: &'a Db,
}

impl Db {
    pub fn offers(&self) -> Offers<'_> {
        Offers { db: self }
    }
}

impl Offers<'_> {
    /// Oldest first, from behind the job `after`.
    pub fn page(&self, names: &PartnershipId, after: i64, limit: u32) -> Result<Vec<Offer>> {
        let sql = format!("{ON_OFFER} AND job.id > ?3 ORDER BY job.id LIMIT {limit}");
        self.db.all(&sql, params![names.from, names.to, after], Offer::read)
    }

    pub fn named(&self, names: &PartnershipId, name: &str) -> Result<Option<Offer>> {
        self.db.one(&format!("{ON_OFFER} AND listed_as = ?3"), params![names.from, names.to, name], Offer::read)
    }

    pub fn due(&self, names: &PartnershipId, now: Timestamp, limit: u32) -> Result<Vec<DueOffer>> {
        let sql = format!(
            "SELECT {COLUMNS}, listed_as, fetched FROM {} WHERE {WAITING} AND due <= ?3 ORDER BY due, id LIMIT {limit}",
            self.db.indexed("job", "job_by_due")
        );
        self.db.all(&sql, params![names.from, names.to, now], |row| {
            Ok(DueOffer { job: Job::read(row)?, name: row.get(COLUMN_COUNT)?, is_fetched: row.get(COLUMN_COUNT + 1)? })
        })
    }

    pub fn next_due(&self, names: &PartnershipId) -> Result<Option<Timestamp>> {
        let sql = format!("SELECT min(due) FROM {} WHERE {WAITING}", self.db.indexed("job", "job_by_due"));
        self.db.scalar(&sql, params![names.from, names.to])
    }

    pub fn is_taken(&self, names: &PartnershipId, name: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM job WHERE sender = ?1 AND receiver = ?2 AND listed_as = ?3";
        self.db.exists(sql, params![names.from, names.to, name])
    }

    pub fn give_name(&self, job: &Job, name: &str) -> Result<()> {
        self.db.run("UPDATE job SET listed_as = ?2 WHERE id = ?1", params![job.id, name])
    }

    /// False if it is no longer on offer.
    pub fn note_fetched(&self, offer: &Offer) -> Result<bool> {
        Ok(self.db.change("UPDATE job SET fetched = 1 WHERE id = ?1", params![offer.job])? == 1)
    }

    /// False if it is no longer on offer.
    pub fn end(&self, offer: &Offer) -> Result<bool> {
        Ok(self.db.change("DELETE FROM job WHERE id = ?1 AND running = 0", params![offer.job])? == 1)
    }
}
