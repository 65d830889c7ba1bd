//! `--name-pattern`: a regular expression that takes a file's name apart.

use super::Field;
use crate::model::{address::Parsed, name_filter};
use regex::Regex;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, fmt, str::FromStr};

/// The group that gives a document another name than its file has.
const NEW_NAME: &str = "filename";
/// The groups that name the pair of a send.
const NAMES: [&str; 2] = ["from", "to"];

/// What each group has matched, under its number and under its name.
pub type Groups = BTreeMap<String, String>;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct NamePattern(Regex);

/// What patterns make of a file's name. Each sees the name that the one before it has left.
pub struct Naming {
    pub file_name: String,
    pub groups: Groups,
}

impl NamePattern {
    pub fn has_group(&self, word: &str) -> bool {
        self.group_names().any(|(name, _)| name == word)
    }

    /// Each with its index.
    fn group_names(&self) -> impl Iterator<Item = (String, usize)> {
        let names = |(index, name): (usize, Option<&str>)| {
            [Some(index.to_string()), name.map(str::to_owned)].into_iter().flatten().map(move |name| (name, index))
        };
        self.0.capture_names().enumerate().skip(1).flat_map(names)
    }

    /// False if it does not match. Its groups are empty then.
    fn apply(&self, naming: &mut Naming) -> bool {
        let captures = self.0.captures(&naming.file_name);
        for (name, index) in self.group_names() {
            let matched = captures.as_ref().and_then(|captures| captures.get(index));
            naming.groups.insert(name, matched.map_or("", |matched| matched.as_str()).to_owned());
        }

        let Some(captures) = captures else { return false };
        if let Some(name) = captures.name(NEW_NAME).filter(|name| !name.is_empty()) {
            naming.file_name = name.as_str().to_owned();
        }
        true
    }
}

impl Naming {
    fn unchanged(file_name: &str) -> Naming {
        Naming { file_name: file_name.to_owned(), groups: Groups::new() }
    }

    pub fn of(patterns: &[NamePattern], file_name: &str) -> Parsed<Naming> {
        let mut naming = Naming::unchanged(file_name);
        match patterns.iter().find(|pattern| !pattern.apply(&mut naming)) {
            Some(pattern) => Err(format!("the name {} does not match the pattern {pattern}", naming.file_name)),
            None => Ok(naming),
        }
    }

    /// A pattern that does not match gives empty groups.
    pub fn as_far_as_possible(patterns: &[NamePattern], file_name: &str) -> Naming {
        let mut naming = Naming::unchanged(file_name);
        for pattern in patterns {
            pattern.apply(&mut naming);
        }
        naming
    }
}

impl FromStr for NamePattern {
    type Err = String;

    fn from_str(text: &str) -> Parsed<NamePattern> {
        let regex = name_filter::regex(text)?;
        let is_taken = |name: &&str| *name != NEW_NAME && !NAMES.contains(name) && Field::loosely_named(name).is_some();
        if let Some(name) = regex.capture_names().flatten().find(is_taken) {
            return Err(format!("a group cannot be called {name}, since a field of templates is"));
        }
        Ok(NamePattern(regex))
    }
}

impl fmt::Display for NamePattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.0.as_str())
    }
}

impl PartialEq for NamePattern {
    fn eq(&self, other: &NamePattern) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}

impl TryFrom<String> for NamePattern {
    type Error = String;

    fn try_from(text: String) -> Parsed<NamePattern> {
        text.parse()
    }
}

impl From<NamePattern> for String {
    fn from(pattern: NamePattern) -> String {
        pattern.to_string()
    }
}
