//! Due work. A send, an asynchronous MDN and the wait for one are all rows of one table.
//!
//! A running job is leased to its node. Each change raises the job's generation, and counts only
//! from the generation that it was read at, so a node that has lost its lease can change nothing.
//! Where a write needs both, it locks the message before the job.

mod holds;
mod load;
mod offers;

pub use load::LaneLoad;
pub use offers::{DueOffer, Offer};

use super::{
    Db,
    secrets::URL,
    sql::{Bind, Row, params},
};
use crate::{
    base::fault::{Cause, Result},
    model::{Hold, PartnershipId, Scope},
    protocol::as2::mdn::Wire,
};
use jiff::Timestamp;
use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum JobKind {
    Send,
    /// Post our asynchronous MDN.
    Mdn,
    /// Give up waiting for the partner's.
    Wait,
}

impl JobKind {
    pub fn name(self) -> &'static str {
        match self {
            JobKind::Send => "send",
            JobKind::Mdn => "receipt",
            JobKind::Wait => "wait",
        }
    }
}

/// The jobs of one kind for one pair. Lanes never wait for each other.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Lane {
    pub kind: JobKind,
    pub names: PartnershipId,
}

impl Lane {
    pub fn new(kind: JobKind, names: &PartnershipId) -> Lane {
        Lane { kind, names: names.clone() }
    }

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
    /// Present where the send itself gave `--parallel`.
    pub parallel: Option<u64>,
    /// The URL to post an MDN to, and the MDN.
    pub mdn: Option<(String, Wire)>,
}

/// Whether a retry may go before its time, because the partner has answered another.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Early {
    #[default]
    No = 0,
    IfPartnerAnswers = 1,
    /// It has been brought forward.
    Granted = 2,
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
    /// The wait that `due` was worked out from.
    pub waited: Duration,
    /// Its attempts and the waits after them, added up.
    pub tried_for: Duration,
    pub early: Early,
    pub parallel: Option<u64>,
    pub generation: u64,
}

/// What decides whether a lane may start another job.
pub struct LaneHead {
    /// Running or not.
    pub oldest: Job,
    /// How many of its jobs are running, on any node.
    pub running: u64,
    /// The pair's hold, even if it has run out.
    pub hold: Option<Hold>,
}

const COLUMNS: &str = "kind, job.sender, job.receiver, id, message, due, running, attempts, waited, tried_for, early, \
    parallel, generation";
const COLUMN_COUNT: usize = 13;
const IN_LANE: &str = "kind = ?1 AND job.sender = ?2 AND job.receiver = ?3";
/// The clocks of two nodes may differ by this much, and neither is taken to be wrong.
const CLOCK_SLACK: Duration = Duration::from_secs(5);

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
            tried_for: Duration::from_millis(row.get(9)?),
            early: match row.get::<u64>(10)? {
                1 => Early::IfPartnerAnswers,
                2 => Early::Granted,
                _ => Early::No,
            },
            parallel: row.get(11)?,
            generation: row.get(12)?,
        })
    }

    /// Whether it is due later than its wait allows, as when it was planned while the clock was ahead.
    pub fn is_too_far_ahead(&self, now: Timestamp) -> bool {
        time_until(self.due, now) > self.waited.saturating_add(CLOCK_SLACK)
    }
}

fn time_until(due: Timestamp, now: Timestamp) -> Duration {
    Duration::try_from(due.duration_since(now)).unwrap_or_default()
}

fn millis(time: Duration) -> u64 {
    time.as_millis() as u64
}

pub struct Jobs<'a> {
    db: &'a Db,
}

/// The condition that a job is a partner's in the scope. The names that it binds are added to `values`.
fn scope_condition<'a>(scope: &'a Scope, values: &mut Vec<&'a dyn Bind>) -> String {
    let Some(partners) = scope.partners() else { return "true".to_owned() };

    // The NULL matches nothing, and keeps an empty list valid.
    let mut names = "NULL".to_owned();
    for name in partners {
        values.push(name);
        names += &format!(", ?{}", values.len());
    }
    format!("(sender IN ({names}) OR receiver IN ({names}))")
}

impl Db {
    pub fn jobs(&self) -> Jobs<'_> {
        Jobs { db: self }
    }
}

