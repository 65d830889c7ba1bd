//! Due work. A send, an asynchronous receipt and the wait for one are all rows of one table.
//!
//! A running job is leased to its node. Each change raises the job's generation, and counts only
//! from the generation that it was read at, so a node that has lost its lease can change nothing.
//! Where a write needs both, it locks the message before the job.

use super::{
    Db,
    sql::{Row, params},
};
use crate::{base::fault::Result, model::PartnershipId, protocol::as2::mdn::Wire};
use jiff::Timestamp;
use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum JobKind {
    Send,
    /// Post our asynchronous receipt.
    Mdn,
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
    pub names: PartnershipId,
}

impl Lane {
    fn read(row: &Row) -> Result<Lane> {
        let name: String = row.get(0)?;
        let kind = [JobKind::Send, JobKind::Mdn, JobKind::Wait].into_iter().find(|kind| kind.name() == name);
        Ok(Lane {
            kind: kind.ok_or_else(|| row.unreadable(0))?,
            names: PartnershipId { from: row.get(1)?, to: row.get(2)? },
        })
    }
}

#[derive(Debug, Clone)]
pub struct NewJob {
    pub lane: Lane,
    pub due: Timestamp,
    pub parallel: Option<u64>,
    /// A receipt, and the URL to post it to.
    pub mdn: Option<(String, Wire)>,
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
    pub generation: u64,
}

const SELECT: &str =
    "SELECT kind, sender, receiver, id, message, due, running, attempts, waited, parallel, generation FROM job";
const IN_LANE: &str = "WHERE kind = ?1 AND sender = ?2 AND receiver = ?3";

impl Job {
    fn read(row: &Row) -> Result<Job> {
        Ok(Job {
            lane: Lane::read(row)?,
            id: row.get(3)?,
            message: row.get(4)?,
            due: row.get(5)?,
            running: row.get(6)?,
            attempts: row.get(7)?,
            waited: Duration::from_millis(row.get(8)?),
            parallel: row.get(9)?,
            generation: row.get(10)?,
        })
    }
}

impl Db {
    pub fn add_job(&self, message: i64, job: &NewJob) -> Result<()> {
        let (url, content) = job.mdn.as_ref().map(|(url, wire)| (url, wire.to_bytes())).unzip();
        let Lane { kind, names } = &job.lane;
        if let Some(url) = url {
            // It outlasts the job, so that an operator can have the receipt posted again.
            self.run("UPDATE receipt SET url = ?2 WHERE message = ?1", params![message, url])?;
        }
        self.run(
            "INSERT INTO job (kind, sender, receiver, message, due, parallel, url, content) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
            params![kind.name(), names.from, names.to, message, job.due, job.parallel, url, content],
        )
    }

    fn in_lane(&self, lane: &Lane, index: &str, rest: &str) -> Result<Vec<Job>> {
        let sql = format!("{SELECT} INDEXED BY {index} {IN_LANE} {rest}");
        self.all(&sql, params![lane.kind.name(), lane.names.from, lane.names.to], Job::read)
    }

    /// The lane's oldest job, running or not.
    pub fn oldest_job(&self, lane: &Lane) -> Result<Option<Job>> {
        Ok(self.in_lane(lane, "job_in_order", "ORDER BY id LIMIT 1")?.pop())
    }

    /// The lane's waiting jobs, soonest first.
    pub fn waiting_jobs(&self, lane: &Lane, limit: usize) -> Result<Vec<Job>> {
        // A bound LIMIT would make SQLite plan the statement again at each use; this makes few statements.
        let rest = format!("AND running = 0 ORDER BY due, id LIMIT {}", limit.next_power_of_two());
        Ok(self.in_lane(lane, "job_by_due", &rest)?.into_iter().take(limit).collect())
    }

    /// Takes the lane for this transaction, and counts the jobs that other nodes run in it. `None`
    /// if another node is claiming from it just now.
    pub fn enter_lane(&self, lane: &Lane) -> Result<Option<usize>> {
        if !self.is_shared() {
            return Ok(Some(0));
        }
        if !self.try_lock(&format!("lane {} {}", lane.kind.name(), lane.names))? {
            return Ok(None);
        }
        let sql = format!("SELECT count(*) FROM job {IN_LANE} AND running = 1 AND node <> ?4");
        let count = self.scalar::<u64>(&sql, params![lane.kind.name(), lane.names.from, lane.names.to, self.node])?;
        Ok(count.map(|count| count as usize))
    }

    pub fn jobs(&self, limit: u32) -> Result<Vec<Job>> {
        self.all(&format!("{SELECT} ORDER BY id LIMIT {limit}"), &[], Job::read)
    }

