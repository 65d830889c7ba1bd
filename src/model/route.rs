//! A rule that picks another inbox.

use super::address::Parsed;
use super::{Location, PartnershipId, Provenance};
use globset::{GlobBuilder, GlobMatcher};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    FileName,
    ContentType,
    Subject,
    DocumentType,
}

impl Condition {
    pub fn name(self) -> &'static str {
        ["filename", "content-type", "subject", "edi-type"][self as usize]
    }

    pub fn parse(word: &str) -> Parsed<Condition> {
        match &*word.replace(['-', '_'], "").to_ascii_lowercase() {
            "filename" | "file" | "name" => Ok(Condition::FileName),
            "contenttype" => Ok(Condition::ContentType),
            "subject" => Ok(Condition::Subject),
            "editype" | "edi" | "doctype" | "documenttype" => Ok(Condition::DocumentType),
            _ => Err("expected filename, content-type, subject or edi-type".to_owned()),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Route {
    /// Either may be `*`.
    pub names: PartnershipId,
    pub condition: Condition,
    pub filter: String,
    pub matcher: GlobMatcher,
    pub inbox: Location,
    pub provenance: Provenance,
}

impl Route {
    pub fn matcher(filter: &str) -> Parsed<GlobMatcher> {
        if filter.contains(',') && !filter.contains(['{', '[']) {
            return Err(format!("a choice is written {{{filter}}}, and a comma itself [,]"));
        }
        let glob = GlobBuilder::new(filter).case_insensitive(true).build();
        glob.map(|glob| glob.compile_matcher()).map_err(|error| error.kind().to_string())
    }

    pub fn is_for(&self, names: &PartnershipId) -> bool {
        let fits = |own: &str, name: &str| own == "*" || own == name;
        fits(&self.names.from, &names.from) && fits(&self.names.to, &names.to)
    }

    pub fn is_same_rule(&self, other: &Route) -> bool {
        (&self.names, self.condition, &self.filter) == (&other.names, other.condition, &other.filter)
    }
}

impl PartialEq for Route {
    fn eq(&self, other: &Route) -> bool {
        self.is_same_rule(other) && self.inbox == other.inbox
    }
}