/// Single jobs.
impl Jobs<'_> {
    pub fn add(&self, message: i64, job: &NewJob, now: Timestamp) -> Result<()> {
        let url = job.mdn.as_ref().map(|(url, _)| self.db.encryption.encrypt_url(url).map(String::from)).transpose()?;
        let content = job.mdn.as_ref().map(|(_, mdn)| self.db.mdns().to_stored(mdn)).transpose()?;
        if let Some(url) = &url {
            // It outlasts the job, so that an operator can have the MDN posted again.
            self.db.run("UPDATE receipt SET url = ?2 WHERE message = ?1", params![message, url])?;
        }

        let Lane { kind, names } = &job.lane;
        let waited = millis(time_until(job.due, now));
        self.db.run(
            "INSERT INTO job (kind, sender, receiver, message, due, waited, parallel, url, content) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)",
            params![kind.name(), names.from, names.to, message, job.due, waited, job.parallel, url, content],
        )
    }

    pub fn of_message(&self, message: i64) -> Result<Vec<Job>> {
        self.db.all(&format!("SELECT {COLUMNS} FROM job WHERE message = ?1"), params![message], Job::read)
    }

    /// The URL and the MDN that a job is to post.
    pub fn mdn(&self, job: &Job) -> Result<Option<(String, Wire)>> {
        let sql = "SELECT url, content FROM job WHERE id = ?1 AND url IS NOT NULL";
        let stored = self.db.one(sql, params![job.id], |row| Ok((row.get::<String>(0)?, row.get(1)?)))?;
        let Some((url, content)) = stored else { return Ok(None) };

        match self.db.encryption.decrypt_text(URL, &url) {
            Err(fault) if fault.cause == Cause::Damaged => Ok(None),
            url => Ok(Some(url?).zip(self.db.mdns().read_stored(content)?)),
        }
    }

    /// Notes whether posting our MDN for this message has been given up. False if that was so already.
    pub fn set_mdn_given_up(&self, message: i64, is_given_up: bool) -> Result<bool> {
        let sql = "UPDATE receipt SET given_up = ?2 WHERE message = ?1 AND given_up <> ?2";
        Ok(self.db.change(sql, params![message, is_given_up])? == 1)
    }

    /// Saves the job as this node's, and gives it at its next generation. `None` if it has been ended or taken
    /// over meanwhile.
    pub fn update(&self, job: Job) -> Result<Option<Job>> {
        let changed = self.db.change(
            "UPDATE job SET generation = generation + 1, running = ?3, due = ?4, attempts = ?5, waited = ?6, \
            tried_for = ?7, early = ?8, node = ?9 WHERE id = ?1 AND generation = ?2",
            params![
                job.id,
                job.generation,
                job.running,
                job.due,
                job.attempts,
                millis(job.waited),
                millis(job.tried_for),
                job.early as u64,
                self.db.node
            ],
        )?;
        Ok((changed == 1).then(|| Job { generation: job.generation + 1, ..job }))
    }

    /// False if the job has been ended or taken over meanwhile.
    pub fn end(&self, job: &Job) -> Result<bool> {
        let sql = "DELETE FROM job WHERE id = ?1 AND generation = ?2";
        Ok(self.db.change(sql, params![job.id, job.generation])? == 1)
    }

    pub fn end_all_of(&self, message: i64) -> Result<()> {
        self.db.run("DELETE FROM job WHERE message = ?1", params![message])
    }
}

/// The jobs of one lane.
impl Jobs<'_> {
    /// Takes the lane for this transaction. False if another node is claiming from it just now.
    pub fn enter(&self, lane: &Lane) -> Result<bool> {
        if !self.db.is_shared() {
            return Ok(true);
        }
        self.db.try_lock(&format!("lane {} {}", lane.kind.name(), lane.names))
    }

    /// `None` if the lane has no job.
    pub fn head(&self, lane: &Lane) -> Result<Option<LaneHead>> {
        let running =
            format!("SELECT count(*) FROM {} WHERE {IN_LANE} AND running = 1", self.db.indexed("job", "job_by_due"));
        let sql = format!(
            "SELECT {COLUMNS}, ({running}), hold.sender, hold.until, hold.reason FROM {} \
            LEFT JOIN hold ON hold.sender = ?2 AND hold.receiver = ?3 WHERE {IN_LANE} ORDER BY id LIMIT 1",
            self.db.indexed("job", "job_in_order")
        );

        self.db.one(&sql, params![lane.kind.name(), lane.names.from, lane.names.to], |row| {
            let hold = match row.get::<Option<String>>(COLUMN_COUNT + 1)? {
                Some(_) => Some(Hold {
                    names: lane.names.clone(),
                    until: row.get(COLUMN_COUNT + 2)?,
                    reason: row.get(COLUMN_COUNT + 3)?,
                }),
                None => None,
            };
            Ok(LaneHead { oldest: Job::read(row)?, running: row.get(COLUMN_COUNT)?, hold })
        })
    }

    /// The jobs that are not running, soonest first.
    pub fn waiting(&self, lane: &Lane, limit: usize) -> Result<Vec<Job>> {
        // A bound LIMIT would make SQLite plan the statement again at each use; this makes few statements.
        let sql = format!(
            "SELECT {COLUMNS} FROM {} WHERE {IN_LANE} AND running = 0 ORDER BY due, id LIMIT {}",
            self.db.indexed("job", "job_by_due"),
            limit.next_power_of_two()
        );
        let mut jobs = self.db.all(&sql, params![lane.kind.name(), lane.names.from, lane.names.to], Job::read)?;
        jobs.truncate(limit);
        Ok(jobs)
    }

    /// The ids of the lane's messages, oldest first.
    pub fn messages_in(&self, lane: &Lane, limit: u32) -> Result<Vec<i64>> {
        let sql = format!("SELECT message FROM job WHERE {IN_LANE} ORDER BY id LIMIT {limit}");
        self.db.all(&sql, params![lane.kind.name(), lane.names.from, lane.names.to], |row| row.get(0))
    }

    /// Makes the retries due that wait for the partner to answer again, and says how many those were.
    pub fn bring_forward(&self, lane: &Lane, now: Timestamp) -> Result<u64> {
        // The part of the wait that is skipped does not count as time spent trying.
        let sql = format!(
            "UPDATE {} SET early = 2, tried_for = tried_for - (due - ?4), due = ?4 \
            WHERE {IN_LANE} AND early = 1 AND running = 0 AND due > ?4",
            self.db.indexed("job", "job_awaiting_answer")
        );
        self.db.change(&sql, params![lane.kind.name(), lane.names.from, lane.names.to, now])
    }

    /// Starts anew the wait of each job that [is too far ahead](Job::is_too_far_ahead), and says how many those were.
    pub fn shorten_waits(&self, lane: &Lane, now: Timestamp) -> Result<u64> {
        let sql = format!(
            "UPDATE {} SET due = ?4 + waited WHERE {IN_LANE} AND running = 0 AND due > ?5 AND due > ?5 + waited",
            self.db.indexed("job", "job_by_due")
        );
        let latest = now.checked_add(CLOCK_SLACK).unwrap_or(now);
        self.db.change(&sql, params![lane.kind.name(), lane.names.from, lane.names.to, now, latest])
    }
}

