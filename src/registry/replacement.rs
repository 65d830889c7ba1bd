//! What is lost when a pair is replaced or removed, since a new pair takes nothing over from the old one.

use super::Config;
use crate::{
    base::{
        fault::{Result, refuse},
        text::show_time,
    },
    model::{Partnership, PartnershipId, Provenance, settings::Choice},
};
use std::collections::BTreeSet;

impl Config {
    /// Refuses a work order that would take from a pair a safeguard that no work order can give it back.
    pub fn check_may_replace(&self, names: &PartnershipId, author: &Provenance) -> Result<()> {
        if !matches!(author, Provenance::WorkOrder | Provenance::Profile) {
            return Ok(());
        }

        let Some(loss) = self.pairs_of(names).iter().find_map(|pair| self.safeguard_lost_with(pair)) else {
            return Ok(());
        };
        refuse!(
            Forbidden,
            "a dropped work order may not replace or remove {names}, since {loss}; use ctl or the web console"
        )
    }

    /// What the pair has that is safer than the settings for all pairs.
    fn safeguard_lost_with(&self, pair: &Partnership) -> Option<String> {
        let own = self.settings_for(Some(pair), None);
        let common = self.settings();

        if own.retention.keep > common.retention.keep {
            Some(format!("its archive would lose its --keep of {}", show_time(own.retention.keep)))
        } else if own.keys.revocation > common.keys.revocation {
            Some(format!("it would lose its --revocation={}", own.keys.revocation.choice_name()))
        } else {
            None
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
