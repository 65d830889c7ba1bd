//! Adding and removing expectations.

mod listing;
mod misses;

pub use listing::*;
pub use misses::*;

use super::{Call, recording::noting_expectations};
use crate::{
    access::Principal,
    base::{
        clock::Clock,
        fault::{Cause, Result, refuse},
        log,
    },
    documents::{
        Bookkeeper,
        expectations::{FileLine, Roster, read_holidays},
    },
    model::{Expectation, PartnershipId, Provenance},
    registry::Registry,
    store::{Store, timed::TimedReader},
};
use serde::Serialize;
use std::{path::Path, sync::Arc};

/// Adds an expectation, in place of any of its name. Unless the configuration file gives it, it is saved.
pub struct AddExpectation {
    pub expectation: Expectation,
    /// For the policy, with `*` for what stands for several.
    pub(super) names: PartnershipId,
}

impl AddExpectation {
    pub fn new(expectation: Expectation) -> AddExpectation {
        AddExpectation { names: PartnershipId::new("*", expectation.partner.as_deref().unwrap_or("*")), expectation }
    }

    /// Fails if its holiday file cannot be read.
    pub fn check_holidays(&self, home: &Path) -> Result<()> {
        self.expectation.holiday_file.as_ref().map_or(Ok(()), |file| read_holidays(&home.join(file)).map(drop))
    }

    /// Adds it to what a configuration file gives, and says whether it has taken the place of another.
    pub fn add_to_file(self, lines: &mut Vec<FileLine>, line: &Provenance) -> bool {
        let replaced = lines.extract_if(.., |other| other.expectation.name == self.expectation.name).count() > 0;
        lines.push(FileLine { expectation: self.expectation, line: line.clone() });
        replaced
    }
}

#[derive(Serialize)]
pub struct AddedExpectation {
    pub name: String,
    pub replaced: bool,
}

pub struct RemoveExpectation(pub String);

impl RemoveExpectation {
    /// In a configuration file, it takes back an earlier line.
    pub fn remove_from_file(&self, lines: &mut Vec<FileLine>) -> Result<()> {
        if lines.extract_if(.., |line| line.expectation.name == self.0).count() == 0 {
            refuse!(NotFound, "no line above gives the expectation {}", self.0);
        }
        Ok(())
    }
}

#[derive(Serialize)]
pub struct RemovedExpectation {
    pub name: String,
    /// A configuration file still has its line, which has no effect until it is changed.
    pub is_in_file: bool,
}

pub struct Expectations {
    pub bookkeeper: Arc<Bookkeeper>,
    pub store: Arc<Store>,
    pub registry: Arc<Registry>,
    pub reader: TimedReader,
    pub clock: Clock,
}

fn is_line_of_file(call: &Call) -> bool {
    *call.permit.principal() == Principal::Configuration && matches!(call.provenance, Provenance::File { .. })
}

impl Expectations {
    pub(super) fn add(&self, call: &Call, request: AddExpectation) -> Result<AddedExpectation> {
        let name = request.expectation.name.clone();
        let definitions = &self.bookkeeper.definitions;

        // Its partner may come later in the file. A holiday file that is away just now must not end the watch.
        if is_line_of_file(call) {
            let replaced = definitions.change_file(|lines| request.add_to_file(lines, &call.provenance));
            return Ok(AddedExpectation { name, replaced });
        }

        if request.expectation.holiday_file.is_some() && !call.provenance.is_operator() {
            refuse!(Forbidden, "only an operator may name a file with --except; give the dates with --holidays=");
        }
        let config = self.registry.get();
        request.check_holidays(&config.home)?;
        if let Some(objection) = Roster::of(&config).objection_to(&request.expectation) {
            return Err(Cause::UnknownPair.because(objection));
        }

        let now = self.clock.now();
        let replaced = noting_expectations(&self.bookkeeper, &config, || {
            definitions.save(request.expectation, call.provenance.clone(), call.permit.scope().clone(), now)
        })?;
        log::ok!("POPT", log::AGENT, "{} has saved the expectation {name}", call.provenance);
        self.bookkeeper.catch_up(now);
        Ok(AddedExpectation { name, replaced })
    }

    pub(super) fn remove(&self, call: &Call, request: RemoveExpectation) -> Result<RemovedExpectation> {
        let definitions = &self.bookkeeper.definitions;
        if is_line_of_file(call) {
            definitions.change_file(|lines| request.remove_from_file(lines))?;
            return Ok(RemovedExpectation { name: request.0, is_in_file: false });
        }

        let name = request.0;
        let is_in_file = noting_expectations(&self.bookkeeper, &self.registry.get(), || {
            definitions.remove(name.clone(), call.provenance.clone(), call.permit.scope().clone())
        })?;
        log::ok!("POPT", log::AGENT, "{} has removed the expectation {name}", call.provenance);
        self.bookkeeper.wake();
        Ok(RemovedExpectation { name, is_in_file })
    }
}
