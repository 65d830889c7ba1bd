//! The one connection that writes for this node.
//!
//! Each transaction renews the node's lease, and leaves a random mark in the node's row. If the connection breaks
//! during a commit, the mark tells whether that took effect. The lock on the row makes the question wait for it.

use super::{
    Connection, NOW, Shared,
    session::{Answer, Failure, Purpose},
};
use crate::{
    base::{
        fault::{Fault, Result},
        log,
    },
    store::ledger::{
        Ailment, Db,
        queue::Queue,
        sql::{self, params},
        sqlite::{Goal, Shrinking},
        writer::{self, LateFailure},
    },
};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

const RETRY: Duration = Duration::from_millis(200);
const TWIN_REPORT_INTERVAL: Duration = Duration::from_secs(60);
/// We cannot look at the server's disk, so a full or damaged one counts as mended once no statement has met it for so long.
const SYMPTOM_LIFE: Duration = Duration::from_secs(30);

fn mark_in(answer: &Answer) -> Option<i64> {
    answer.rows.first().and_then(|row| row.try_get(0).ok())
}

pub struct Writer {
    db: Db,
    shared: Arc<Shared>,
    renew_lease: String,
    /// The mark of the open transaction.
    mark: i64,
    /// The mark of the last commit, if that is known.
    committed_mark: Option<i64>,
    /// When another agent with this id was last reported.
    twin_reported: Option<Instant>,
}

impl Writer {
    pub fn new(shared: &Arc<Shared>) -> Result<Writer> {
        let renew_lease = format!(
            "WITH old AS (SELECT mark FROM node WHERE id = ?1) \
            INSERT INTO node (id, name, expires, mark) VALUES (?1, ?2, {NOW} + ?3, ?4) ON CONFLICT (id) \
            DO UPDATE SET name = excluded.name, expires = excluded.expires, mark = excluded.mark \
            RETURNING (SELECT mark FROM old)"
        );
        Ok(Writer {
            db: shared.connection(Purpose::Writing)?,
            shared: shared.clone(),
            renew_lease,
            mark: 0,
            committed_mark: None,
            twin_reported: None,
        })
    }

    fn connection(&self) -> &Connection {
        match &self.db.connection {
            sql::Connection::Postgres(connection) => connection,
            sql::Connection::Sqlite(_) => unreachable!("this writer made its connection itself"),
        }
    }

    /// `found` is the mark that the node's row had. Only this connection should ever have left one.
    fn look_for_twin(&mut self, found: Option<i64>) {
        let is_foreign = found.zip(self.committed_mark).is_some_and(|(found, own)| found != own);
        if is_foreign && self.twin_reported.is_none_or(|at| at.elapsed() > TWIN_REPORT_INTERVAL) {
            self.twin_reported = Some(Instant::now());
            log::error!(
                "DBCO",
                log::AGENT,
                "another agent is writing as node {}, or the database has gone back in time; if this home is a copy, stop the copy and delete its state/node",
                self.shared.server.node
            );
        }
    }

    /// Waits until the database is back, and says whether the commit that met `fault` took effect.
    fn settle_doubt(&mut self, fault: &Fault, queue: &Queue) -> bool {
        log::warning!("DBCO", log::AGENT, "{fault}; a commit is in doubt until it answers again");
        let meanwhile = self.shared.fault("the connection broke, and is being made again");
        self.shared.condition.update(|symptoms| symptoms.commit_in_doubt = Some(meanwhile.clone()));
        self.committed_mark = None;

        // Unlike SELECT FOR UPDATE, this also waits for a node's first transaction, which inserts the row.
        let sql = "INSERT INTO node (id, name, expires, mark) VALUES (?1, ?2, 0, 0) \
            ON CONFLICT (id) DO UPDATE SET mark = node.mark RETURNING mark";
        let server = &self.shared.server;
        let answer = loop {
            queue.refuse_all(&meanwhile);
            match self.connection().query(sql, params![server.node, server.name]) {
                Ok(answer) => break answer,
                Err(_) => std::thread::sleep(RETRY),
            }
        };

        self.shared.condition.update(|symptoms| symptoms.commit_in_doubt = None);
        let took_effect = mark_in(&answer) == Some(self.mark);
        log::ok!("DBCO", log::AGENT, "the commit in doubt {}", if took_effect { "took effect" } else { "was undone" });
        took_effect
    }
}

impl writer::Writer for Writer {
    /// Beyond 64 savepoints in one transaction, the server slows down for all its sessions.
    const MAX_BATCH: usize = 60;

    fn db(&self) -> &Db {
        &self.db
    }

    fn begin(&mut self) -> Result<()> {
        let mut random = [0; 8];
        openssl::rand::rand_bytes(&mut random)?;
        self.mark = i64::from_be_bytes(random);

        let Shared { server, condition, .. } = &*self.shared;
        let lease = server.lease.as_millis() as u64;
        let begun = self.connection().begin(
            &self.renew_lease,
            params![server.node, server.name, lease, self.mark],
            condition.longest_silence,
        );
        condition.update(|symptoms| symptoms.server_away = begun.as_ref().err().cloned());

        self.look_for_twin(mark_in(&begun?));
        Ok(())
    }

    fn begin_step(&mut self, step: usize) -> Result<()> {
        self.connection().begin_step(step);
        Ok(())
    }

    fn keep_step(&mut self, _: usize) -> Result<()> {
        self.connection().keep_step();
        Ok(())
    }

    fn undo_step(&mut self, step: usize) -> Result<()> {
        self.connection().undo_step(step);
        Ok(())
    }

    fn commit(&mut self, queue: &Queue) -> Result<Vec<LateFailure>> {
        let (late_failures, result) = self.connection().commit();
        match result {
            Ok(()) => self.committed_mark = Some(self.mark),
            Err(Failure::Refused { fault, .. }) => return Err(fault),
            Err(Failure::Broken(fault)) => {
                if !self.settle_doubt(&fault, queue) {
                    return Err(fault);
                }
            }
        }
        Ok(late_failures)
    }

    fn roll_back(&mut self) {
        self.connection().roll_back(self.shared.condition.longest_silence);
    }

    /// While the server is silent, writes are refused untried, so it is the writer that finds it back.
    fn check_up(&mut self) {
        self.shared.condition.update(|symptoms| {
            symptoms.disk_full.take_if(|sighting| sighting.age() > SYMPTOM_LIFE);
            symptoms.damage.take_if(|sighting| sighting.age() > SYMPTOM_LIFE);
        });
        if let Some(Ailment::NotAnswering(_) | Ailment::ServerAway(_)) = self.shared.condition.ailment() {
            // Its result is noted in the condition.
            let _ = self.begin();
            self.roll_back();
        }
    }

    /// The server's own vacuuming makes the space of deleted rows usable again.
    fn shrink(&mut self, _: Goal) -> Result<Shrinking> {
        Ok(Shrinking::Done)
    }

    fn close(self) {}
}
