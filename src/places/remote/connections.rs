//! The open connections of one task to one remote folder.

use super::RemoteFolders;
use crate::{
    base::{fault::Result, log::lock},
    model::{RemoteAddress, settings::Settings},
    net::remote::RemoteFolder,
};
use std::sync::{Arc, Mutex};

/// Beyond this many logins, the one that was opened first is closed.
const MOST_LOGINS: usize = 8;

struct Open {
    settings: Settings,
    folder: Arc<dyn RemoteFolder>,
}

/// Partners that share a folder may each have a login of their own there.
pub struct Connections {
    folders: RemoteFolders,
    pub address: RemoteAddress,
    open: Mutex<Vec<Open>>,
}

impl Connections {
    pub fn new(folders: RemoteFolders, address: RemoteAddress) -> Connections {
        Connections { folders, address, open: Mutex::default() }
    }

    /// The settings are from `Config::remote_settings`.
    pub fn folder(&self, settings: Settings) -> Result<Arc<dyn RemoteFolder>> {
        let mut open = lock(&self.open);
        if let Some(known) = open.iter().find(|known| known.settings == settings) {
            return Ok(known.folder.clone());
        }

        let folder = self.folders.open(&self.address, &settings)?;
        if open.len() == MOST_LOGINS {
            open.remove(0);
        }
        open.push(Open { settings, folder: folder.clone() });
        Ok(folder)
    }

    pub fn is_open(&self) -> bool {
        !lock(&self.open).is_empty()
    }

    /// A connection ends once the work that is using it has ended.
    pub fn close(&self) {
        lock(&self.open).clear();
    }
}
