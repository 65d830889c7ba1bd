//! What can be seen of one file in a watched folder.

use super::completeness::Writers;
use crate::{
    base::{
        fault::{Cause, Fault, OnFile, Result},
        platform,
    },
    places::volume::{Volume, Volumes},
};
use rustix::io::Errno;
use std::{
    fs::{File, Metadata},
    os::unix::fs::MetadataExt,
    path::Path,
    time::{Duration, SystemTime},
};

/// The regular file that a name in the folder leads to.
pub struct Entry {
    pub metadata: Metadata,
    pub volume: Volume,
}

impl Entry {
    /// `None` if the name has gone, or leads to something else. `volume` is that of the folder.
    pub fn at(volumes: &Volumes, volume: &Volume, path: &Path) -> Result<Option<Entry>> {
        let call = volume.calling(path);
        let metadata = match path.symlink_metadata().on(Cause::FileOpen, path) {
            Ok(metadata) => metadata,
            Err(fault) if is_passing(&fault) => return Err(fault),
            Err(_) => return Ok(None),
        };
        drop(call);

        let entry = if metadata.is_symlink() {
            Entry::behind(volumes, path)
        } else {
            Some(Entry { metadata, volume: volume.clone() })
        };
        Ok(entry.filter(|entry| entry.metadata.is_file()))
    }

    /// A link may lead to another volume. While that hangs, the link is passed over.
    fn behind(volumes: &Volumes, link: &Path) -> Option<Entry> {
        let volume = volumes.of(link);
        let path = link.to_owned();
        let metadata = volume.call_unless_hung(link, move || path.metadata()).ok()?.ok()?;
        Some(Entry { metadata, volume })
    }
}

/// Whether the fault lies with this machine or with the way to a share, and says nothing about the file.
pub fn is_passing(fault: &Fault) -> bool {
    const LOST_SHARE: [Errno; 5] =
        [Errno::CONNABORTED, Errno::HOSTDOWN, Errno::HOSTUNREACH, Errno::NOTCONN, Errno::TIMEDOUT];
    fault.os_error().is_some_and(|error| error.is_exhaustion() || LOST_SHARE.into_iter().any(|lost| error.is(lost)))
}

pub fn writers_of(file: Option<&File>) -> Writers {
    let Some(file) = file.filter(|file| !platform::is_remote(file)) else { return Writers::Unseen };
    match platform::has_writer(file) {
        Some(true) => Writers::Some,
        Some(false) => Writers::None,
        None => Writers::Unknown,
    }
}

/// It goes by the time of the last change of status, which no program can set back.
pub fn age_of(metadata: &Metadata) -> Duration {
    let changed = Duration::new(metadata.ctime().max(0) as u64, metadata.ctime_nsec() as u32);
    (SystemTime::UNIX_EPOCH + changed).elapsed().unwrap_or_default()
}
