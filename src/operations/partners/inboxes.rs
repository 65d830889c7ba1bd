//! The inbox of a new partner that is given none: a folder that no other partner and no route uses.

use crate::{
    model::{Location, PartnerId, Scope, short_name},
    registry::Config,
};
use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

pub struct FreeInboxes {
    root: PathBuf,
    /// The inboxes in use, and the folders that they lie in.
    taken: HashSet<PathBuf>,
    is_confined: bool,
}

impl FreeInboxes {
    pub fn of(config: &Config, scope: &Scope) -> FreeInboxes {
        let pairs = config.pairs().filter(|pair| scope.has_pair(&pair.names));
        let routes = config.routes.iter().filter(|route| scope.has_pair(&route.names));
        let in_use = pairs.filter_map(|pair| pair.inbox.as_ref()).chain(routes.map(|route| &route.inbox));

        let root = config.home.join("inbox");
        let mut inboxes = FreeInboxes { root, taken: HashSet::new(), is_confined: scope.is_confined() };
        for inbox in in_use {
            inboxes.reserve(inbox);
        }
        inboxes
    }

    pub fn reserve(&mut self, inbox: &Location) {
        let folders = inbox.as_folder().into_iter().flat_map(Path::ancestors);
        self.taken.extend(folders.map(PathBuf::from));
    }

    /// It is named after the partner, and after us too if that is taken.
    pub fn take_for(&mut self, id: &PartnerId) -> Location {
        let name = short_name(&id.name);
        // A confined admin may use only what is inside the partner's own folder.
        let joint = if self.is_confined { '/' } else { '-' };
        let with_ours = format!("{name}{joint}{}", short_name(&id.us));

        let numbered = (2..).map(|number| format!("{with_ours}-{number}"));
        let mut candidates = [name, with_ours.clone()].into_iter().chain(numbered).map(|name| self.root.join(name));
        let free = candidates.find(|folder| !self.taken.contains(folder)).expect("the numbers do not end");

        self.taken.insert(free.clone());
        Location::Folder(free)
    }
}
