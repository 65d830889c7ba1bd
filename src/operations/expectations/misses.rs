//! Listing, counting and dismissing misses.

use super::Expectations;
use crate::{
    base::{
        fault::{Result, refuse},
        text,
    },
    model::{Expectation, Scope, settings::Choice},
    operations::{Call, known_partner::check_partner},
    store::ledger::{Miss, MissFilter, StoredExpectation},
};
use jiff::Timestamp;
use serde::Serialize;
use std::fmt;
use utoipa::ToSchema;

const MISSES_SHOWN: u64 = 1000;
const DISMISSED_IN_A_COMMIT: u64 = 1000;

pub struct ListMissed {
    pub filter: MissFilter,
    pub limit: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct MissRow {
    pub expectation: String,
    pub partner: String,
    pub direction: &'static str,
    #[serde(rename = "type")]
    pub pattern: String,
    pub order: Option<String>,
    /// The order is a test.
    pub test: bool,
    #[schema(value_type = String)]
    pub due: Timestamp,
    /// When the document came after all, or the miss was dismissed.
    #[schema(value_type = Option<String>)]
    pub cleared: Option<Timestamp>,
}

impl From<Miss> for MissRow {
    fn from(Miss { id, expectation, due, cleared }: Miss) -> MissRow {
        MissRow {
            expectation: expectation.name,
            partner: id.partner,
            direction: expectation.direction.choice_name(),
            pattern: expectation.pattern.to_string(),
            test: id.is_test,
            order: Some(id.number).filter(|number| !number.is_empty()),
            due,
            cleared,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct MissList {
    /// The latest first.
    pub missed: Vec<MissRow>,
    /// The limit has left some out.
    pub has_more: bool,
}

/// Clears misses whose documents will never come.
pub struct DismissMissed(pub MissFilter);

/// For the record of changes.
impl fmt::Display for DismissMissed {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let MissFilter { expectation, partner, order, .. } = &self.0;
        out.write_str("dismissmissed")?;
        for (option, value) in [("", expectation), ("--partner=", partner), ("--order=", order)] {
            if let Some(value) = value {
                write!(out, " {option}{}", text::quote(value))?;
            }
        }
        Ok(())
    }
}

#[derive(Serialize, ToSchema)]
pub struct DismissedMisses {
    pub dismissed: u64,
}

pub struct MissCount {
    pub expectation: String,
    pub partner: String,
    pub count: u64,
}

impl Expectations {
    /// A mistyped name finds nothing, which would look as if all were well.
    fn check_names(&self, call: &Call, filter: &MissFilter) -> Result<()> {
        let scope = call.permit.scope();
        if let Some(name) = &filter.expectation {
            let stored = self.bookkeeper.definitions.all()?;
            let visible = stored.iter().filter_map(|row| row.in_force.as_ref());
            let visible = visible.filter(|one| one.partner.as_ref().is_none_or(|partner| scope.has_partner(partner)));
            let names: Vec<_> = visible.map(|one| one.name.as_str()).collect();

            match text::nearest(name, names.iter().copied()) {
                _ if names.contains(&name.as_str()) => {}
                Some(near) => refuse!(NotFound, "there is no expectation {name}; did you mean {near}?"),
                None => refuse!(NotFound, "there is no expectation {name}; listexpectations shows them"),
            }
        }

        let Some(partner) = &filter.partner else { return Ok(()) };
        let any = MissFilter { partner: Some(partner.clone()), includes_cleared: true, ..MissFilter::default() };
        self.store.ledger.read(|db| {
            let has_misses = !db.misses().find(scope, &any, 1)?.is_empty();
            if has_misses { Ok(()) } else { check_partner(&self.registry.get(), db, scope, partner) }
        })
    }

    pub(in crate::operations) fn missed(
        &self,
        call: &Call,
        ListMissed { filter, limit }: ListMissed,
    ) -> Result<MissList> {
        self.bookkeeper.catch_up(self.clock.now());

        let limit = limit.unwrap_or(MISSES_SHOWN);
        let misses = self.store.ledger.read(|db| db.misses().find(call.permit.scope(), &filter, limit + 1))?;
        if misses.is_empty() {
            self.check_names(call, &filter)?;
        }
        let has_more = misses.len() as u64 > limit;
        Ok(MissList { missed: misses.into_iter().take(limit as usize).map(MissRow::from).collect(), has_more })
    }

    pub(in crate::operations) fn dismiss(
        &self,
        call: &Call,
        DismissMissed(filter): DismissMissed,
    ) -> Result<DismissedMisses> {
        let now = self.clock.now();
        self.bookkeeper.catch_up(now);

        let ledger = &self.store.ledger;
        let filter = MissFilter { includes_cleared: false, ..filter };
        let mut dismissed = 0;
        loop {
            let misses = ledger.read(|db| db.misses().find(call.permit.scope(), &filter, DISMISSED_IN_A_COMMIT))?;
            if misses.is_empty() {
                break;
            }
            dismissed += misses.len() as u64;
            ledger.write(move |db| db.misses().dismiss(&misses, now)).wait()?;
        }

        if dismissed == 0 {
            self.check_names(call, &filter)?;
            refuse!(NotFound, "there is no such miss; listmissed shows them");
        }
        Ok(DismissedMisses { dismissed })
    }

    /// The open misses for the metrics, which do not wait for a ledger that is away.
    pub(in crate::operations) fn count_missed(&self, scope: &Scope) -> Vec<MissCount> {
        let found = self.reader.read(|db| Ok((db.expectations().all()?, db.misses().count_open()?)));
        let (stored, mut misses) = found.unwrap_or_default();
        misses.retain(|open| scope.has_partner(&open.partner));

        let mut counts = Vec::new();
        for StoredExpectation { serial, in_force, .. } in stored {
            let Some(Expectation { name, partner, .. }) = in_force else { continue };
            let count =
                |partner: &str, count| MissCount { expectation: name.clone(), partner: partner.to_owned(), count };

            let before = counts.len();
            counts.extend(
                misses.iter().filter(|open| open.expectation == serial).map(|open| count(&open.partner, open.count)),
            );
            if counts.len() == before && partner.as_ref().is_none_or(|partner| scope.has_partner(partner)) {
                counts.push(count(partner.as_deref().unwrap_or("*"), 0));
            }
        }
        counts
    }
}
