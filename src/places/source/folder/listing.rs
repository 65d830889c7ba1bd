//! Reading the names in a folder, in slices that fit into memory.

use super::{MAX_NAMES, Pattern};
use crate::{
    base::{
        fault::{Cause, OnFile, Result},
        platform,
    },
    places::volume::Volume,
};
use std::{
    collections::BTreeSet,
    ffi::{OsStr, OsString},
    fs::File,
    path::Path,
    time::{Duration, Instant},
};

/// Listing a folder takes at most one part in this many of the time.
const LISTING_SHARE: u32 = 50;
/// A listing that takes longer than this for each entry has been waiting, not working.
const LONGEST_FOR_AN_ENTRY: Duration = Duration::from_micros(20);

/// One slice of the names that match a pattern.
pub struct Listing {
    pub names: BTreeSet<OsString>,
    /// There are later names, which did not fit.
    pub is_cut: bool,
    pub is_remote: bool,
    /// The least time from the start of this listing to the next.
    pub rest: Duration,
}

impl Listing {
    /// Gives the first names that come after `after`.
    pub fn read(volume: &Volume, folder: &Path, pattern: &Pattern, after: Option<&OsStr>) -> Result<Listing> {
        let began = Instant::now();
        let call = volume.calling(folder);
        let is_remote = File::open(folder).map_or(true, |folder| platform::is_remote(&folder));
        let mut entries = std::fs::read_dir(folder).on(Cause::FileOpen, folder)?;
        drop(call);

        let mut next_entry = || {
            let _call = volume.calling(folder);
            entries.next()
        };
        let mut names = BTreeSet::new();
        let mut is_cut = false;
        let mut count = 0;
        while let Some(entry) = next_entry() {
            count += 1;
            let name = entry.on(Cause::FileRead, folder)?.file_name();
            if after.is_none_or(|after| name.as_os_str() > after) && pattern.matches(&name) {
                names.insert(name);
            }
            if names.len() > MAX_NAMES {
                names.pop_last();
                is_cut = true;
            }
        }

        let effort = began.elapsed().min(LONGEST_FOR_AN_ENTRY * count);
        Ok(Listing { names, is_cut, is_remote, rest: effort * LISTING_SHARE })
    }
}
