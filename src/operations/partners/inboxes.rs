//! The inbox of a new partner that is given none: a folder that no other partner has.

use crate::{
    model::{Location, PartnerId, Scope, short_name},
    registry::Config,
};
use std::{collections::HashSet, path::PathBuf};

pub(super) struct FreeInboxes {
    root: PathBuf,
    taken: HashSet<PathBuf>,
    is_confined: bool,
}

impl FreeInboxes {
    pub fn of(config: &Config, scope: &Scope) -> FreeInboxes {
        let visible = config.pairs().filter(|pair| scope.has_pair(&pair.names));
        let folders = visible.filter_map(|pair| pair.inbox.as_ref()?.as_folder());
        FreeInboxes {
            root: config.home.join("inbox"),
            taken: folders.map(PathBuf::from).collect(),
            is_confined: scope.is_confined(),
        }
    }

    pub fn reserve(&mut self, inbox: &Location) {
        self.taken.extend(inbox.as_folder().map(PathBuf::from));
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
