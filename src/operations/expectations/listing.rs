//! `listexpectations`.

use super::Expectations;
use crate::{
    base::{fault::Result, text},
    documents::expectations::Surroundings,
    model::{Expectation, Scope, settings::Choice},
    operations::Call,
    store::ledger::{OpenMisses, Serial, StoredExpectation, Watch},
};
use jiff::Timestamp;
use serde::Serialize;
use std::collections::HashMap;
use utoipa::ToSchema;

pub struct ListExpectations;

/// Of the options, it has those that were given.
#[derive(Serialize, ToSchema)]
pub struct ExpectationRow {
    pub name: String,
    pub direction: &'static str,
    pub partner: String,
    #[serde(rename = "type")]
    pub pattern: String,
    pub by: Option<String>,
    pub not_before: Option<String>,
    pub every: Option<String>,
    pub after: Option<String>,
    pub within: Option<String>,
    pub warn_before: Option<String>,
    pub days: Option<String>,
    pub zone: Option<String>,
    pub except: Option<String>,
    pub holidays: Vec<String>,
    /// The file and line, the console or the API.
    pub source: String,
    /// How many partners it is about.
    pub partners: usize,
    /// The next deadline by the clock or by silence.
    #[schema(value_type = Option<String>)]
    pub due: Option<Timestamp>,
    /// Its misses that are not cleared.
    pub missed: u64,
    /// What it is, for the language to spell.
    #[serde(skip)]
    pub expectation: Expectation,
}

impl Expectations {
    pub(in crate::operations) fn list(&self, call: &Call, _: ListExpectations) -> Result<Vec<ExpectationRow>> {
        self.bookkeeper.catch_up(self.clock.now());

        let stored = self.bookkeeper.definitions.all()?;
        let (watches, misses) =
            self.store.ledger.read(|db| Ok((db.expectations().watches()?, db.misses().count_open()?)))?;
        let standing = Standing {
            surroundings: self.bookkeeper.surroundings(&stored),
            watches,
            misses,
            scope: call.permit.scope(),
        };
        Ok(stored.into_iter().filter_map(|row| standing.row(row)).collect())
    }
}

/// How the expectations stand, as far as a caller may see.
struct Standing<'a> {
    surroundings: Surroundings,
    watches: HashMap<(Serial, String), Watch>,
    misses: Vec<OpenMisses>,
    scope: &'a Scope,
}

impl Standing<'_> {
    fn row(&self, StoredExpectation { serial, in_force, source, .. }: StoredExpectation) -> Option<ExpectationRow> {
        let is_visible = |partner: &str| self.scope.has_partner(partner);
        let expectation = in_force.filter(|expectation| expectation.partner.as_deref().is_none_or(is_visible))?;

        let partners: Vec<_> =
            self.surroundings.roster().under(&expectation).filter(|partner| is_visible(partner)).collect();
        let due = |partner: &&str| {
            self.surroundings.next_due(&expectation, partner, self.watches.get(&(serial, (*partner).to_owned()))?)
        };
        let open = self.misses.iter().filter(|open| open.expectation == serial && is_visible(&open.partner));
        let options = expectation.options();

        Some(ExpectationRow {
            name: expectation.name.clone(),
            direction: expectation.direction.choice_name(),
            partner: expectation.partner.clone().unwrap_or_else(|| "*".to_owned()),
            pattern: expectation.pattern.to_string(),
            by: options.by.map(|time| time.to_string()),
            not_before: options.not_before.map(|time| time.to_string()),
            every: options.every.map(text::show_time),
            after: options.after.map(|after| after.to_string()),
            within: options.within.map(text::show_time),
            warn_before: options.warn_before.map(text::show_time),
            days: options.days.map(|days| days.to_string()),
            zone: options.zone.map(|zone| zone.to_string()),
            except: options.holiday_file.map(|file| file.display().to_string()),
            holidays: expectation.holidays.iter().map(ToString::to_string).collect(),
            source: source.to_string(),
            partners: partners.len(),
            due: partners.iter().filter_map(due).min(),
            missed: open.map(|open| open.count).sum(),
            expectation: expectation.clone(),
        })
    }
}
