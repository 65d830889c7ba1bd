//! Record files that are too large for the ledger go to their bucket or SFTP folder straight from `state/outgoing/`.
//!
//! Each place has a task for them, so one that is away holds up the records of no other.

use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        log, text,
    },
    model::{Location, RemoteAddress},
    places::{
        delivery::{
            Deliveries,
            outgoing::{uid_of, visible_entries},
        },
        remote::Placing,
    },
    scheduler::{Next, Turn, health::Indicator},
    store::files,
};
use std::{fs::File, path::Path, sync::Arc};

/// The kind of these tasks. Each is named for its place.
pub const LARGE_RECORDS: &str = "large records for";

pub struct LargeRecords {
    pub deliveries: Arc<Deliveries>,
    pub indicator: Indicator,
}

impl LargeRecords {
    pub fn run(&self, turn: &Turn) -> Next {
        let Some(Ok(address)) = RemoteAddress::parse(turn.key().name()) else { return Next::Done };
        let config = self.deliveries.config.get();
        let spool = Location::Remote(address.clone()).folder_for_records(&config.home);

        for path in visible_entries(&spool) {
            let is_large = path.metadata().is_ok_and(|metadata| metadata.len() > config.max_queued_size());
            if is_large
                && !turn.should_end()
                && let Err(fault) = self.upload(&address, &path)
            {
                self.indicator.raise(format!("large files wait on this node's disk for {address}: {fault}"));
                return Next::Retry(fault);
            }
        }
        self.indicator.clear();
        Next::Done
    }

    fn upload(&self, address: &RemoteAddress, path: &Path) -> Result<()> {
        let config = self.deliveries.config.get();
        let settings = config.remote_settings(address, config.pair_that_names(address), None);
        let folder = self.deliveries.destinations.remote.open(address, &settings)?;

        let mut file = File::open(path).on(Cause::FileOpen, path)?;
        let metadata = file.metadata().on(Cause::FileOpen, path)?;
        let uid = uid_of(path, &metadata);
        let name = text::decode(path.file_name().unwrap_or_default().as_encoded_bytes());
        let name = text::file_name(&name).unwrap_or_else(|| uid.clone());

        let mut placing = Placing {
            address,
            folder: &*folder,
            uid: &uid,
            size: metadata.len(),
            content_type: None,
            content: &mut file,
        };
        let stored = placing.put_under_free_name(&name)?;
        log::ok!("OUTM", log::AGENT, "{name} has gone to {}", address.show_file(&stored));
        files::remove_if_present(path)
    }
}
