//! Encryption at rest, as the operator sees it: `rekey`, and its part of `status`.

use super::{Call, Time};
use crate::{
    base::{
        fault::{Cause, Fault, Result, refuse},
        lifecycle::Lifecycle,
        log,
    },
    cluster::storage_keys::StorageKeys,
    model::Secret,
    store::{
        conversion::Progress,
        encryption::{KeyId, Rekeyed},
        ledger::Db,
    },
};
use serde::Serialize;
use std::time::{Duration, Instant};

const LOOK_AGAIN: Duration = Duration::from_millis(100);

/// Makes this the storage key.
pub struct Rekey(pub Secret);

#[derive(Serialize)]
pub struct KeyChanged {
    /// The id of the data key under which all is stored from now on.
    pub data_key: String,
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
pub struct StorageStatus {
    pub encrypted: bool,
    pub key_changed: Option<Time>,
    /// `done`, `running`, or `clearing` while the embedded ledger's free pages may hold what was converted.
    pub conversion: &'static str,
    /// By this node, in its latest pass.
    pub converted: u64,
    pub copies_to_go: u64,
    /// What the last pass could not convert. `audit` names it.
    pub unconverted: u64,
}

impl StorageStatus {
    pub(super) fn read(db: &Db, progress: Progress) -> Result<StorageStatus> {
        let table = db.storage().key_table()?;
        let rounds = db.storage().rounds()?;
        let conversion = match (rounds.finished < rounds.asked, rounds.has_residue) {
            (true, _) => "running",
            (false, true) => "clearing",
            (false, false) => "done",
        };
        Ok(StorageStatus {
            encrypted: table.current.is_some(),
            key_changed: table.current.map(|_| Time(table.changed)),
            conversion,
            converted: progress.converted,
            copies_to_go: if rounds.finished < rounds.asked { progress.copies_to_go } else { 0 },
            unconverted: rounds.left,
        })
    }
}

pub struct Storage {
    pub keys: StorageKeys,
    pub lifecycle: Lifecycle,
}

impl Rekey {
    pub fn refusal_in_configuration() -> Fault {
        Cause::BadParameter.because(
            "rekey is given once, to the running agent; the configuration names the key with set --storage-key=",
        )
    }
}

impl Storage {
    pub(super) fn rekey(&self, call: &Call, Rekey(key): Rekey) -> Result<KeyChanged> {
        if !self.lifecycle.started.is_cancelled() {
            return Err(Rekey::refusal_in_configuration());
        }
        let store = &self.keys.store;
        match store.keeper.rekey(&store.ledger.backend(), &key)? {
            Rekeyed::Changed => self.keys.note_in_force(&key, &call.provenance)?,
            Rekeyed::Followed => self.keys.note_followed(&key, &call.provenance)?,
        }
        let Some(data_key) = store.keeper.key_in_use() else {
            refuse!(Stale, "another node has changed the storage key again meanwhile");
        };
        log::ok!(
            "DBCO",
            log::AGENT,
            "the storage key is changed; what is stored from now on has the data key {data_key}"
        );

        // The key has changed whatever happens here, so a failure must not say otherwise.
        let mut warnings = self
            .wait_for_other_nodes(data_key)
            .unwrap_or_else(|fault| vec![format!("it is not known whether the other nodes have followed: {fault}")]);
        if key.is_guessable() {
            warnings.push("a short storage key can be guessed offline; use 16 or more random characters".to_owned());
        }
        Ok(KeyChanged { data_key: data_key.to_string(), warnings })
    }

    /// A running node looks at the keys each time that it renews its lease.
    fn wait_for_other_nodes(&self, key: KeyId) -> Result<Vec<String>> {
        let give_up_at = Instant::now() + self.keys.config.get().settings().database.lease.saturating_mul(2);
        loop {
            let nodes = self.keys.store.ledger.read(|db| db.storage().followers(key))?;
            let is_over = Instant::now() > give_up_at || self.lifecycle.stopping.is_cancelled();
            if is_over || nodes.iter().all(|node| node.has_noticed) {
                let behind = nodes.iter().filter(|node| node.is_locked_out || !node.has_noticed);
                let warnings = behind.map(|node| match node.has_noticed {
                    true => {
                        format!("node {} cannot read the new key, and answers 503; give it there with rekey", node.name)
                    }
                    false => format!("node {} has not noticed the new key yet; look at its status", node.name),
                });
                return Ok(warnings.collect());
            }
            std::thread::sleep(LOOK_AGAIN);
        }
    }
}
