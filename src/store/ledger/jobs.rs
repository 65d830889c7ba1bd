//! Due work. A send, an asynchronous receipt and the wait for one are all rows of one table.

use super::{Db, Sql, count, time};
use crate::{as2::receipt::Wire, command::Names};
use jiff::Timestamp;
use rusqlite::{Row, params};
use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum JobKind {
    Send,
    /// Post our asynchronous receipt.
    Receipt,
    /// Give up waiting for the partner's.
    Wait,
}

impl JobKind {
    pub fn name(self) -> &'static str {
        ["send", "receipt", "wait"][self as usize]
    }
}

/// The jobs of one kind for one pair. Lanes never wait for each other.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Lane {
    pub kind: JobKind,
    pub names: Names,
}

impl Lane {
    fn read(row: &Row) -> Sql<Lane> {
        let name = row.get_ref(0)?.as_str()?;
        let kind = [JobKind::Send, JobKind::Receipt, JobKind::Wait].into_iter().find(|kind| kind.name() == name);
        Ok(Lane {
            kind: kind.ok_or(rusqlite::Error::InvalidQuery)?,
            names: Names { from: row.get(1)?, to: row.get(2)? },
        })
    }
}

#[derive(Debug, Clone)]
pub struct NewJob {
    pub lane: Lane,
    pub due: Timestamp,
    pub parallel: Option<u64>,
    /// A receipt, and the URL to post it to.
    pub receipt: Option<(String, Wire)>,
}

#[derive(Debug, Clone)]
pub struct Job {
    pub lane: Lane,
    pub id: i64,
    pub message: i64,
    pub due: Timestamp,
    pub running: bool,
    /// Attempts that have ended. One that a crash cut short is not counted.
    pub attempts: u64,
    pub waited: Duration,
    pub parallel: Option<u64>,
}

const SELECT: &str = "SELECT kind, sender, receiver, id, message, due, running, attempts, waited, parallel FROM job";
const IN_LANE: &str = "WHERE kind = ?1 AND sender = ?2 AND receiver = ?3";

impl Job {
    fn read(row: &Row) -> Sql<Job> {
        Ok(Job {
            lane: Lane::read(row)?,
            id: row.get(3)?,
            message: row.get(4)?,
            due: time(row, 5)?,
            running: row.get(6)?,
            attempts: count(row, 7)?,
            waited: Duration::from_millis(count(row, 8)?),
            parallel: row.get::<_, Option<u32>>(9)?.map(u64::from),
        })
    }
}

impl Db {
    pub fn add_job(&self, message: i64, job: &NewJob) -> Sql<()> {
        let (url, content) = job.receipt.as_ref().map(|(url, wire)| (url, wire.to_bytes())).unzip();
        let Lane { kind, names } = &job.lane;
        self.run(
            "INSERT INTO job (kind, sender, receiver, message, due, parallel, url, content) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
            params![kind.name(), names.from, names.to, message, job.due.as_millisecond(), job.parallel.map(|n| n as i64), url, content],
        )
        .map(drop)
    }

    /// The lane's oldest job, running or not.
    pub fn oldest_job(&self, lane: &Lane) -> Sql<Option<Job>> {
        self.one(
            &format!("{SELECT} INDEXED BY job_in_order {IN_LANE} ORDER BY id"),
            params![lane.kind.name(), lane.names.from, lane.names.to],
            Job::read,
        )
    }

    /// The lane's waiting jobs, soonest first.
    pub fn waiting_jobs(&self, lane: &Lane, limit: usize) -> Sql<Vec<Job>> {
        // A bound LIMIT would make SQLite plan the statement again at each use.
        let mut statement = self
            .0
            .prepare_cached(&format!("{SELECT} INDEXED BY job_by_due {IN_LANE} AND running = 0 ORDER BY due, id"))?;
        statement.query_map(params![lane.kind.name(), lane.names.from, lane.names.to], Job::read)?.take(limit).collect()
    }

    pub fn jobs(&self, limit: u32) -> Sql<Vec<Job>> {
        self.all(&format!("{SELECT} ORDER BY id LIMIT ?1"), [limit], Job::read)
    }

    pub fn jobs_of(&self, message: i64) -> Sql<Vec<Job>> {
        self.all(&format!("{SELECT} WHERE message = ?1"), [message], Job::read)
    }

    pub fn count_jobs(&self) -> Sql<u64> {
        Ok(self.one("SELECT count(*) FROM job", [], |row| count(row, 0))?.unwrap_or(0))
    }

    pub fn receipt_of_job(&self, job: i64) -> Sql<Option<(String, Wire)>> {
        self.one("SELECT url, content FROM job WHERE id = ?1 AND url IS NOT NULL", [job], |row| {
            Ok((row.get(0)?, Wire::from_bytes(row.get_ref(1)?.as_blob()?)))
        })
    }

    /// Saves `running`, `due`, `attempts` and `waited`. False if the job has been ended meanwhile.
    pub fn update_job(&self, job: &Job) -> Sql<bool> {
        let values =
            params![job.id, job.running, job.due.as_millisecond(), job.attempts as i64, job.waited.as_millis() as i64];
        Ok(self.run("UPDATE job SET running = ?2, due = ?3, attempts = ?4, waited = ?5 WHERE id = ?1", values)? == 1)
    }

    /// False if the job has been ended meanwhile.
    pub fn end_job(&self, job: i64) -> Sql<bool> {
        Ok(self.run("DELETE FROM job WHERE id = ?1", [job])? == 1)
    }

    pub fn end_jobs_of(&self, message: i64) -> Sql<()> {
        self.run("DELETE FROM job WHERE message = ?1", [message]).map(drop)
    }

    /// Frees the jobs that were running when the agent last ended, and lists the lanes with work.
    pub fn recover_jobs(&self) -> Sql<Vec<Lane>> {
        self.run("UPDATE message SET state = 'queued', in_doubt = 1 WHERE state = 'sending'", [])?;
        self.run("UPDATE job SET running = 0 WHERE running", [])?;
        self.all("SELECT DISTINCT kind, sender, receiver FROM job", [], Lane::read)
    }

    /// False if that changes nothing.
    pub fn set_hold(&self, names: &Names, held: bool) -> Sql<bool> {
        let sql = if held {
            "INSERT OR IGNORE INTO hold VALUES (?1, ?2)"
        } else {
            "DELETE FROM hold WHERE sender = ?1 AND receiver = ?2"
        };
        Ok(self.run(sql, [&names.from, &names.to])? == 1)
    }

    pub fn is_held(&self, names: &Names) -> Sql<bool> {
        self.exists("SELECT 1 FROM hold WHERE sender = ?1 AND receiver = ?2", [&names.from, &names.to])
    }

    pub fn holds(&self) -> Sql<Vec<Names>> {
        self.all("SELECT sender, receiver FROM hold", [], |row| Ok(Names { from: row.get(0)?, to: row.get(1)? }))
    }
}
