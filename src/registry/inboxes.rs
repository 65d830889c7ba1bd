//! The inboxes of a pair and the folder of receipts, with the fields in their paths.

use super::Config;
use crate::{
    model::{
        Location, Partnership,
        settings::Settings,
        template::{FolderTemplate, Template},
    },
    protocol::cms::algorithms::Digest,
};
use std::path::Path;

impl Config {
    /// The folder of an inbox, as this pair's messages fill it.
    pub fn inbox_template(&self, folder: &Path, pair: &Partnership) -> FolderTemplate {
        let is_group = |word: &str| {
            pair.overrides.over_defaults().document.name_patterns.iter().any(|pattern| pattern.has_group(word))
        };
        self.folder_template(folder, |path| FolderTemplate::new(path, &pair.names, is_group))
    }

    /// The folder of `-rp`, if that is given.
    pub fn mdn_template(&self) -> Option<FolderTemplate> {
        let folder = self.settings().records.mdn_place.as_ref()?.folder_for_records(&self.home);
        Some(self.folder_template(&folder, FolderTemplate::for_all_pairs))
    }

    /// The home's own path has no fields.
    fn folder_template(&self, folder: &Path, read: impl FnOnce(&Path) -> FolderTemplate) -> FolderTemplate {
        let Ok(in_home) = folder.strip_prefix(&self.home) else { return read(folder) };
        let mut template = read(in_home);
        template.fixed = self.home.iter().chain(&template.fixed).collect();
        template
    }

    /// The place that all of the pair's messages for this inbox go to, or below.
    pub fn fixed_inbox(&self, inbox: Location, pair: &Partnership) -> Location {
        match inbox {
            Location::Folder(folder) => Location::Folder(self.inbox_template(&folder, pair).fixed),
            other => other,
        }
    }

    /// The fixed part of each inbox that a pair or a route names.
    pub(super) fn fixed_inboxes(&self) -> Vec<Location> {
        let receiving = || self.pairs().filter(|pair| pair.receives());
        let mut inboxes: Vec<_> = receiving().map(|pair| self.fixed_inbox(self.inbox(pair), pair)).collect();

        for route in self.routes.iter() {
            if self.show_location(&route.inbox).contains('{') {
                let pairs = receiving().filter(|pair| route.is_for(&pair.names));
                inboxes.extend(pairs.map(|pair| self.fixed_inbox(route.inbox.clone(), pair)));
            } else {
                inboxes.push(route.inbox.clone());
            }
        }
        inboxes
    }

    /// The digests that naming a document of this pair may need. They are taken before its route is known.
    pub fn digests_for_names(&self, pair: &Partnership, settings: &Settings) -> Vec<Digest> {
        let own = self.inbox(pair);
        let routed = self.routes.iter().filter(|route| route.is_for(&pair.names)).map(|route| &route.inbox);
        let texts = routed.chain([&own]).map(Location::to_string).chain([settings.receiving.file_name.clone()]);
        texts.flat_map(|text| Template::of(&text).digests()).collect()
    }
}
