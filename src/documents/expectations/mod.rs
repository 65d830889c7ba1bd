//! Expectations: what should be sent or received by when, and the misses.
//!
//! The ledger has the expectations of all nodes and how far each has been judged, so any node can judge any of them.

mod deadlines;
mod definitions;
mod findings;
mod holidays;
mod notices;
mod orders;
mod roster;
mod round;

pub use definitions::{Definitions, FileLine};
pub use findings::Findings;
pub use holidays::read_holidays;
pub use roster::Roster;
pub use round::{Active, Round};

use crate::{
    base::log,
    model::{Calendar, Expectation, Holiday, Weekdays, settings::Flow},
    places::events::{Events, Subscriptions},
    registry::Config,
    store::ledger::{Ledger, Watch},
};
use deadlines::Terms;
use holidays::HolidayFiles;
use jiff::Timestamp;
use std::{collections::HashMap, path::PathBuf, sync::Arc};

/// What an operator should know of the expectations in a configuration file.
pub fn risks(config: &Config, lines: &[FileLine]) -> Vec<String> {
    if lines.is_empty() {
        return Vec::new();
    }
    let roster = Roster::of(config);
    let risk = |FileLine { expectation, line }: &FileLine| {
        Some(format!(
            "{line}: the expectation {} watches nothing: {}",
            expectation.name,
            roster.objection_to(expectation)?
        ))
    };
    lines.iter().filter_map(risk).collect()
}

/// What this node knows beside the ledger: its partners, its holiday files, and where alerts go.
pub struct Surroundings {
    config: Arc<Config>,
    events: Events,
    roster: Arc<Roster>,
    /// With a shared ledger, the roster of the round before. Other nodes may have partners that this one never had.
    earlier_roster: Option<Arc<Roster>>,
    holidays: HashMap<PathBuf, Vec<Holiday>>,
}

impl Surroundings {
    fn terms<'a>(&self, expectation: &'a Expectation, partner: &str) -> Terms<'a> {
        let of_file = expectation.holiday_file.as_ref().and_then(|file| self.holidays.get(file));
        let calendar = Calendar {
            zone: self.roster.zone(expectation, partner),
            weekdays: expectation.days.unwrap_or(Weekdays::ALL),
            holidays: expectation.holidays.iter().chain(of_file.into_iter().flatten()).copied().collect(),
        };
        Terms { expectation, calendar }
    }

    fn has_left(&self, partner: &str, direction: Flow) -> bool {
        let was_ours = self.earlier_roster.as_ref().is_none_or(|earlier| earlier.has(partner, direction));
        was_ours && !self.roster.has(partner, direction)
    }

    fn subscriptions(&self, partner: &str, direction: Flow) -> Subscriptions {
        self.events.of_pair(&self.config, self.roster.pair_for_alerts(partner, direction).map(|pair| &**pair))
    }

    pub fn roster(&self) -> &Roster {
        &self.roster
    }

    pub fn next_due(&self, expectation: &Expectation, partner: &str, watch: &Watch) -> Option<Timestamp> {
        self.terms(expectation, partner).next_due(watch)
    }
}

/// Makes the [`Surroundings`] of each round, from what it has kept of the one before.
#[derive(Default)]
pub(super) struct Surveyor {
    roster: Option<Arc<Roster>>,
    /// That of the last round which was committed.
    judged_roster: Option<Arc<Roster>>,
    holiday_files: HolidayFiles,
}

impl Surveyor {
    pub fn survey(&mut self, config: Arc<Config>, events: &Events, ledger: &Ledger, active: &[Active]) -> Surroundings {
        self.roster.take_if(|roster| roster.version != config.version);
        let roster = self.roster.get_or_insert_with(|| Arc::new(Roster::of(&config))).clone();
        let earlier_roster = self.judged_roster.get_or_insert_with(|| roster.clone()).clone();

        let alert = |line| {
            if let Err(fault) = events.alert_now(ledger, "a holiday file cannot be read", vec![line]) {
                log::error!("POPT", log::AGENT, "no alert of that could be raised: {fault}");
            }
        };
        let files = active.iter().filter_map(|active| active.expectation.holiday_file.as_ref());
        let holidays = files
            .map(|file| (file.clone(), self.holiday_files.dates(&config.home.join(file), alert).to_vec()))
            .collect();

        let earlier_roster = ledger.is_shared().then_some(earlier_roster);
        Surroundings { config, events: events.clone(), roster, earlier_roster, holidays }
    }

    pub fn note_committed_round(&mut self) {
        self.judged_roster.clone_from(&self.roster);
    }
}
