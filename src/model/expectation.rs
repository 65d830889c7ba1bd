//! What should be sent or received, and by when.

use super::{
    Condition, Holiday, Party, Route, TimeOfDay, Weekdays, Zone,
    address::Parsed,
    schedule::stored_as_text,
    settings::{Choice, Flow},
};
use crate::base::text::show_time;
use globset::GlobMatcher;
use serde::{Deserialize, Serialize};
use std::{fmt, path::PathBuf, str::FromStr, time::Duration};

const SHORTEST_TIME: Duration = Duration::from_secs(1);
const LONGEST_TIME: Duration = Duration::from_hours(24 * 366);

/// The types that a buyer sends about an order, and those that a seller sends.
const OF_BUYERS: [&str; 9] = ["850", "860", "875", "876", "820", "ORDERS", "ORDCHG", "RECADV", "REMADV"];
const OF_SELLERS: [&str; 8] = ["855", "856", "865", "810", "880", "ORDRSP", "DESADV", "INVOIC"];

stored_as_text!(Pattern);

/// A set's type, such as `850`, or a glob of types or file names.
#[derive(Debug, Clone)]
pub struct Pattern(GlobMatcher);

impl Pattern {
    pub fn matches(&self, type_or_file_name: &str) -> bool {
        self.0.is_match(type_or_file_name)
    }

    pub fn as_str(&self) -> &str {
        self.0.glob().glob()
    }

    /// Whether it fits the type of a set that can name an order, which an acknowledgement cannot.
    fn fits_a_set_with_orders(&self) -> bool {
        let is_edifact = |name: &str| {
            name.len() == 6
                && name.bytes().all(|byte| byte.is_ascii_alphabetic())
                && !name.eq_ignore_ascii_case("CONTRL")
        };
        (100..997).any(|number| self.matches(&number.to_string()))
            || self.matches_any(&OF_BUYERS)
            || self.matches_any(&OF_SELLERS)
            || self.as_str().split(['{', ',', '}']).any(is_edifact)
    }

    fn matches_any(&self, types: &[&str]) -> bool {
        types.iter().any(|kind| self.matches(kind))
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Pattern) -> bool {
        self.as_str().eq_ignore_ascii_case(other.as_str())
    }
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Parsed<Pattern> {
        if !(1..=200).contains(&text.len()) || text.contains(char::is_control) || text.starts_with("--") {
            return Err("expected a type such as 850 or INVOIC, a glob of file names such as *.csv, or *".to_owned());
        }
        Route::matcher(Condition::FileName, text).map(Pattern)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.as_str())
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    /// On each working day. If `opens` is not before `deadline`, it is on the day before.
    By { opens: TimeOfDay, deadline: TimeOfDay },
    /// The longest silence.
    Every(Duration),
    /// For each order that a document of the type `after` refers to.
    ForEachOrder { after: Pattern, within: Duration },
}

/// The options of an expectation, as they are given.
#[derive(Debug, Clone, Default)]
pub struct ExpectationOptions {
    pub by: Option<TimeOfDay>,
    pub not_before: Option<TimeOfDay>,
    pub every: Option<Duration>,
    pub after: Option<Pattern>,
    pub within: Option<Duration>,
    pub warn_before: Option<Duration>,
    pub days: Option<Weekdays>,
    pub zone: Option<Zone>,
    pub holiday_file: Option<PathBuf>,
    pub holidays: Option<Vec<Holiday>>,
}

