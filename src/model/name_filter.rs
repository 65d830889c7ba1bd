//! The names that `-fS` or `--exclude` picks.

use super::address::Parsed;
use globset::{GlobBuilder, GlobMatcher};
use regex::{Regex, RegexBuilder};
use std::ffi::OsStr;

const REGEX_MARK: &str = "regex:";
/// In bytes, once compiled.
const LARGEST_REGEX: usize = 1 << 20;

#[derive(Clone)]
pub enum NameFilter {
    /// It ignores case.
    Glob(GlobMatcher),
    /// It must match the whole name.
    Regex(Regex),
}

/// The error is one line.
pub fn regex(text: &str) -> Parsed<Regex> {
    RegexBuilder::new(text).size_limit(LARGEST_REGEX).build().map_err(|error| {
        let report = error.to_string();
        let cause = report.lines().last().unwrap_or_default().trim_start_matches("error: ");
        format!("it is no regular expression that we can use: {cause}")
    })
}

impl NameFilter {
    /// An extension, a glob, or `regex:` and a regular expression.
    pub fn parse(text: &str) -> Parsed<NameFilter> {
        if let Some(expression) = NameFilter::expression_in(text) {
            // By itself first, since brackets around it could mend `a)(b`.
            regex(expression)?;
            return regex(&format!("^(?:{expression})$")).map(NameFilter::Regex);
        }

        let is_glob = text.contains(['*', '?', '[', '{']);
        let glob = if is_glob { text.to_owned() } else { format!("*.{}", text.trim_start_matches('.')) };
        let glob = GlobBuilder::new(&glob).case_insensitive(true).build().map_err(|error| error.kind().to_string())?;
        Ok(NameFilter::Glob(glob.compile_matcher()))
    }

    pub fn expression_in(text: &str) -> Option<&str> {
        text.strip_prefix(REGEX_MARK)
    }

    pub fn matches(&self, name: &OsStr) -> bool {
        match self {
            NameFilter::Glob(glob) => glob.is_match(name),
            NameFilter::Regex(regex) => regex.is_match(&crate::base::text::decode(name.as_encoded_bytes())),
        }
    }

    /// Whether it names this ending outright, which is in lower case and starts with a dot.
    pub fn asks_for(&self, ending: &str) -> bool {
        match self {
            NameFilter::Glob(glob) => glob.glob().glob().to_lowercase().ends_with(ending),
            NameFilter::Regex(regex) => {
                let text = regex.as_str().to_lowercase();
                text.split(|c: char| !c.is_alphanumeric()).any(|word| Some(word) == ending.strip_prefix('.'))
            }
        }
    }
}
