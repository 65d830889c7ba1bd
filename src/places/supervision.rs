//! Reports folders that hang and inboxes that cannot take a stored document, and has those tried again.
//!
//! It only reads what the folders' own threads have noted, so it never waits for one.

use super::{folder::Bulkheads, inbox::Inboxes};
use crate::{
    base::{log, text::show_time},
    registry::{Config, Registry},
    scheduler::{
        Scheduler, Sight,
        health::{Health, Impact, Part},
    },
};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

pub struct Supervisor {
    config: Arc<Registry>,
    health: Health,
    bulkheads: Arc<Bulkheads>,
    inboxes: Arc<Inboxes>,
    reported: BTreeSet<Part>,
}

impl Supervisor {
    pub fn new(config: Arc<Registry>, health: Health, bulkheads: Arc<Bulkheads>, inboxes: Arc<Inboxes>) -> Supervisor {
        Supervisor { config, health, bulkheads, inboxes, reported: BTreeSet::new() }
    }

    pub fn start(mut self, scheduler: &Scheduler) {
        scheduler.keep_watch("folders", move || self.look());
    }

    /// A sentence for each part that is in trouble.
    fn find_troubles(&self, config: &Config) -> BTreeMap<Part, String> {
        let mut troubles = BTreeMap::new();
        let mut unusable = self.inboxes.unusable();
        if !unusable.is_empty() {
            let in_use = config.inboxes();
            unusable.retain(|folder, _| in_use.contains(folder));
        }
        for (folder, fault) in unusable {
            self.inboxes.prepare(&folder);
            let text = format!("{}; messages for this inbox get 503 until that is mended", fault.text);
            troubles.insert(Part::new(Part::INBOX, config.show_path(&folder)), text);
        }

        for (folder, fault) in self.inboxes.retry_stuck() {
            let text = format!("a stored document cannot be put into its inbox; it is kept, and tried again: {fault}");
            troubles.insert(Part::new(Part::INBOX, config.show_path(&folder)), text);
        }

        for (folder, fault) in self.bulkheads.hung() {
            let name = config.show_path(&folder);
            if self.inboxes.has(&folder) {
                let text = format!("{}; messages for this inbox get 503 until it does", fault.text);
                troubles.insert(Part::new(Part::INBOX, name), text);
            } else {
                let text = format!("{}; transfers go on without its files", fault.text);
                troubles.insert(Part::new("folder", name), text);
            }
        }

        let timeout = config.settings().timeouts.folder;
        if let Some(folder) = log::folder_if_stalled_for(timeout) {
            let text = format!(
                "the log folder {} has not answered for {} (--folder-timeout); lines may be dropped",
                folder.display(),
                show_time(timeout)
            );
            troubles.insert(Part::new("folder", config.show_path(&folder)), text);
        }
        troubles
    }

    fn look(&mut self) -> Sight {
        let troubles = self.find_troubles(&self.config.get());

        for part in self.reported.extract_if(.., |part| !troubles.contains_key(part)) {
            self.health.clear(&part);
            log::ok!("POPT", log::AGENT, "the {part} works again");
        }
        for (part, text) in troubles {
            if self.reported.insert(part.clone()) {
                log::error!("POPT", log::AGENT, "{text}");
            }
            self.health.report(part, Impact::Partial, text);
        }

        let may_find_more = self.bulkheads.has_calls_under_way() || self.inboxes.has_unfinished_work();
        if may_find_more || !self.reported.is_empty() { Sight::Unsettled } else { Sight::Calm }
    }
}
