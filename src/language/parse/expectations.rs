//! The commands for expectations, their misses, and reports.

use super::{Outcome, Words};
use crate::{
    language::{Arguments, script::Mistake},
    model::Expectation,
    operations::{AddExpectation, DismissMissed, ListMissed, MakeReport, RemoveExpectation},
    store::ledger::MissFilter,
};

impl Words<'_> {
    fn expectation_name(&mut self) -> Outcome<String> {
        self.take("NAME", Expectation::parse_name)
    }

    pub(super) fn add_expectation(&mut self) -> Outcome<AddExpectation> {
        let name = self.expectation_name()?;
        let direction = self.take("the direction", Expectation::parse_direction)?;
        let partner = self.take("PARTNER", Expectation::parse_partner)?;
        let pattern = self.take("TYPE", str::parse)?;

        let mut options = self.arguments()?.expectation;
        if let Some(file) = &mut options.holiday_file
            && let Ok(inside) = file.strip_prefix(self.home)
        {
            *file = inside.to_owned();
        }
        let expectation = Expectation::new(name, direction, partner, pattern, options);
        expectation.map(AddExpectation::new).map_err(|complaint| Mistake::at(0, complaint))
    }

    pub(super) fn remove_expectation(&mut self) -> Outcome<RemoveExpectation> {
        self.expectation_name().map(RemoveExpectation)
    }

    pub(super) fn list_missed(&mut self) -> Outcome<ListMissed> {
        let has_name = self.peek().is_some_and(|word| !word.starts_with('-'));
        let name = has_name.then(|| self.expectation_name()).transpose()?;

        let arguments = self.arguments()?;
        Ok(ListMissed { limit: arguments.filter.limit, filter: miss_filter(name, arguments) })
    }

    pub(super) fn dismiss_missed(&mut self) -> Outcome<DismissMissed> {
        let name = self.expectation_name()?;
        Ok(DismissMissed(miss_filter(Some(name), self.arguments()?)))
    }

    pub(super) fn report(&mut self) -> Outcome<MakeReport> {
        let Arguments { filter, dimensions, wants_csv, .. } = self.arguments()?;
        Ok(MakeReport {
            partner: filter.partner,
            since: filter.since,
            until: filter.until,
            by: dimensions.unwrap_or_default(),
            wants_csv: wants_csv == Some(true),
        })
    }
}

fn miss_filter(
    expectation: Option<String>,
    Arguments { filter, missed_order, wants_cleared, .. }: Arguments,
) -> MissFilter {
    MissFilter {
        expectation,
        partner: filter.partner,
        order: missed_order,
        since: filter.since,
        until: filter.until,
        includes_cleared: wants_cleared == Some(true),
    }
}
