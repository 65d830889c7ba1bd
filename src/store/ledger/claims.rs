//! Claims: outbox files that have become messages, and must not become messages again.
//!
//! A claim is `sending` while its message is under way, and `ended` until its file has been marked, removed or
//! recycled. It is `parked` if the file stays after a failure. It is `missing` if the file was not to be found
//! then: its share may have been unmounted or its folder moved, so the claim waits for it as long as the message is kept.

use super::{
    Db,
    postgres::NOW,
    sql::{Row, params},
};
use crate::{base::fault::Result, model::Message, store::files::FileIdentity};
use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

#[derive(Debug, Clone)]
pub struct Claim {
    pub path: PathBuf,
    pub identity: FileIdentity,
}

/// What became of the file of an ended claim.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Release {
    /// It was marked, removed or recycled, or another document has taken its name.
    Done,
    Parked,
    Missing,
}

impl Claim {
    fn read(row: &Row) -> Result<(i64, Claim)> {
        let identity = FileIdentity { file: row.get(2)?, version: row.get(3)? };
        Ok((row.get(0)?, Claim { path: row.get(1)?, identity }))
    }

    /// Whether the two paths are spellings of one entry in one folder, as through a link or a second mount.
    fn is_same_entry(&self, other: &Claim) -> bool {
        let folder = |claim: &Claim| claim.path.parent()?.metadata().ok().map(|folder| (folder.dev(), folder.ino()));
        self.path.file_name() == other.path.file_name() && folder(self).is_some_and(|own| Some(own) == folder(other))
    }

    /// Whether `found`, which has the same content, is the file of this claim.
    fn has_become(&self, found: &Claim, is_sending: bool) -> bool {
        let same_name = self.path.file_name() == found.path.file_name();
        let same_inode = self.identity.file == found.identity.file;
        let same_version = self.identity.version == found.identity.version;
        let is_alike = match is_sending {
            true => [same_name, same_inode, same_version].into_iter().filter(|same| *same).count() >= 2,
            // Once a send has ended, touching or renaming its file asks for a new one.
            false => same_name && same_version,
        };
        // While the claimed file is still in its place, this is a second link to it, or a copy.
        is_alike && (!self.identity.is_at(&self.path) || self.is_same_entry(found))
    }
}

impl Db {
    /// By any node, so that several can watch one outbox.
    pub fn is_claimed(&self, path: &Path, identity: &FileIdentity) -> Result<bool> {
        let sql = "SELECT 1 FROM claim WHERE path = ?1 AND file = ?2 AND version = ?3 AND phase <> 'missing'";
        self.exists(sql, params![path, identity.file, identity.version])
    }

    pub fn add_claim(&self, message: &Message, Claim { path, identity }: &Claim) -> Result<()> {
        let sql = "INSERT INTO claim VALUES (?1, ?2, ?3, ?4, 'sending', ?5, ?6)";
        self.run(sql, params![message.id, path, identity.file, identity.version, self.node, message.checksum])
    }

    /// If `found` is a claimed file that was only touched, renamed, moved or restored, moves its claim to what it is
    /// now, and gives the id of its message. `sealed` is what the file would be sent as.
    pub fn renew_claim(&self, found: &Claim, sealed: &Message) -> Result<Option<i64>> {
        let Claim { path, identity } = found;
        let sql = "SELECT claim.message, path, file, version, phase FROM claim CROSS JOIN message \
            WHERE id = claim.message AND claim.message IN (SELECT message FROM claim WHERE path = ?1 \
            UNION ALL SELECT message FROM claim WHERE checksum = ?3 AND version = ?2) \
            AND claim.checksum = ?3 AND sender = ?4 AND receiver = ?5";
        let values: super::sql::Values =
            params![path, identity.version, sealed.checksum, sealed.names.from, sealed.names.to];
        let candidates = self.all(sql, values, |row| Ok((Claim::read(row)?, row.get::<String>(4)? == "sending")))?;
        let mut fitting = candidates.iter().filter(|((_, claim), is_sending)| claim.has_become(found, *is_sending));
        let Some(((id, _), _)) = fitting.next() else { return Ok(None) };

        let sql = "UPDATE claim SET path = ?2, file = ?3, version = ?4, node = ?5, \
            phase = CASE phase WHEN 'missing' THEN 'ended' ELSE phase END WHERE message = ?1";
        self.run(sql, params![id, path, identity.file, identity.version, self.node])?;
        Ok(Some(*id))
    }

    /// Says whether the message's send has ended, so that its file is due to be moved.
    pub fn set_claim_ended(&self, message: i64, ended: bool) -> Result<()> {
        let phase = if ended { "ended" } else { "sending" };
        self.run("UPDATE claim SET phase = ?2 WHERE message = ?1", params![message, phase])
    }

    /// Records what became of the file, unless the claim has moved to another place since it was read.
    pub fn release_claim(&self, message: i64, claim: &Claim, release: Release) -> Result<()> {
        let action = match release {
            Release::Done => "DELETE FROM claim WHERE",
            Release::Parked => "UPDATE claim SET phase = 'parked' WHERE phase = 'ended' AND",
            Release::Missing => "UPDATE claim SET phase = 'missing' WHERE phase = 'ended' AND",
        };
        let sql = format!("{action} message = ?1 AND path = ?2 AND file = ?3");
        self.run(&sql, params![message, claim.path, claim.identity.file])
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
}
