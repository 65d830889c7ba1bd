//! The folders that settings name, and whether each is in use.

use super::Config;
use crate::model::{Location, Partnership, settings::Key};
use std::path::{Path, PathBuf};

impl Config {
    /// The inbox of the pairs that an Admin has given this agent.
    pub fn held_folder(&self) -> PathBuf {
        self.state_folder().join("held")
    }

    pub fn state_folder(&self) -> PathBuf {
        self.home.join("state")
    }

    /// A place is in use if its flag says so; without the flag, if it is named or on by default.
    fn is_in_use(&self, place: Key, flag: Option<bool>, by_default: bool) -> bool {
        let is_named = self.overrides.of(place).next().map(|given| given.setting().is_some());
        flag.or(is_named).unwrap_or(by_default)
    }

    pub fn error_folder(&self) -> Option<PathBuf> {
        let records = &self.settings().records;
        self.is_in_use(Key::ErrorPlace, records.has_error_files, true)
            .then(|| records.error_place.folder_for_records(&self.home))
    }

    /// A document that `--edi-check` sets aside must go somewhere, so it goes here even under `-ef-`.
    pub fn error_location(&self) -> Location {
        match &self.settings().records.error_place {
            Location::Folder(folder) => Location::Folder(self.home.join(folder)),
            remote => remote.clone(),
        }
    }

    /// Failed work orders must leave their folder, so they go here even under `-ef-`.
    pub fn failed_order_folder(&self) -> PathBuf {
        self.settings().records.error_place.folder_for_records(&self.home)
    }

    pub fn log_folder(&self) -> Option<PathBuf> {
        let log = &self.settings().log;
        self.is_in_use(Key::LogFolder, log.has_files, false).then(|| self.home.join(&log.folder))
    }

    pub fn notice_folder(&self) -> Option<PathBuf> {
        let records = &self.settings().records;
        self.is_in_use(Key::NoticePlace, records.has_notice_files, false)
            .then(|| records.notice_place.folder_for_records(&self.home))
    }

    pub fn writes_notices(&self) -> bool {
        self.settings().records.has_notice_rows || self.notice_folder().is_some()
    }

    /// Where work orders are taken from, if they are.
    pub fn order_place(&self) -> Option<Location> {
        let work_orders = &self.settings().work_orders;
        self.is_in_use(Key::WorkOrderPlace, work_orders.is_watched, false).then(|| match &work_orders.place {
            Location::Folder(folder) => Location::Folder(self.home.join(folder)),
            queue => queue.clone(),
        })
    }

    pub fn order_folder(&self) -> Option<PathBuf> {
        Some(self.order_place()?.folder_for_records(&self.home))
    }

    pub fn recycle_folder(&self) -> Option<PathBuf> {
        let records = &self.settings().records;
        self.is_in_use(Key::RecyclePlace, records.has_recycle_files, true)
            .then(|| records.recycle_place.folder_for_records(&self.home))
    }

    pub fn mdn_folder(&self) -> Option<PathBuf> {
        self.mdn_template().map(|template| template.fixed)
    }

    pub fn pki_folder(&self) -> PathBuf {
        self.home.join(&self.settings().keys.folder)
    }

    /// The pair's inbox, else its reverse's, else `inbox`.
    pub fn inbox(&self, pair: &Partnership) -> Location {
        let reverse = || self.pairs_of(&pair.names.reversed()).iter().find_map(|reverse| reverse.inbox.clone());
        pair.inbox.clone().or_else(reverse).unwrap_or_else(|| Location::Folder(self.home.join("inbox")))
    }

    /// The folders that received documents may go to. For a queue or a mail address, that is the overflow folder.
    pub fn inboxes(&self) -> std::collections::BTreeSet<PathBuf> {
        let inboxes = self.fixed_inboxes().into_iter().filter(|inbox| inbox.as_remote().is_none());
        inboxes.map(|inbox| inbox.as_folder().map_or_else(|| self.overflow_folder(), Path::to_owned)).collect()
    }

    /// A key file that is not in the home is looked for in the PKI folder.
    pub fn key_path(&self, path: &Path) -> PathBuf {
        let in_pki = path
            .file_name()
            .filter(|_| path.parent() == Some(&self.home) && !path.exists())
            .map(|name| self.pki_folder().join(name));
        in_pki.filter(|path| path.exists()).unwrap_or_else(|| path.to_owned())
    }

    /// A path as operators know it: relative to the home where it is inside.
    pub fn show_path(&self, path: &Path) -> String {
        if let Some(location) = Location::of_spool_folder(path) {
            return location.to_string();
        }
        if let (Some(name), Some(location)) = (path.file_name(), path.parent().and_then(Location::of_spool_folder)) {
            return format!("{} for {location}", name.display());
        }
        path.strip_prefix(&self.home).unwrap_or(path).display().to_string()
    }

    pub fn show_location(&self, location: &Location) -> String {
        location.as_folder().map_or_else(|| location.to_string(), |folder| self.show_path(folder))
    }
}
