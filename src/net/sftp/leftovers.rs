//! The temporary names of uploads, and clearing away those that no upload has come back for.
//!
//! The next try of an upload uses the same name again. So a file stays behind only if its upload was given up.

use super::{Presence, Server, Session, session::folder_of};
use crate::base::{
    fault::Result,
    log::{self, lock},
};
use jiff::Timestamp;
use std::{
    collections::BTreeMap,
    sync::Mutex,
    time::{Duration, Instant},
};

const PREFIX: &str = ".p2pagent-";
const SUFFIX: &str = ".part";

const ABANDONED_AFTER: Duration = Duration::from_hours(7 * 24);
const BETWEEN_SWEEPS: Duration = Duration::from_hours(24);
const MOST_LOOKED_AT: usize = 100_000;

/// When each folder was last swept.
static SWEPT: Mutex<BTreeMap<String, Instant>> = Mutex::new(BTreeMap::new());

/// Both its start and its end are those that programs which watch a folder leave alone.
pub fn temporary_name(id: &str) -> String {
    format!("{PREFIX}{id}{SUFFIX}")
}

pub(super) fn is_temporary(name: &str) -> bool {
    name.starts_with(PREFIX) && name.ends_with(SUFFIX) && !name.contains('/')
}

impl Server {
    /// Sweeps the folder of a file that has just been uploaded, once a day, and without holding up the caller.
    pub fn sweep_beside(&self, path: &str) {
        let folder = folder_of(path).to_owned();
        let key = format!("{}@{} {folder}", self.address.user, self.address.server());
        {
            let mut swept = lock(&SWEPT);
            if swept.get(&key).is_some_and(|at| at.elapsed() < BETWEEN_SWEEPS) {
                return;
            }
            swept.retain(|_, at| at.elapsed() < BETWEEN_SWEEPS);
            swept.insert(key, Instant::now());
        }

        let server = self.clone();
        tokio::spawn(async move {
            if let Err(fault) = server.sweep(&folder).await {
                log::debug!("HPOS", log::AGENT, "broken uploads are not cleared away: {fault}");
            }
        });
    }

    async fn sweep(&self, folder: &str) -> Result<()> {
        let mut session = self.session().await?;
        let before = time_of_upload(&mut session, folder).await? - ABANDONED_AFTER.as_secs() as i64;
        let handle = session.open_folder(folder).await?;

        let mut looked_at = 0;
        while let Some(entries) = session.read_folder(&handle, folder).await? {
            looked_at += entries.len();
            for entry in entries.iter().filter(|entry| is_temporary(&entry.name)) {
                if entry.attributes.modified.is_some_and(|modified| i64::from(modified) < before) {
                    session.remove_if_possible(&format!("{}/{}", folder.trim_end_matches('/'), entry.name)).await?;
                }
            }
            if looked_at > MOST_LOOKED_AT {
                return session.close_folder(&handle, folder).await;
            }
        }
        Ok(())
    }
}

/// In seconds, by the server's clock if that is behind ours. Otherwise the uploads under way there would look abandoned.
/// The upload that has just ended has changed its folder.
async fn time_of_upload(session: &mut Session, folder: &str) -> Result<i64> {
    let ours = Timestamp::now().as_second();
    let theirs = match session.look_through_links(folder).await? {
        Presence::Present(attributes) => attributes.modified,
        Presence::Absent | Presence::Untold => None,
    };
    Ok(theirs.map_or(ours, |theirs| ours.min(theirs.into())))
}
