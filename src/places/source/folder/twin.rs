//! Noticing a folder that is made beside a watched one, under the same name in another letter case.
//!
//! A program that came from Windows would go on filling it, and nothing would ever be taken from there.

use crate::{base::log, registry::letter_case};
use std::{path::Path, time::SystemTime};

/// A twin that is there at the start is reported when the folder is set up, so the first look only takes note.
#[derive(Default)]
pub(super) struct TwinWatch {
    /// When the folder above had last changed, at the last look.
    parent_changed: Option<SystemTime>,
    has_warned: bool,
}

impl TwinWatch {
    /// It costs one `stat`, unless the folder above has changed.
    pub fn look(&mut self, folder: &Path) {
        let changed = folder.parent().and_then(|parent| parent.metadata().ok()?.modified().ok());
        let earlier = std::mem::replace(&mut self.parent_changed, changed);
        if earlier.is_none() || earlier == changed {
            return;
        }

        let warning = letter_case::warning_for_watched(folder);
        if let Some(warning) = warning.as_ref().filter(|_| !self.has_warned) {
            log::warning!("OUTM", log::AGENT, "{warning}");
        }
        self.has_warned = warning.is_some();
    }
}
