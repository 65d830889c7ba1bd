//! What operators are told of misses and of deadlines that are near.

use crate::{
    base::{fault::Result, text},
    model::{Expectation, Rule, settings::Flow},
    places::events::Subscriptions,
    store::ledger::Db,
};
use jiff::ZonedDateTime;
use std::collections::HashMap;

/// So many deadlines of one expectation and partner get an alert of their own in one `--alert-interval`. A warning
/// that was gathered might come too late, but a partner's outage should not send thousands of mails.
const MOST_ALERTS_APART: u64 = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    DueSoon,
    Missed,
}

pub(super) struct Notice {
    /// It starts the subject of each alert about this expectation, partner and finding.
    topic: String,
    subject: String,
    pub line: String,
    subscriptions: Subscriptions,
}

/// A deadline of one partner, and of one order if the expectation is for each.
pub(super) struct Case<'a> {
    pub expectation: &'a Expectation,
    pub partner: &'a str,
    pub order: &'a str,
    pub is_test: bool,
    pub due: ZonedDateTime,
}

impl Case<'_> {
    pub fn notice(&self, finding: Finding, subscriptions: Subscriptions) -> Notice {
        let name = &self.expectation.name;
        let due = self.due.strftime("%Y-%m-%d %H:%M:%S %Z");
        let (verdict, sentence) = match finding {
            Finding::DueSoon => ("is due soon", format!("{} yet; the deadline is {due}", self.lack("has"))),
            Finding::Missed => ("is missed", format!("{} by {due}", self.lack("had"))),
        };

        let topic = format!("{}: expectation {name} {verdict}", text::quote(self.partner));
        Notice { subject: format!("{topic} ({due})"), line: format!("{topic}: {sentence}"), topic, subscriptions }
    }

    /// Such as "no 856 for order 4711 has been sent".
    fn lack(&self, has: &str) -> String {
        let Expectation { pattern, rule, direction, .. } = self.expectation;
        let what = if pattern.as_str() == "*" { "document" } else { pattern.as_str() };
        let passed = if *direction == Flow::In { "come" } else { "been sent" };

        let order = if self.is_test { "test order" } else { "order" };

        match rule {
            Rule::By { .. } => format!("no {what} for the day {has} {passed}"),
            Rule::Every(silence) => {
                format!("one is due every {}, but no new {what} {has} {passed}", text::show_time(*silence))
            }
            Rule::ForEachOrder { .. } => {
                format!("no {what} for {order} {} {has} {passed}", text::printable(self.order))
            }
        }
    }
}

/// A step of the commit that records what the notices say.
pub(super) fn raise_alerts(db: &Db, notices: &[Notice]) -> Result<()> {
    let mut causes = HashMap::<&str, &str>::new();
    for Notice { topic, subject, line, subscriptions } in notices {
        if !subscriptions.has_alerts() {
            continue;
        }
        if !causes.contains_key(subject.as_str()) {
            let has_room = db.alerts().count_starting_with(topic)? < MOST_ALERTS_APART;
            causes.insert(subject, if has_room { subject } else { topic });
        }
        subscriptions.alert(db, causes[subject.as_str()], line)?;
    }
    Ok(())
}
