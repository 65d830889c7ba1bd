//! Making, following and taking back the web console's edits of the configuration.

use super::{Agent, Reply};
use crate::{
    base::{
        fault::{Result, refuse},
        log::{self, lock},
    },
    keys::Key,
    model::PartnershipId,
    protocol::x509::Usage,
    registry::{Config, edits::Edit},
};
use jiff::Timestamp;
use std::sync::Arc;

impl Agent {
    /// Stores all of the edits or none, and brings them into force. Blocks.
    pub fn edit(&self, edits: Vec<(PartnershipId, Edit)>) -> Result<()> {
        let (_alone, ledger) = (lock(&self.editing), &self.context.store.ledger);
        let (mut trial, stored) = (Config::clone(&self.context.config.get()), ledger.read(|db| db.edits(0))?);
        let mut checked = Vec::new();
        let mut warnings = Vec::new();
        for (names, mut edit) in edits {
            // A pair that is alone is replaced whatever its protocol.
            let is_alone = trial.pairs_of(&names).len() < 2;
            let replaces =
                if matches!(edit, Edit::Pair(_)) && is_alone { Edit::RemovePair.subject() } else { edit.subject() };
            for (.., earlier) in
                stored.iter().filter(|(_, other, earlier)| *other == names && earlier.subject().starts_with(&replaces))
            {
                if let (Edit::Pair(new), Edit::Pair(old)) = (&mut edit, earlier) {
                    new.unmask(old);
                }
            }
            if let Edit::RemoveCertificate { fingerprint } = &edit {
                let is_it = |key: &Key| key.private.is_none() && key.certificate.fingerprint == *fingerprint;
                warnings.extend(trial.keys.warning_for_removal(&names.from, &names.to, is_it, Timestamp::now()));
            }
            trial.apply_edit(&names, &edit, true)?;
            checked.push((names, replaces, edit));
        }
        let rows = checked.clone();
        ledger
            .write(move |tx| rows.iter().try_for_each(|(names, replaces, edit)| tx.put_edit(names, replaces, edit)))
            .wait()?;
        for (names, _, edit) in checked {
            if let Edit::RemoveCertificate { fingerprint } = edit {
                self.rollover.forget_removed(&names, Usage::PARTNERS, fingerprint)?;
            }
        }
        self.follow_edits(false)?;
        self.ring_keys();
        for warning in &warnings {
            self.warn_of_removal(warning);
        }
        Ok(())
    }

    /// Applies the edits that are new, which another node may have made; or `afresh`, all.
    pub(super) fn follow_edits(&self, afresh: bool) -> Result<()> {
        let mut loaded = lock(&self.loaded);
        let after = if afresh { 0 } else { loaded.last_edit };
        let edits = self.context.store.ledger.read(|db| db.edits(after))?;
        let known = std::mem::replace(&mut loaded.last_edit, after);
        for (id, names, edit) in &edits {
            if !self.context.lifecycle.started.is_cancelled() && *id > known {
                self.context
                    .config
                    .get()
                    .conflict(names, edit)
                    .inspect(|conflict| log::warning!("POPT", log::AGENT, "{conflict}"));
            }
            if let Err(fault) = self.context.config.change(|config| config.apply_edit(names, edit, false)) {
                log::error!("POPT", log::AGENT, "the web console's {} no longer applies: {fault}", edit.show(names));
            }
            // So that a reload after `revert` sees a difference.
            let _ = Arc::make_mut(&mut loaded.config).apply_edit(names, edit, false);
            loaded.last_edit = *id;
        }
        drop(loaded);
        if edits.is_empty() || !self.context.lifecycle.started.is_cancelled() { Ok(()) } else { self.admin.follow() }
    }

    pub(super) fn revert(self: &Arc<Self>, names: &PartnershipId) -> Result<Reply> {
        let (_alone, stored) = (lock(&self.editing), names.clone());
        if self.context.store.ledger.write(move |tx| tx.drop_edits(&stored, "")).wait()? == 0 {
            refuse!(BadParameter, "the web console has changed nothing of {names}; a pair is one direction");
        }
        log::ok!("POPT", log::AGENT, "the web console's changes to {names} are forgotten");
        self.reload()
    }
}
