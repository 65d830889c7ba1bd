//! The status for a caller who is confined to some partners.

use super::{Counts, Status, TroubleRow};
use crate::{
    model::{Location, Partnership, PartnershipId, Scope, settings::Overrides},
    registry::Config,
    scheduler::health::{Impact, Part, Trouble},
};
use std::collections::BTreeSet;

/// In a shared inbox, the trouble's own words may name another partner's file.
const INBOX_TROUBLE: &str = "documents cannot be put into this inbox just now; an admin of all partners sees why";

impl Status {
    /// Takes out what serves all partners, or counts them. Holds, jobs and transfers have been read within the scope.
    pub(super) fn confined_to(self, scope: &Scope, config: &Config, troubles: Vec<Trouble>) -> Status {
        let mut defaults = Overrides::clone(&config.overrides);
        defaults.retain(|key| config.wording.is_for_pairs(key));

        let counts = Counts {
            pairs: config.pairs().filter(|pair| scope.has_pair(&pair.names)).count(),
            keys: config.keys.iter().filter(|(from, to, _)| scope.has_pair(&PartnershipId::new(from, to))).count(),
            transports: 0,
            servers: 0,
            admins: 0,
            held_for_admin: None,
            waiting_deliveries: None,
            database_round_trips: None,
            ..self.counts
        };
        Status {
            counts,
            settings: config.show_options(&defaults),
            deliveries: Vec::new(),
            pool: Vec::new(),
            nodes: Vec::new(),
            free_space: None,
            storage: None,
            troubles: own_troubles(scope, config, troubles),
            ..self
        }
    }
}

/// Outages, which stop every partner, and the troubles of the partners' inboxes and acknowledgements.
fn own_troubles(scope: &Scope, config: &Config, troubles: Vec<Trouble>) -> Vec<TroubleRow> {
    let receiving = config.pairs().filter(|pair| pair.receives() && scope.has_pair(&pair.names));
    let inboxes: BTreeSet<_> = receiving.map(|pair| name_of_inbox(config, pair)).collect();
    let is_about_acknowledgements =
        |part: &Part| scope.partners().into_iter().flatten().any(|name| *part == Part::acknowledgements_to(name));

    let own = troubles.into_iter().filter_map(|trouble| {
        if trouble.impact == Impact::Outage || is_about_acknowledgements(&trouble.part) {
            Some(trouble)
        } else if trouble.part.kind == Part::INBOX && inboxes.contains(&trouble.part.name) {
            Some(Trouble { text: INBOX_TROUBLE.to_owned(), ..trouble })
        } else {
            None
        }
    });
    own.map(TroubleRow::from).collect()
}

/// As its troubles name it, which is up to its first field.
fn name_of_inbox(config: &Config, pair: &Partnership) -> String {
    match config.fixed_inbox(config.inbox(pair), pair) {
        Location::Remote(address) => address.split_at_fields().0.to_string(),
        inbox => config.show_location(&inbox),
    }
}