/// All jobs.
impl Jobs<'_> {
    /// Oldest first.
    pub fn list(&self, scope: &Scope, limit: u32) -> Result<Vec<Job>> {
        let mut values = Vec::new();
        let in_scope = scope_condition(scope, &mut values);
        self.db.all(
            &format!("SELECT {COLUMNS} FROM job WHERE {in_scope} ORDER BY id LIMIT {limit}"),
            &values,
            Job::read,
        )
    }

    pub fn count_in(&self, scope: &Scope) -> Result<u64> {
        let mut values = Vec::new();
        let in_scope = scope_condition(scope, &mut values);
        Ok(self.db.scalar(&format!("SELECT count(*) FROM job WHERE {in_scope}"), &values)?.unwrap_or(0))
    }

    /// How many jobs of this kind there are, and when the message of the oldest was made.
    pub fn backlog(&self, kind: JobKind, scope: &Scope) -> Result<(u64, Option<Timestamp>)> {
        let kind = kind.name();
        let mut values: Vec<&dyn Bind> = vec![&kind];
        let jobs = format!("job WHERE kind = ?1 AND {}", scope_condition(scope, &mut values));
        let sql = format!(
            "SELECT count(*), (SELECT created FROM message WHERE id = (SELECT min(message) FROM {jobs})) FROM {jobs}"
        );
        Ok(self.db.one(&sql, &values, |row| Ok((row.get(0)?, row.get(1)?)))?.unwrap_or_default())
    }

    pub fn lanes(&self) -> Result<Vec<Lane>> {
        self.db.all("SELECT DISTINCT kind, sender, receiver FROM job", &[], Lane::read)
    }

    /// The lanes with a job that is due and is neither running nor held.
    pub fn due_lanes(&self, now: Timestamp) -> Result<Vec<Lane>> {
        let sql = "SELECT DISTINCT kind, sender, receiver FROM job WHERE running = 0 AND due <= ?1 AND NOT EXISTS \
            (SELECT 1 FROM hold WHERE kind = 'send' AND hold.sender = job.sender AND hold.receiver = job.receiver \
            AND (hold.until IS NULL OR hold.until > ?1))";
        self.db.all(sql, params![now], Lane::read)
    }

    /// Frees the jobs that a node was running, and says how many those were.
    pub(super) fn free_those_of(&self, node: &str) -> Result<u64> {
        let theirs = "running = 1 AND node = ?1";
        let sql = format!(
            "UPDATE message SET state = 'queued', in_doubt = 1 \
            WHERE state = 'sending' AND id IN (SELECT message FROM job WHERE {theirs})"
        );
        self.db.run(&sql, params![node])?;

        let sql = format!("UPDATE job SET running = 0, generation = generation + 1 WHERE {theirs}");
        self.db.change(&sql, params![node])
    }
}

/// Frees what was running when this agent last ended, and lists the lanes with work.
pub struct RecoverOwnWork;

impl super::Operation for RecoverOwnWork {
    type Output = Vec<Lane>;

    fn apply(self, db: &Db) -> Result<Vec<Lane>> {
        db.jobs().free_those_of(&db.node)?;
        db.order_rows().free_own()?;
        db.jobs().lanes()
    }
}
