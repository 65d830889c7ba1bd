//! Claims on the files of buckets and SFTP folders.
//!
//! Such a file has no inode. Its claim has the folder's address in that place, and the server's word for its version.

use super::{Admission, Claim, ClaimRequest, Claims, HeldClaim, PAGE, Phase};
use crate::{
    base::fault::Result,
    model::{Message, RemoteAddress, settings::Choice},
    store::{
        files::FileIdentity,
        ledger::{postgres::NOW, sql::params},
    },
};
use std::{collections::HashSet, path::PathBuf};

pub(super) const IS_REMOTE: &str = "claim.file LIKE '%://%'";

/// The files of one folder that have a claim. Each takes a few bytes, since a long queue has many.
pub struct ClaimedVersions(HashSet<u128>);

impl ClaimedVersions {
    pub fn includes(&self, claim: &Claim) -> bool {
        self.0.contains(&fingerprint(claim.path.as_os_str().as_encoded_bytes(), &claim.identity.version))
    }
}

fn fingerprint(path: &[u8], version: &str) -> u128 {
    twox_hash::XxHash3_128::oneshot(&[path, b"\n", version.as_bytes()].concat())
}

impl Claim {
    pub fn remote(folder: &RemoteAddress, name: &str, version: &str) -> Claim {
        let identity = FileIdentity { file: folder.to_string(), version: version.to_owned() };
        Claim { path: folder.show_file(name).into(), identity }
    }

    pub(super) fn is_remote(&self) -> bool {
        self.identity.file.contains("://")
    }

    /// The name of a remote file in its folder.
    pub fn remote_name(&self) -> &str {
        self.path.to_str().and_then(|path| path.rsplit('/').next()).unwrap_or_default()
    }
}

impl Claims<'_> {
    pub fn in_remote_folder(&self, folder: &RemoteAddress) -> Result<ClaimedVersions> {
        let sql = "SELECT path, version FROM claim WHERE file = ?1 AND phase <> 'missing'";
        let claimed = self.db.all(sql, params![folder.to_string()], |row| {
            Ok(fingerprint(row.get::<PathBuf>(0)?.as_os_str().as_encoded_bytes(), &row.get::<String>(1)?))
        })?;
        Ok(ClaimedVersions(claimed.into_iter().collect()))
    }

    /// `None` if the file has a claim. Otherwise the caller must next see that the file is still in its place.
    pub fn request_remote(&self, claim: Claim) -> Result<Option<ClaimRequest>> {
        let claims_by_others = self.claims_by_others(&claim.path)?;
        let is_claimed = self.includes(&claim)?;
        Ok((!is_claimed).then(|| ClaimRequest { claim, claims_by_others, lookalikes: Vec::new() }))
    }

    pub(super) fn admit_remote(&self, claim: &Claim, sealed: &Message) -> Result<Admission> {
        if self.includes(claim)? {
            return Ok(Admission::Outdated);
        }

        // It was out of sight when its send ended, and is back.
        let sql = "SELECT message FROM claim WHERE path = ?1 AND version = ?2 AND checksum = ?3";
        let Some(message) = self.db.scalar(sql, params![claim.path, claim.identity.version, sealed.checksum])? else {
            return Ok(Admission::New);
        };
        self.renew(message, claim)?;
        Ok(Admission::Renewed { message })
    }

    /// The addresses of the folders in which this node has claims in that phase.
    pub fn own_remote_folders(&self, phase: Phase) -> Result<Vec<String>> {
        let phase = phase.choice_name();
        let sql = format!("SELECT DISTINCT file FROM claim WHERE phase = '{phase}' AND node = ?1 AND {IS_REMOTE}");
        self.db.all(&sql, params![self.db.node], |row| row.get(0))
    }

    /// A page of those claims in one folder, whose messages come after `after`.
    pub fn own_in_remote_folder(&self, folder: &RemoteAddress, phase: Phase, after: i64) -> Result<Vec<HeldClaim>> {
        let sql = format!(
            "SELECT {} FROM claim CROSS JOIN message WHERE message.id = claim.message AND phase = '{}' \
            AND claim.node = ?2 AND claim.file = ?3 AND claim.message > ?1 ORDER BY claim.message LIMIT {PAGE}",
            HeldClaim::COLUMNS,
            phase.choice_name()
        );
        self.db.all(&sql, params![after, self.db.node, folder.to_string()], HeldClaim::read)
    }

    pub fn has_remote_orphans(&self) -> Result<bool> {
        self.db.exists(&format!("SELECT 1 FROM claim WHERE {}", is_orphan()), params![self.db.node])
    }

    /// Any node can reach a remote folder, so this one takes all that dead nodes have left to do there.
    pub fn adopt_remote_orphans(&self) -> Result<()> {
        if !self.db.try_lock("adoption of remote files")? {
            return Ok(());
        }
        let sql = format!(
            "UPDATE claim SET node = ?1 WHERE message IN (SELECT message FROM claim WHERE {} FOR UPDATE SKIP LOCKED)",
            is_orphan()
        );
        self.db.run(&sql, params![self.db.node])
    }
}

fn is_orphan() -> String {
    format!(
        "phase IN ('ended', 'parked') AND {IS_REMOTE} \
        AND claim.node IN (SELECT node.id FROM node WHERE node.id <> ?1 AND expires <= {NOW})"
    )
}
