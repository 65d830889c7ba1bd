//! A rule that picks another inbox.

use super::{Location, PartnershipId, Provenance, address::Parsed};
use crate::protocol::edi::Usage;
use globset::{GlobBuilder, GlobMatcher};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    FileName,
    ContentType,
    Subject,
    DocumentType,
    EdiUsage,
    EdiSender,
    EdiReceiver,
    /// Its filter is `NAME: GLOB`.
    Header,
}

impl Condition {
    pub fn name(self) -> &'static str {
        match self {
            Condition::FileName => "filename",
            Condition::ContentType => "content-type",
            Condition::Subject => "subject",
            Condition::DocumentType => "edi-type",
            Condition::EdiUsage => "edi-usage",
            Condition::EdiSender => "edi-sender",
            Condition::EdiReceiver => "edi-receiver",
            Condition::Header => "header",
        }
    }

    pub fn parse(word: &str) -> Parsed<Condition> {
        match &*word.replace(['-', '_'], "").to_ascii_lowercase() {
            "filename" | "file" | "name" => Ok(Condition::FileName),
            "contenttype" => Ok(Condition::ContentType),
            "subject" => Ok(Condition::Subject),
            "editype" | "edi" | "doctype" | "documenttype" => Ok(Condition::DocumentType),
            "ediusage" => Ok(Condition::EdiUsage),
            "edisender" => Ok(Condition::EdiSender),
            "edireceiver" => Ok(Condition::EdiReceiver),
            "header" => Ok(Condition::Header),
            _ => {
                Err("expected filename, content-type, subject, edi-type, edi-usage, edi-sender, edi-receiver or header"
                    .to_owned())
            }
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

/// The header's name and the glob for its value.
fn split_header_filter(filter: &str) -> Option<(&str, &str)> {
    let (name, glob) = filter.split_once([':', '='])?;
    let name = name.trim();
    let is_name = !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    Some((name, glob.trim())).filter(|(_, glob)| is_name && !glob.is_empty())
}

impl Route {
    /// Refuses a filter that nothing could match.
    pub fn matcher(condition: Condition, filter: &str) -> Parsed<GlobMatcher> {
        if condition == Condition::Header {
            let (_, glob) = split_header_filter(filter).ok_or("expected \"NAME: GLOB\", such as \"X-Plant: 12*\"")?;
            return Route::glob(glob);
        }

        let matcher = Route::glob(filter)?;
        let matches_a_usage = [Usage::Production, Usage::Test].iter().any(|usage| matcher.is_match(usage.name()));
        if condition == Condition::EdiUsage && !matches_a_usage {
            return Err("expected production or test".to_owned());
        }
        Ok(matcher)
    }

    /// The header that a [`Condition::Header`] looks at.
    pub fn header_name(&self) -> &str {
        split_header_filter(&self.filter).map_or("", |(name, _)| name)
    }

    fn glob(filter: &str) -> Parsed<GlobMatcher> {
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
