//! The folders that settings name, and whether each is in use.

use super::Config;
use crate::{
    language::{options::Opt, place, table},
    model::Partnership,
};
use std::path::{Path, PathBuf};

impl Config {
    pub fn state_folder(&self) -> PathBuf {
        self.home.join("state")
    }

    pub(super) fn place(&self, option: Opt<Path>) -> PathBuf {
        self.home.join(self.layers().get(option).unwrap_or(Path::new("")))
    }

    /// A place is in use if its flag says so; without the flag, if it is named or on by default.
    fn place_if(&self, option: Opt<Path>, flag: Opt<bool>, by_default: bool) -> Option<PathBuf> {
        let given = self.layers().is_given(Opt::<Path>(option.0, option.1));
        let place = self.layers().get(option)?;
        // A default is relative; what was typed is absolute. So a relative one that is "given" was taken back.
        let on = if given { place.is_absolute() } else { by_default };
        self.layers().get(flag).copied().unwrap_or(on).then(|| self.home.join(place))
    }

    pub fn error_folder(&self) -> Option<PathBuf> {
        self.place_if(table::ERROR_PLACE, table::ERROR_FILES, true)
    }

    /// Failed work orders must leave their folder, so they go here even under `-ef-`.
    pub fn failed_order_folder(&self) -> PathBuf {
        self.place(table::ERROR_PLACE)
    }

    pub fn log_folder(&self) -> Option<PathBuf> {
        self.place_if(table::LOG_PLACE, table::LOG_FILES, false)
    }

    pub fn notice_folder(&self) -> Option<PathBuf> {
        self.place_if(table::NOTICE_PLACE, table::NOTICE_FILES, false)
    }

    pub fn writes_notices(&self) -> bool {
        self.layers().value(table::NOTICE_ROWS) || self.notice_folder().is_some()
    }

    pub fn order_folder(&self) -> Option<PathBuf> {
        self.place_if(table::ORDER_PLACE, table::ORDER_FILES, false)
    }

    pub fn recycle_folder(&self) -> Option<PathBuf> {
        self.place_if(table::RECYCLE_PLACE, table::RECYCLE_FILES, true)
    }

    pub fn mdn_folder(&self) -> Option<PathBuf> {
        self.layers().get(table::RECEIPT_PLACE).map(Path::to_owned)
    }

    pub fn pki_folder(&self) -> PathBuf {
        self.place(table::PKI_PLACE)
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
        if place::remote(&inbox).is_some() { self.overflow_folder() } else { inbox }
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
        let waiting = || Some(format!("{} for {}", path.file_name()?.display(), place::remote(path.parent()?)?));
        place::remote(path)
            .or_else(waiting)
            .unwrap_or_else(|| path.strip_prefix(&self.home).unwrap_or(path).display().to_string())
    }
}
