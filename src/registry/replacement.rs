//! What is lost when a pair is replaced or removed, since a new pair takes nothing over from the old one.

use super::Config;
use crate::{
    base::{
        fault::{Result, refuse},
        text::show_time,
    },
    model::{Partnership, PartnershipId, Provenance, settings::Key},
};
use std::collections::BTreeSet;

impl Config {
    /// Refuses a work order that would take a pair's own `--keep` away, and so have its archive purged early.
    pub fn check_may_replace(&self, names: &PartnershipId, author: &Provenance) -> Result<()> {
        if !matches!(author, Provenance::WorkOrder | Provenance::Profile) {
            return Ok(());
        }

        let with_own = self.pairs_of(names).iter().filter(|pair| pair.overrides.has(Key::Keep));
        match with_own.map(|pair| self.settings_for(Some(pair), None).retention.keep).max() {
            Some(keep) if keep > self.settings().retention.keep => refuse!(
                Forbidden,
                "a dropped work order may not replace or remove {names}, since its archive would lose its --keep of {}; \
                 use ctl or the web console",
                show_time(keep)
            ),
            _ => Ok(()),
        }
    }

    /// The options that the present pairs of `names` have, and that `new` lacks. It is `None` for a removal.
    pub fn options_lost(&self, names: &PartnershipId, new: Option<&Partnership>) -> BTreeSet<&'static str> {
        let mut lost = BTreeSet::new();
        for old in self.pairs_of(names) {
            let fields = [
                ("--url", old.sends(), new.is_some_and(Partnership::sends)),
                ("--receipt-url", old.mdn_url.is_some(), new.is_some_and(|new| new.mdn_url.is_some())),
                ("--inbox", old.receives() && old.inbox.is_some(), new.is_some_and(|new| new.inbox.is_some())),
            ];
            lost.extend(fields.into_iter().filter(|(_, had, has)| *had && !has).map(|(option, ..)| option));

            let gone = old.overrides.iter().filter(|given| new.is_none_or(|new| !new.overrides.has(given.key())));
            lost.extend(gone.map(|given| self.wording.option(given)));
        }
        lost
    }
}

/// A warning for the operator, unless nothing is lost.
pub fn describe_loss(partner: &str, lost: BTreeSet<&str>) -> Option<String> {
    let options = Vec::from_iter(lost).join(" ");
    (!options.is_empty()).then(|| format!("{partner} is replaced as a whole, and no longer has {options}"))
}
