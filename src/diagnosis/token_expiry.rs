//! Warns of named tokens that are about to expire. Each is a trouble, and so is in the status and is alerted of.

use crate::{
    access::TokenState,
    base::{
        clock::{Clock, later},
        fault::Result,
        log,
    },
    scheduler::{
        AtStop, Class, Key, Next, Scheduler, Work,
        health::{Health, Impact, Part},
    },
    store::Store,
};
use jiff::Timestamp;
use std::{collections::BTreeSet, sync::Arc, time::Duration};

/// It is woken when a token is added or removed.
pub const WATCH_TOKENS: Key = Key::only("token expiry");

const WHILE_JOINING: Duration = Duration::from_secs(1);
/// Another node does not say when it has added or removed one.
const FOR_OTHER_NODES: Duration = Duration::from_secs(300);

/// `has_joined` says whether the ledger that the configuration names is in use yet.
pub fn start(
    scheduler: &Scheduler,
    store: &Arc<Store>,
    health: &Health,
    clock: Clock,
    has_joined: impl Fn() -> bool + Send + 'static,
) {
    let mut watch = Watch { store: store.clone(), health: health.clone(), warned_of: BTreeSet::new() };
    let work = Work::blocking(Class::Upkeep, move |_| {
        if has_joined() { watch.look(clock.now()).unwrap_or_else(Next::Retry) } else { Next::After(WHILE_JOINING) }
    });
    scheduler.add(WATCH_TOKENS, work.at_stop(AtStop::Abandon));
}

struct Watch {
    store: Arc<Store>,
    health: Health,
    warned_of: BTreeSet<Part>,
}

impl Watch {
    fn look(&mut self, now: Timestamp) -> Result<Next> {
        let tokens = self.store.ledger.read(|db| db.tokens().all())?;

        let mut expiring = BTreeSet::new();
        for token in tokens.iter().filter(|token| TokenState::of(token, now) == TokenState::Expiring) {
            let Some(expires) = token.expires else { continue };
            let part = Part::new("token", &token.name);
            let text = format!(
                "the token {} expires at {expires:.0}; give its program a new one (addtoken), and then remove it",
                token.name
            );
            if self.health.report(part.clone(), Impact::Warning, &text) {
                log::warning!("WEBS", log::AGENT, "{text}");
            }
            expiring.insert(part);
        }
        for ended in self.warned_of.difference(&expiring) {
            self.health.clear(ended);
        }
        self.warned_of = expiring;

        let changes = tokens.iter().filter_map(|token| TokenState::next_change(token, now));
        let next_look = self.store.ledger.is_shared().then(|| later(now, FOR_OTHER_NODES));
        Ok(changes.chain(next_look).min().map_or(Next::Done, Next::At))
    }
}
