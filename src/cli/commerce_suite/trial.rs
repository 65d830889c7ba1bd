//! Reads the new home as `check` does, so that whatever would fail is in the report.

use super::{super::check, DEFAULT_FILE, converter::Converted};
use crate::{
    base::fault::Result,
    language::{self, plan::Planner},
};
use jiff::Timestamp;
use std::path::Path;

pub fn run(home: &Path, converted: &mut Converted) -> Result<()> {
    // `check` would log in to the database.
    if converted.start_up.iter().any(|(_, statement)| statement.starts_with("dbconnect")) {
        read_each_command(home, converted);
        return Ok(());
    }

    let report = &mut converted.report;
    let mut planner = Planner::for_check(&home.join(DEFAULT_FILE))?;
    for problem in check::problems(&planner) {
        report.obstacle(problem);
    }
    for warning in check::warnings(&planner, Timestamp::now()) {
        report.warning(warning);
    }

    for order in converted.waiting_orders.iter().chain(&converted.other_orders) {
        planner.warnings.clear();
        if let Err(fault) = planner.add_work_order(&home.join(order)) {
            report.obstacle(fault.text);
        }

        // A warning says that a file is missing, or that only an operator may give a command.
        let is_waiting = converted.waiting_orders.contains(order);
        for warning in &planner.warnings {
            if is_waiting { report.obstacle(warning) } else { report.warning(warning) }
        }
    }

    for error in &planner.plan.errors {
        report.obstacle(format!("In the new home, {}", error.line));
    }
    Ok(())
}

fn read_each_command(home: &Path, converted: &mut Converted) {
    for (file, statement) in &converted.start_up {
        if let Err(mistake) = language::parse(statement, home) {
            converted.report.obstacle(format!("{file}:{}: {}", statement.line_of(&mistake), mistake.fault.text));
        }
    }
    for missing in &converted.missing_keys {
        converted.report.obstacle(missing);
    }
}
