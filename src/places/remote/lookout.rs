//! Which of the files in a listing are complete, and have not been offered yet.
//!
//! An object appears in a bucket whole. A file on an SFTP server may still be growing, and nothing shows its writer. So
//! it counts only once two listings, at least `--settle` apart, have shown the same size and time. The server's clock
//! plays no part in that.

use crate::net::remote::RemoteFile;
use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

struct Sighting {
    version: String,
    since: Instant,
    was_offered: bool,
}

pub(super) struct Lookout {
    settle: Duration,
    /// By name, as of the last listing.
    seen: HashMap<String, Sighting>,
}

/// What one listing has shown.
#[derive(Default)]
pub(super) struct Findings {
    pub complete: Vec<RemoteFile>,
    pub unsettled: usize,
    seen: HashMap<String, Sighting>,
}

impl Findings {
    pub fn count(&self) -> usize {
        self.complete.len() + self.unsettled
    }
}

impl Lookout {
    pub fn new(settle: Duration) -> Lookout {
        Lookout { settle, seen: HashMap::new() }
    }

    pub fn judge(&self, file: RemoteFile, now: Instant, findings: &mut Findings) {
        let earlier = self.seen.get(&file.name).filter(|earlier| earlier.version == file.version);
        let since = earlier.map_or(now, |earlier| earlier.since);
        let was_offered = earlier.is_some_and(|earlier| earlier.was_offered);
        let is_complete = now.duration_since(since) >= self.settle;

        let sighting = Sighting { version: file.version.clone(), since, was_offered: was_offered || is_complete };
        // A server may list a name twice while its folder changes.
        if findings.seen.insert(file.name.clone(), sighting).is_some() || was_offered {
            return;
        }
        if is_complete {
            findings.complete.push(file);
        } else {
            findings.unsettled += 1;
        }
    }

    /// Ends a listing. What it did not show is forgotten.
    pub fn remember(&mut self, findings: &mut Findings) {
        self.seen = std::mem::take(&mut findings.seen);
    }

    /// The files that were offered and are still there are offered again.
    pub fn start_over(&mut self) {
        for sighting in self.seen.values_mut() {
            sighting.was_offered = false;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_offered_once_it_has_stayed_the_same_and_then_only_once() {
        let start = Instant::now();
        let mut lookout = Lookout::new(Duration::from_secs(2));
        let is_offered = |lookout: &mut Lookout, second: u64, size: u64| {
            let file =
                RemoteFile { name: "a.edi".to_owned(), size, modified: Default::default(), version: size.to_string() };
            let mut findings = Findings::default();
            lookout.judge(file, start + Duration::from_secs(second), &mut findings);
            lookout.remember(&mut findings);
            !findings.complete.is_empty()
        };

        assert!(!is_offered(&mut lookout, 0, 10));
        assert!(!is_offered(&mut lookout, 5, 20), "it has grown");
        assert!(!is_offered(&mut lookout, 6, 20));
        assert!(is_offered(&mut lookout, 7, 20));
        assert!(!is_offered(&mut lookout, 8, 20));

        lookout.start_over();
        assert!(is_offered(&mut lookout, 9, 20));
    }
}
