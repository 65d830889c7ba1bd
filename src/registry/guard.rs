//! What the policy and the file guards must know of the configuration.

use super::Config;
use crate::{
    access::{FileGuard, InboxGuard, OutboxGuard, Site},
    model::{
        Location,
        settings::{Given, Settings},
    },
};
use std::path::PathBuf;

impl Config {
    /// Why no partner's documents should go to this inbox. No folder is looked at.
    pub fn objection_to_inbox(&self, inbox: &Location) -> Option<String> {
        let is_inside = |own: PathBuf| {
            inbox.as_folder().is_some_and(|folder| folder.starts_with(&own) && !self.home.starts_with(&own))
        };
        let danger = if self.order_place().as_ref() == Some(inbox) {
            "work orders come from there, so the partner's documents would run as commands"
        } else if is_inside(self.state_folder()) && *inbox != Location::Folder(self.held_folder())
            || is_inside(self.pki_folder())
        {
            "the agent keeps its own state or keys there"
        } else {
            return None;
        };
        Some(format!("{} should not be an inbox, since {danger}", self.show_location(inbox)))
    }

    /// The folders that the agent keeps its own files in.
    pub fn own_folders(&self) -> Vec<PathBuf> {
        // Where receipts only lie somewhere below a folder, inboxes and outboxes may lie there too.
        let mdn_folder = self.mdn_template().filter(|template| !template.varies()).map(|template| template.fixed);
        let optional = [self.log_folder(), self.notice_folder(), mdn_folder, self.order_folder()];
        let always = [self.state_folder(), self.pki_folder(), self.failed_order_folder()];
        always.into_iter().chain(optional.into_iter().flatten()).collect()
    }
}

impl Site for Config {
    fn settings(&self) -> &Settings {
        Config::settings(self)
    }

    fn is_our_name(&self, name: &str) -> bool {
        self.partners().is_our_name(name)
    }

    fn option_name(&self, given: &Given) -> &'static str {
        self.wording.option(given)
    }

    fn file_guard(&self) -> FileGuard {
        let own_keys = self.keys.iter().map(|(.., key)| key).filter(|key| key.private.is_some());
        FileGuard {
            home: self.home.to_path_buf(),
            secret_folders: vec![self.state_folder(), self.pki_folder()],
            private_keys: own_keys.filter_map(|key| key.files.last().cloned()).collect(),
            private_files: self.private_files.clone(),
            send_roots: self.settings().work_orders.send_roots.clone(),
        }
    }

    fn outbox_guard(&self) -> OutboxGuard {
        let work_orders = &self.settings().work_orders;
        OutboxGuard {
            home: self.home.to_path_buf(),
            own_folders: self.own_folders(),
            outbox_roots: work_orders.outbox_roots.clone(),
            send_roots: work_orders.send_roots.clone(),
        }
    }

    fn inbox_guard(&self) -> InboxGuard {
        InboxGuard {
            home: self.home.to_path_buf(),
            own_folders: self.own_folders(),
            inboxes: self.pairs().filter_map(|pair| pair.inbox.clone()).collect(),
        }
    }
}
