//! Where sends come from: outbox files, work orders and repeating sends.

use super::{Db, Sql, json, time, to_json};
use crate::{
    command::{Names, Origin},
    store::files::FileIdentity,
};
use jiff::Timestamp;
use rusqlite::{Row, params};
use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

#[derive(Debug, Clone)]
pub struct Claim {
    pub path: PathBuf,
    pub identity: FileIdentity,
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

fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

fn path(row: &Row, column: usize) -> Sql<PathBuf> {
    Ok(OsStr::from_bytes(row.get_ref(column)?.as_blob()?).into())
}

impl Db {
    pub fn is_claimed(&self, path: &Path, identity: &FileIdentity) -> Sql<bool> {
        self.exists(
            "SELECT 1 FROM claim WHERE path = ?1 AND file = ?2 AND version = ?3",
            params![bytes(path), identity.file, identity.version],
        )
    }

    pub fn add_claim(&self, message: i64, claim: &Claim) -> Sql<()> {
        self.run(
            "INSERT INTO claim VALUES (?1, ?2, ?3, ?4, 'sending')",
            params![message, bytes(&claim.path), claim.identity.file, claim.identity.version],
        )
        .map(drop)
    }

    /// If the file was only touched while on its way, moves its claim to the new version.
    pub fn renew_claim(&self, claim: &Claim, checksum: Option<&str>) -> Sql<bool> {
        let sql = "UPDATE claim SET version = ?3 WHERE path = ?1 AND file = ?2 AND phase = 'sending' \
            AND (SELECT checksum FROM message WHERE id = claim.message) = ?4";
        Ok(self.run(sql, params![bytes(&claim.path), claim.identity.file, claim.identity.version, checksum])? > 0)
    }

    /// Says whether the message's send has ended, so that its file is due to be moved.
    pub fn set_claim_ended(&self, message: i64, ended: bool) -> Sql<()> {
        self.run(
            "UPDATE claim SET phase = ?2 WHERE message = ?1",
            params![message, if ended { "ended" } else { "sending" }],
        )
        .map(drop)
    }

    pub fn park_claim(&self, message: i64) -> Sql<()> {
        self.run("UPDATE claim SET phase = 'parked' WHERE message = ?1 AND phase = 'ended'", [message]).map(drop)
    }

    pub fn drop_claim(&self, message: i64) -> Sql<()> {
        self.run("DELETE FROM claim WHERE message = ?1", [message]).map(drop)
    }

    pub fn has_ended_claim(&self, message: i64) -> Sql<bool> {
        self.exists("SELECT 1 FROM claim WHERE message = ?1 AND phase = 'ended'", [message])
    }

    fn claims(&self, phase: &str, after: i64) -> Sql<Vec<(i64, Claim)>> {
        let read = |row: &Row| {
            Ok((
                row.get(0)?,
                Claim { path: path(row, 1)?, identity: FileIdentity { file: row.get(2)?, version: row.get(3)? } },
            ))
        };
        self.all(&format!("SELECT message, path, file, version FROM claim WHERE phase = '{phase}' AND message > ?1 ORDER BY message LIMIT 1000"), [after], read)
    }

    /// A page of them, with their messages' ids.
    pub fn ended_claims(&self, after: i64) -> Sql<Vec<(i64, Claim)>> {
        self.claims("ended", after)
    }

    pub fn parked_claims(&self, after: i64) -> Sql<Vec<(i64, Claim)>> {
        self.claims("parked", after)
    }

    pub fn order_step(&self, work_order: &str, step: &str) -> Sql<Option<i64>> {
        self.one("SELECT message FROM order_step WHERE work_order = ?1 AND step = ?2", [work_order, step], |row| {
            row.get(0)
        })
    }

    pub fn add_order_step(&self, work_order: &str, step: &str, message: i64) -> Sql<()> {
        self.run("INSERT OR REPLACE INTO order_step VALUES (?1, ?2, ?3)", params![work_order, step, message]).map(drop)
    }

    pub fn drop_order_steps(&self, work_order: &str) -> Sql<()> {
        self.run("DELETE FROM order_step WHERE work_order = ?1", [work_order]).map(drop)
    }

    /// Replaces one for the same pair and source, and returns it with its id and last run.
    pub fn put_repeating(&self, send: RepeatingSend) -> Sql<RepeatingSend> {
        let origin = ORIGINS.iter().find(|(origin, _)| *origin == send.origin).map(|(_, name)| *name);
        let (id, last_run) = self.0.query_row(
            "INSERT INTO repeating_send (sender, receiver, source, origin, https, words) VALUES (?1, ?2, ?3, ?4, ?5, ?6) \
             ON CONFLICT DO UPDATE SET origin = ?4, https = ?5, words = ?6 RETURNING id, last_run",
            params![send.names.from, send.names.to, send.source, origin, send.https, to_json(&send.words)?],
            |row| Ok((row.get(0)?, time(row, 1)?)),
        )?;
        Ok(RepeatingSend { id, last_run, ..send })
    }

    pub fn mark_repeating_run(&self, id: i64, at: Timestamp) -> Sql<()> {
        self.run("UPDATE repeating_send SET last_run = ?2 WHERE id = ?1", [id, at.as_millisecond()]).map(drop)
    }

    pub fn drop_repeating(&self, id: i64) -> Sql<bool> {
        Ok(self.run("DELETE FROM repeating_send WHERE id = ?1", [id])? == 1)
    }

    pub fn repeating_sends(&self) -> Sql<Vec<RepeatingSend>> {
        self.all(
            "SELECT id, sender, receiver, source, origin, https, words, last_run FROM repeating_send ORDER BY id",
            [],
            |row| {
                let name = row.get_ref(4)?.as_str()?;
                let origin =
                    ORIGINS.iter().find(|(_, other)| *other == name).map_or(Origin::WorkOrder, |(origin, _)| *origin);
                let names = Names { from: row.get(1)?, to: row.get(2)? };
                Ok(RepeatingSend {
                    id: row.get(0)?,
                    names,
                    source: row.get(3)?,
                    origin,
                    https: row.get(5)?,
                    words: json(row, 6)?,
                    last_run: time(row, 7)?,
                })
            },
        )
    }

    pub fn add_stage_folder(&self, folder: &Path) -> Sql<()> {
        self.run("INSERT OR IGNORE INTO stage_folder VALUES (?1)", [bytes(folder)]).map(drop)
    }

    pub fn stage_folders(&self) -> Sql<Vec<PathBuf>> {
        self.all("SELECT path FROM stage_folder", [], |row| path(row, 0))
    }
}
