//! What an admin who is confined to some partners may put into one of their pairs.
//!
//! No rule here depends on what other partners there are, so a refusal tells nothing of them. The one exception is
//! a folder that bears the name of the admin's partner and is another's inbox all the same.

use super::Config;
use crate::{
    base::fault::{Result, refuse},
    model::{Direction, Location, Partnership, Scope, short_name},
};
use std::path::Component;

impl Config {
    /// The policy has found that one of the pair's names is in the scope.
    pub(super) fn check_confined_pair(&self, scope: &Scope, wanted: &Partnership) -> Result<()> {
        if !scope.is_confined() {
            return Ok(());
        }
        let names = &wanted.names;
        let is_inbound = scope.has_partner(&names.from);
        let (partner, us) = if is_inbound { (&names.from, &names.to) } else { (&names.to, &names.from) };
        if !self.partners().is_our_name(us) {
            refuse!(UnknownPair, "unknown pair {names}");
        }

        // The direction says which name is ours, and that holds for all partners.
        if wanted.direction == if is_inbound { Direction::Out } else { Direction::In } {
            refuse!(Forbidden, "{names} cannot be `{}`, since {us} is our name", wanted.direction.name());
        }

        // A queue's documents go to the pair that has its name.
        let is_known = |name: &String| self.pairs_of(names).iter().any(|pair| pair.notify_name.as_ref() == Some(name));
        if !wanted.notify_name.as_ref().is_none_or(is_known) {
            refuse!(Forbidden, "only an admin of all partners may give a notify name, since it picks a queue");
        }

        let inbox = if is_inbound { Some(self.inbox(wanted)) } else { wanted.inbox.clone() };
        let checked = inbox.map_or(Ok(()), |inbox| self.check_confined_inbox(scope, partner, &inbox));
        checked.map_err(|fault| fault.with_field("inbox"))
    }

    /// It may be one that a partner of the scope has, or lie in the folder that is named after this partner.
    fn check_confined_inbox(&self, scope: &Scope, partner: &str, inbox: &Location) -> Result<()> {
        let is_it = |pair: &Partnership| (pair.receives() || pair.inbox.is_some()) && self.inbox(pair) == *inbox;
        if self.pairs().any(|pair| scope.has_pair(&pair.names) && is_it(pair)) {
            return Ok(());
        }

        let own = self.home.join("inbox").join(short_name(partner));
        let inside = inbox.as_folder().and_then(|folder| folder.strip_prefix(&own).ok());
        let is_inside = inside.is_some_and(|rest| rest.components().all(|part| matches!(part, Component::Normal(_))));

        let of_pairs = self.pairs().filter(|pair| !scope.has_pair(&pair.names)).filter_map(|pair| pair.inbox.as_ref());
        let of_routes = self.routes.iter().filter(|route| !scope.has_pair(&route.names)).map(|route| &route.inbox);
        let is_shared = of_pairs.chain(of_routes).filter_map(Location::as_folder).any(|other| other.starts_with(&own));
        if !is_inside || is_shared {
            refuse!(
                Forbidden,
                "the inbox must be one that your partners have, or a folder of its own at or inside {}",
                self.show_path(&own)
            );
        }
        Ok(())
    }
}
