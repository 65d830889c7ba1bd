//! Routes: the first that fits a message picks its inbox.

use crate::{
    base::fault::{Result, refuse},
    model::{Condition, Location, Message, PartnershipId, Route},
    protocol::{edi::Party, mime::Headers},
};
use std::sync::Arc;

/// What tells a route from the others with its names.
#[derive(Clone)]
pub(super) struct Rule {
    pub condition: String,
    pub filter: String,
}

impl Rule {
    pub fn is_of(&self, route: &Route, names: &PartnershipId) -> bool {
        route.names == *names && route.condition.name() == self.condition && route.filter == self.filter
    }
}

impl super::Config {
    /// The routes that are for this partner alone. One with `*` for our name is, unless it knows us by another too.
    pub fn routes_of_partner(&self, id: &crate::model::PartnerId) -> Vec<Arc<Route>> {
        let is_only_one = self.partners().iter().all(|partner| partner.id == *id || partner.id.name != id.name);
        let is_its = |route: &&Arc<Route>| {
            let is_for_all_our_names = route.names.from == *id.name && route.names.to == "*";
            id.directions().contains(&route.names) || (is_for_all_our_names && is_only_one)
        };
        self.routes.iter().filter(is_its).cloned().collect()
    }
}

fn meets_condition(route: &Route, message: &Message, headers: &Headers) -> bool {
    let matches = |text: &str| route.matcher.is_match(text);
    let names = |party: &Party| matches(&party.id) || matches(&party.to_string());
    let addressing = message.edi.as_ref().and_then(|edi| edi.addressing.as_ref());

    match route.condition {
        Condition::FileName => message.filename.as_deref().is_some_and(matches),
        Condition::ContentType => message.content_type.as_deref().is_some_and(matches),
        Condition::Subject => message.subject.as_deref().is_some_and(matches),
        Condition::DocumentType => message.edi.iter().flat_map(|edi| &edi.types).any(|kind| matches(kind)),
        Condition::EdiUsage => addressing.is_some_and(|first| matches(first.usage.name())),
        Condition::EdiSender => addressing.is_some_and(|first| names(&first.sender)),
        Condition::EdiReceiver => addressing.is_some_and(|first| names(&first.receiver)),
        Condition::Header => headers.words(route.header_name()).as_deref().is_some_and(matches),
    }
}

/// In the order that they are tried.
#[derive(Debug, Clone, Default)]
pub struct Routes(Vec<Arc<Route>>);

impl Routes {
    pub fn iter(&self) -> std::slice::Iter<'_, Arc<Route>> {
        self.0.iter()
    }

    /// `headers` are those of the message's request. Its envelope must be as it was read, not as it is stored.
    pub fn inbox_for(&self, message: &Message, headers: &Headers) -> Option<&Location> {
        let fits = |route: &&Arc<Route>| route.is_for(&message.names) && meets_condition(route, message, headers);
        self.iter().find(fits).map(|route| &route.inbox)
    }

    /// Those with exactly these names.
    pub(super) fn of(&self, names: &PartnershipId) -> impl Iterator<Item = &Arc<Route>> {
        self.iter().filter(move |route| route.names == *names)
    }

    /// Takes the wanted one of `source` back, before the routes that follow it there.
    pub(super) fn restore(&mut self, source: &Routes, is_wanted: impl Fn(&Route) -> bool) {
        let Some(index) = source.iter().position(|route| is_wanted(route)) else { return };
        self.retain(|route| !is_wanted(route));

        let follows_it = |route: &Arc<Route>| source.0[index..].iter().any(|later| later.is_same_rule(route));
        let place = self.iter().position(follows_it).unwrap_or(self.0.len());
        self.0.insert(place, source.0[index].clone());
    }

    /// One that replaces another keeps its place.
    pub(super) fn put(&mut self, route: Route) {
        match self.0.iter_mut().find(|other| other.is_same_rule(&route)) {
            Some(other) => *other = Arc::new(route),
            None => self.0.push(Arc::new(route)),
        }
    }

    /// Removes the route with this condition and filter, or else all of the pair's.
    pub(super) fn remove(&mut self, names: &PartnershipId, rule: Option<(Condition, String)>) -> Result<()> {
        let has_rule = |route: &Route| {
            rule.as_ref().is_none_or(|(condition, filter)| route.condition == *condition && route.filter == *filter)
        };
        if self.0.extract_if(.., |route| route.names == *names && has_rule(route)).count() == 0 {
            refuse!(BadParameter, "{names} has no such route; listroutes shows them");
        }
        Ok(())
    }

    pub(super) fn retain(&mut self, keep: impl Fn(&Route) -> bool) {
        self.0.retain(|route| keep(route));
    }

    /// Once a source has changed its routes, they come first, in its order.
    pub(super) fn follow(&mut self, before: &Routes, after: &Routes) {
        if before.0 != after.0 {
            self.retain(|route| before.iter().chain(after.iter()).all(|other| !other.is_same_rule(route)));
            self.0.splice(..0, after.iter().cloned());
        }
    }
}