    pub fn jobs_of(&self, message: i64) -> Result<Vec<Job>> {
        self.all(&format!("{SELECT} WHERE message = ?1"), params![message], Job::read)
    }

    pub fn count_jobs(&self) -> Result<u64> {
        Ok(self.scalar("SELECT count(*) FROM job", &[])?.unwrap_or(0))
    }

    /// How many jobs of this kind there are, and when the message of the oldest was made.
    pub fn backlog(&self, kind: JobKind) -> Result<(u64, Option<Timestamp>)> {
        let sql = "SELECT count(*), (SELECT created FROM message WHERE id = (SELECT min(message) FROM job WHERE kind = ?1)) FROM job WHERE kind = ?1";
        Ok(self.one(sql, params![kind.name()], |row| Ok((row.get(0)?, row.get(1)?)))?.unwrap_or_default())
    }

    pub fn mdn_of_job(&self, job: i64) -> Result<Option<(String, Wire)>> {
        self.one("SELECT url, content FROM job WHERE id = ?1 AND url IS NOT NULL", params![job], |row| {
            Ok((row.get(0)?, Wire::from_bytes(&row.get::<Vec<u8>>(1)?)))
        })
    }

    /// Saves `running`, `due`, `attempts` and `waited`, and gives the job at its next generation.
    /// `None` if it has been ended or taken over meanwhile.
    pub fn update_job(&self, job: Job) -> Result<Option<Job>> {
        let changed = self.change(
            "UPDATE job SET generation = generation + 1, running = ?3, due = ?4, attempts = ?5, waited = ?6, node = ?7 \
            WHERE id = ?1 AND generation = ?2",
            params![
                job.id,
                job.generation,
                job.running,
                job.due,
                job.attempts,
                job.waited.as_millis() as u64,
                self.node
            ],
        )?;
        Ok((changed == 1).then(|| Job { generation: job.generation + 1, ..job }))
    }

    /// False if the job has been ended or taken over meanwhile.
    pub fn end_job(&self, job: &Job) -> Result<bool> {
        Ok(self.change("DELETE FROM job WHERE id = ?1 AND generation = ?2", params![job.id, job.generation])? == 1)
    }

    pub fn end_jobs_of(&self, message: i64) -> Result<()> {
        self.run("DELETE FROM job WHERE message = ?1", params![message])
    }

    /// Frees the jobs that a node was running, and says how many those were.
    pub(super) fn free_jobs_of(&self, node: &str) -> Result<u64> {
        let theirs = "running = 1 AND node = ?1";
        let sql = format!(
            "UPDATE message SET state = 'queued', in_doubt = 1 WHERE state = 'sending' AND id IN (SELECT message FROM job WHERE {theirs})"
        );
        self.run(&sql, params![node])?;
        self.change(&format!("UPDATE job SET running = 0, generation = generation + 1 WHERE {theirs}"), params![node])
    }

    /// Frees what was running when this agent last ended, and lists the lanes with work.
    pub fn recover_jobs(&self) -> Result<Vec<Lane>> {
        self.free_jobs_of(&self.node)?;
        self.recover_orders_of(&self.node)?;
        self.lanes()
    }

    pub fn lanes(&self) -> Result<Vec<Lane>> {
        self.all("SELECT DISTINCT kind, sender, receiver FROM job", &[], Lane::read)
    }

    /// The lanes with a job that is due and is neither running nor held.
    pub fn due_lanes(&self) -> Result<Vec<Lane>> {
        let sql = "SELECT DISTINCT kind, sender, receiver FROM job WHERE running = 0 AND due <= ?1 AND NOT EXISTS \
            (SELECT 1 FROM hold WHERE kind = 'send' AND hold.sender = job.sender AND hold.receiver = job.receiver)";
        self.all(sql, params![Timestamp::now()], Lane::read)
    }

    /// False if that changes nothing.
    pub fn set_hold(&self, names: &PartnershipId, held: bool) -> Result<bool> {
        let sql = if held {
            "INSERT INTO hold VALUES (?1, ?2) ON CONFLICT DO NOTHING"
        } else {
            "DELETE FROM hold WHERE sender = ?1 AND receiver = ?2"
        };
        Ok(self.change(sql, params![names.from, names.to])? == 1)
    }

    pub fn is_held(&self, names: &PartnershipId) -> Result<bool> {
        self.exists("SELECT 1 FROM hold WHERE sender = ?1 AND receiver = ?2", params![names.from, names.to])
    }

    pub fn holds(&self) -> Result<Vec<PartnershipId>> {
        self.all("SELECT sender, receiver FROM hold", &[], |row| {
            Ok(PartnershipId { from: row.get(0)?, to: row.get(1)? })
        })
    }
}
