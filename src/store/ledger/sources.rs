//! Where sends come from: outbox files, work orders and repeating sends.

use super::{
    Db,
    postgres::NOW,
    sql::{Row, params, to_json},
};
use crate::{
    command::{Names, Origin},
    fault::Result,
    store::files::FileIdentity,
};
use jiff::Timestamp;
use std::path::{Path, PathBuf};

#[derive(Debug, Clone)]
pub struct Claim {
    pub path: PathBuf,
    pub identity: FileIdentity,
}

impl Claim {
    fn read(row: &Row) -> Result<(i64, Claim)> {
        Ok((
            row.get(0)?,
            Claim { path: row.get(1)?, identity: FileIdentity { file: row.get(2)?, version: row.get(3)? } },
        ))
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct RepeatingSend {
    pub id: i64,
    pub names: Names,
    pub source: String,
    pub origin: Origin,
    pub https: bool,
    pub words: Vec<String>,
    pub last_run: Timestamp,
}

const ORIGINS: [(Origin, &str); 3] =
    [(Origin::Configuration, "configuration"), (Origin::Operator, "operator"), (Origin::WorkOrder, "work-order")];

impl Db {
    /// By any node, so that several can watch one outbox.
    pub fn is_claimed(&self, path: &Path, identity: &FileIdentity) -> Result<bool> {
        let sql = "SELECT 1 FROM claim WHERE path = ?1 AND file = ?2 AND version = ?3";
        self.exists(sql, params![path, identity.file, identity.version])
    }

    pub fn add_claim(&self, message: &super::Message, Claim { path, identity }: &Claim) -> Result<()> {
        let sql = "INSERT INTO claim VALUES (?1, ?2, ?3, ?4, 'sending', ?5, ?6)";
        self.run(sql, params![message.id, path, identity.file, identity.version, self.node, message.checksum])
    }

    /// If the file was only touched, renamed or restored while on its way, moves its claim to what it is now.
    pub fn renew_claim(&self, new: &Claim, message: &super::Message) -> Result<bool> {
        let Claim { path, identity } = new;
        let sql = "SELECT claim.message, path, file, version FROM claim CROSS JOIN message WHERE id = claim.message AND claim.message IN \
            (SELECT message FROM claim WHERE path = ?1 UNION ALL SELECT message FROM claim WHERE checksum = ?3 AND version = ?2) \
            AND claim.checksum = ?3 AND phase = 'sending' AND sender = ?4 AND receiver = ?5";
        let values: super::sql::Values =
            params![path, identity.version, message.checksum, message.names.from, message.names.to];
        let is_it = |(_, old): &(i64, Claim)| {
            let same = [
                old.path.file_name() == path.file_name(),
                old.identity.file == identity.file,
                old.identity.version == identity.version,
            ];
            same.into_iter().filter(|same| *same).count() >= 2 && !old.identity.is_at(&old.path)
        };
        let found = self.all(sql, values, Claim::read)?.into_iter().find(is_it);
        let sql = "UPDATE claim SET path = ?2, file = ?3, version = ?4 WHERE message = ?1";
        found.map_or(Ok(false), |(id, _)| {
            self.run(sql, params![id, path, identity.file, identity.version]).map(|()| true)
        })
    }

    pub fn add_sent_suffix(&self, outbox: &Path, suffix: &str) -> Result<()> {
        self.run("INSERT INTO sent_suffix VALUES (?1, ?2) ON CONFLICT DO NOTHING", params![outbox, suffix])
    }

    pub fn sent_suffixes(&self, outbox: &Path) -> Result<Vec<String>> {
        self.all("SELECT suffix FROM sent_suffix WHERE outbox = ?1", params![outbox], |row| row.get(0))
    }

    /// Says whether the message's send has ended, so that its file is due to be moved.
    pub fn set_claim_ended(&self, message: i64, ended: bool) -> Result<()> {
        self.run(
            "UPDATE claim SET phase = ?2 WHERE message = ?1",
            params![message, if ended { "ended" } else { "sending" }],
        )
    }

    pub fn park_claim(&self, message: i64) -> Result<()> {
        self.run("UPDATE claim SET phase = 'parked' WHERE message = ?1 AND phase = 'ended'", params![message])
    }

    pub fn drop_claim(&self, message: i64) -> Result<()> {
        self.run("DELETE FROM claim WHERE message = ?1", params![message])
    }

    pub fn has_ended_claim(&self, message: i64) -> Result<bool> {
        self.exists("SELECT 1 FROM claim WHERE message = ?1 AND phase = 'ended'", params![message])
    }

    fn claims(&self, condition: &str, after: i64) -> Result<Vec<(i64, Claim)>> {
        let sql = format!(
            "SELECT message, path, file, version FROM claim WHERE {condition} AND message > ?1 ORDER BY message LIMIT 1000"
        );
        self.all(&sql, params![after, self.node], Claim::read)
    }

    /// A page of this node's, with their messages' ids.
    pub fn ended_claims(&self, after: i64) -> Result<Vec<(i64, Claim)>> {
        self.claims("phase = 'ended' AND node = ?2", after)
    }

    pub fn parked_claims(&self, after: i64) -> Result<Vec<(i64, Claim)>> {
        self.claims("phase = 'parked' AND node = ?2", after)
    }

    /// A page of the ended claims of nodes that have no lease.
    pub fn orphaned_claims(&self, after: i64) -> Result<Vec<(i64, Claim)>> {
        self.claims(
            &format!("phase = 'ended' AND node IN (SELECT id FROM node WHERE id <> ?2 AND expires <= {NOW})"),
            after,
        )
    }

    pub fn adopt_claim(&self, message: i64) -> Result<()> {
        let sql = format!(
            "UPDATE claim SET node = ?2 WHERE message = ?1 AND node IN (SELECT id FROM node WHERE expires <= {NOW})"
        );
        self.run(&sql, params![message, self.node])
    }

    pub fn order_step(&self, work_order: &str, step: &str) -> Result<Option<i64>> {
        self.scalar("SELECT message FROM order_step WHERE work_order = ?1 AND step = ?2", params![work_order, step])
    }

    pub fn add_order_step(&self, work_order: &str, step: &str, message: i64) -> Result<()> {
        self.run("INSERT INTO order_step VALUES (?1, ?2, ?3)", params![work_order, step, message])
    }

    pub fn drop_order_steps(&self, work_order: &str) -> Result<()> {
        self.run("DELETE FROM order_step WHERE work_order = ?1", params![work_order])
    }

    /// Replaces this node's for the same pair and source, and returns it with its id and last run.
    pub fn put_repeating(&self, send: RepeatingSend) -> Result<RepeatingSend> {
        let origin = ORIGINS.iter().find(|(origin, _)| *origin == send.origin).map(|(_, name)| *name);
        let stored = self.one(
            "INSERT INTO repeating_send (sender, receiver, source, origin, https, words, node) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) \
            ON CONFLICT (node, sender, receiver, source) DO UPDATE SET origin = ?4, https = ?5, words = ?6 RETURNING id, last_run",
            params![send.names.from, send.names.to, send.source, origin, send.https, to_json(&send.words)?, self.node],
            |row| Ok((row.get(0)?, row.get(1)?)),
        )?;
        let (id, last_run) = stored.unwrap_or_default();
        Ok(RepeatingSend { id, last_run, ..send })
    }

    pub fn mark_repeating_run(&self, id: i64, at: Timestamp) -> Result<()> {
        self.run("UPDATE repeating_send SET last_run = ?2 WHERE id = ?1", params![id, at])
    }

    pub fn drop_repeating(&self, id: i64) -> Result<bool> {
        Ok(self.change("DELETE FROM repeating_send WHERE id = ?1 AND node = ?2", params![id, self.node])? == 1)
    }

    /// This node's.
    pub fn repeating_sends(&self) -> Result<Vec<RepeatingSend>> {
        let sql = "SELECT id, sender, receiver, source, origin, https, words, last_run FROM repeating_send WHERE node = ?1 ORDER BY id";
        self.all(sql, params![self.node], |row| {
            let name: String = row.get(4)?;
            Ok(RepeatingSend {
                id: row.get(0)?,
                names: Names { from: row.get(1)?, to: row.get(2)? },
                source: row.get(3)?,
                origin: ORIGINS
                    .iter()
                    .find(|(_, other)| *other == name)
                    .map_or(Origin::WorkOrder, |(origin, _)| *origin),
                https: row.get(5)?,
                words: row.json(6)?,
                last_run: row.get(7)?,
            })
        })
    }
}