impl ExpectationOptions {
    fn rule(&self) -> Parsed<Rule> {
        if self.not_before.is_some() && self.by.is_none() {
            return Err("--not-before goes with --by".to_owned());
        }
        let problem = match (self.by, self.every, self.after.clone(), self.within) {
            (Some(TimeOfDay::START), None, None, None) => "--by=00:00 leaves the day no time; its end is 24:00",
            (Some(_), ..) if self.not_before == Some(TimeOfDay::END) => "the start of the day is --not-before=00:00",
            (Some(deadline), None, None, None) => {
                return Ok(Rule::By { opens: self.not_before.unwrap_or(TimeOfDay::START), deadline });
            }
            (None, Some(silence), None, None) => return Ok(Rule::Every(silence)),
            (None, None, Some(after), Some(within)) => return Ok(Rule::ForEachOrder { after, within }),

            (None, None, None, None) => "say when it is due: --by=09:00, --every=4h, or --after=850 --within=48h",
            (None, None, Some(_), None) => "--after needs --within, as in --after=850 --within=48h",
            (None, None, None, Some(_)) => "--within needs --after, as in --after=850 --within=48h",
            _ => "give only one of --by, --every and --after; add an expectation for each",
        };
        Err(problem.to_owned())
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Expectation {
    pub name: String,
    pub direction: Flow,
    /// Without one, it is expected of each partner.
    pub partner: Option<String>,
    #[serde(rename = "type")]
    pub pattern: Pattern,
    pub rule: Rule,
    pub warn_before: Option<Duration>,
    pub days: Option<Weekdays>,
    /// Without one, that of the partner counts.
    pub zone: Option<Zone>,
    /// Where it is inside the home, it is stored relative to that.
    pub holiday_file: Option<PathBuf>,
    pub holidays: Vec<Holiday>,
}

impl Expectation {
    pub fn parse_name(text: &str) -> Parsed<String> {
        let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        if is_plain && text.len() <= 64 && text.starts_with(|c: char| c.is_ascii_alphanumeric()) {
            return Ok(text.to_owned());
        }
        Err("expected up to 64 letters, digits and ._- that start with a letter or a digit".to_owned())
    }

    pub fn parse_direction(text: &str) -> Parsed<Flow> {
        let found = Flow::named(&text.to_ascii_lowercase());
        found.ok_or_else(|| "expected in, for what we receive, or out, for what we send".to_owned())
    }

    /// `None` for `*`.
    pub fn parse_partner(text: &str) -> Parsed<Option<String>> {
        if text == "*" { Ok(None) } else { Party::parse(text).map(|_| Some(text.to_owned())) }
    }

    /// Refuses options that contradict each other, or that would have no effect.
    pub fn new(
        name: String,
        direction: Flow,
        partner: Option<String>,
        pattern: Pattern,
        options: ExpectationOptions,
    ) -> Parsed<Expectation> {
        let rule = options.rule()?;
        let ExpectationOptions { warn_before, days, zone, holiday_file, holidays, .. } = options;
        let holidays = holidays.unwrap_or_default();

        let expectation =
            Expectation { name, direction, partner, pattern, rule, warn_before, days, zone, holiday_file, holidays };
        expectation.check()?;
        Ok(expectation)
    }

    fn check(&self) -> Parsed<()> {
        let allowed = self.time_allowed();
        if !(SHORTEST_TIME..=LONGEST_TIME).contains(&allowed) {
            return Err("the time allowed must be from 1s to 366d".to_owned());
        }
        if self.warn_before.is_some_and(|warning| warning >= allowed) {
            return Err(format!("--warn-before must be shorter than the {} that are allowed", show_time(allowed)));
        }
        let Rule::ForEachOrder { after, .. } = &self.rule else { return Ok(()) };

        let no_set = |word: &Pattern| {
            format!("no set of the type {word} names an order; write a type such as 850, 856 or DESADV")
        };
        if !after.fits_a_set_with_orders() {
            return Err(format!("--after: {}", no_set(after)));
        }
        if !self.pattern.fits_a_set_with_orders() && !self.pattern.matches_any(&["997", "999", "CONTRL"]) {
            return Err(no_set(&self.pattern));
        }
        if *after == self.pattern {
            return Err("--after names the very type that is expected, so it would always be met".to_owned());
        }
        Ok(())
    }

    fn time_allowed(&self) -> Duration {
        match self.rule {
            Rule::By { opens, deadline } => deadline.since(opens),
            Rule::Every(time) | Rule::ForEachOrder { within: time, .. } => time,
        }
    }

    /// The options that give it again.
    pub fn options(&self) -> ExpectationOptions {
        let mut options = ExpectationOptions {
            warn_before: self.warn_before,
            days: self.days,
            zone: self.zone.clone(),
            holiday_file: self.holiday_file.clone(),
            holidays: Some(self.holidays.clone()).filter(|holidays| !holidays.is_empty()),
            ..ExpectationOptions::default()
        };
        match self.rule.clone() {
            Rule::By { opens, deadline } => {
                options.by = Some(deadline);
                options.not_before = Some(opens).filter(|opens| *opens != TimeOfDay::START);
            }
            Rule::Every(silence) => options.every = Some(silence),
            Rule::ForEachOrder { after, within } => {
                options.after = Some(after);
                options.within = Some(within);
            }
        }
        options
    }

    pub fn is_for(&self, partner: &str) -> bool {
        self.partner.as_ref().is_none_or(|own| own == partner)
    }

    /// Whether both await the same documents, though perhaps by other times.
    pub fn awaits_the_same_as(&self, other: &Expectation) -> bool {
        let has_same_rule = match (&self.rule, &other.rule) {
            (Rule::By { .. }, Rule::By { .. }) | (Rule::Every(_), Rule::Every(_)) => true,
            (Rule::ForEachOrder { after, .. }, Rule::ForEachOrder { after: others, .. }) => after == others,
            _ => false,
        };
        has_same_rule
            && (self.direction, &self.partner, &self.pattern) == (other.direction, &other.partner, &other.pattern)
    }

    /// Whether a document starts the clock for its orders. We may both buy from a partner and sell to it, and then
    /// owe no ship notice for an order of our own.
    pub fn is_started_by(&self, direction: Flow, kind: &str) -> bool {
        let Rule::ForEachOrder { after, .. } = &self.rule else { return false };
        let is_same_way = direction == self.direction;
        let (own_side, other_side): (&[&str], &[&str]) = match kind {
            _ if !after.matches(kind) => return false,
            _ if OF_BUYERS.contains(&kind) => (&OF_BUYERS, &OF_SELLERS),
            _ if OF_SELLERS.contains(&kind) => (&OF_SELLERS, &OF_BUYERS),
            _ => return true,
        };

        match (self.pattern.matches_any(own_side), self.pattern.matches_any(other_side)) {
            (true, false) => is_same_way,
            (false, true) => !is_same_way,
            _ => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_order_starts_the_clock_only_for_the_side_that_must_answer_it() {
        let starters = |direction, expected: &str, after: &str| {
            let within = Some(Duration::from_hours(48));
            let options = ExpectationOptions { after: Some(after.parse().unwrap()), within, ..Default::default() };
            let expectation = Expectation::new("x".to_owned(), direction, None, expected.parse().unwrap(), options);
            [Flow::In, Flow::Out].map(|way| expectation.as_ref().unwrap().is_started_by(way, after))
        };

        assert_eq!(starters(Flow::Out, "856", "850"), [true, false]);
        assert_eq!(starters(Flow::In, "desadv", "ORDERS"), [false, true]);
        assert_eq!(starters(Flow::Out, "810", "856"), [false, true]);
        assert_eq!(starters(Flow::In, "820", "810"), [false, true]);
        assert_eq!(starters(Flow::In, "945", "940"), [true, true]);
    }
}
