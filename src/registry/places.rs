//! The folders that settings name, and whether each is in use.

use super::Config;
use crate::model::settings::Key;
use crate::model::{Partnership, location};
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
            .then(|| records.error_place.staging_path(&self.home))
    }

    /// Failed work orders must leave their folder, so they go here even under `-ef-`.
    pub fn failed_order_folder(&self) -> PathBuf {
        self.settings().records.error_place.staging_path(&self.home)
    }

    pub fn log_folder(&self) -> Option<PathBuf> {
        let log = &self.settings().log;
        self.is_in_use(Key::LogFolder, log.has_files, false).then(|| self.home.join(&log.folder))
    }

    pub fn notice_folder(&self) -> Option<PathBuf> {
        let records = &self.settings().records;
        self.is_in_use(Key::NoticePlace, records.has_notice_files, false)
            .then(|| records.notice_place.staging_path(&self.home))
    }

    pub fn writes_notices(&self) -> bool {
        self.settings().records.has_notice_rows || self.notice_folder().is_some()
    }

    pub fn order_folder(&self) -> Option<PathBuf> {
        let work_orders = &self.settings().work_orders;
        self.is_in_use(Key::WorkOrderPlace, work_orders.is_watched, false)
            .then(|| work_orders.place.staging_path(&self.home))
    }

    pub fn recycle_folder(&self) -> Option<PathBuf> {
        let records = &self.settings().records;
        self.is_in_use(Key::RecyclePlace, records.has_recycle_files, true)
            .then(|| records.recycle_place.staging_path(&self.home))
    }

    pub fn mdn_folder(&self) -> Option<PathBuf> {
        self.settings().records.mdn_place.as_ref().map(|place| place.staging_path(&self.home))
    }

    pub fn pki_folder(&self) -> PathBuf {
        self.home.join(&self.settings().keys.folder)
    }

    /// The pair's inbox, else its reverse's, else `inbox`.
    pub fn inbox(&self, pair: &Partnership) -> PathBuf {
        let reverse = || self.pairs_of(&pair.names.reversed()).iter().find_map(|reverse| reverse.inbox.clone());
        pair.inbox.clone().or_else(reverse).unwrap_or_else(|| self.home.join("inbox"))
    }

    pub fn inboxes(&self) -> std::collections::BTreeSet<PathBuf> {
        let receiving = self.pairs().filter(|pair| pair.direction != crate::model::Direction::Out);
        let locations =
            receiving.map(|pair| self.inbox(pair)).chain(self.routes.iter().map(|route| route.inbox.clone()));
        locations.map(|location| self.folder_behind(location)).collect()
    }

    /// The folder that an inbox's files go to: for a queue or a mail address, the overflow folder.
    pub fn folder_behind(&self, inbox: PathBuf) -> PathBuf {
        if location::remote(&inbox).is_some() { self.overflow_folder() } else { inbox }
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
        let waiting = || Some(format!("{} for {}", path.file_name()?.display(), location::remote(path.parent()?)?));
        location::remote(path)
            .or_else(waiting)
            .unwrap_or_else(|| path.strip_prefix(&self.home).unwrap_or(path).display().to_string())
    }
}
