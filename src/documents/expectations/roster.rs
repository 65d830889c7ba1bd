//! The partners that expectations can be about, by their AS2 names.

use crate::{
    model::{Expectation, Partnership, settings::Flow},
    registry::Config,
};
use jiff::tz::TimeZone;
use std::{collections::BTreeMap, sync::Arc};

#[derive(Default)]
struct Member {
    sending: Option<Arc<Partnership>>,
    receiving: Option<Arc<Partnership>>,
    zone: Option<TimeZone>,
}

impl Member {
    fn pair(&self, direction: Flow) -> Option<&Arc<Partnership>> {
        if direction == Flow::In { self.receiving.as_ref() } else { self.sending.as_ref() }
    }
}

pub struct Roster {
    /// That of the configuration which it was made from.
    pub(super) version: u64,
    members: BTreeMap<String, Member>,
    zone: TimeZone,
}

impl Roster {
    pub fn of(config: &Config) -> Roster {
        let mut members = BTreeMap::<String, Member>::new();
        for partner in config.partners().iter() {
            let member = members.entry(str::to_owned(&partner.id.name)).or_default();
            member.sending = member.sending.take().or_else(|| partner.sending().cloned());
            member.receiving = member.receiving.take().or_else(|| partner.receiving().cloned());

            let zone = partner.pairs().find_map(|pair| pair.overrides.over_defaults().schedule.zone.clone());
            member.zone = member.zone.take().or(zone.map(|zone| zone.time_zone().clone()));
        }

        let zone =
            config.settings().schedule.zone.as_ref().map_or_else(TimeZone::system, |zone| zone.time_zone().clone());
        Roster { version: config.version, members, zone }
    }

    pub fn has(&self, partner: &str, direction: Flow) -> bool {
        self.members.get(partner).is_some_and(|member| member.pair(direction).is_some())
    }

    /// Those that an expectation is about.
    pub fn under<'a>(&'a self, expectation: &'a Expectation) -> impl Iterator<Item = &'a str> {
        let candidates = match &expectation.partner {
            Some(name) => self.members.range(name.clone()..=name.clone()),
            None => self.members.range::<String, _>(..),
        };
        candidates.filter(|(_, member)| member.pair(expectation.direction).is_some()).map(|(name, _)| name.as_str())
    }

    /// Why nothing can ever meet an expectation of one partner, if that is so.
    pub fn objection_to(&self, expectation: &Expectation) -> Option<String> {
        let partner = expectation.partner.as_deref().filter(|partner| !self.has(partner, expectation.direction))?;
        let shown = crate::base::text::quote(partner);

        Some(match crate::base::text::nearest(partner, self.members.keys().map(String::as_str)) {
            _ if self.members.contains_key(partner) && expectation.direction == Flow::In => {
                format!("no pair receives from {shown}")
            }
            _ if self.members.contains_key(partner) => format!("no pair sends to {shown}"),
            Some(nearest) => format!("there is no partner {shown}; the nearest is {nearest}"),
            None => format!("there is no partner {shown}; listpartners shows them"),
        })
    }

    pub(super) fn zone(&self, expectation: &Expectation, partner: &str) -> TimeZone {
        let own = expectation.zone.as_ref().map(|zone| zone.time_zone());
        own.or_else(|| self.members.get(partner)?.zone.as_ref()).unwrap_or(&self.zone).clone()
    }

    /// The pair that decides where alerts go: that of this direction, unless only the other has an `--alert`.
    pub(super) fn pair_for_alerts(&self, partner: &str, direction: Flow) -> Option<&Arc<Partnership>> {
        let member = self.members.get(partner)?;
        let mut pairs = member.pair(direction).into_iter().chain(&member.sending).chain(&member.receiving);
        pairs.find(|pair| pair.overrides.has(crate::model::settings::Key::Alert))
    }
}
