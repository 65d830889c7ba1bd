//! Routes: the first that fits a message picks its inbox.

use crate::{
    base::fault::{Result, refuse},
    model::{Condition, Location, Message, PartnershipId, Route},
};
use std::sync::Arc;

/// In the order that they are tried.
#[derive(Debug, Clone, Default)]
pub struct Routes(Vec<Arc<Route>>);

impl Routes {
    pub fn iter(&self) -> std::slice::Iter<'_, Arc<Route>> {
        self.0.iter()
    }

    pub fn inbox_for(&self, message: &Message) -> Option<&Location> {
        let fits = |route: &&Arc<Route>| {
            let matches = |text: &String| route.matcher.is_match(text);
            route.is_for(&message.names)
                && match route.condition {
                    Condition::FileName => message.filename.as_ref().is_some_and(matches),
                    Condition::ContentType => message.content_type.as_ref().is_some_and(matches),
                    Condition::Subject => message.subject.as_ref().is_some_and(matches),
                    Condition::DocumentType => message.edi.iter().flat_map(|edi| &edi.types).any(matches),
                }
        };
        self.iter().find(fits).map(|route| &route.inbox)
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
