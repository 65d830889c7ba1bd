//! Claims: outbox files that have become messages, and must not become messages again.
//!
//! Whether a file may be claimed depends on the ledger and on the file system, and a write must not wait for a file
//! system. So the outbox first reads a [`Sighting`], then looks at the files, and puts what it saw in a
//! [`ClaimRequest`]. The write admits the request only if the ledger has learned nothing since that bears on it.

mod remote;

use super::{
    Db,
    postgres::NOW,
    sql::{Row, params},
};
use crate::{
    base::fault::Result,
    model::{Departure, Message, SealedWith, State, settings::Choice},
    store::files::FileIdentity,
};
use std::path::{Path, PathBuf};

const PAGE: i64 = 1000;
/// Claims are counted in this many slots for each node, by a hash of their path.
const SLOTS: u128 = 4096;

/// One version of one file, at one path.
#[derive(Debug, Clone, PartialEq)]
pub struct Claim {
    pub path: PathBuf,
    pub identity: FileIdentity,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// The message is under way.
    Sending,
    /// The send has ended, and the file is due to be marked, removed or recycled.
    Ended,
    /// The send has failed, and the file stays in its outbox.
    Parked,
    /// The file was not to be found when the send ended. Its share may have been unmounted or its folder moved, so
    /// the claim waits for it as long as the message is kept.
    Missing,
}

impl Choice for Phase {
    const CHOICES: &[(Phase, &str)] =
        &[(Phase::Sending, "sending"), (Phase::Ended, "ended"), (Phase::Parked, "parked"), (Phase::Missing, "missing")];
}

/// What became of the file of an ended claim.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Release {
    /// It was marked, removed or recycled, or another document has taken its name.
    Done,
    Parked,
    Missing,
}

/// A claim that the ledger holds.
#[derive(Debug, Clone)]
pub struct HeldClaim {
    pub message: i64,
    pub claim: Claim,
    pub phase: Phase,
    /// That of the message.
    pub state: State,
    pub departure: Departure,
}

/// What the ledger knows that bears on a file that has just been sealed.
pub struct Sighting {
    pub is_claimed: bool,
    /// It changes whenever another node claims a file at this path, even if that claim is soon dropped again.
    pub claims_by_others: i64,
    /// The claims with the same content and pair whose file this one may be.
    pub lookalikes: Vec<Claim>,
}

#[derive(Debug, Clone)]
pub struct Lookalike {
    pub claim: Claim,
    pub kinship: Kinship,
}

/// What a file is to a claimed one with the same content.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kinship {
    /// The claimed file itself, which was touched, renamed, moved or restored.
    SameFile,
    /// A copy or a second link, since the claimed file is still in its place.
    Another,
}

/// Asks for a claim, with what was seen in the ledger and then in the file system.
#[derive(Debug, Clone)]
pub struct ClaimRequest {
    pub claim: Claim,
    pub claims_by_others: i64,
    pub lookalikes: Vec<Lookalike>,
}

#[derive(Debug, PartialEq)]
pub enum Admission {
    /// The file is a new document.
    New,
    /// It is the file of this message, whose claim has moved to it.
    Renewed { message: i64 },
    /// What was seen is out of date, so the file must be looked at again.
    Outdated,
}

impl Claim {
    /// Whether the two have neither path nor inode in common.
    fn is_apart_from(&self, other: &Claim) -> bool {
        self.path != other.path && self.identity.file != other.identity.file
    }

    /// Whether `found`, which has the same content, is enough like this claim's file to be it.
    pub fn resembles(&self, found: &Claim, phase: Phase) -> bool {
        let same_name = self.path.file_name() == found.path.file_name();
        let same_inode = self.identity.file == found.identity.file;
        let same_version = self.identity.version == found.identity.version;
        match phase {
            Phase::Sending => [same_name, same_inode, same_version].into_iter().filter(|same| *same).count() >= 2,
            // Once a send has ended, touching or renaming its file asks for a new one.
            Phase::Ended | Phase::Parked | Phase::Missing => same_name && same_version,
        }
    }
}

