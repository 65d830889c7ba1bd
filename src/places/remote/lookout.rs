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

/// A listing stops at this many new files. The others are found once these have been taken.
const MOST_IN_A_LISTING: usize = 10_000;
const MOST_REMEMBERED: usize = 200_000;

struct Sighting {
    version: String,
    since: Instant,
    was_offered: bool,
}

pub(super) struct Lookout {
    settle: Duration,
    /// By name.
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
    /// The listing goes no further.
    pub fn is_full(&self) -> bool {
        self.complete.len() + self.unsettled >= MOST_IN_A_LISTING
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

    /// Ends a listing. What it did not show is forgotten, unless it has stopped early. Otherwise a file that lies behind
    /// a full listing of files that stay would never be seen twice.
    pub fn remember(&mut self, findings: &mut Findings) {
        let shown = std::mem::take(&mut findings.seen);
        if findings.is_full() && self.seen.len() < MOST_REMEMBERED {
            self.seen.extend(shown);
        } else {
            self.seen = shown;
        }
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

    /// The names that one pass is offered. It lists until nothing is complete, and no file leaves the folder.
    fn pass(lookout: &mut Lookout, file_count: usize, now: Instant) -> Vec<String> {
        let mut offered = Vec::new();
        loop {
            let mut findings = Findings::default();
            for number in 0..file_count {
                let name = number.to_string();
                let file = RemoteFile { name, size: 1, modified: Default::default(), version: String::new() };
                lookout.judge(file, now, &mut findings);
                if findings.is_full() {
                    break;
                }
            }
            lookout.remember(&mut findings);

            if findings.complete.is_empty() {
                lookout.start_over();
                return offered;
            }
            offered.extend(findings.complete.into_iter().map(|file| file.name));
        }
    }

    #[test]
    fn a_file_behind_a_full_listing_of_files_that_stay_is_offered() {
        let start = Instant::now();
        let settle = Duration::from_secs(2);
        let mut lookout = Lookout::new(settle);

        let counts = [0, 1, 2].map(|number| pass(&mut lookout, MOST_IN_A_LISTING + 1, start + settle * number).len());

        assert_eq!(counts, [0, MOST_IN_A_LISTING, MOST_IN_A_LISTING + 1]);
    }
}
