//! Keeps health told of the keys on tokens. An agent that has none never starts this watch.

use crate::{
    base::log,
    keys::token,
    scheduler::{
        Scheduler, Sight,
        health::{Health, Impact, Part},
    },
};
use std::collections::BTreeSet;

pub fn watch(scheduler: &Scheduler, health: &Health) {
    let scheduler = scheduler.clone();
    let mut watch = Watch { health: health.clone(), troubled: BTreeSet::new() };
    token::once_in_use(move || scheduler.keep_watch("keys on tokens", move || watch.look()));
}

struct Watch {
    health: Health,
    troubled: BTreeSet<Part>,
}

impl Watch {
    fn look(&mut self) -> Sight {
        let keys = token::keys_in_use();

        let mut troubled = BTreeSet::new();
        for key in &keys {
            let Some(why) = key.trouble() else { continue };
            let part = Part::new("key", key.name());
            let text = format!("our {part} is unavailable: {why}; what needs it waits, and partners get 503");
            if self.health.report(part.clone(), Impact::Partial, &text) {
                log::error!("PAKC", log::AGENT, "{text}");
            }
            troubled.insert(part);
        }

        for part in self.troubled.difference(&troubled) {
            self.health.clear(part);
            if keys.iter().any(|key| key.name() == part.name) {
                log::ok!("PAKC", log::AGENT, "our {part} is available again");
            }
        }
        self.troubled = troubled;

        let is_calm = self.troubled.is_empty() && !keys.iter().any(|key| key.is_untried());
        if is_calm { Sight::Calm } else { Sight::Unsettled }
    }
}
