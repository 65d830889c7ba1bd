//! `report`.

use super::{Call, known_partner::check_partner};
use crate::{
    base::{
        clock::Clock,
        fault::{Result, refuse},
        log,
    },
    documents::{
        Bookkeeper,
        reports::{Report, USUAL_DIMENSIONS},
    },
    model::Dimension,
    registry::Registry,
    store::Store,
};
use jiff::{
    SignedDuration, Timestamp,
    civil::{Date, date},
};
use std::sync::Arc;

/// The totals of each day that has any part in the time from `since` to `until`.
#[derive(Debug, Default)]
pub struct MakeReport {
    pub partner: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Without any, by partner and type.
    pub by: Vec<Dimension>,
    pub wants_csv: bool,
}

pub struct MadeReport {
    pub report: Report,
    pub wants_csv: bool,
}

pub struct Reports {
    pub bookkeeper: Arc<Bookkeeper>,
    pub store: Arc<Store>,
    pub registry: Arc<Registry>,
    pub clock: Clock,
}

impl Reports {
    pub(super) fn make(&self, call: &Call, request: MakeReport) -> Result<MadeReport> {
        let MakeReport { partner, since, until, by, wants_csv } = request;
        let by = if by.is_empty() { USUAL_DIMENSIONS.to_vec() } else { by };
        if (1..by.len()).any(|place| by[..place].contains(&by[place])) {
            refuse!(BadParameter, "--by names one thing twice");
        }

        // Days are compared as text, in which only the years of four digits are in order.
        let day = |time: Timestamp| log::local(time).date().max(date(1970, 1, 1));
        let last_moment = until.and_then(|until| until.checked_sub(SignedDuration::from_nanos(1)).ok());
        let days = day(since.unwrap_or_default())..=last_moment.map_or(Date::MAX, day);

        self.bookkeeper.catch_up(self.clock.now());
        let report =
            self.store.ledger.read(|db| Report::make(db, call.permit.scope(), partner.as_deref(), days, &by))?;
        if let Some(partner) = partner.filter(|_| report.rows.is_empty()) {
            self.check_known(call, &partner)?;
        }
        Ok(MadeReport { report, wants_csv })
    }

    /// A partner's totals outlast both its pairs and its messages.
    fn check_known(&self, call: &Call, partner: &str) -> Result<()> {
        let scope = call.permit.scope();
        self.store.ledger.read(|db| {
            let ever = Report::make(db, scope, Some(partner), date(1970, 1, 1)..=Date::MAX, &[Dimension::Partner])?;
            if ever.rows.is_empty() { check_partner(&self.registry.get(), db, scope, partner) } else { Ok(()) }
        })
    }
}