impl HeldClaim {
    const COLUMNS: &str = "claim.message, path, file, version, phase, message.state, message.terms";

    fn read(row: &Row) -> Result<HeldClaim> {
        let identity = FileIdentity { file: row.get(2)?, version: row.get(3)? };
        let phase = Phase::named(&row.get::<String>(4)?).ok_or_else(|| row.unreadable(4))?;
        let state = State::named(&row.get::<String>(5)?).ok_or_else(|| row.unreadable(5))?;
        let departure = row.json::<Option<SealedWith>>(6)?.unwrap_or_default().departure;
        Ok(HeldClaim { message: row.get(0)?, claim: Claim { path: row.get(1)?, identity }, phase, state, departure })
    }
}

fn slot_of(path: &Path) -> i64 {
    (twox_hash::XxHash3_128::oneshot(path.as_os_str().as_encoded_bytes()) % SLOTS) as i64
}

pub struct Claims<'a> {
    db: &'a Db,
}

impl Db {
    pub fn claims(&self) -> Claims<'_> {
        Claims { db: self }
    }
}

impl Claims<'_> {
    /// Whether any node has claimed the file, so that several can watch one outbox.
    pub fn includes(&self, claim: &Claim) -> Result<bool> {
        let sql = "SELECT 1 FROM claim WHERE path = ?1 AND file = ?2 AND version = ?3 AND phase <> 'missing'";
        self.db.exists(sql, params![claim.path, claim.identity.file, claim.identity.version])
    }

    /// `sealed` is what the file would be sent as. The file itself must be looked at afterwards.
    ///
    /// Another node's claim that came before the count was read is either seen here, or was dropped after its file had
    /// gone. One that comes later changes the count.
    pub fn sighting(&self, found: &Claim, sealed: &Message) -> Result<Sighting> {
        let claims_by_others = self.claims_by_others(&found.path)?;
        let is_claimed = self.db.is_shared() && self.includes(found)?;
        let lookalikes = self.lookalikes(found, sealed)?.into_iter().map(|held| held.claim).collect();
        Ok(Sighting { is_claimed, claims_by_others, lookalikes })
    }

    /// Decides what the file is. The caller holds the ledger's lock on its path, and adds the claim of a new one.
    pub fn admit(&self, request: &ClaimRequest, sealed: &Message) -> Result<Admission> {
        if self.claims_by_others(&request.claim.path)? != request.claims_by_others {
            return Ok(Admission::Outdated);
        }

        if request.claim.is_remote() {
            return self.admit_remote(&request.claim, sealed);
        }

        let held = self.lookalikes(&request.claim, sealed)?;
        for HeldClaim { message, claim, phase, .. } in &held {
            let seen = request.lookalikes.iter().find(|seen| seen.claim == *claim);
            match seen.map(|seen| seen.kinship) {
                Some(Kinship::Another) => {}
                // The claimed file may have gone just because it is being released, which makes this one a copy.
                // The release will tell: it drops the claim, or finds the file missing.
                Some(Kinship::SameFile) if *phase == Phase::Ended && claim.is_apart_from(&request.claim) => {
                    return Ok(Admission::Outdated);
                }
                Some(Kinship::SameFile) => {
                    self.renew(*message, &request.claim)?;
                    return Ok(Admission::Renewed { message: *message });
                }
                None => return Ok(Admission::Outdated),
            }
        }

        // The claim that this file belonged to has been released meanwhile, and the file may have gone with it.
        let had_claim = request.lookalikes.iter().any(|seen| seen.kinship == Kinship::SameFile);
        Ok(if had_claim { Admission::Outdated } else { Admission::New })
    }

    pub fn add(&self, message: &Message, claim: &Claim) -> Result<()> {
        let Claim { path, identity } = claim;
        let sql = "INSERT INTO claim VALUES (?1, ?2, ?3, ?4, 'sending', ?5, ?6)";
        self.db.run(sql, params![message.id, path, identity.file, identity.version, self.db.node, message.checksum])?;
        self.count_claim(path)
    }

    fn renew(&self, message: i64, claim: &Claim) -> Result<()> {
        let Claim { path, identity } = claim;
        let sql = "UPDATE claim SET path = ?2, file = ?3, version = ?4, node = ?5, \
            phase = CASE phase WHEN 'missing' THEN 'ended' ELSE phase END WHERE message = ?1";
        self.db.run(sql, params![message, path, identity.file, identity.version, self.db.node])?;
        self.count_claim(path)
    }

    fn lookalikes(&self, found: &Claim, sealed: &Message) -> Result<Vec<HeldClaim>> {
        let sql = format!(
            "SELECT {} FROM claim CROSS JOIN message \
            WHERE id = claim.message AND claim.message IN (SELECT message FROM claim WHERE path = ?1 \
            UNION ALL SELECT message FROM claim WHERE checksum = ?3 AND version = ?2) \
            AND claim.checksum = ?3 AND sender = ?4 AND receiver = ?5",
            HeldClaim::COLUMNS
        );
        let names = &sealed.names;
        let mut same_content = self.db.all(
            &sql,
            params![found.path, found.identity.version, sealed.checksum, names.from, names.to],
            HeldClaim::read,
        )?;
        same_content.retain(|held| held.claim.resembles(found, held.phase));
        Ok(same_content)
    }

    fn count_claim(&self, path: &Path) -> Result<()> {
        if !self.db.is_shared() {
            return Ok(());
        }
        let sql = "INSERT INTO claim_count VALUES (?1, ?2, 1) \
            ON CONFLICT (slot, node) DO UPDATE SET claims = claim_count.claims + 1";
        self.db.run(sql, params![slot_of(path), self.db.node])
    }

    /// This node's own claims are left out, since it takes files from a folder in one thread at a time.
    fn claims_by_others(&self, path: &Path) -> Result<i64> {
        if !self.db.is_shared() {
            return Ok(0);
        }
        let sql = "SELECT CAST(coalesce(sum(claims), 0) AS BIGINT) FROM claim_count WHERE slot = ?1 AND node <> ?2";
        Ok(self.db.scalar(sql, params![slot_of(path), self.db.node])?.unwrap_or_default())
    }

    /// Says that the message's send has ended, or is under way again. It does nothing if there is no claim.
    pub fn set_phase(&self, message: i64, phase: Phase) -> Result<()> {
        self.db.run("UPDATE claim SET phase = ?2 WHERE message = ?1", params![message, phase.choice_name()])
    }

    /// Records what became of the file, unless the claim has moved to another place since it was read.
    pub fn release(&self, held: &HeldClaim, release: Release) -> Result<()> {
        let action = match release {
            Release::Done => "DELETE FROM claim WHERE",
            Release::Parked => "UPDATE claim SET phase = 'parked' WHERE phase = 'ended' AND",
            Release::Missing => "UPDATE claim SET phase = 'missing' WHERE phase = 'ended' AND",
        };
        let sql = format!("{action} message = ?1 AND path = ?2 AND file = ?3");
        self.db.run(&sql, params![held.message, held.claim.path, held.claim.identity.file])
    }

    /// Whether the message's file is still due to be marked, removed or recycled.
    pub fn is_ended(&self, message: i64) -> Result<bool> {
        self.db.exists("SELECT 1 FROM claim WHERE message = ?1 AND phase = 'ended'", params![message])
    }

    /// A page of this node's claims on local files in one phase, whose messages come after `after`.
    pub fn own(&self, phase: Phase, after: i64) -> Result<Vec<HeldClaim>> {
        self.page(phase, "claim.node = ?2", after)
    }

    /// A page of the ended claims of nodes that have no lease.
    pub fn orphaned(&self, after: i64) -> Result<Vec<HeldClaim>> {
        let is_dead = format!("claim.node IN (SELECT node.id FROM node WHERE node.id <> ?2 AND expires <= {NOW})");
        self.page(Phase::Ended, &is_dead, after)
    }

    fn page(&self, phase: Phase, condition: &str, after: i64) -> Result<Vec<HeldClaim>> {
        // The phase is spelled out, so that the partial index is used.
        let sql = format!(
            "SELECT {} FROM claim CROSS JOIN message WHERE message.id = claim.message AND phase = '{}' \
            AND {condition} AND NOT {} AND claim.message > ?1 ORDER BY claim.message LIMIT {PAGE}",
            HeldClaim::COLUMNS,
            phase.choice_name(),
            remote::IS_REMOTE
        );
        self.db.all(&sql, params![after, self.db.node], HeldClaim::read)
    }

    /// Makes the claim this node's, unless its owner has a lease again.
    pub fn adopt(&self, message: i64) -> Result<()> {
        let sql = format!(
            "UPDATE claim SET node = ?2 WHERE message = ?1 AND node IN (SELECT id FROM node WHERE expires <= {NOW})"
        );
        self.db.run(&sql, params![message, self.db.node])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::PartnershipId,
        store::ledger::{Ledger, Past},
    };

    fn file_at(path: &str) -> Claim {
        Claim { path: path.into(), identity: FileIdentity { file: "7:1".to_owned(), version: "5:1.0".to_owned() } }
    }

    /// What becomes of a request for `/out/b` that has seen `seen`, while the same inode is claimed at `held`.
    fn admission(held: Option<&'static str>, seen: Option<Kinship>) -> Admission {
        admission_of(file_at("/out/b"), held.map(|path| (path, Phase::Sending)), seen)
    }

    /// `seen` is what the request says of a claim at `/out/a`.
    fn admission_of(claim: Claim, held: Option<(&'static str, Phase)>, seen: Option<Kinship>) -> Admission {
        let folder = tempfile::tempdir().unwrap();
        let ledger = Ledger::open(&folder.path().join("ledger.db"), Past::Unknown).unwrap();
        let names = PartnershipId::new("ACME", "RETAIL");
        let mut message = Message::new("a".to_owned(), names, "<a>".to_owned(), State::Queued, jiff::Timestamp::now());
        message.checksum = Some("same".to_owned());

        let lookalikes = seen.map(|kinship| Lookalike { claim: file_at("/out/a"), kinship }).into_iter().collect();
        let request = ClaimRequest { claim, claims_by_others: 0, lookalikes };
        let admitted = ledger.write(move |db| {
            db.messages().insert(&mut message)?;
            if let Some((path, phase)) = held {
                db.claims().add(&message, &file_at(path))?;
                db.claims().set_phase(message.id, phase)?;
            }
            db.claims().admit(&request, &message)
        });
        admitted.wait().unwrap()
    }

    #[test]
    fn a_copy_elsewhere_waits_until_the_release_has_told_what_became_of_the_claimed_file() {
        let copy = |phase| {
            let mut claim = file_at("/elsewhere/a");
            claim.identity.file = "8:2".to_owned();
            admission_of(claim, Some(("/out/a", phase)), Some(Kinship::SameFile))
        };
        assert_eq!(copy(Phase::Ended), Admission::Outdated);
        assert_eq!(copy(Phase::Missing), Admission::Renewed { message: 1 });
        assert_eq!(copy(Phase::Sending), Admission::Renewed { message: 1 });
    }

    #[test]
    fn a_request_counts_only_if_it_has_seen_the_claims_as_they_are() {
        assert_eq!(admission(None, None), Admission::New);
        assert_eq!(admission(Some("/out/a"), Some(Kinship::Another)), Admission::New);
        assert_eq!(admission(Some("/out/a"), Some(Kinship::SameFile)), Admission::Renewed { message: 1 });

        assert_eq!(admission(Some("/out/a"), None), Admission::Outdated);
        assert_eq!(admission(Some("/out/c"), Some(Kinship::Another)), Admission::Outdated);
        assert_eq!(admission(None, Some(Kinship::SameFile)), Admission::Outdated);
    }
}
