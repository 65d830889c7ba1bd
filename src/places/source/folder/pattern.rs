//! Which names in a watched folder count.

use crate::model::{name_filter::NameFilter, settings::SourceSettings};
use std::ffi::OsStr;

/// Files that are still being written, and the reasons that lie beside recycled files.
const NO_DOCUMENTS: [&str; 11] =
    ["~", ".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", ".lock", ".!sync", ".reason.txt"];

#[derive(Clone)]
pub struct Pattern {
    wanted: Option<NameFilter>,
    excluded: Vec<NameFilter>,
    /// Endings that are left alone, in lower case.
    ignored: Vec<String>,
}

impl Pattern {
    /// `wanted` is what [`NameFilter`] takes; files that end in `done` have been sent.
    pub fn new(wanted: Option<&str>, done: Option<&str>) -> Pattern {
        let wanted = wanted.and_then(|wanted| NameFilter::parse(wanted).ok());
        let is_asked_for = |ending: &&str| wanted.as_ref().is_some_and(|wanted| wanted.asks_for(ending));
        let no_documents = NO_DOCUMENTS.into_iter().filter(|ending| !is_asked_for(ending));
        let ignored = no_documents.chain(done).map(str::to_lowercase).collect();
        Pattern { wanted, excluded: Vec::new(), ignored }
    }

    /// That of an outbox.
    pub fn of(source: &SourceSettings) -> Pattern {
        Pattern::new(source.pattern.as_deref(), source.sent_suffix.as_deref()).excluding(&source.excluded)
    }

    pub fn excluding(self, excluded: &[String]) -> Pattern {
        Pattern { excluded: excluded.iter().flat_map(|text| NameFilter::parse(text)).collect(), ..self }
    }

    pub fn matches(&self, name: &OsStr) -> bool {
        let lower = name.to_string_lossy().to_lowercase();
        !lower.starts_with(['.', '~'])
            && !self.ignored.iter().any(|ending| lower.ends_with(ending))
            && self.wanted.as_ref().is_none_or(|wanted| wanted.matches(name))
            && !self.excluded.iter().any(|excluded| excluded.matches(name))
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
