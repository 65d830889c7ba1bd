//! Routes: the first that fits a message picks its inbox.

use super::Config;
use crate::{
    base::fault::{Result, refuse},
    model::{Condition, Message, PartnershipId, Route},
};
use std::{path::Path, sync::Arc};

impl Config {
    /// One that replaces another keeps its place.
    pub(super) fn add_route(&mut self, route: Route) {
        match self.routes.iter_mut().find(|other| other.is_same_rule(&route)) {
            Some(other) => *other = Arc::new(route),
            None => self.routes.push(Arc::new(route)),
        }
    }

    pub(super) fn remove_routes(&mut self, names: &PartnershipId, which: Option<(Condition, String)>) -> Result<()> {
        let is_meant = |route: &mut Arc<Route>| {
            route.names == *names
                && which
                    .as_ref()
                    .is_none_or(|(condition, filter)| route.condition == *condition && route.filter == *filter)
        };
        if self.routes.extract_if(.., is_meant).count() == 0 {
            refuse!(BadParameter, "{names} has no such route; listroutes shows them");
        }
        Ok(())
    }

    /// The file's routes come first, in its order.
    pub(super) fn merge_routes(&mut self, before: &Config, after: &Config) {
        if before.routes != after.routes {
            self.routes
                .retain(|route| before.routes.iter().chain(&after.routes).all(|other| !other.is_same_rule(route)));
            self.routes.splice(..0, after.routes.iter().cloned());
        }
    }

    pub fn routed_inbox(&self, message: &Message) -> Option<&Path> {
        let fits = |route: &&Arc<Route>| {
            let matches = |text: &String| route.matcher.is_match(text);
            route.is_for(&message.names)
                && match route.condition {
                    Condition::FileName => message.filename.iter().any(matches),
                    Condition::ContentType => message.content_type.iter().any(matches),
                    Condition::Subject => message.subject.iter().any(matches),
                    Condition::DocumentType => message.edi.iter().flat_map(|edi| &edi.types).any(matches),
                }
        };
        self.routes.iter().find(fits).map(|route| &*route.inbox)
    }
}
