//! Which names in a watched folder count.

use globset::{GlobBuilder, GlobMatcher};
use std::ffi::OsStr;

/// Files that are still being written, and the reasons that lie beside recycled files.
const NO_DOCUMENTS: [&str; 11] =
    ["~", ".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", ".lock", ".!sync", ".reason.txt"];

#[derive(Clone)]
pub struct Pattern {
    glob: Option<GlobMatcher>,
    /// Endings that are left alone, in lower case.
    ignored: Vec<String>,
}

impl Pattern {
    /// `wanted` is an extension or a glob, in any case; files that end in `done` have been sent.
    pub fn new(wanted: Option<&str>, done: Option<&str>) -> Pattern {
        let as_glob = |wanted: &str| {
            if wanted.contains(['*', '?', '[', '{']) {
                wanted.to_owned()
            } else {
                format!("*.{}", wanted.trim_start_matches('.'))
            }
        };
        let wanted = wanted.map(as_glob).unwrap_or_default();
        let glob = GlobBuilder::new(&wanted).case_insensitive(true).build().ok().filter(|_| !wanted.is_empty());
        let no_documents = NO_DOCUMENTS.into_iter().filter(|ending| !wanted.to_lowercase().ends_with(ending));
        Pattern {
            glob: glob.map(|glob| glob.compile_matcher()),
            ignored: no_documents.chain(done).map(str::to_lowercase).collect(),
        }
    }

    pub fn matches(&self, name: &OsStr) -> bool {
        let lower = name.to_string_lossy().to_lowercase();
        !lower.starts_with(['.', '~'])
            && !self.ignored.iter().any(|ending| lower.ends_with(ending))
            && self.glob.as_ref().is_none_or(|glob| glob.is_match(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hidden_temporary_and_sent_names_are_left_alone() {
        let taken = |wanted| {
            let pattern = Pattern::new(wanted, Some(".sent"));
            ["a.out", "B.OUT", ".a.out", "~$a.out", "a.out.part", "a.out.sent", "a.tmp", "aout"]
                .into_iter()
                .filter(|name| pattern.matches(OsStr::new(name)))
                .collect::<Vec<_>>()
        };
        for wanted in ["out", ".out", "*.out"] {
            assert_eq!(taken(Some(wanted)), ["a.out", "B.OUT"]);
        }
        assert_eq!(taken(None), ["a.out", "B.OUT", "aout"]);
        assert_eq!(taken(Some("tmp")), ["a.tmp"]);
    }
}
